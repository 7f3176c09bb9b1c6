"""A mask given by the user or the file. Outside it the image becomes NaN, and so is missing for every later step."""

from typing import Any

import numpy as np

from napari_deblur.backend.arrays import AnyArray, float_dtype, looks_like_colour, real_array
from napari_deblur.errors import DeblurError
from napari_deblur.pipeline.source import is_lazy


def checked_mask(mask: Any, image: AnyArray) -> AnyArray:
    """`mask` as booleans of the image's shape, which takes no more memory than it came with."""
    mask, shape = real_array(mask, "mask"), tuple(image.shape)
    library: Any = np
    if is_lazy(mask) or is_lazy(image):
        import dask.array as library

        mask = library.asarray(mask)
    if mask.dtype.kind == "f" and not ((mask == 0) | (mask == 1)).all():
        raise DeblurError("The mask must be true where there is data and false elsewhere, but it holds fractions.")
    given = tuple(mask.shape)
    if looks_like_colour(shape) and not _broadcasts(given, shape):
        mask = mask[..., None]
    if not _broadcasts(tuple(mask.shape), shape):
        raise DeblurError(f"The mask has shape {given}, which does not fit an image of shape {shape}.")
    if not (any(block.any() for block in mask.blocks.ravel()) if is_lazy(mask) else mask.any()):
        raise DeblurError("The mask is false everywhere, so there is nothing to restore. True marks the data.")
    return library.broadcast_to(mask.astype(bool), shape)


def _broadcasts(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(size in (1, wanted) for size, wanted in pairs)


def masked(image: AnyArray, mask: AnyArray) -> AnyArray:
    """`image` with NaN outside a checked mask. A lazy image stays lazy."""
    missing = float_dtype(image.dtype).type(np.nan)
    if not is_lazy(image):
        return np.where(np.asarray(mask), image.astype(missing.dtype, copy=False), missing)
    import dask.array

    lazy = dask.array.asarray(image)
    return dask.array.where(mask.rechunk(lazy.chunks), lazy.astype(missing.dtype), missing)
