"""What a header may claim and a disk can take, checked before anything is allocated."""

import math
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from napari_deblur.errors import DeblurError

LAZY_BYTES = 1 << 29
"""Images larger than this are read lazily, where the format allows."""

# Blank images compress without limit, so only large claims are held to a ratio.
_ANY_RATIO_BYTES = 1 << 28
_BEST_RATIO = 5000


def check_claim(shape: Sequence[int], item_bytes: float, file_bytes: int, *, compressed: bool = False) -> int:
    """The bytes in an image of `shape`, or an error if a file of `file_bytes` cannot hold them."""
    size = " x ".join(map(str, shape))
    if any(length <= 0 for length in shape):
        raise DeblurError(f"its header claims an impossible size of {size}")
    claimed = math.ceil(math.prod(map(int, shape)) * item_bytes)
    if claimed > (max(_ANY_RATIO_BYTES, _BEST_RATIO * file_bytes) if compressed else file_bytes):
        raise DeblurError(
            f"its header claims a size of {size} ({claimed:,} bytes), which a file of {file_bytes:,} bytes "
            "cannot hold. It is cut off or damaged"
        )
    return claimed


def check_memory(size: int) -> None:
    """Refuse to load `size` bytes at once if they would not fit."""
    if size > (free := psutil.virtual_memory().available):
        raise DeblurError(
            f"it needs {size / 1e9:.1f} GB of memory and {free / 1e9:.1f} GB is free. "
            "Convert it to OME-TIFF or OME-Zarr, which are read piece by piece"
        )


def least_store_bytes(shape: Sequence[int], dtype: np.dtype[Any]) -> int:
    """What a compressed store takes at best. The low bits of restored values do not compress."""
    return math.prod(map(int, shape)) * dtype.itemsize // (2 if dtype.kind == "f" else 8)


def check_disk(path: Path, size: int) -> None:
    """Refuse to start on an output of `size` bytes that its disk has no room for."""
    from dask.utils import format_bytes

    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if size > (free := shutil.disk_usage(folder).free):
        raise DeblurError(
            f"Cannot write {path}: it needs at least {format_bytes(size)} of disk space, and {format_bytes(free)} "
            "is free. Choose another disk, a smaller pixel type or a part of the image."
        )
