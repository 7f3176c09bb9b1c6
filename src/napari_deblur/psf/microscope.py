"""What the microscope models share: their options, the checks for a slipped unit, and the grid they are drawn on."""

import functools
import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeAlias

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError, warn
from napari_deblur.options import Range, Unit
from napari_deblur.psf.diffraction import Focus, on_pixels
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.size import check_size
from napari_deblur.psf.widths import width_report

_Index: TypeAlias = Annotated[float | None, Range(1, 2)]
_Step: TypeAlias = Annotated[float | None, Range(1e-9), Unit("µm")]

_LIGHT = (200, 2000)
_MEDIA = ((0.95, 1.0, "air"), (1.27, 1.333, "water"), (1.515, 1.515, "oil"), (1.78, 1.78, "high-index oil"))
# A pixel of this many Airy radii is not one in the sample, or not in micrometres.
_PIXEL_LIMITS = (1 / 300, 10)
_LONGEST_Z_STEP = 50  # axial periods
# Most stacks are taken a little short of Nyquist's rate, and restore well.
_UNDERSAMPLED = 1.5
# The outermost rays of a high aperture carry little light, and following them would double the width.
_STEEPEST_CONE = 1.0
_DEEPEST_AUTOMATIC = 64
_WIDEST_AUTOMATIC = 128
_RADII_PER_AIRY_RADIUS = 64
_MOST_RADII = 4096
_OF_THE_GRID = ("ndim", "spacing", "pixel_size", "z_step")


def in_micrometres(name: str, nanometres: float) -> float:
    """A wavelength in micrometres, or an error that names the likely slip."""
    if _LIGHT[0] <= nanometres <= _LIGHT[1]:
        return nanometres / 1e3
    meant = [nanometres * factor for factor in (1e3, 1e9, 1e-3, 0.1) if _LIGHT[0] <= nanometres * factor <= _LIGHT[1]]
    hint = f"Did you mean {meant[0]:g}?" if meant else f"It must lie from {_LIGHT[0]} to {_LIGHT[1]}."
    raise DeblurError(f"The {name} is in nanometres, and {nanometres:g} nm is not light. Is the unit wrong? {hint}")


@dataclass(frozen=True)
class Spot:
    """The image of a point. Its intensity is `table(z, radii)`, and its sampling must suit the focus `finest`."""

    table: Callable[[FloatArray, FloatArray], FloatArray]
    finest: Focus
    deep: float
    wide: float
    """How far along and across z a kernel must go to show it."""
    foci: int = 1
    """How many foci are multiplied in it. Each widens its band."""
    is_hazy: bool = False
    """Whether every plane holds all of its light."""
    chosen: dict[str, Any] = field(default_factory=dict)


