"""The PSFs that were built or estimated last, kept so that a preview does not make them again at each step."""

import operator
from dataclasses import replace
from typing import Any, NamedTuple

from napari_deblur.backend.arrays import Region
from napari_deblur.errors import collecting_warnings, warn
from napari_deblur.options import parse_spec
from napari_deblur.pipeline.psfs import BLIND
from napari_deblur.plugin.regions import whole
from napari_deblur.plugin.restoration import flat_fielded, ready_psfs
from napari_deblur.plugin.source import Source
from napari_deblur.psf.kernel import Psf
from napari_deblur.workflows.recipe import Recipe

_MOST_KEPT = 8


def is_estimate(psf: Any) -> bool:
    return isinstance(psf, str) and parse_spec(psf)[0] == BLIND


class _Entry(NamedTuple):
    values: tuple[Any, ...]
    arrays: tuple[Any, ...]
    psfs: tuple[Psf, ...]
    warnings: list[str]


class PsfMemo:
    """Any thread may call `psfs`: the entries are replaced in a single step."""

    def __init__(self) -> None:
        self._entries: tuple[_Entry, ...] = ()

    def psfs(self, source: Source, recipe: Recipe, region: Region | None = None) -> tuple[Psf, ...]:
        """The PSFs that `recipe` comes to, any estimate being made in `region`. Warnings are given every time."""
        if not isinstance(recipe.psf, str):
            return ready_psfs(source, recipe)
        image = source.described_by(recipe).image
        values = recipe.psf, image.axes, image.array.shape, image.spacing, image.optics, region
        arrays = (image.array, recipe.flat, recipe.dark) if is_estimate(recipe.psf) else ()
        kept = (each for each in self._entries if each.values == values and all(map(operator.is_, each.arrays, arrays)))
        if (entry := next(kept, None)) is None:
            with collecting_warnings() as warnings:
                psfs = _estimated(source, recipe, region) if is_estimate(recipe.psf) else ready_psfs(source, recipe)
            entry = _Entry(values, arrays, psfs, warnings)
            self._entries = (entry, *self._entries[: _MOST_KEPT - 1])
        for message in entry.warnings:
            warn(message)
        return entry.psfs

    def forget(self, _event: object = None) -> None:
        """Let go of the images that estimates were made from."""
        self._entries = tuple(entry for entry in self._entries if not entry.arrays)


def _estimated(source: Source, recipe: Recipe, region: Region | None) -> tuple[Psf, ...]:
    source, part = flat_fielded(source, recipe), through_depth(source, region)
    found = ready_psfs(source.cropped(part), replace(recipe, flat=None, dark=None))
    return tuple(source.psf_of_crop(psf, [-side.start for side in part]) for psf in found)


def through_depth(source: Source, region: Region | None) -> Region:
    """`region` through all planes and channels, since it is marked on one of them."""
    parts = zip(region or whole(source.shape), whole(source.shape), source.image.axes, strict=False)
    return tuple(full if letter in "CZYX" and part.stop - part.start == 1 else part for part, full, letter in parts)
