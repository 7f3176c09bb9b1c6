"""What every format inside HDF5 needs: the file, its texts, and its datasets' pixels."""

import functools
import importlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import AnyArray, Region
from napari_deblur.io.formats import from_extra
from napari_deblur.io.lazy import LibraryPixels, pixels_of
from napari_deblur.io.text import decoded


def opened(path: Path) -> Any:
    """The `h5py.File`. It takes no lock, which network drives and a running acquisition would refuse."""
    h5py = from_extra("h5py", "h5py")
    with suppress(ImportError):
        importlib.import_module("hdf5plugin")  # registers the compressions of Dectris and Imaris
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):  # that is, unless this process has it open with a lock
            raise
        return h5py.File(path, "r")


def text(value: Any) -> str:
    """An attribute as text, whether it is a string, bytes, or Imaris' array of single letters."""
    if isinstance(value, np.ndarray):
        return decoded(value.tobytes().rstrip(b"\0")) if value.dtype == "S1" else ":".join(map(text, value.ravel()))
    return decoded(value.rstrip(b"\0")) if isinstance(value, bytes) else "" if value is None else str(value)


def window_of(path: Path, name: str, index: tuple[int, ...], window: Region) -> NDArray[Any]:
    """Part of a dataset. Its `name` may have a `{}` for each number of `index`."""
    with opened(path) as file:
        return np.asarray(file[name.format(*index) if index else name][window])


def chunk_depth(dataset: Any, axes: str) -> int:
    """How many planes are compressed together, and so are best read together."""
    return int(dataset.chunks[axes.index("Z")]) if dataset.chunks and "Z" in axes else 1


def dataset_pixels(path: Path, name: str, dataset: Any, axes: str, *, lazy: bool) -> AnyArray:
    """The pixels of `dataset`, which `name` reaches from the root of the file, perhaps through a link."""
    source = LibraryPixels(path, dataset.shape, dataset.dtype, 0, functools.partial(window_of, path, name))
    return pixels_of(source, axes, lazy=lazy, depth=chunk_depth(dataset, axes))
