"""Kernels at the nodes of a rectangular grid: interpolated linearly between the nodes, and held beyond them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray, Shape
from napari_deblur.backend.blas import one_blas_thread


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

    @functools.cached_property
    def widths(self) -> list[float]:
        """Along each axis, the standard deviation of the widest kernel's core."""
        # Squaring a kernel takes its haze away, and narrows a Gaussian by √2.
        squares, widths = np.square(self.kernels.reshape(-1, *self.kernel_shape)), []
        for axis, taps in enumerate(self.kernel_shape, 1):
            profiles = squares.sum(tuple(other for other in range(1, squares.ndim) if other != axis))
            mean, square = (profiles @ np.arange(taps) ** power / profiles.sum(1) for power in (1, 2))
            widths.append(float(np.sqrt(2 * np.abs(square - mean**2).max())))
        return widths

    def weights(self, axis: int, coordinates: ArrayLike) -> FloatArray:
        """The share of each node along `axis`, one a row, at each of the coordinates."""
        nodes = self.nodes[axis]
        return np.array([np.interp(np.asarray(coordinates), nodes, unit) for unit in np.eye(len(nodes))])

    def shares(self, coordinates: Sequence[ArrayLike]) -> FloatArray:
        """The shares of all kernels, in one row for each point of the grid that has these coordinates."""
        return functools.reduce(np.kron, (self.weights(axis, line).T for axis, line in enumerate(coordinates)))

    def mixed(self, shares: FloatArray) -> FloatArray:
        """The kernels made of these shares, which lie along the last axis."""
        used = shares.reshape(-1, shares.shape[-1]).any(0)
        with one_blas_thread():
            return np.tensordot(shares[..., used], self.kernels.reshape(-1, *self.kernel_shape)[used], 1)

    def at(self, position: Sequence[float]) -> FloatArray:
        return self.mixed(self.shares([[at] for at in position])[0])

    def typical(self, shares: FloatArray) -> FloatArray:
        """One kernel that passes as much of each frequency as those made of the rows of `shares` do on average.

        Their mean passes less, where their phases differ. It lends its phase if that keeps the kernel in its box.
        """
        box = self.kernel_shape
        shape = fourier.fast_shape([taps + taps // 2 for taps in box])
        rows, counts = np.unique(shares, axis=0, return_counts=True)
        mtf2 = sum(
            count * fourier.power(fourier.forward(self.mixed(row).astype(np.float32), shape))
            for row, count in zip(rows, counts.tolist(), strict=True)
        )
        mtf, phase = np.sqrt(mtf2 / len(shares)), np.angle(fourier.otf_of(self.mixed(shares.mean(0)), shape))
        inside = np.ix_(*(np.arange(taps) - taps // 2 for taps in box))
        kernels = [fourier.inverse(mtf * np.exp(1j * share * phase), shape)[inside] for share in (1, 0)]
        kernel = max(kernels, key=lambda each: float(np.square(each).sum()))
        return kernel / float(kernel.sum())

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
