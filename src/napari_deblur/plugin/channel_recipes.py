"""The recipe of an image of several channels taken apart into one for each, and put together again."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_deblur.backend.arrays import Shape
from napari_deblur.errors import DeblurError
from napari_deblur.io.json_values import plain
from napari_deblur.options import PerPlane
from napari_deblur.psf.varying import VaryingPsf
from napari_deblur.workflows.recipe import Recipe
from napari_deblur.workflows.recipe_sources import entry_of

UNCHANGED = "unchanged"
"""The key in a channel's optics that has it passed through."""
_SHARED = ("method", "spacing", "axes", "psf_background", "flat", "dark", "mask", "keep_masked")


@dataclass(frozen=True)
class Channels:
    """Where the channel axis lies in an image."""

    axes: str
    shape: Shape

    @property
    def axis(self) -> int:
        return self.axes.index("C")

    @property
    def count(self) -> int:
        return self.shape[self.axis]

    def relabelled(self, axes: str | None) -> "Channels":
        """With the axes that a recipe gives, as it does to restore a stack plane by plane."""
        letters = (axes or "").upper().replace("C", "")
        fits = len(letters) == len(self.axes) - 1
        return Channels(letters[: self.axis] + "C" + letters[self.axis :], self.shape) if fits else self

    def planes(self, by_plane: bool) -> tuple[int, int]:
        """How many independent planes there are along the axes before the channels', and along those after."""
        is_volume = set("ZYX") <= set(self.axes)
        blurred = "YX" if by_plane and is_volume else "ZYX"
        sizes = [1 if letter in blurred else size for letter, size in zip(self.axes, self.shape, strict=True)]
        return math.prod(sizes[: self.axis]), math.prod(sizes[self.axis + 1 :])


def is_passed_through(optics: Mapping[str, Any]) -> bool:
    return bool(optics.get("transmitted") or optics.get(UNCHANGED))


def split_recipe(recipe: Recipe, channels: Channels, optics: Sequence[Mapping[str, Any]] = ()) -> list[Recipe | None]:
    """One recipe for each channel, or None for one that is passed through. `optics` are the image's own."""
    psfs = recipe.psf if isinstance(recipe.psf, tuple) else (recipe.psf,)
    for given in (psfs, recipe.optics):
        if len(given) not in (0, 1, channels.count):
            raise DeblurError(f"The recipe is for {len(given)} channels, but the image has {channels.count}.")
    restored = [
        at for at in range(channels.count) if not is_passed_through({**_at(optics, at), **_at(recipe.optics, at)})
    ]
    parts: list[Recipe | None] = [None] * channels.count
    for rank, at in enumerate(restored):
        parts[at] = replace(
            recipe,
            psf=_at(psfs, at),
            optics=(own,) if (own := _at(recipe.optics, at)) else (),
            axes=recipe.axes and recipe.axes.replace("C", ""),
            parameters={name: _share(v, channels, rank, len(restored)) for name, v in recipe.parameters.items()},
            mask=_mask_of_channel(recipe.mask, channels, at),
            tile_shape=_without_channels(recipe.tile_shape, channels),
        )
    return parts


def _at(items: Sequence[Any], channel: int) -> Any:
    return items[channel % len(items)] if items else {}


def _without_channels(sizes: Shape | None, channels: Channels) -> Shape | None:
    if sizes is None or len(sizes) < len(channels.shape):
        return sizes
    return sizes[: channels.axis] + sizes[channels.axis + 1 :]


def _mask_of_channel(mask: Any, channels: Channels, at: int) -> Any:
    axis = channels.axis - len(channels.shape)
    if not isinstance(mask, np.ndarray) or mask.ndim < -axis:
        return mask
    return mask.take(at % mask.shape[axis], axis)


def _share(value: Any, channels: Channels, rank: int, count: int) -> Any:
    """Of a value that may differ from plane to plane, that of the `rank`th of `count` channels."""
    if not isinstance(value, PerPlane):
        return value
    for before, after in map(channels.planes, (False, True)):
        if before * count * after == len(value):
            own = [each for at, each in enumerate(value) if at // after % count == rank]
            return own[0] if _all_same(own) else PerPlane(own)
    raise DeblurError(f"The recipe has values for each of {len(value)} planes, and so is for another image.")


def joined_recipe(
    parts: Sequence[Recipe | None], channels: Channels, own: Sequence[Mapping[str, Any]] = (), *, by_plane: bool = False
) -> Recipe:
    """The one recipe that does to each channel what its part does. `own` are the image's optics.

    `by_plane` says that the PSFs have no depth.
    """
    restored = [part for part in parts if part is not None]
    first = restored[0]
    if differing := [name for name in _SHARED if not _all_same([getattr(part, name) for part in restored])]:
        raise DeblurError(f"The channels differ in their {differing[0]}, which one recipe cannot hold.")
    psfs = [(part or first).psf for part in parts]
    # A channel that its file has passed through needs no word, and so the recipe suits files that lack it.
    optics = [
        _at((part or first).optics, 0) if part or is_passed_through(_at(own, at)) else {UNCHANGED: True}
        for at, part in enumerate(parts)
    ]
    names = dict.fromkeys(name for part in restored for name in part.parameters)
    mask, axis = first.mask, channels.axis - len(channels.shape)
    return replace(
        first,
        psf=psfs[0] if _all_same(psfs) else tuple(psfs),
        optics=tuple(filter(None, optics[:1]) if _all_same(optics) else optics),
        axes=first.axes and first.axes[: channels.axis] + "C" + first.axes[channels.axis :],
        parameters={
            name: _interleaved([part.parameters.get(name) for part in restored], *channels.planes(by_plane))
            for name in names
        },
        mask=np.expand_dims(mask, axis) if isinstance(mask, np.ndarray) and mask.ndim >= -axis else mask,
    )


def _interleaved(values: Sequence[Any], before: int, after: int) -> Any:
    if _all_same(values) and not isinstance(values[0], PerPlane):
        return values[0]
    rows = [value if isinstance(value, PerPlane) else [value] * (before * after) for value in values]
    return PerPlane(each for at in range(before) for row in rows for each in row[at * after : (at + 1) * after])


def _all_same(values: Sequence[Any]) -> bool:
    def same(one: Any, other: Any) -> bool:
        if isinstance(one, VaryingPsf) or isinstance(other, VaryingPsf):
            return bool(entry_of(one, None) == entry_of(other, None))
        if hasattr(one, "shape") or hasattr(other, "shape"):
            steps = [getattr(each, "spacing", None) for each in (one, other)]
            return steps[0] == steps[1] and np.array_equal(one, other)
        return bool(plain(one) == plain(other))

    return all(value is values[0] or same(value, values[0]) for value in values[1:])
