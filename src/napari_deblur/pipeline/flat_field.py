"""Flat and dark frames: the detector's own pattern, taken out before the blur is."""

import numpy as np
from numpy.typing import ArrayLike

from napari_deblur.backend.arrays import AnyArray, FloatArray, Shape, float_dtype, looks_like_colour
from napari_deblur.errors import DeblurError
from napari_deblur.pipeline.checks import checked_image

# A pixel that answers this much more weakly than the typical one is dead.
_DEAD_GAIN = 0.01


def corrected(image: AnyArray, flat: ArrayLike | None = None, dark: ArrayLike | None = None) -> AnyArray:
    """(image − dark) / (flat − dark), times the mean of (flat − dark), so that the image keeps its units.

    A frame has the shape of the image's last axes, or is a stack of such frames, which are averaged.
    Dead pixels become NaN, and so count as missing. A lazy image stays lazy.
    """
    if flat is None and dark is None:
        return image
    shape, dtype = tuple(image.shape), float_dtype(image.dtype)
    if not hasattr(image, "astype"):  # zarr reads on indexing, and dask defers that
        import dask.array

        image = dask.array.from_array(image)
    offset = np.zeros(()) if dark is None else _frame(dark, shape, "dark")
    result = image.astype(dtype) - _sparing_alpha(offset, shape, 0).astype(dtype)
    if flat is not None:
        result *= _sparing_alpha(_correction(_frame(flat, shape, "flat") - offset, shape), shape, 1).astype(dtype)
    return result


def _frame(frames: ArrayLike, shape: Shape, kind: str) -> FloatArray:
    """One frame that broadcasts against an image of `shape`."""
    try:
        values = np.asarray(checked_image(frames))
    except DeblurError as error:
        raise DeblurError(f"Cannot use the {kind} frame. {error}") from error
    for averaged in (False, True):
        own = values.shape[averaged:]
        is_grey_on_colour = looks_like_colour(shape) and own == shape[-3:-1]
        if len(own) >= min(2, len(shape)) and (own == shape[-len(own) :] or is_grey_on_colour):
            frame: FloatArray = values.mean(0, dtype=np.float64) if averaged else values.astype(np.float64)
            return frame if own == shape[-len(own) :] else frame[..., None]
    raise DeblurError(f"The {kind} frame has shape {values.shape}, which does not fit an image of shape {shape}.")


def _correction(response: FloatArray, shape: Shape) -> FloatArray:
    """The factor that evens out `response`, for each plane and colour on its own."""
    finite = response[np.isfinite(response)]
    if finite.size == 0 or (typical := np.median(finite)) <= 0:
        raise DeblurError("The flat frame is no brighter than the dark frame. Were the two swapped?")
    alive = np.isfinite(response) & (response > _DEAD_GAIN * typical)
    plane = (-3, -2) if looks_like_colour(shape) and response.ndim > 2 else (-2, -1)[-response.ndim :]
    mean = response.sum(plane, where=alive, keepdims=True) / np.maximum(alive.sum(plane, keepdims=True), 1)
    factor: FloatArray = np.divide(mean, response, out=np.full(response.shape, np.nan), where=alive)
    return factor


def _sparing_alpha(frame: FloatArray, shape: Shape, neutral: float) -> FloatArray:
    return np.where(np.arange(4) == 3, neutral, frame) if looks_like_colour(shape) and shape[-1] == 4 else frame
