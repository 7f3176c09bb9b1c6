"""Runs a recipe on an image: in memory, or tile by tile into a file, resuming a run that was cut short."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_deblur import progress
from napari_deblur.backend.arrays import AnyArray, float_dtype
from napari_deblur.backend.cluster import active_client
from napari_deblur.io.export import stored_dtype
from napari_deblur.io.image_data import ImageData
from napari_deblur.io.limits import check_disk, least_store_bytes
from napari_deblur.io.reading import read
from napari_deblur.io.units import known
from napari_deblur.io.writing import write
from napari_deblur.pipeline.job import Job, plan
from napari_deblur.pipeline.masks import checked_mask
from napari_deblur.pipeline.memory import budget_of
from napari_deblur.pipeline.restore import run
from napari_deblur.pipeline.result import Result
from napari_deblur.pipeline.source import is_lazy
from napari_deblur.psf.size import psfs_within
from napari_deblur.registry import lookup
from napari_deblur.workflows.overrides import as_described as as_described
from napari_deblur.workflows.overrides import warn_of_contradictions
from napari_deblur.workflows.recipe import Recipe, make_record

# An image and its result are held in memory while they take no more than this share of the budget.
_IN_MEMORY_SHARE = 0.15


def _planned(image: ImageData, recipe: Recipe, memory: float | str | None) -> Job:
    described = as_described(image, recipe)
    warn_of_contradictions(image, recipe)
    memory = recipe.memory if memory is None else memory
    with psfs_within(budget_of(memory)):
        ready = recipe.loaded()
    own = _own_frames(image, recipe)
    job = plan(
        image.array,
        ready.psf,
        ready.method,
        options=ready.parameters,
        axes=described.axes,
        spacing=described.steps,
        tile_shape=ready.tile_shape,
        optics=described.optics,
        memory=memory,
        flat=own.get("flat", ready.flat),
        dark=own.get("dark", ready.dark),
        psf_background=ready.psf_background,
        mask=_mask(described, ready.mask),
        keep_masked=ready.keep_masked or image.mask is not None,
    )
    notes = [f"The image was corrected by the {' and '.join(own)} frames in its file."] if own else []
    return replace(job, notes=[*job.notes, *notes])


def _own_frames(image: ImageData, recipe: Recipe) -> dict[str, AnyArray]:
    """The file's flat and dark frames that are used."""
    unnamed = [name for name in ("flat", "dark") if recipe.file_frames and getattr(recipe, name) is None]
    return known({name: getattr(image, name) for name in unnamed})


def _mask(image: ImageData, given: AnyArray | None) -> AnyArray | None:
    """The recipe's mask and the file's in one. A mask of the spatial axes serves every channel and time."""
    if given is None:
        return image.mask
    given = given if hasattr(given, "shape") else np.asarray(given)
    if tuple(given.shape) == tuple(size for letter, size in image.sizes.items() if letter in "ZYX"):
        given = given.reshape([size if letter in "ZYX" else 1 for letter, size in image.sizes.items()])
    return given if image.mask is None else checked_mask(given, image.array) & image.mask


def _output(image: ImageData, recipe: Recipe, result: Result, report: Mapping[str, Any] | None = None) -> ImageData:
    record = make_record(recipe, result)
    record["report"].update(report or {})
    is_corrected = recipe.flat is not None or recipe.dark is not None or _own_frames(image, recipe)
    image = as_described(image, recipe)
    optics = tuple({name: value for name, value in each.items() if name != "unchanged"} for each in image.optics)
    return replace(
        image,
        array=result.image,
        optics=optics if any(optics) else (),
        levels=(),
        window=None if is_corrected else image.window,
        record=record,
        mask=image.mask if result.image.shape == image.array.shape else None,
        flat=None,
        dark=None,
        companions=(),
    )


def _stored_type(image: ImageData, dtype: DTypeLike | None) -> np.dtype[Any]:
    return stored_dtype(float_dtype(image.array.dtype), dtype)


def run_recipe(image: ImageData, recipe: Recipe, *, memory: float | str | None = None) -> Result:
    """What `restore` gives for `image` with the arguments in `recipe`: lazy for a lazy image."""
    return run(_planned(image, recipe, memory), lazy=is_lazy(image.array))


def restore_data(image: ImageData, recipe: Recipe, *, memory: float | str | None = None) -> ImageData:
    """Restore `image` now, into memory. The result has its axes, spacing and optics, and the record."""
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
    from napari_deblur.io.zarr_draft import check_target, drafted_bytes
    from napari_deblur.workflows.zarr_tiles import restored_draft

    path, axes = Path(path).expanduser(), as_described(image, recipe).axes
    check_target(path, overwrite=overwrite)
    check_disk(path, least_store_bytes(image.array.shape, _stored_type(image, dtype)) - drafted_bytes(path))
    with restored_draft(_planned(image, recipe, memory), axes, path, dtype, version) as (draft, result):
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
    stored, memory = _stored_type(image, dtype), recipe.memory if memory is None else memory
    file_bytes = image.array.size * stored.itemsize if path.suffix.lower() in (".tif", ".tiff") else 0
    held = image.array.nbytes + image.array.size * float_dtype(image.array.dtype).itemsize
    if by_tiles and path.suffix.lower() == ".zarr":
        restored = restore_to_zarr(
            image, recipe, path, overwrite=overwrite, memory=memory, dtype=dtype, version=version, report=report
        )
    elif by_tiles and (active_client() is not None or held > _IN_MEMORY_SHARE * budget_of(memory)):
        from napari_deblur.io.zarr_draft import drafted_bytes
        from napari_deblur.workflows.zarr_tiles import restored_draft

        check_disk(path, file_bytes + least_store_bytes(image.array.shape, stored) - drafted_bytes(path))
        with restored_draft(
            _planned(image, recipe, memory), as_described(image, recipe).axes, path, dtype, version
        ) as (_, result):
            restored = _output(image, recipe, result, report)
            write(path, restored, overwrite=overwrite, dtype=dtype)
    else:
        check_disk(path, file_bytes)
        with progress.stage(0, 0.95):
            restored = _output(image, recipe, run(_planned(image, recipe, memory), lazy=False), report)
        with progress.stage(0.95, 1, "Saving"):
            write(path, restored, overwrite=overwrite, dtype=dtype)
    return restored.record or {}
