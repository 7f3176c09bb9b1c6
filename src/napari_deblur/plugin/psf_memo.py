"""The PSF that was built or estimated last, kept so that a preview does not make it again at each step."""

import operator
from typing import Any, NamedTuple

from napari_deblur.backend.arrays import Region
from napari_deblur.errors import collecting_warnings, warn
from napari_deblur.pipeline.psfs import BLIND
from napari_deblur.plugin.regions import whole
from napari_deblur.plugin.restoration import flat_fielded, ready_psfs
from napari_deblur.plugin.source import Source
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.models import parse_model
from napari_deblur.workflows.recipe import Recipe


def is_estimate(psf: Any) -> bool:
    return isinstance(psf, str) and parse_model(psf)[0] == BLIND


class _Entry(NamedTuple):
    values: tuple[Any, ...]
    arrays: tuple[Any, ...]
    psfs: tuple[Psf, ...]
    warnings: list[str]


class PsfMemo:
    """Any thread may call `psfs`: the one entry is replaced in a single step."""

    def __init__(self) -> None:
        self._last: _Entry | None = None

    def psfs(self, source: Source, recipe: Recipe, region: Region | None = None) -> tuple[Psf, ...]:
        """The PSFs that `recipe` comes to, any estimate being made in `region`. Warnings are given every time."""
        if not isinstance(recipe.psf, str):
            return ready_psfs(source, recipe)
        image, last = source.described_by(recipe).image, self._last
        values = recipe.psf, image.axes, image.spacing, image.optics, region
        arrays = image.array, recipe.flat, recipe.dark
        if last is None or last.values != values or any(map(operator.is_not, last.arrays, arrays)):
            if is_estimate(recipe.psf):
                source = _through_depth(flat_fielded(source, recipe), region)
            with collecting_warnings() as warnings:
                last = self._last = _Entry(values, arrays, ready_psfs(source, recipe), warnings)
        for message in last.warnings:
            warn(message)
        return last.psfs


def _through_depth(source: Source, region: Region | None) -> Source:
    """`region` through all planes and channels, since it is marked on one of them."""
    if region is None:
        return source
    parts = zip(region, whole(source.shape), source.image.axes, strict=False)
    return source.cropped(
        tuple(full if letter in "CZYX" and part.stop - part.start == 1 else part for part, full, letter in parts)
    )
