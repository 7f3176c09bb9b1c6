"""What files say of a microscope, in the terms of the PSF models."""

from typing import Any

from napari_deblur.io.units import micrometres, positive

_MEDIA = {"oil": 1.515, "wat": 1.333, "gly": 1.46, "sil": 1.406, "air": 1.0, "dry": 1.0}
_MODES = {"multiphoton": "two-photon", "confocal": "confocal", "spim": "light-sheet", "widefield": "widefield"}
# Beyond these, the file means another diameter than the physical pinhole's, or none.
_LIKELY_PINHOLES = (0.2, 20.0)


def nanometres(value: Any, unit: str = "nm") -> float | None:
    length = micrometres(value, unit)
    return None if length is None else round(length * 1e3, 6)


def immersion_index(stated: Any, medium: str | None) -> float | None:
    """The stated refractive index, else the usual one of the named medium."""
    return positive(stated) or _MEDIA.get((medium or "").lower()[:3])


def model_for(acquisition_mode: str | None) -> str | None:
    """The PSF model for one of OME's acquisition modes."""
    return next((model for word, model in _MODES.items() if word in (acquisition_mode or "").lower()), None)


def airy_units(
    diameter: float | None, magnification: float | None, na: float | None, wavelength: float | None
) -> float | None:
    """A pinhole's diameter in Airy units, if the objective is all that magnifies the sample onto it."""
    if not (diameter and magnification and na and wavelength):
        return None
    size = diameter / magnification / (1.22e-3 * wavelength / na)
    return round(size, 2) if _LIKELY_PINHOLES[0] <= size <= _LIKELY_PINHOLES[1] else None
