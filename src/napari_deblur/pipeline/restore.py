"""`restore`: the one way from an image and a PSF to a result."""

import functools
import inspect
import math
from collections.abc import Sequence
from typing import Any

from napari_deblur import progress
from napari_deblur.backend.arrays import AnyArray
from napari_deblur.errors import DeblurError, warn
from napari_deblur.methods.contract import Restored
from napari_deblur.pipeline import eager
from napari_deblur.pipeline.job import Choice, Job, plan
from napari_deblur.pipeline.psfs import Optics, PsfLike
from napari_deblur.pipeline.result import (
    Deferred,
    Result,
    merged_diagnostics,
    merged_parameters,
    missing_note,
    pixel_notes,
)
from napari_deblur.pipeline.source import is_lazy
from napari_deblur.pipeline.switches import SWITCHES

_COUNTS = ("missing", "masked", "fill_pixels", "hot_pixels", "saturated_pixels")


def restore(
    image: AnyArray,
    psf: PsfLike | Sequence[PsfLike],
    method: str = "auto",
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    tile_shape: Sequence[int] | None = None,
    *,
    optics: Optics = None,
    memory: float | str | None = None,
    flat: AnyArray | None = None,
    dark: AnyArray | None = None,
    psf_background: float | None = None,
    mask: AnyArray | None = None,
    keep_masked: bool = False,
    find_defects: bool = True,
    find_fill: bool = True,
    correct_flicker: bool = True,
    link_frames: bool = True,
    **options: Any,
) -> Result:
    """Undo a known blur.

    Parameters
    ----------
    image
        An array of any real type and rank. NaN and infinite pixels count as missing. A dask or zarr array
        gives a dask array, of which nothing is computed until it is asked for.
    psf
        A `Psf`, an array centred at `shape // 2`, a model such as `"gaussian:sigma=1.5"`, or a list of
        these with one for each channel.
    method
        A name from `available("method")`.
    axes
        One letter an axis, such as `"TCZYX"`. Without it the PSF covers the last axes, and a last axis of
        3 or 4 under a 2D PSF is colour.
    spacing
        The pixel size in micrometres, for every axis or for the spatial ones.
    tile_shape
        Restore in tiles of this shape, each with an overlap around it. By default only a plane that needs
        more than `memory` is tiled.
    optics
        What is known of the instrument, or a list with that for each channel. It fills in a model's options.
    memory
        The most working memory to use, in bytes or as text such as `"2GB"`, beside the input and the result.
        By default half of the machine's, or of a worker's on a cluster.
    flat, dark
        Frames taken with no specimen and with no light, by which the image is corrected first.
    psf_background
        The camera offset to take off a measured PSF. By default it is estimated.
    mask
        True where there is data, of any shape that broadcasts to the image's. Other pixels count as missing, as
        NaN does, and are filled in from their surroundings.
    keep_masked
        Return the pixels outside `mask` as they came, as suits padding and the gaps in a detector.
    find_defects
        Leave out hot and dead pixels, cosmic-ray tracks, and bad rows and columns.
    find_fill
        Leave out constant fill, as from deskewing or registration, and return it as it came.
    correct_flicker
        Even out the lamp's flicker, and bleaching, from plane to plane of a stack.
    link_frames
        Treat all the frames along the axis `T` alike, so that nothing flickers.
    **options
        The method's options. Those left out are worked out from the data.

    Returns
    -------
    Result
        The image, with the input's shape and units, and the record of how it was made.
    """
    switches = zip(SWITCHES, (find_defects, find_fill, correct_flicker, link_frames), strict=True)
    job = plan(
        image,
        psf,
        method,
        options=options | {name: value for name, value in switches if value is not True},
        axes=axes,
        spacing=spacing,
        tile_shape=tile_shape,
        optics=optics,
        memory=memory,
        flat=flat,
        dark=dark,
        psf_background=psf_background,
        mask=mask,
        keep_masked=keep_masked,
    )
    return run(job, lazy=is_lazy(image))


def run(job: Job, *, lazy: bool) -> Result:
    """The result of `job`, computed now or when it is read."""
    return _lazy_result(job) if lazy else result_of(job, *eager.run(job))


def result_of(job: Job, image: AnyArray, reports: Sequence[Sequence[Restored]]) -> Result:
    """The result of a finished job, from the reports of the tiles of each plane."""
    labels = [plane.label for plane in job.planes if plane.psf is not None]
    planes = reports[: len(labels)]
    each = [_counted(job, tiles) for tiles in planes]
    missing, masked = (sum(plane.get(name, 0) for plane in each) for name in _COUNTS[:2])
    if missing + masked == len(planes) * math.prod(job.layout.plane_shape):
        raise DeblurError(f"The image has no finite pixel{' in the mask' * bool(masked)}: all are NaN or infinite.")
    warnings = [missing_note(missing)] if missing else []
    warnings += [str(plane["seams"]) for plane in each if "seams" in plane][:1]
    for warning in warnings:
        warn(warning)
    notes = [*job.notes, *warnings, *([f"{masked} pixels outside the mask were left out."] if masked else [])]
    if (missing or masked) and "valid" not in inspect.signature(job.method.function).parameters:
        notes.append(f"{job.method.name} needs every pixel, so the gaps were filled in from their surroundings first.")
    diagnostics = merged_diagnostics(each, labels, notes)
    if not job.tiling.is_whole:
        diagnostics |= {"tile_shape": job.tiling.tile_shape, "tiles": len(job.tiling)}
    progress.report(1)
    parameters = merged_parameters([tiles[0].parameters for tiles in planes])
    return Result(image, job.psf, job.method.name, parameters, diagnostics)


def _counted(job: Job, tiles: Sequence[Restored]) -> dict[str, Any]:
    """A plane's diagnostics, with the pixels that were left out counted over its tiles and named in its notes."""
    first = tiles[0].flaws.added_to(tiles[0].diagnostics) if isinstance(tiles[0], Choice) else tiles[0].diagnostics
    counts = {name: total for name in _COUNTS if (total := sum(tile.diagnostics.get(name, 0) for tile in tiles))}
    notes = [*first.get("notes", []), *pixel_notes(counts, allows_for_clipping="saturation" in job.method.options)]
    cautions = dict.fromkeys(tile.diagnostics["caution"] for tile in tiles if tile.diagnostics.get("caution"))
    return first | counts | ({"notes": notes} if notes else {}) | ({"caution": " ".join(cautions)} if cautions else {})


def _lazy_result(job: Job) -> Result:
    import dask.array

    from napari_deblur.backend import scheduler
    from napari_deblur.pipeline import graph

    if not job.method.keeps_shape:  # the shape of a dask array must be known beforehand
        picture, reports = eager.run(job)
        return result_of(job, dask.array.from_array(picture), reports)

    @functools.cache
    def reported() -> Result:
        return result_of(job, None, [[report] for report in scheduler.compute(*graph.report_graph(job))])

    parameters, diagnostics = Deferred(lambda: reported().parameters), Deferred(lambda: reported().diagnostics)
    return Result(graph.lazy_image(job), job.psf, job.method.name, parameters, diagnostics)