@dataclass(kw_only=True)
class Microscope:
    """An objective and the grid of its image. Its fields are the options that all microscope models take.

    Parameters
    ----------
    na
        The numerical aperture, as engraved on the objective.
    immersion_index
        The refractive index of the immersion medium: 1 for air, 1.33 for water, 1.515 for oil. If left
        out, it is guessed from the aperture, with a warning.
    sample_index
        The refractive index of the sample or its mounting medium. If left out, it is fitted to a widefield stack
        that shows it clearly, and is otherwise that of the immersion.
    depth
        How far into the sample the middle of the stack lies. It matters when the two indices differ. If left out,
        it is fitted likewise, and otherwise the stack starts at the coverslip.
    towards_coverslip
        The stack was recorded from deep in the sample towards the coverslip. If left out, it is fitted with the
        index or the depth, and otherwise later planes lie deeper.
    vectorial
        Allow for polarisation, which widens the spot at apertures above about 0.7.
    pixel_size
        The width of a pixel in the sample. By default the image's.
    z_step
        The distance between planes. By default the image's.
    planes
        Cut the PSF to this many planes, made odd. By default a stack is restored with all of its light.
    width
        Cut the PSF to this width, made odd.
    """

    na: Annotated[float, Range(0.01)]
    immersion_index: _Index = None
    sample_index: _Index = None
    depth: Annotated[float | None, Range(0, 2000), Unit("µm")] = None
    towards_coverslip: bool | None = None
    vectorial: bool = True
    pixel_size: _Step = None
    z_step: _Step = None
    planes: Annotated[int | None, Range(1, 511)] = None
    width: Annotated[int | None, Range(1, 511), Unit("px")] = None
    ndim: int = 2
    spacing: Sequence[float] | None = None
    notes: list[str] = field(default_factory=list, init=False)

    def focus(self, wavelength: float) -> Focus:
        """The focus at a wavelength in micrometres."""
        if self.immersion_index is None:
            _, self.immersion_index, medium = next((each for each in _MEDIA if self.na <= each[0]), _MEDIA[-1])
            if self.ndim == 3 and self.na <= self.immersion_index:
                self._caution(f"immersion_index was not given, so {medium} ({self.immersion_index:g}) was assumed.")
        if self.na > self.immersion_index:
            raise DeblurError(
                f"An NA of {self.na:g} cannot exceed the immersion index of {self.immersion_index:g}. Were the two "
                "swapped, or is the medium wrong? Air is 1, water 1.33 and oil 1.515."
            )
        self.sample_index = self.sample_index or self.immersion_index
        return Focus(self.na, wavelength, self.immersion_index, self.sample_index, self.depth or 0, self.vectorial)

    def psf(self, spot: Spot, recipe: dict[str, Any]) -> Psf:
        """The kernel of the middle depth. Unless it was cut on request, its diagnostics say how to make the whole."""
        finest, deep, wide = spot.finest, spot.deep, spot.wide
        steps = self._steps()
        sampling = self._checked_sampling(finest, steps)
        planes = _half(self.planes, (deep + finest.smear) / steps[0], _DEEPEST_AUTOMATIC) if self.ndim == 3 else 0
        slope = min(math.tan(math.asin(self.na / finest.immersion_index)), _STEEPEST_CONE)
        wide = max(wide, slope * max(planes * steps[0], finest.smear))
        rows, columns = (_half(self.width, wide / step, _WIDEST_AUTOMATIC) for step in steps[-2:])
        check_size([2 * planes + 1, 2 * rows + 1, 2 * columns + 1])
        corner = math.hypot((rows + 1) * steps[-2], (columns + 1) * steps[-1])
        count = min(math.ceil(corner / finest.airy_radius * _RADII_PER_AIRY_RADIUS) + 1, _MOST_RADII)
        radii = np.linspace(0, corner, count)
        intensity = spot.table(np.arange(-planes, planes + 1) * steps[0] * (-1 if self.towards_coverslip else 1), radii)
        weights = on_pixels(intensity, radii, (steps[-2], steps[-1]), (rows, columns))
        weights = weights if self.ndim == 3 else weights[0]

        widths, words = width_report(weights, steps)
        parameters = {"immersion_index": self.immersion_index, "sample_index": self.sample_index, **spot.chosen}
        parameters["depth"] = self.depth or 0.0
        if self.ndim == 3:
            parameters |= {"z_step": steps[0], "planes": len(weights)}
        if steps[-2] == steps[-1]:
            parameters |= {"pixel_size": steps[-1], "width": weights.shape[-1]}
        # Steps typed in to correct the image's own must not have the PSF resampled back to those.
        corrects_image = self.spacing is not None and tuple(self.spacing) != steps
        diagnostics = {"summary": f"{words}.", "notes": self.notes, "sampling": sampling, **widths}
        if self.ndim == 3 and self.planes is None and self.width is None:
            options = recipe["options"] | {"immersion_index": self.immersion_index}
            diagnostics["model"] = recipe | {"options": options, "steps": list(steps)}
        return Psf(weights, None if corrects_image else steps, parameters=parameters, diagnostics=diagnostics)

    def _steps(self) -> tuple[float, ...]:
        if self.ndim not in (2, 3):
            raise DeblurError(f"A microscope's PSF has two or three axes, not {self.ndim}.")
        given = [self.z_step, self.pixel_size, self.pixel_size][-self.ndim :]
        steps = [own or image for own, image in zip(given, self.spacing or [0.0] * self.ndim, strict=True)]
        names = ["z_step", "pixel_size", "pixel_size"][-self.ndim :]
        if missing := sorted({name for name, step in zip(names, steps, strict=True) if not step}):
            raise DeblurError(
                f"The image does not state its spacing, so the PSF needs a value for: {', '.join(missing)} (in µm)."
            )
        return tuple(steps)

    def _checked_sampling(self, focus: Focus, steps: tuple[float, ...]) -> dict[str, Any]:
        pixel, spot = max(steps[-2:]), f"At NA {self.na:g} the spot is {2 * focus.airy_radius:.2g} µm across"
        if pixel > _PIXEL_LIMITS[1] * focus.airy_radius:
            raise DeblurError(
                f"{spot}, so a pixel size of {pixel:g} µm is not plausible. Is it in nanometres "
                f"({pixel / 1e3:g} µm), or the camera's pixel, not yet divided by the magnification?"
            )
        if min(steps) < _PIXEL_LIMITS[0] * focus.airy_radius:
            raise DeblurError(f"{spot}, so a spacing of {min(steps):g} µm is not plausible. Is it in mm or m?")
        if self.ndim == 3 and steps[0] > _LONGEST_Z_STEP * focus.axial_period:
            raise DeblurError(f"{spot}, so a z step of {steps[0]:g} µm is not plausible. Is it in nanometres?")
        needed = {"pixel size": (pixel, focus.wavelength / (4 * self.na))}
        if self.ndim == 3:
            needed["z step"] = (steps[0], focus.axial_period / 2)
        coarse = [
            f"the {name} is {step:.3g} µm and should be {nyquist:.2g} µm or less"
            for name, (step, nyquist) in needed.items()
            if step > _UNDERSAMPLED * nyquist
        ]
        if coarse:
            self._caution(f"The image is undersampled, which limits what can be restored: {'; '.join(coarse)}.")
        return {"adequate": not coarse, "summary": self.notes[-1] if coarse else "The sampling is fine enough."}

    def _caution(self, message: str) -> None:
        self.notes.append(message)
        warn(message)


