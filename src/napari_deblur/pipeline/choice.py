"""The automatic values of a tiled plane or of a time-lapse, chosen once so that its tiles and frames match."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_deblur.backend.arrays import FloatArray, Region, whole_region
from napari_deblur.methods.auto.effort import effort_for
from napari_deblur.methods.contract import Restored
from napari_deblur.noise.sample import sample_region
from napari_deblur.pipeline import series
from napari_deblur.pipeline.job import Choice, Job, Plane
from napari_deblur.pipeline.overlap import Overlap, Trials, tried_overlap
from napari_deblur.pipeline.plane import kernel_for, restore_plane
from napari_deblur.pipeline.survey import Survey
from napari_deblur.pipeline.switches import is_automatic
from napari_deblur.pipeline.varying import follows_the_field
from napari_deblur.psf.operator import is_hazy_model

_OF_THE_OVERLAP = ("margins", "memory", "seams")


class Lead(NamedTuple):
    """What was chosen for a time-lapse, and the survey of the frame that it was chosen on."""

    choice: Choice
    survey: Survey


def needs_choice(job: Job, plane: Plane) -> bool:
    """If not, the method chooses as it restores the plane."""
    return plane.psf is not None and (bool(plane.series) or not job.tiling.is_whole)


def lead(job: Job, plane: Plane, surveys: Sequence[Survey]) -> Lead:
    """Choose for the time-lapse of `plane`, from the surveys of its `series`."""
    at = series.typical([survey.exposure for survey in surveys if survey.exposure is not None])
    return Lead(choose(job, job.planes[plane.series[at]], surveys[at], None), surveys[at])


def choose(job: Job, plane: Plane, survey: Survey, led: Lead | None) -> Choice:
    """Follow the lead, or run the method on the sample on which it would choose if it had the whole plane."""
    options = dict(plane.options)
    if led is not None:
        assert led.survey.exposure is not None
        assert survey.exposure is not None
        options = series.followed(led.choice.parameters, options, led.survey.exposure, survey.exposure)
    found: dict[str, Any] = {"background": survey.background, "saturation": survey.flaws.saturation}
    if job.method.name == "auto":
        found["effort"] = effort_for(plane.source.shape)
    options |= {name: value for name, value in found.items() if is_automatic(name, job.method, options)}
    if is_hazy_model(plane.psf) and follows_the_field(job.method) and options.get("background") is None:
        options["background"] = survey.background
    if led is not None and job.tiling.is_whole:
        kept = {name: value for name, value in led.choice.diagnostics.items() if name == "curve"}
        return Choice(np.empty(0), options, kept, survey.flaws)

    def restored(region: Region, options: Mapping[str, Any], *, choosing_only: bool = False) -> Restored:
        part = job.screen(plane).screened(plane.source[region], region, survey.flaws).measurement
        return restore_plane(job.method, part, plane.blur(region), options, choosing_only=choosing_only)

    region = sample_region(plane.source, kernel_for(job.method, plane.blur(whole_region(plane.source.shape))).shape)
    parameters, diagnostics = job.method.defaults | options, {}
    if led is not None or any(value is None for value in parameters.values()):
        chosen = restored(region, options, choosing_only=True)
        parameters, diagnostics = chosen.parameters, chosen.diagnostics

    def trial(part: Region) -> FloatArray:
        return restored(part, parameters).image

    if led is not None:
        overlap = {name: value for name, value in led.choice.diagnostics.items() if name in _OF_THE_OVERLAP}
    elif is_hazy_model(plane.psf) and follows_the_field(job.method):  # no margin would ever settle
        overlap = _account(Overlap(job.tiling.margins), job.budget)
    else:
        trials = Trials(plane.source, region, trial, fits=lambda shape: job.footprint(shape) <= job.budget)
        overlap = _account(tried_overlap(job.tiling, trials), job.budget)
    return Choice(np.empty(0), parameters, diagnostics | overlap, survey.flaws)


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
