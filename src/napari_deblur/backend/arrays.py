"""Array type names and the one dtype policy."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from napari_deblur.errors import DeblurError

SPATIAL_AXES = "ZYX"

FloatArray: TypeAlias = NDArray[np.floating[Any]]
ComplexArray: TypeAlias = NDArray[np.complexfloating[Any, Any]]
BoolArray: TypeAlias = NDArray[np.bool_]
Shape: TypeAlias = tuple[int, ...]
Region: TypeAlias = tuple[slice, ...]
AnyArray: TypeAlias = Any
"""A numpy, dask or zarr array: anything with `shape`, `dtype` and slicing."""


def float_dtype(dtype: DTypeLike) -> np.dtype[np.floating[Any]]:
    """Native float64 for float64 (or wider) input, float32 for everything else."""
    given = np.dtype(dtype)
    return np.dtype(np.float64 if given.kind == "f" and given.itemsize >= 8 else np.float32)


def looks_like_colour(shape: Shape) -> bool:
    return len(shape) >= 3 and shape[-1] in (3, 4)


def is_volume(shape: Shape) -> bool:
    return sum(size > 1 for size in shape) >= 3


def whole_region(shape: Shape) -> Region:
    return tuple(slice(0, size) for size in shape)


def lengths(region: Region) -> Shape:
    """The shape of a region whose slices have both ends."""
    return tuple(span.stop - span.start for span in region)


def real_array(values: Any, what: str) -> AnyArray:
    """`values` as an array of real numbers that is not empty. A chunked array stays as it is."""
    if isinstance(values, np.ndarray) or not (hasattr(values, "chunks") and hasattr(values, "dtype")):
        try:
            values = np.asarray(values)
        except ValueError as error:
            raise DeblurError(f"The {what} is ragged: its rows differ in length.") from error
    if values.dtype.kind not in "biuf":
        raise DeblurError(f"The {what} must be an array of real numbers, not of {values.dtype}.")
    if len(values.shape) == 0 or 0 in values.shape:
        raise DeblurError(f"The {what} is empty: its shape is {values.shape}.")
    return values


def into(out: FloatArray | None, values: FloatArray) -> FloatArray:
    """`values`, copied into `out` if there is one."""
    if out is None:
        return values
    out[...] = values
    return out


def along(vector: NDArray[Any], axis: int, ndim: int) -> NDArray[Any]:
    """`vector` shaped to broadcast along one axis."""
    return vector.reshape([-1 if index == axis else 1 for index in range(ndim)])


def checked_axes(axes: str, shape: Shape) -> str:
    """`axes` in capitals, with one distinct letter for each axis of `shape`."""
    if not isinstance(axes, str) or not axes.isalpha() or len(axes) != len(shape):
        raise DeblurError(f"axes={axes!r} must have one letter for each axis of the image, of shape {shape}.")
    letters = axes.upper()
    if len(set(letters)) != len(letters):
        raise DeblurError(f"axes={axes!r} names an axis twice.")
    if not set(letters) & set(SPATIAL_AXES):
        raise DeblurError(f"axes={axes!r} has no spatial axis: name at least one of Z, Y and X.")
    return letters
