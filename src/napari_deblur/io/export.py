"""Pixels converted to the type they are saved in."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from napari_deblur.errors import DeblurError, warn

_STORABLE = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")


def stored_dtype(own: DTypeLike, asked: DTypeLike | None) -> np.dtype[Any]:
    """The type to save in: the one asked for, else the smallest storable one that holds `own`."""
    if asked is None:
        fitting = [name for name in _STORABLE if np.can_cast(own, name)]
        if not fitting:
            raise DeblurError(f"Pixels of type {np.dtype(own)} cannot be saved.")
        return np.dtype(fitting[0])
    try:
        name = np.dtype(asked).name
    except (TypeError, ValueError, SyntaxError):
        name = str(asked)
    if name not in _STORABLE:
        raise DeblurError(f"Cannot save as {name!r}. Choose from {', '.join(_STORABLE)}.")
    return np.dtype(name)


def converted(block: NDArray[Any], dtype: DTypeLike) -> tuple[NDArray[Any], int]:
    """`block` in `dtype`, rounded and clipped but never wrapped or rescaled, and the count of clipped pixels."""
    target = np.dtype(dtype)
    if target.kind == "f" or np.can_cast(block.dtype, target):
        return block.astype(target, copy=False), 0
    limits = np.iinfo(target.name)
    rounded = np.rint(block, dtype=np.result_type(block.dtype, target, np.float32))
    clipped = rounded.size - np.count_nonzero((rounded >= limits.min) & (rounded <= limits.max))
    np.clip(np.nan_to_num(rounded, copy=False), limits.min, limits.max, out=rounded)
    return rounded.astype(target), int(clipped)


def warn_of_clipping(count: int, dtype: DTypeLike) -> None:
    if count:
        warn(f"{count} pixels lay outside the range of {np.dtype(dtype)} and were clipped. float32 keeps them all.")
