"""One plane of an image, read a region at a time."""

from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import AnyArray, Region, Shape
from napari_deblur.backend.cluster import active_client, current_worker
from napari_deblur.pipeline.axes import Layout, PlaneIndex


def is_lazy(image: AnyArray) -> bool:
    """Whether `image` is a chunked array, as dask's and zarr's are."""
    return getattr(image, "chunks", None) is not None


@dataclass(frozen=True, eq=False)
class PlaneSource:
    """A plane with its axes in the PSF's order. Slicing it reads those pixels and no others.

    A task reads its own window. Were the chunks shared through the graph, a stack stored page by page would
    stay in memory whole until its last tile was done.
    """

    image: AnyArray
    layout: Layout
    index: PlaneIndex

    @property
    def shape(self) -> Shape:
        return self.layout.plane_shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def placed(self, region: Region) -> PlaneIndex:
        """The index in the image of a region of this plane."""
        spans = dict(zip(self.layout.blurred, region, strict=True))
        return tuple(spans.get(axis, at) for axis, at in enumerate(self.index))

    def in_image_order(self, block: NDArray[Any]) -> NDArray[Any]:
        """A block of this plane with all the image's axes, in their order."""
        others = tuple(axis for axis in range(len(self.index)) if axis not in self.layout.blurred)
        return np.expand_dims(block.transpose(np.argsort(self.layout.to_psf_order)), others)

    def __getitem__(self, region: Region) -> NDArray[Any]:
        return read_block(self.image, self.placed(region)).transpose(self.layout.to_psf_order)


def read_block(image: AnyArray, index: PlaneIndex) -> NDArray[Any]:
    """`image[index]` in memory. It can be called from inside a task."""
    block = image[index]
    if not hasattr(block, "dask"):
        return np.asarray(block)
    if (worker := current_worker()) is not None or active_client() is not None:
        import distributed

        if distributed.futures_of(block):  # a persisted array lives on the workers
            with nullcontext(active_client()) if worker is None else distributed.worker_client() as client:
                return np.asarray(block.compute(scheduler=client))
    return np.asarray(block.compute(scheduler="synchronous"))
