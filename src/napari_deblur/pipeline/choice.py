"""The automatic values of a tiled plane, chosen once so that its tiles match."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_deblur.backend.arrays import FloatArray, Region
from napari_deblur.methods.auto.effort import effort_for
from napari_deblur.methods.contract import Restored
from napari_deblur.noise.background import background_level, block_means
from napari_deblur.noise.defects import Peak, peak_of, saturation_among, without_spikes
from napari_deblur.noise.sample import sample_region
from napari_deblur.pipeline.checks import clean_plane
from napari_deblur.pipeline.job import Job, Plane
from napari_deblur.pipeline.overlap import Overlap, Trials, tried_overlap
from napari_deblur.pipeline.plane import restore_plane

# Parts that start at multiples of this hold the same blocks as the whole plane does.
_ALIGNMENT = 64
# Of a plane with more pixels than this, the block means are thinned out.
_SURVEYED_SIZE = 1 << 28


class Survey(NamedTuple):
    """What one part of a plane says of the values that no sample can give."""

    means: FloatArray
    peak: Peak | None


def _is_automatic(job: Job, plane: Plane, option: str) -> bool:
    return option in job.method.options and (job.method.defaults | dict(plane.options)).get(option) is None


def survey_regions(job: Job, plane: Plane) -> list[Region]:
    """The parts in which to read the plane for its background and saturation: none if the method needs neither."""
    if not (_is_automatic(job, plane, "background") or _is_automatic(job, plane, "saturation")):
        return []
    return list(itertools.product(*map(_aligned_spans, job.tiling.shape, job.tiling.tile_shape)))


def _aligned_spans(size: int, side: int) -> list[slice]:
    starts = range(0, max(size - _ALIGNMENT + 1, 1), _ALIGNMENT * math.ceil(side / _ALIGNMENT))
    return [slice(*bounds) for bounds in itertools.pairwise([*starts, size])]


def survey(job: Job, plane: Plane, region: Region) -> Survey:
    """Read one part, cleaned as the method would have it."""
    assert plane.psf is not None
    part, peak = plane.source[region], None
    if not np.isfinite(part).any():
        return Survey(np.empty(0), None)
    part, _ = clean_plane(part)
    if "saturation" in job.method.options:
        part, _ = without_spikes(part, plane.psf.array)
        peak = peak_of(part)
    means = block_means(part)
    if (step := math.ceil(math.prod(plane.source.shape) / _SURVEYED_SIZE)) > 1:
        means = np.sort(means)
        means = np.concatenate([means[::step], means[-1:]])  # keeps the quantiles and both extremes
    return Survey(means, peak)


def choose(job: Job, plane: Plane, surveys: Sequence[Survey]) -> Restored:
    """Run the method on the sample on which it would choose its values if it had the whole plane."""
    psf, options = plane.psf, dict(plane.options)
    assert psf is not None
    if _is_automatic(job, plane, "background"):
        options["background"] = background_level(np.concatenate([each.means for each in surveys]))
    if _is_automatic(job, plane, "saturation") and (peaks := [each.peak for each in surveys if each.peak]):
        options["saturation"] = saturation_among(peaks)
    if job.method.name == "auto" and _is_automatic(job, plane, "effort"):
        options["effort"] = effort_for(plane.source.shape)
    region = sample_region(plane.source, psf.shape)
    parameters, diagnostics = job.method.defaults | options, {}
    if any(value is None for value in parameters.values()):
        chosen = restore_plane(job.method, plane.source[region], plane.blur(region), options, choosing_only=True)
        parameters = chosen.parameters
        diagnostics = {name: value for name, value in chosen.diagnostics.items() if name != "missing"}
    trials = Trials(
        plane.source,
        region,
        restore=lambda part: restore_plane(job.method, plane.source[part], plane.blur(part), parameters).image,
        fits=lambda shape: job.footprint(shape) <= job.budget,
    )
    return Restored(np.empty(0), parameters, diagnostics | _account(tried_overlap(job.tiling, trials), job.budget))


def _account(overlap: Overlap, budget: int) -> dict[str, Any]:
    """The `margins`, the `memory` if that limited them, and a note on `seams` if they fall short."""
    account: dict[str, Any] = {"margins": overlap.margins}
    if overlap.is_cramped:
        account["memory"] = budget
    if overlap.mismatch:
        account["seams"] = (
            f"This blur is undone from pixels further away than the tiles overlap, so they may differ by about "
            f"{overlap.mismatch:.1%} where they meet. Use larger tiles, more memory or a lower strength."
        )
    return account


def report_of(restored: Restored) -> Restored:
    """`restored` with no pixels."""
    return replace(restored, image=np.empty(0))
