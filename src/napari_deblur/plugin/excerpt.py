"""A small part of an image, restored by itself for a quick look."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_deblur.backend.arrays import AnyArray, Region
from napari_deblur.options import PerPlane
from napari_deblur.plugin.regions import capped, resized, sides, within
from napari_deblur.plugin.restoration import Restoration, flat_fielded, in_use, restored
from napari_deblur.plugin.source import Source, cropped_mask
from napari_deblur.psf.kernel import Psf
from napari_deblur.workflows.recipe import Recipe

_MOST_PIXELS, _MOST_VOXELS = 576**2, 24 * 128**2
# The default method restores so many within a second, and so many of a stack within three.
_BRISK_PIXELS, _BRISK_VOXELS = 192**2, 24 * 96**2
# A plane's haze comes from all the others, so a stack is taken through its depth, up to this.
_MOST_PLANES = 96
_NARROWEST = 48
_MARGINS = {1: 24, 2: 24, 3: 10}


def focus(source: Source, region: Region, psf: Psf, channels: int = 1, *, brisk: bool = False) -> Region:
    """The middle of `region`, as much as `psf` can be undone on in so many `channels` without a long wait."""
    wanted, blurred = sides(region), source.blurred_axes(psf)
    depth = math.prod(min(source.shape[axis], _MOST_PLANES) for axis in blurred if wanted[axis] == 1)
    pixels, voxels = (_BRISK_PIXELS, _BRISK_VOXELS) if brisk else (_MOST_PIXELS, _MOST_VOXELS)
    is_volume = depth > 1 or sum(side > 1 for side in wanted) > 2
    budget = max((voxels if is_volume else pixels) // (depth * channels), _NARROWEST**2)
    return resized(region, capped(wanted, budget), source.shape)


@dataclass(frozen=True, eq=False)
class Excerpt:
    """`core` is the part of the image to be shown. `source` holds `window`: that and the pixels that blur into it."""

    source: Source
    psfs: tuple[Psf, ...]
    core: Region
    window: Region
    mask: AnyArray | None = None

    @classmethod
    def of(cls, source: Source, recipe: Recipe, psfs: Sequence[Psf], region: Region, *, framed: bool = True) -> Self:
        """Read `region` into memory. Unless `framed`, its edges on screen become the image's boundary."""
        source, psf = flat_fielded(source, recipe), in_use(psfs)[0]
        core, window = list(sides(region)), list(sides(region))
        for axis, taps in zip(source.blurred_axes(psf), psf.shape, strict=True):
            margin, size = min(taps // 2, _MARGINS[psf.ndim]), source.shape[axis]
            if core[axis] > 1:
                window[axis] += 2 * margin * framed
            else:  # along a slider, which can then be moved with no new run
                window[axis] = min(size, _MOST_PLANES)
                core[axis] = size if size <= _MOST_PLANES else _MOST_PLANES // 3
        kept = resized(region, core, source.shape)
        read = resized(kept, window, source.shape)
        part = source.cropped(read)
        mask = cropped_mask(recipe.loaded().mask, read, tuple(source.image.array.shape))
        return cls(part.holding(np.asarray(part.image.array)), source.psfs_in(read, psfs), kept, read, mask)

    def restored(self, recipe: Recipe) -> Restoration:
        """The core, restored by the method and options of `recipe`."""
        parameters = {name: value for name, value in recipe.parameters.items() if not isinstance(value, PerPlane)}
        done = restored(self.source, Recipe(self.psfs, recipe.method, parameters, mask=self.mask, keep_masked=True))
        inner = within(self.core, self.window)
        if inner is None or done.source.shape != self.source.shape:
            return done
        return replace(
            done, source=done.source.cropped(inner), image=replace(done.image, array=done.image.array[inner])
        )
