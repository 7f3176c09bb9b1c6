"""OME-TIFF output. The planes are laid out first, so that blocks can be written in any order, by any process."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import tifffile
from dask.task_spec import Task, TaskRef
from numpy.typing import NDArray

from napari_deblur import progress
from napari_deblur.backend.arrays import AnyArray, Shape
from napari_deblur.backend.scheduler import compute
from napari_deblur.errors import DeblurError
from napari_deblur.io import ome_document
from napari_deblur.io.export import converted
from napari_deblur.io.image_data import ImageData

_ORDER = "TCZYXS"
_CLASSIC_TIFF_BYTES = 2**32 - 2**25
_PAGE_HEADER_BYTES = 512


def write(path: Path, image: ImageData, dtype: np.dtype[Any]) -> int:
    """Write `image` to the new file `path`, and count the pixels that were clipped."""
    axes = _stored_axes(image)
    array = _in_stored_order(image.array, axes)
    pages = math.prod(array.shape[:3])
    samples = array.shape[-1]
    placed = tifffile.imwrite(
        path,
        shape=array.shape if samples > 1 else array.shape[:-1],
        dtype=dtype,
        byteorder="<",
        bigtiff=array.size * dtype.itemsize + pages * _PAGE_HEADER_BYTES > _CLASSIC_TIFF_BYTES,
        photometric="rgb" if samples in (3, 4) else "minisblack",
        planarconfig="contig" if samples > 1 else None,
        description=ome_document.document(image, axes, dtype),
        metadata=None,
        returnoffset=True,
        **_resolution(image),
    )
    assert isinstance(placed, tuple)
    pixels = _PixelData(path.absolute(), placed[0], array.shape, dtype.newbyteorder("<"))
    if isinstance(array, da.Array):
        return _store_lazy(pixels, array)
    clipped = 0
    for done, page in enumerate(np.ndindex(array.shape[:3])):
        progress.report(done / pages)
        clipped += pixels.store(array[page][None, None, None], (*page, 0, 0, 0))
    return clipped


def _store_lazy(pixels: "_PixelData", array: AnyArray) -> int:
    starts = [np.cumsum([0, *lengths]).tolist() for lengths in array.chunks]
    writes: dict[Any, Any] = {}
    for position in np.ndindex(array.numblocks):
        key = (f"store-{pixels.path.name}", *position)
        corner = tuple(start[at] for start, at in zip(starts, position, strict=True))
        writes[key] = Task(key, pixels.store, TaskRef((array.name, *position)), corner)
    return int(sum(compute(dict(array.__dask_graph__()) | writes, list(writes))))


def _stored_axes(image: ImageData) -> str:
    """The image's axes, with each letter that OME lacks replaced by a free one."""
    free = [letter for letter in "TCZ" if letter not in image.axes.upper()]
    try:
        return "".join(letter if letter in _ORDER else free.pop(0) for letter in image.axes.upper())
    except IndexError:
        raise DeblurError(
            f"OME-TIFF holds three axes beside Y, X and colour, but the image has {image.axes}."
        ) from None


def _in_stored_order(array: AnyArray, axes: str) -> AnyArray:
    if not isinstance(array, np.ndarray | da.Array):
        array = da.from_array(array)
    ordered = array.transpose([axes.index(letter) for letter in _ORDER if letter in axes])
    return ordered[tuple(slice(None) if letter in axes else None for letter in _ORDER)]


def _resolution(image: ImageData) -> dict[str, Any]:
    """The pixel size once more as plain TIFF tags, for programs that do not read OME-XML."""
    per_centimetre = [1e4 / image.spacing[letter] for letter in "XY" if letter in image.spacing]
    if len(per_centimetre) < 2 or max(per_centimetre) >= 2**31:
        return {}
    return {"resolution": tuple(per_centimetre), "resolutionunit": "CENTIMETER"}


@dataclass(frozen=True)
class _PixelData:
    """The C-ordered array that starts at `offset` in a file."""

    path: Path
    offset: int
    shape: Shape
    dtype: np.dtype[Any]

    def store(self, block: NDArray[Any], corner: Sequence[int]) -> int:
        """Write `block` with its first element at `corner`, and count the pixels that were clipped."""
        values, clipped = converted(block, self.dtype)
        # Plain writes, not a memory map: on a full disk they raise an error, where a map kills the process.
        split = max((axis for axis in range(block.ndim) if block.shape[axis] != self.shape[axis]), default=0)
        strides = [math.prod(self.shape[axis + 1 :]) * self.dtype.itemsize for axis in range(block.ndim)]
        start = self.offset + sum(at * stride for at, stride in zip(corner, strides, strict=True))
        with self.path.open("r+b") as file:
            for index in np.ndindex(block.shape[:split]):
                file.seek(start + sum(at * stride for at, stride in zip(index, strides, strict=False)))
                file.write(values[index].tobytes())
        return clipped
