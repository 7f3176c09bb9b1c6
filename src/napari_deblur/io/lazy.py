"""Pixels on disk as dask arrays that other processes can compute too."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from napari_deblur import progress
from napari_deblur.backend.arrays import AnyArray, Region, Shape
from napari_deblur.io.limits import LAZY_BYTES
from napari_deblur.io.reading import naming_failure

_CHUNK_SIDE = 2048


@dataclass(frozen=True)
class _Pixels:
    path: Path
    shape: Shape
    dtype: np.dtype[Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)


@dataclass(frozen=True)
class RawPixels(_Pixels):
    """Uncompressed pixels in a file. They are mapped afresh for each read, so that none stay in memory."""

    offset: int
    order: Literal["C", "F"] = "C"

    def __getitem__(self, region: Any) -> NDArray[Any]:
        mapped = np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)
        return np.array(mapped[region], dtype=self.dtype.newbyteorder("="))


@dataclass(frozen=True)
class LibraryPixels(_Pixels):
    """Pixels that a format's library reads: one call for each step along the first `outer` axes."""

    outer: int
    fetch: Callable[[tuple[int, ...], Region], NDArray[Any]]
    """Gives a window on the other axes, at an index along the outer ones. It must pickle."""

    def __getitem__(self, region: Any) -> NDArray[Any]:
        items = () if region is Ellipsis else region if isinstance(region, tuple) else (region,)
        picked = [
            range(size)[item] for size, item in zip(self.shape, (*items, *[slice(None)] * self.ndim), strict=False)
        ]
        spans = [each if isinstance(each, range) else range(each, each + 1) for each in picked]
        values = np.empty([len(span) for span in spans], self.dtype.newbyteorder("="))
        if values.size:
            outer, inner = spans[: self.outer], spans[self.outer :]
            window = tuple(slice(min(span[0], span[-1]), max(span[0], span[-1]) + 1) for span in inner)
            strides = tuple(slice(None, None, span.step) for span in inner)
            for at, index in zip(np.ndindex(values.shape[: self.outer]), itertools.product(*outer), strict=True):
                progress.checkpoint()
                values[at] = self.fetch(index, window)[strides]
        return values[tuple(slice(None) if isinstance(each, range) else 0 for each in picked)]


@dataclass(frozen=True)
class _Guarded(_Pixels):
    """Damage that shows only when a chunk is read, long after `read` returned, is put into the same words."""

    source: AnyArray

    def __getitem__(self, region: Any) -> NDArray[Any]:
        with naming_failure(self.path):
            return np.asarray(self.source[region])


def in_planes(source: AnyArray, axes: str, depth: int = 1) -> AnyArray:
    """A dask array in chunks of `depth` planes. `source` has a `path`, `shape` and `dtype`, and can be sliced."""
    side = _CHUNK_SIDE if depth <= 8 else _CHUNK_SIDE // 4
    return in_chunks(source, tuple({"Z": depth, "Y": side, "X": side, "S": -1}.get(letter, 1) for letter in axes))


def in_chunks(source: AnyArray, chunks: tuple[int | str, ...]) -> AnyArray:
    """Like `in_planes`, with chunks as dask takes them."""
    import dask.array as da
    from dask.base import tokenize

    dtype = source.dtype.newbyteorder("=")
    name = f"read-{tokenize(source, chunks, source.path.stat().st_mtime_ns)}"
    guarded = _Guarded(source.path, source.shape, dtype, source)
    return da.from_array(guarded, chunks=chunks, name=name, meta=np.empty((0,) * len(chunks), dtype), fancy=False)


def pixels_of(source: RawPixels | LibraryPixels, axes: str, *, lazy: bool, depth: int = 1) -> AnyArray:
    """The pixels in memory, or as a dask array if that is asked for or they are many."""
    if lazy or math.prod(source.shape) * source.dtype.itemsize > LAZY_BYTES:
        return in_planes(source, axes, depth)
    return source[...]
