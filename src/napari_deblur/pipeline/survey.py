"""The passes over a plane, part by part, for what no sample of it can tell.

Each pass needs what the one before found in all the parts. They run alike in a loop and in a dask graph.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from napari_deblur.backend.arrays import FloatArray, Region
from napari_deblur.noise.background import background_level, block_means
from napari_deblur.noise.camera import PATCH
from napari_deblur.pipeline.job import Job, Plane
from napari_deblur.pipeline.screening import Flaws, Glance, Reading
from napari_deblur.pipeline.series import Exposure, exposure_of
from napari_deblur.pipeline.switches import is_automatic
from napari_deblur.pipeline.tiles import Tile
from napari_deblur.psf.operator import is_hazy_model

# Parts that start at multiples of this hold the same blocks as the whole plane does.
_ALIGNMENT = 64
# Of a plane with more pixels than this, the block means are thinned out.
_SURVEYED_SIZE = 1 << 28


@dataclass(frozen=True)
class Survey:
    flaws: Flaws = field(default_factory=Flaws)
    background: float | None = None
    exposure: Exposure | None = None


class Pass(NamedTuple):
    """Both take the job, the plane and the survey so far; then a region, or what was found in all of them."""

    look: Callable[[Job, Plane, Survey, Region], Any]
    pool: Callable[[Job, Plane, Survey, Sequence[Any]], Survey]


def passes(job: Job, plane: Plane) -> list[Pass]:
    levels = bool(plane.series) or is_automatic("background", job.method, plane.options) or is_hazy_model(plane.psf)
    return [Pass(_glance, _first_flaws), Pass(_reading, _all_flaws), *[Pass(_means, _levels)] * levels]


def regions(job: Job) -> list[Region]:
    return list(itertools.product(*map(_aligned_spans, job.tiling.shape, job.tiling.tile_shape)))


def _aligned_spans(size: int, side: int) -> list[slice]:
    starts = range(0, max(size - _ALIGNMENT + 1, 1), _ALIGNMENT * math.ceil(side / _ALIGNMENT))
    return [slice(*bounds) for bounds in itertools.pairwise([*starts, size])]


def _glance(job: Job, plane: Plane, _: Survey, region: Region) -> Glance:
    # Fill may end just where the part does.
    window = Tile.around((), region, (2 * PATCH,) * len(region), plane.source.shape).window
    return job.screen(plane).glance(plane.source[window], window, region)


def _first_flaws(job: Job, plane: Plane, _: Survey, glances: Sequence[Glance]) -> Survey:
    return Survey(job.screen(plane).first_flaws(glances))


def _reading(job: Job, plane: Plane, survey: Survey, region: Region) -> Reading:
    screen = job.screen(plane)
    return screen.read(screen.cleaned(plane.source[region], survey.flaws), region)


def _all_flaws(job: Job, plane: Plane, survey: Survey, readings: Sequence[Reading]) -> Survey:
    return Survey(job.screen(plane).all_flaws(survey.flaws, readings))


def _means(job: Job, plane: Plane, survey: Survey, region: Region) -> FloatArray:
    part = job.screen(plane).screened(plane.source[region], region, survey.flaws).measurement
    if part.mask is not None and not part.mask.any():
        return np.empty(0)
    means = block_means(part.data)
    if (step := math.ceil(math.prod(plane.source.shape) / _SURVEYED_SIZE)) > 1:
        means = np.sort(means)
        means = np.concatenate([means[::step], means[-1:]])  # keeps the quantiles and both extremes
    return means


def _levels(_: Job, plane: Plane, survey: Survey, parts: Sequence[FloatArray]) -> Survey:
    means = np.concatenate(parts)
    background = background_level(means, is_hazy=is_hazy_model(plane.psf))
    return replace(survey, background=background, exposure=exposure_of(means, survey.flaws.camera))