def _half(given_size: int | None, wanted_support: float, most: int) -> int:
    return given_size // 2 if given_size else min(math.ceil(wanted_support), most)


_SPOTS: dict[str, Callable[..., Spot]] = {}


def _scope_and_spot(name: str, options: dict[str, Any]) -> tuple[Microscope, Spot]:
    shared = inspect.signature(Microscope).parameters
    scope = Microscope(**{key: value for key, value in options.items() if key in shared})
    return scope, _SPOTS[name](scope, **{key: value for key, value in options.items() if key not in shared})


def spot_of(name: str, options: dict[str, Any]) -> Spot:
    """The spot of the `name` and `options` in a PSF's `diagnostics["model"]`."""
    return _scope_and_spot(name, options)[1]


def microscope_model(function: Callable[..., Spot]) -> Callable[..., Psf]:
    """Turn a function of a `Microscope` and its own options into a PSF model that takes the options of both."""
    shared = inspect.signature(Microscope).parameters

    _SPOTS[function.__name__] = function

    @functools.wraps(function)
    def model(**options: Any) -> Psf:
        scope, spot = _scope_and_spot(function.__name__, options)
        given = {key: value for key, value in options.items() if value is not None and key not in _OF_THE_GRID}
        return scope.psf(spot, {"name": function.__name__, "options": given})

    aperture, *others = shared.values()
    _, *own = inspect.signature(function).parameters.values()
    model.__dict__["__signature__"] = inspect.Signature([aperture, *own, *others], return_annotation=Psf)
    shared_descriptions = (inspect.getdoc(Microscope) or "").partition("----------")[2]
    model.__doc__ = f"{inspect.getdoc(function)}{shared_descriptions}"
    return model
