"""PSFs of fluorescence microscopes, in physical units and integrated over the pixel."""

import math
from typing import Annotated, TypeAlias

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.options import Range, Unit
from napari_deblur.psf.diffraction import through_pinhole
from napari_deblur.psf.microscope import Microscope, Spot, in_micrometres, microscope_model
from napari_deblur.registry import register

Wavelength: TypeAlias = Annotated[float, Range(0), Unit("nm")]

# Axial periods that a kernel spans on each side of its focus: widefield haze reaches far, a sectioned spot does not.
_HAZE_PERIODS = 8
_SPOT_PERIODS = 2
_FOCUS_AIRY_RADII = 8
_SPOT_AIRY_RADII = 3
_USUAL_STOKES_RATIO = 0.93
_SHORTEST_TWO_PHOTON = 600


@register("psf", "widefield")
@microscope_model
def widefield(scope: Microscope, *, wavelength: Wavelength) -> Spot:
    """A widefield fluorescence microscope: the image of a point, with its cones of light out of focus.

    Parameters
    ----------
    wavelength
        The wavelength of the emitted light.
    """
    focus = scope.focus(in_micrometres("wavelength", wavelength))
    deep, wide = _HAZE_PERIODS * focus.axial_period, _FOCUS_AIRY_RADII * focus.airy_radius
    return Spot(focus.intensity, focus, deep, wide, is_hazy=True)


@register("psf", "confocal")
@microscope_model
def confocal(
    scope: Microscope,
    *,
    wavelength: Wavelength,
    excitation: Annotated[float | None, Range(0), Unit("nm")] = None,
    pinhole: Annotated[float, Range(0, 20), Unit("Airy units")] = 1.0,
) -> Spot:
    """A confocal microscope: the laser's focus times the share of emitted light that passes the pinhole.

    Parameters
    ----------
    wavelength
        The wavelength of the emitted light.
    excitation
        The wavelength of the laser. By default 7% shorter than the emission, as is usual.
    pinhole
        The diameter of the pinhole, where 1 is that of the Airy disk of the emitted light.
    """
    emitted = scope.focus(in_micrometres("wavelength", wavelength))
    excitation = round(_USUAL_STOKES_RATIO * wavelength) if excitation is None else excitation
    laser = scope.focus(in_micrometres("excitation", excitation))

    def table(z: FloatArray, radii: FloatArray) -> FloatArray:
        return laser.intensity(z, radii) * through_pinhole(emitted, z, radii, pinhole * emitted.airy_radius)

    deep = min(_SPOT_PERIODS + pinhole, _HAZE_PERIODS) * emitted.axial_period
    wide = (_SPOT_AIRY_RADII + pinhole) * emitted.airy_radius
    return Spot(table, laser, deep, wide, foci=2, chosen={"excitation": excitation})


@register("psf", "two-photon")
@microscope_model
def two_photon(scope: Microscope, *, excitation: Wavelength) -> Spot:
    """A two-photon microscope with no pinhole: the square of the laser's focus.

    Parameters
    ----------
    excitation
        The wavelength of the infrared laser.
    """
    laser = scope.focus(in_micrometres("excitation", excitation))
    if excitation < _SHORTEST_TWO_PHOTON:
        raise DeblurError(f"An excitation of {excitation:g} nm is that of one photon. Give the infrared laser's.")
    deep, wide = _SPOT_PERIODS * laser.axial_period, _SPOT_AIRY_RADII * laser.airy_radius
    # Squaring narrows the spot as a wavelength shorter by the root of two would.
    finest = scope.focus(laser.wavelength / math.sqrt(2))
    return Spot(lambda z, radii: laser.intensity(z, radii) ** 2, finest, deep, wide, foci=2)


@register("psf", "light-sheet")
@microscope_model
def light_sheet(
    scope: Microscope,
    *,
    wavelength: Wavelength,
    sheet_thickness: Annotated[float, Range(0.1, 1000), Unit("µm")],
) -> Spot:
    """A light-sheet microscope: the widefield PSF of the detection objective, times a Gaussian sheet in its focus.

    Parameters
    ----------
    wavelength
        The wavelength of the emitted light.
    sheet_thickness
        The full width at half maximum of the sheet's intensity.
    """
    focus = scope.focus(in_micrometres("wavelength", wavelength))

    def table(z: FloatArray, radii: FloatArray) -> FloatArray:
        return focus.intensity(z, radii) * np.exp2(-((2 * z[:, None] / sheet_thickness) ** 2))

    deep = min(1.5 * sheet_thickness, _HAZE_PERIODS * focus.axial_period)
    return Spot(table, focus, deep, _FOCUS_AIRY_RADII * focus.airy_radius)
