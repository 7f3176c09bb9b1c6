"""From whatever the user passed to one clean float array."""

from typing import Any

import numpy as np
from scipy import ndimage

from napari_deblur.backend.arrays import AnyArray, BoolArray, FloatArray, float_dtype, real_array


def checked_image(image: Any) -> AnyArray:
    """`image` as an array of real numbers. A lazy array stays lazy, and masked pixels become NaN."""
    if isinstance(image, np.ma.MaskedArray):
        image = np.ma.filled(image.astype(float_dtype(image.dtype)), np.nan)
    return real_array(image, "image")


def clean_plane(plane: AnyArray) -> tuple[FloatArray, BoolArray | None]:
    """A finite, contiguous, read-only float array, and the mask of its real pixels if some were missing."""
    values = np.ascontiguousarray(plane, dtype=float_dtype(plane.dtype)).view()
    valid = None
    if not np.isfinite(values).all():
        valid = np.isfinite(values)
        values = _filled(values, valid)
    values.flags.writeable = False
    return values, valid


def _filled(values: FloatArray, valid: BoolArray) -> FloatArray:
    """Missing pixels take the nearest value and are then relaxed, so that they make no edge to sharpen."""
    if not valid.any():
        return np.zeros_like(values)
    missing = np.nonzero(~valid)
    nearest = ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
    filled = values.copy()
    filled[missing] = values[tuple(index[missing] for index in nearest)]
    neighbours = [
        (*missing[:axis], np.clip(missing[axis] + step, 0, size - 1), *missing[axis + 1 :])
        for axis, size in enumerate(values.shape)
        for step in (-1, 1)
    ]
    for _ in range(10):
        filled[missing] = sum(filled[index] for index in neighbours) / len(neighbours)
    return filled
