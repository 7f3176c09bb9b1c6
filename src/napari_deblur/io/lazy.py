"""Pixels on disk as dask arrays that other processes can compute too."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import AnyArray, Shape

_CHUNK_SIDE = 2048


@dataclass(frozen=True)
class RawPixels:
    """Uncompressed pixels in a file. They are mapped afresh for each read, so that none stay in memory."""

    path: Path
    offset: int
    shape: Shape
    dtype: np.dtype[Any]
    order: Literal["C", "F"] = "C"

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, region: Any) -> NDArray[Any]:
        mapped = np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)
        return np.array(mapped[region], dtype=self.dtype.newbyteorder("="))


def in_planes(source: AnyArray, axes: str) -> AnyArray:
    """A dask array in chunks of at most one plane. `source` has a `path`, `shape` and `dtype`, and can be sliced."""
    import dask.array as da
    from dask.base import tokenize

    chunks = tuple(_CHUNK_SIDE if letter in "YX" else -1 if letter == "S" else 1 for letter in axes)
    meta = np.empty((0,) * len(axes), source.dtype.newbyteorder("="))
    name = f"read-{tokenize(source, source.path.stat().st_mtime_ns)}"
    return da.from_array(source, chunks=chunks, name=name, meta=meta, fancy=False)
