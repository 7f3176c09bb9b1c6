"""The automatic values of a tiled plane, chosen once so that its tiles match."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from napari_deblur.arrays import FloatArray, Region
from napari_deblur.imaging.background import background_level, block_means
from napari_deblur.imaging.sample import sample_region
from napari_deblur.methods.contract import Restored
from napari_deblur.pipeline.job import Job, Plane
from napari_deblur.pipeline.plane import restore_plane

# Parts that start at multiples of this hold the same blocks as the whole plane does.
_ALIGNMENT = 64
# Of a plane with more pixels than this, the block means are thinned out.
_SURVEYED_SIZE = 1 << 28


def survey_regions(job: Job, plane: Plane) -> list[Region]:
    """The parts in which to read the plane for its background: none if the method has no need of it."""
    if (
        "background" not in job.method.options
        or (job.method.defaults | dict(plane.options)).get("background") is not None
    ):
        return []
    return list(itertools.product(*map(_aligned_spans, job.tiling.shape, job.tiling.tile_shape)))


def _aligned_spans(size: int, side: int) -> list[slice]:
    starts = range(0, max(size - _ALIGNMENT + 1, 1), _ALIGNMENT * math.ceil(side / _ALIGNMENT))
    return [slice(*bounds) for bounds in itertools.pairwise([*starts, size])]


def survey(plane: Plane, region: Region) -> FloatArray:
    """The block means of one part. Thinning keeps their quantiles and both extremes."""
    with np.errstate(invalid="ignore"):
        means = block_means(plane.source[region])
    step = math.ceil(math.prod(plane.source.shape) / _SURVEYED_SIZE)
    if step == 1:
        return means
    ordered = np.sort(means[np.isfinite(means)])
    return np.concatenate([ordered[::step], ordered[-1:]])


def choose(job: Job, plane: Plane, surveys: Sequence[FloatArray]) -> Restored:
    """Run the method on the sample on which it would choose its values if it had the whole plane."""
    assert plane.psf is not None
    options = dict(plane.options)
    if surveys:
        options["background"] = background_level(np.concatenate(surveys))
    sample = plane.source[sample_region(plane.source, plane.psf.shape)]
    return report_of(restore_plane(job.method, sample, plane.psf, options), without="missing")


def report_of(restored: Restored, without: str = "") -> Restored:
    """`restored` with no pixels, and without one of its diagnostics."""
    diagnostics = {name: value for name, value in restored.diagnostics.items() if name != without}
    return Restored(np.empty(0), restored.parameters, diagnostics)
