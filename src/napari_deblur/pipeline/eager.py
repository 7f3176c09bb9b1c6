"""Runs a job at once, into an array in memory."""

import functools
import math
from collections.abc import Callable

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.methods.contract import Restored
from napari_deblur.pipeline import survey
from napari_deblur.pipeline.choice import Lead, choose, lead, needs_choice, report_of
from napari_deblur.pipeline.job import Choice, Job, Plane
from napari_deblur.pipeline.memory import machine_memory, size_text


def run(job: Job) -> tuple[FloatArray, list[list[Restored]]]:
    """The restored image, and the reports of the tiles of each plane."""
    _check_room(job)
    picture, reports, chooser = None, [], _chooser(job)
    for done, plane in enumerate(job.planes):
        chooses = not job.tiling.is_whole or plane.series[:1] == (done,)
        choosing = chooses / (len(job.tiling) + 1)
        with progress.stage(done / len(job.planes), (done + 1) / len(job.planes)):
            with progress.stage(0, choosing):
                chosen = chooser(done) if needs_choice(job, plane) else None
            with progress.stage(choosing, 1):
                if job.tiling.is_whole:
                    picture, report = _run_whole(job, plane, chosen, picture)
                    reports.append([report])
                else:
                    picture = np.empty(job.layout.shape, job.dtype) if picture is None else picture
                    reports.append(_run_tiles(job, plane, chosen, picture))
    assert picture is not None
    return picture, reports


def _chooser(job: Job) -> Callable[[int], Choice]:
    """Chooses for the plane of a number, and keeps what the frames of a time-lapse share."""

    @functools.cache
    def surveyed(number: int) -> survey.Survey:
        plane, found = job.planes[number], survey.Survey()
        for look, pool in survey.passes(job, plane):
            parts = []
            for region in survey.regions(job):
                progress.checkpoint()
                parts.append(look(job, plane, found, region))
            found = pool(job, plane, found, parts)
        return found

    @functools.cache
    def led(series: tuple[int, ...]) -> Lead | None:
        return lead(job, job.planes[series[0]], list(map(surveyed, series))) if series else None

    return lambda number: choose(job, job.planes[number], surveyed(number), led(job.planes[number].series))


def _check_room(job: Job) -> None:
    if (size := math.prod(job.layout.shape) * job.dtype.itemsize) + job.tile_bytes() > machine_memory():
        raise DeblurError(
            f"The result needs {size_text(size)} of memory and the work {size_text(job.tile_bytes())} more, but there "
            f"is {size_text(machine_memory())}. Pass a dask array, or restore into an OME-Zarr store."
        )


def _run_whole(
    job: Job, plane: Plane, chosen: Choice | None, picture: FloatArray | None
) -> tuple[FloatArray, Restored]:
    """The image is allocated after the first plane, whose shape the method may have changed."""
    (tile,) = job.tiling
    window = plane.source[tile.window]
    restored = job.restore_window(plane, tile, window, chosen)
    block = plane.source.in_image_order(restored.image)
    if len(job.planes) == 1:
        if np.may_share_memory(block, window):
            block = block.copy()
        return np.require(block, requirements=("C", "W")), report_of(restored)
    if picture is None:
        shape = [
            block.shape[axis] if axis in job.layout.blurred else size for axis, size in enumerate(job.layout.shape)
        ]
        picture = np.empty(shape, job.dtype)
    target = picture[plane.source.index].transpose(job.layout.to_psf_order)
    # Alpha is cropped like the colours where the method returns a smaller image.
    starts = [(size - kept + 1) // 2 for size, kept in zip(restored.image.shape, target.shape, strict=True)]
    target[...] = restored.image[tuple(slice(a, a + kept) for a, kept in zip(starts, target.shape, strict=True))]
    return picture, report_of(restored)


def _run_tiles(job: Job, plane: Plane, chosen: Choice | None, picture: FloatArray) -> list[Restored]:
    steps = len(job.tiling)
    target, reports = picture[plane.source.index].transpose(job.layout.to_psf_order), []
    for done, tile in enumerate(job.tiling_for(chosen)):
        with progress.stage(done / steps, (done + 1) / steps):
            restored = job.restore_window(plane, tile, plane.source[tile.window], chosen)
        target[tile.core] = restored.image
        restored = report_of(restored)  # frees the tile before the next one starts
        reports.append(restored)
    return reports
