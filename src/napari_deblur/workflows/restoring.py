"""Runs a recipe on an image: in memory, or tile by tile into a file, resuming a run that was cut short."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import DTypeLike

from napari_deblur import progress
from napari_deblur.backend.arrays import checked_axes, float_dtype
from napari_deblur.backend.cluster import active_client
from napari_deblur.errors import DeblurError
from napari_deblur.io.image_data import ImageData
from napari_deblur.io.reading import read
from napari_deblur.io.writing import write
from napari_deblur.pipeline.job import Job, plan
from napari_deblur.pipeline.memory import budget_of
from napari_deblur.pipeline.restore import run
from napari_deblur.pipeline.result import Result
from napari_deblur.pipeline.source import is_lazy
from napari_deblur.registry import lookup
from napari_deblur.workflows.recipe import Recipe, make_record

# An image and its result are held in memory while they take no more than this share of the budget.
_IN_MEMORY_SHARE = 0.15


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


def _output(image: ImageData, recipe: Recipe, result: Result, report: Mapping[str, Any] | None = None) -> ImageData:
    record = make_record(recipe, result)
    record["report"].update(report or {})
    window = image.window if recipe.flat is None and recipe.dark is None else None
    return replace(image, array=result.image, levels=(), window=window, record=record)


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
    from napari_deblur.workflows.zarr_tiles import restored_draft

    path, image = Path(path).expanduser(), as_described(image, recipe)
    check_target(path, overwrite=overwrite)
    with restored_draft(_planned(image, recipe, memory), image.axes, path, dtype, version) as (draft, result):
        draft.publish(path, _output(image, recipe, result, report), overwrite=overwrite)
    progress.report(1)
    return read(path)[0]


def restore_to_file(
    image: ImageData,
    recipe: Recipe,
    path: Path,
    *,
    overwrite: bool,
    memory: float | str | None,
    dtype: DTypeLike | None,
    version: str,
    report: Mapping[str, Any],
) -> dict[str, Any]:
    """Restore into any format that `write` knows, and return the record. The arguments are `restore_to_zarr`'s.

    A large image, or one for a cluster, goes by way of a draft store, and so resumes like one.
    """
    by_tiles = lookup("method", recipe.method).keeps_shape
    held = image.array.nbytes + image.array.size * float_dtype(image.array.dtype).itemsize
    if by_tiles and path.suffix.lower() == ".zarr":
        restored = restore_to_zarr(
            image, recipe, path, overwrite=overwrite, memory=memory, dtype=dtype, version=version, report=report
        )
    elif by_tiles and (active_client() is not None or held > _IN_MEMORY_SHARE * budget_of(memory)):
        from napari_deblur.workflows.zarr_tiles import restored_draft

        image = as_described(image, recipe)
        with restored_draft(_planned(image, recipe, memory), image.axes, path, dtype, version) as (_, result):
            restored = _output(image, recipe, result, report)
            write(path, restored, overwrite=overwrite, dtype=dtype)
    else:
        image = as_described(image, recipe)
        with progress.stage(0, 0.95):
            restored = _output(image, recipe, run(_planned(image, recipe, memory), lazy=False), report)
        with progress.stage(0.95, 1):
            write(path, restored, overwrite=overwrite, dtype=dtype)
    return restored.record or {}
