"""Kernels at the nodes of a rectangular grid: interpolated linearly between the nodes, and held beyond them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from napari_deblur.backend.arrays import FloatArray, Shape


@dataclass(frozen=True, eq=False)
class KernelGrid:
    """`nodes` has the rising coordinates along each axis. `kernels` has the grid's axes and then a kernel's."""

    nodes: tuple[FloatArray, ...]
    kernels: FloatArray

    @property
    def counts(self) -> Shape:
        return self.kernels.shape[: len(self.nodes)]

    @property
    def kernel_shape(self) -> Shape:
        return self.kernels.shape[len(self.nodes) :]

    @cached_property
    def rows(self) -> FloatArray:
        """One kernel a row."""
        return self.kernels.reshape(np.prod(self.counts), -1)

    def weights(self, axis: int, coordinates: ArrayLike) -> FloatArray:
        """The share of each node along `axis`, one a row, at each of the coordinates."""
        nodes = self.nodes[axis]
        return np.array([np.interp(np.asarray(coordinates), nodes, unit) for unit in np.eye(len(nodes))])

    def mean_weights(self, coordinates: Sequence[ArrayLike]) -> FloatArray:
        """The mean share of each kernel over a box with these coordinates along each axis."""
        shares = np.ones(())
        for axis, line in enumerate(coordinates):
            shares = np.multiply.outer(shares, self.weights(axis, line).mean(1))
        return shares

    def at(self, position: Sequence[float]) -> FloatArray:
        shares = self.mean_weights([[at] for at in position])
        kernel: FloatArray = np.tensordot(shares[shares > 0], self.kernels[shares > 0], 1)
        return kernel

    def bearing_on(self, axis: int, first: float, last: float) -> slice:
        """The nodes along `axis` that have a share between two coordinates."""
        nodes = self.nodes[axis]
        start = max(int(np.searchsorted(nodes, first, "right")) - 1, 0)
        return slice(start, min(int(np.searchsorted(nodes, last)) + 1, len(nodes)))

    def shifted(self, origin: Sequence[float]) -> "KernelGrid":
        """The same, in the coordinates of a frame that starts at `origin`."""
        return KernelGrid(tuple(line - at for line, at in zip(self.nodes, origin, strict=True)), self.kernels)


def grown(kernel: FloatArray, shape: Sequence[int]) -> FloatArray:
    """`kernel` padded with zeros to `shape`, about its centre."""
    before = np.array(shape) // 2 - np.array(kernel.shape) // 2
    return np.pad(kernel, np.column_stack([before, np.subtract(shape, kernel.shape) - before]))
