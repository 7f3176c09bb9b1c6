"""A small part of an image, restored by itself for a quick look."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_deblur.backend.arrays import Region, Shape
from napari_deblur.plugin.regions import capped, resized, sides, within
from napari_deblur.plugin.restoration import Restoration, flat_fielded, restored
from napari_deblur.plugin.source import Source
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.widths import fwhm
from napari_deblur.workflows.recipe import Recipe

_MOST_PIXELS = {1: 576**2, 2: 576**2, 3: 112**2}
_MOST_VOXELS = 24 * 112**2
# Around the plane on screen, so many are kept so that the slider can move a little with no new run.
_PLANES = 7
_MARGINS = {1: 24, 2: 24, 3: 8}
_KEPT_LIGHT = 0.95


def focus(region: Region, rank: int, shape: Shape) -> Region:
    """The middle of `region`, as much as a PSF of `rank` axes can be undone on in a moment."""
    is_volume = sum(side > 1 for side in sides(region)) > 2
    return resized(region, capped(sides(region), _MOST_VOXELS if is_volume else _MOST_PIXELS[rank]), shape)


def _near_focus(psf: Psf) -> Psf:
    """A 3D PSF without the far haze, which comes from planes that an excerpt lacks and would take most of its time."""
    middle, reach = psf.shape[0] // 2, max(_MARGINS[3], math.ceil(2 * fwhm(psf.array)[0]))
    if psf.ndim < 3 or reach >= middle:
        return psf
    weights = psf.array[middle - reach : middle + reach + 1]
    offsets = [np.abs(np.arange(size) - size // 2) for size in weights.shape[1:]]
    rings = np.maximum.outer(*offsets)
    enclosed = np.cumsum(np.bincount(rings.ravel(), np.abs(weights).sum(0).ravel()))
    radius = np.searchsorted(enclosed, _KEPT_LIGHT * enclosed[-1])
    weights = weights[:, offsets[0] <= radius][:, :, offsets[1] <= radius]
    return Psf(weights, psf.spacing, name="excerpt", parameters=psf.parameters, diagnostics=psf.diagnostics)


@dataclass(frozen=True, eq=False)
class Excerpt:
    """`core` is the part of the image to be shown. `source` holds `window`: that and the pixels that blur into it."""

    source: Source
    psfs: tuple[Psf, ...]
    core: Region
    window: Region

    @classmethod
    def of(cls, source: Source, recipe: Recipe, psfs: Sequence[Psf], region: Region, *, framed: bool = True) -> Self:
        """Read `region` into memory. Unless `framed`, its edges on screen become the image's boundary."""
        source = flat_fielded(source, recipe)
        core, window = list(sides(region)), list(sides(region))
        for axis, taps in zip(source.blurred_axes(psfs[0]), psfs[0].shape, strict=True):
            is_slider = core[axis] == 1
            core[axis] = _PLANES if is_slider else core[axis]
            window[axis] = core[axis] + 2 * min(taps // 2, _MARGINS[psfs[0].ndim]) * (framed or is_slider)
        kept = resized(region, core, source.shape)
        read = resized(kept, window, source.shape)
        part = source.cropped(read)
        return cls(
            part.holding(np.asarray(part.image.array)),
            tuple(map(_near_focus, source.channels_in(read, psfs))),
            kept,
            read,
        )

    def restored(self, recipe: Recipe) -> Restoration:
        """The core, restored by the method and options of `recipe`."""
        done = restored(self.source, Recipe(self.psfs, recipe.method, recipe.parameters))
        inner = within(self.core, self.window)
        if inner is None or done.source.shape != self.source.shape:
            return done
        return replace(
            done, source=done.source.cropped(inner), image=replace(done.image, array=done.image.array[inner])
        )
