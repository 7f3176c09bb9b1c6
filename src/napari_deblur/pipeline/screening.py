"""The detector's flaws: found once for a whole plane, and then taken out of each of its windows.

They belong to one image, so they are no parameters. They are found again, the same, on every run.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import BoolArray, FloatArray, Region, Shape, float_dtype, whole_region
from napari_deblur.noise.camera import Camera, camera_of, patches_in
from napari_deblur.noise.defects import find_defects
from napari_deblur.noise.fill import Edges, Fill, edges_in, fill_mask, fills_among
from napari_deblur.noise.gaps import filled
from napari_deblur.noise.lamp import Lamp, Light, is_metered, lamp_of, light_in
from napari_deblur.noise.measurement import Measurement
from napari_deblur.noise.saturation import Peak, peak_of, saturation_among
from napari_deblur.pipeline.checks import clean_plane
from napari_deblur.pipeline.switches import is_on
from napari_deblur.registry import Strategy


@dataclass(frozen=True, eq=False)
class Flaws:
    camera: Camera | None = None
    fills: tuple[Fill, ...] = ()
    saturation: float | None = None
    lamp: Lamp | None = None

    def added_to(self, diagnostics: Mapping[str, Any]) -> dict[str, Any]:
        """`diagnostics` with what can be said before any pixel is counted."""
        if (lamp := self.lamp) is None:
            return dict(diagnostics)
        towards = "first plane to the last" if lamp.bleaching > 0 else "last plane to the first"
        found = [f"the lamp flickered by {lamp.flicker:.1%} from plane to plane"] * bool(lamp.flicker)
        found += [f"the light faded by {abs(lamp.bleaching):.0%} from the {towards}"] * bool(lamp.bleaching)
        note = f"{' and '.join(found).capitalize()}. That was evened out: set correct_flicker=False to keep it."
        measured = {"flicker": lamp.flicker, "bleaching": lamp.bleaching, "brightness": lamp.brightness.tolist()}
        return {**diagnostics, "lamp": measured, "notes": [*diagnostics.get("notes", []), note]}


@dataclass(frozen=True, eq=False)
class Screened:
    """A window as a method is to see it, and what was left out of it."""

    measurement: Measurement
    fill: BoolArray | None
    defects: BoolArray | None
    has_missing: bool

    def counts(self, pixels: NDArray[Any], core: Region, mask: NDArray[Any] | None) -> dict[str, int]:
        """The flawed pixels of each kind in the `core` of the window, over which the user's `mask` lies."""
        found = {"hot_pixels": self.defects, "saturated_pixels": self.measurement.saturated}
        counts = {name: 0 if where is None else int(np.count_nonzero(where[core])) for name, where in found.items()}
        left_out = {} if self.fill is None else {"fill_pixels": self.fill[core]}
        if self.has_missing:
            left_out["missing"] = ~np.isfinite(pixels[core]) & (True if mask is None else mask)
        if mask is not None:
            left_out["masked"] = ~mask
        return counts | {name: int(np.count_nonzero(where)) for name, where in left_out.items() if where.any()}


class Glance(NamedTuple):
    """What the raw pixels of one part say."""

    patches: FloatArray
    edges: list[Edges]


class Reading(NamedTuple):
    """What they say without the fill and the defects."""

    peak: Peak
    light: Light | None


@dataclass(frozen=True, eq=False)
class Screen:
    """How a plane of `shape` is screened: `glance` at its parts, then `read` them, each time pooling what is found."""

    shape: Shape
    psf: FloatArray
    """The sharpest in the field."""
    is_widefield: bool
    method: Strategy
    options: Mapping[str, Any]

    def whole(self, pixels: NDArray[Any]) -> tuple[Flaws, Screened]:
        region = whole_region(self.shape)
        flaws = self.first_flaws([self.glance(pixels, region, region)])
        cleaned = self.cleaned(pixels, flaws)
        flaws = self.all_flaws(flaws, [self.read(cleaned, region)])
        return flaws, _finished(cleaned, region, flaws)

    def screened(self, pixels: NDArray[Any], window: Region, flaws: Flaws) -> Screened:
        return _finished(self.cleaned(pixels, flaws), window, flaws)

    def glance(self, pixels: NDArray[Any], window: Region, core: Region) -> Glance:
        return Glance(
            patches_in(pixels, window, core, self.shape), edges_in(pixels) if self._is_on("find_fill") else []
        )

    def first_flaws(self, glances: Sequence[Glance]) -> Flaws:
        fills = fills_among([edges for glance in glances for edges in glance.edges], self.psf)
        patches = np.concatenate([glance.patches for glance in glances])
        return Flaws(camera_of(patches[~np.isin(patches, [fill.value for fill in fills]).any(axis=(1, 2))]), fills)

    def cleaned(self, pixels: NDArray[Any], flaws: Flaws) -> Screened:
        fill = fill_mask(pixels, flaws.fills)
        missing = float_dtype(pixels.dtype).type(np.nan)
        image, valid = clean_plane(pixels if fill is None else np.where(fill, missing, pixels.astype(missing.dtype)))
        has_missing = valid is not None and (fill is None or not np.isfinite(pixels).all())
        defects = None
        if flaws.camera is not None and self._is_on("find_defects"):
            defects = find_defects(image, self.psf, flaws.camera)
        if defects is not None:
            defects, valid = (defects, ~defects) if valid is None else (defects & valid, valid & ~defects)
            image = filled(image, valid)
        return Screened(Measurement(image, valid), fill, defects, has_missing)

    def read(self, cleaned: Screened, region: Region) -> Reading:
        image, valid = cleaned.measurement.data, cleaned.measurement.mask
        meters = self._is_on("correct_flicker") and is_metered(self.shape)
        return Reading(peak_of(image, valid), light_in(image, valid, region, self.shape) if meters else None)

    def all_flaws(self, flaws: Flaws, readings: Sequence[Reading]) -> Flaws:
        saturation, lamp = self.options.get("saturation"), None
        if flaws.camera is not None:
            if saturation is None:
                saturation = saturation_among([reading.peak for reading in readings], flaws.camera)
            if lights := [reading.light for reading in readings if reading.light is not None]:
                lamp = lamp_of(lights, self.shape, flaws.camera, self.psf, is_widefield=self.is_widefield)
        return replace(flaws, saturation=saturation, lamp=lamp)

    def _is_on(self, switch: str) -> bool:
        return is_on(switch, self.method, self.options)


def _finished(cleaned: Screened, window: Region, flaws: Flaws) -> Screened:
    """What is clipped is marked first, since the lamp's correction moves that level from plane to plane."""
    image, valid, clipped = cleaned.measurement.data, cleaned.measurement.mask, None
    if flaws.saturation is not None:
        clipped = image >= flaws.saturation if valid is None else (image >= flaws.saturation) & valid
    image = (image if flaws.lamp is None else flaws.lamp.steadied(image, window[0])).view()
    image.flags.writeable = False
    return replace(cleaned, measurement=Measurement(image, valid, clipped))
