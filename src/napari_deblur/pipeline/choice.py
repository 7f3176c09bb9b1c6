"""The automatic values of a tiled plane, chosen once so that its tiles match."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_deblur.arrays import FloatArray, Region
from napari_deblur.imaging.background import background_level, block_means
from napari_deblur.imaging.sample import sample_region
from napari_deblur.methods.contract import Restored
from napari_deblur.pipeline.job import Job, Plane
from napari_deblur.pipeline.overlap import tried_margins, widenings
from napari_deblur.pipeline.plane import restore_plane

# Parts that start at multiples of this hold the same blocks as the whole plane does.
_ALIGNMENT = 64
# Of a plane with more pixels than this, the block means are thinned out.
_SURVEYED_SIZE = 1 << 28
_VISIBLE_SHARE = 0.01


def survey_regions(job: Job, plane: Plane) -> list[Region]:
    """The parts in which to read the plane for its background: none if the method has no need of it."""
    values = job.method.defaults | dict(plane.options)
    if "background" not in job.method.options or values.get("background") is not None:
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
    psf, options = plane.psf, dict(plane.options)
    assert psf is not None
    if surveys:
        options["background"] = background_level(np.concatenate(surveys))
    region = sample_region(plane.source, psf.shape)
    parameters, diagnostics = job.method.defaults | options, {}
    if any(value is None for value in parameters.values()):
        chosen = restore_plane(job.method, plane.source[region], psf, options)
        parameters = chosen.parameters
        diagnostics = {name: value for name, value in chosen.diagnostics.items() if name != "missing"}
    diagnostics["margins"] = job.tiling.margins
    if psf.ndim <= 2:  # on a volume, a trial would cost as much as several tiles
        diagnostics |= _overlap(job, plane, region, lambda part: restore_plane(job.method, part, psf, parameters).image)
    return Restored(np.empty(0), parameters, diagnostics)


def _overlap(job: Job, plane: Plane, place: Region, restore: Callable[[FloatArray], FloatArray]) -> dict[str, Any]:
    """The `margins` for this plane, the `memory` if that limited them, and a note on `seams` if they fall short."""
    useful = [job.tiling, *widenings(job.tiling)]
    fitting = [tiling for tiling in useful if job.footprint(tiling.window_shape) <= job.budget]
    # One step beyond the budget is tried too, to learn whether the widest margins that fit are enough.
    settled, unsettled = tried_margins(plane.source, place, useful[: len(fitting) + 1], restore)
    tiling = fitting[min(settled, len(fitting) - 1)]
    found: dict[str, Any] = {"margins": tiling.margins}
    if settled >= len(fitting):
        found["memory"] = job.budget
    if unsettled > _VISIBLE_SHARE and tiling.cut_axes:
        found["seams"] = (
            f"This blur is undone from pixels further away than the tiles overlap, so they may differ by about "
            f"{unsettled:.1%} where they meet. Use larger tiles, more memory or a lower strength."
        )
    return found


def report_of(restored: Restored) -> Restored:
    """`restored` with no pixels."""
    return replace(restored, image=np.empty(0))
