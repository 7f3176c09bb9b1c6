"""From whatever the user passed to one clean float array."""

from typing import Any

import numpy as np

from napari_deblur.backend.arrays import AnyArray, BoolArray, FloatArray, float_dtype, real_array
from napari_deblur.noise.gaps import filled


def checked_image(image: Any) -> AnyArray:
    """`image` as an array of real numbers. A lazy array stays lazy, and masked pixels become NaN."""
    if isinstance(image, np.ma.MaskedArray):
        image = np.ma.filled(image.astype(float_dtype(image.dtype)), np.nan)
    return real_array(image, "image")


def clean_plane(plane: AnyArray) -> tuple[FloatArray, BoolArray | None]:
    """A finite, contiguous, read-only float array, and the mask of its real pixels if some were missing."""
    values = np.ascontiguousarray(plane, dtype=float_dtype(plane.dtype)).view()
    valid = None
    if plane.dtype.kind == "f" and not np.isfinite(values).all():
        valid = np.isfinite(values)
        values = filled(values, valid)
    values.flags.writeable = False
    return values, valid
