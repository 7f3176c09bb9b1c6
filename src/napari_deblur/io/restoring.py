"""Runs a recipe on an image: in memory, or tile by tile into a file, resuming a run that was cut short."""

import hashlib
import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from napari_deblur import progress
from napari_deblur.errors import DeblurError
from napari_deblur.io.export import stored_dtype, warn_of_clipping
from napari_deblur.io.image_data import ImageData
from napari_deblur.io.json_values import plain
from napari_deblur.io.reading import read
from napari_deblur.io.recipe import Recipe, make_record
from napari_deblur.io.writing import write
from napari_deblur.methods.contract import Restored
from napari_deblur.pipeline.axes import checked_axes
from napari_deblur.pipeline.job import Job, plan
from napari_deblur.pipeline.restore import result_of, run
from napari_deblur.pipeline.result import Result
from napari_deblur.pipeline.source import is_lazy
from napari_deblur.pipeline.tiles import Tile

if TYPE_CHECKING:
    from napari_deblur.io.zarr_draft import Draft


def as_described(image: ImageData, recipe: Recipe) -> ImageData:
    """`image` with the axes, spacing and optics that `recipe` overrides."""
    axes = checked_axes(recipe.axes or image.axes, tuple(image.array.shape))
    channels = image.array.shape[axes.index("C")] if "C" in axes else 1
    if len(recipe.optics) not in (0, 1, channels):
        raise DeblurError(f"Optics are given for {len(recipe.optics)} channels, but the image has {channels}.")
    own = image.optics if len(image.optics) in (1, channels) else ()
    optics = tuple(
        {**(own[at % len(own)] if own else {}), **(recipe.optics[at % len(recipe.optics)] if recipe.optics else {})}
        for at in range(max(len(own), len(recipe.optics)))
    )
    spacing = {letter: step for letter, step in {**image.spacing, **recipe.spacing}.items() if letter in axes}
    names = image.channel_names if len(image.channel_names) == channels else ()
    return replace(image, axes=axes, spacing=spacing, optics=optics, channel_names=names)


def _planned(image: ImageData, recipe: Recipe, memory: float | str | None) -> Job:
    ready = recipe.loaded()
    return plan(
        image.array,
        ready.psf,
        ready.method,
        options=ready.parameters,
        axes=image.axes,
        spacing=image.steps,
        tile_shape=ready.tile_shape,
        optics=image.optics,
        memory=ready.memory if memory is None else memory,
        flat=ready.flat,
        dark=ready.dark,
        psf_background=ready.psf_background,
    )


def _output(image: ImageData, recipe: Recipe, result: Result) -> ImageData:
    window = image.window if recipe.flat is None and recipe.dark is None else None
    return replace(image, array=result.image, levels=(), window=window, record=make_record(recipe, result))


def run_recipe(image: ImageData, recipe: Recipe, *, memory: float | str | None = None) -> Result:
    """What `restore` gives for `image` with the arguments in `recipe`: lazy for a lazy image."""
    return run(_planned(as_described(image, recipe), recipe, memory), lazy=is_lazy(image.array))


def restore_data(image: ImageData, recipe: Recipe, *, memory: float | str | None = None) -> ImageData:
    """Restore `image` now, into memory. The result has its axes, spacing and optics, and the record."""
    image = as_described(image, recipe)
    return _output(image, recipe, run(_planned(image, recipe, memory), lazy=False))


def restore_to_zarr(
    image: ImageData,
    recipe: Recipe,
    path: str | Path,
    *,
    overwrite: bool = False,
    memory: float | str | None = None,
    dtype: DTypeLike | None = None,
    version: str = "0.5",
    report: Mapping[str, Any] | None = None,
) -> ImageData:
    """Restore an image of any size into an OME-Zarr store, on threads or on the active cluster.

    The store appears only when it is whole. Until then the work is kept in `PATH.partial`, and the same call
    goes on from the tiles that are there.

    Parameters
    ----------
    overwrite
        Replace a store that exists.
    memory
        The working memory for each process, as in `restore`.
    dtype
        Round and clip to this type.
    version
        Of OME-Zarr: `0.4` or `0.5`.
    report
        More entries for the record's `report`.

    Returns
    -------
    ImageData
        The store, read lazily.
    """
    from napari_deblur.io.zarr_draft import check_target

    path = Path(path).expanduser()
    check_target(path, overwrite=overwrite)
    with _drafted(image, recipe, path, memory, dtype, version) as (draft, restored), progress.stage(0.9, 1):
        draft.publish(path, with_report(restored, report), overwrite=overwrite)
    progress.report(1)
    return read(path)[0]


def restore_through_zarr(
    image: ImageData,
    recipe: Recipe,
    path: Path,
    *,
    overwrite: bool,
    memory: float | str | None,
    dtype: DTypeLike | None,
    report: Mapping[str, Any],
) -> ImageData:
    """Like `restore_to_zarr` for any other format, which is copied from the store at the end."""
    with _drafted(image, recipe, path, memory, dtype, "0.5") as (_, restored), progress.stage(0.9, 1):
        write(path, with_report(restored, report), overwrite=overwrite, dtype=dtype)
    return restored


def with_report(image: ImageData, report: Mapping[str, Any] | None) -> ImageData:
    """`image` with more entries in its record's report."""
    assert image.record is not None
    return replace(image, record=image.record | {"report": image.record["report"] | dict(report or {})})


@contextmanager
def _drafted(
    image: ImageData, recipe: Recipe, path: Path, memory: float | str | None, dtype: DTypeLike | None, version: str
) -> Iterator[tuple["Draft", ImageData]]:
    """The draft of `path` with every tile in it, and the image that it holds."""
    from napari_deblur.io.zarr_draft import drafting
    from napari_deblur.pipeline import graph, scheduler

    image = as_described(image, recipe)
    with progress.stage(0, 0.02):
        job = _planned(image, recipe, memory)
    if not job.method.keeps_shape:
        raise DeblurError(f"Method {job.method.name!r} changes the image's shape, so it can only run in memory.")
    stored = stored_dtype(job.dtype, dtype)
    with drafting(path, image.axes, job.layout.shape, graph.block_shape(job), stored, version, _identity(job)) as draft:
        tiles = graph.tile_graph(job, _TileWriter(draft))
        with progress.stage(0.02, 0.9):
            notes = scheduler.compute(tiles.tasks, [key for keys in tiles.tile_keys for key in keys])
        reports = [Restored(np.empty(0), note["parameters"], note["diagnostics"]) for note in notes]
        planes = [reports[start : start + len(job.tiling)] for start in range(0, len(reports), len(job.tiling))]
        with progress.stage(0.9, 0.9):
            result = result_of(job, draft.pixels(), planes)
        warn_of_clipping(sum(note["clipped"] for note in notes), stored)
        yield draft, _output(image, recipe, result)


def _identity(job: Job) -> str:
    """A digest of all that decides a tile, but for its pixels and the values chosen for its plane."""
    settings = [metadata.version("napari-deblur"), job.method.name, job.layout.blurred, job.tiling.margins]
    digest = hashlib.sha256(json.dumps(plain([*settings, [plane.options for plane in job.planes]])).encode())
    for psf in job.psf if isinstance(job.psf, tuple) else [job.psf]:
        digest.update(repr(psf.shape).encode() + psf.array.tobytes())
    return digest.hexdigest()


@dataclass(frozen=True)
class _TileWriter:
    """Restores a tile into the draft, unless it is there already and was made from the same pixels and values."""

    draft: "Draft"

    def __call__(self, job: Job, number: int, tile: Tile, chosen: Restored | None) -> dict[str, Any]:
        plane, name = job.planes[number], "-".join(map(str, (number, *tile.position)))
        window = plane.source[tile.window]
        values = json.dumps(plain(chosen and chosen.parameters))
        made_from = zlib.crc32(np.ascontiguousarray(window).data, zlib.crc32(values.encode()))
        if (note := self.draft.note(name)).get("made_from") == made_from:
            return note
        restored = job.restore_window(plane, tile, window, chosen)
        region = tuple(at if isinstance(at, slice) else slice(at, at + 1) for at in plane.source.placed(tile.core))
        if note:
            self.draft.set_note(name, {})
        clipped = self.draft.write(region, plane.source.in_image_order(restored.image))
        diagnostics = {key: value for key, value in restored.diagnostics.items() if isinstance(value, str | int)}
        note = plain(
            {"made_from": made_from, "clipped": clipped, "parameters": restored.parameters, "diagnostics": diagnostics}
        )
        self.draft.set_note(name, note)
        return dict(note)
