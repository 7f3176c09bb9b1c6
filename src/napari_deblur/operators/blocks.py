"""A grid of kernels as blocks of the scene, in each of which a few basis kernels stand for all.

A block within one cell of the grid needs the kernels at its corners. A block of several cells needs less padding, and
where the blur changes smoothly, few more kernels. The blocks that make the least work are used.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray, Region, Shape, lengths
from napari_deblur.operators.kernel_grid import KernelGrid

# A longer block is no faster for each pixel, since it leaves the cache.
_LONGEST_SIDE, _LONGEST_IN_KERNELS = 256, 8
# The light that may be cut off each side of a kernel, as a share of the tolerance.
_TAIL = 0.05


@dataclass(frozen=True, eq=False)
class Block:
    """A box of the scene, in the frame's coordinates."""

    region: Region
    nodes: Region
    """The kernels that have a share in it."""
    support: Region
    """The part of those kernels that holds their light."""
    patch_shape: Shape
    """The grid of its transforms."""
    components: FloatArray
    """The kernels are their mean plus these orthonormal columns, one row a kernel, times the basis."""

    @property
    def terms(self) -> int:
        return 1 + len(self.components.T)

    def basis(self, grid: KernelGrid) -> FloatArray:
        """The kernels that stand for all, the mean first."""
        kernels = grid.kernels[self.nodes + self.support].reshape(-1, *lengths(self.support))
        mixes = np.vstack([np.full(len(kernels), 1 / len(kernels)), self.components.T])
        return np.tensordot(mixes, kernels, 1)

    def weights(self, shares: Sequence[FloatArray]) -> FloatArray:
        """The weight of each basis kernel at each pixel, from the shares of the block's nodes along each axis."""
        weights = np.vstack([np.ones(len(self.components)), self.components.T]).reshape(-1, *lengths(self.nodes))
        for share in shares:
            weights = np.moveaxis(weights, 1, -1) @ share
        return weights


def blocks_of(grid: KernelGrid, extent: Region, tolerance: float) -> list[Block]:
    """Blocks that cover `extent`, one period of the scene. No kernel is off by more than `tolerance` of its norm."""
    planner = _Planner(grid, extent, tolerance)
    cells = max(max(lengths(planner.used)) - 1, 1)
    groupings = sorted({math.ceil(cells / count) for count in range(1, cells + 1)})
    return min((planner.blocks(grouped) for grouped in groupings), key=_work)


def _work(blocks: Sequence[Block]) -> int:
    return sum((block.terms + 1) * math.prod(block.patch_shape) for block in blocks)


class _Planner:
    def __init__(self, grid: KernelGrid, extent: Region, tolerance: float) -> None:
        self._grid, self._extent, self._tolerance = grid, extent, tolerance
        self.used = tuple(grid.bearing_on(axis, span.start, span.stop - 1) for axis, span in enumerate(extent))
        kernels = grid.kernels[self.used].reshape(-1, *grid.kernel_shape)
        self._numbers = np.zeros(grid.counts, np.intp)
        self._numbers[self.used] = np.arange(len(kernels)).reshape(lengths(self.used))
        rows = kernels.reshape(len(kernels), -1)
        self._products, self._bounds = rows @ rows.T, _bounds(np.abs(kernels), _TAIL * tolerance)

    def blocks(self, grouped: int) -> list[Block]:
        """Those of `grouped` cells a side."""
        sides = [
            [(span, self._grid.bearing_on(axis, span.start, span.stop - 1)) for span in self._spans(axis, grouped)]
            for axis in range(len(self._extent))
        ]
        return [self._block(*zip(*box, strict=True)) for box in itertools.product(*sides)]

    def _spans(self, axis: int, grouped: int) -> list[slice]:
        extent, taps = self._extent[axis], self._grid.kernel_shape[axis]
        nodes = np.ceil(self._grid.nodes[axis][self.used[axis]])
        # Beyond the outer nodes fewer kernels serve, which is worth a cut only where that goes on far.
        room = np.where(np.isin(nodes, nodes[[0, -1]]), 3 * taps, 0)
        wanted = (np.arange(len(nodes)) % grouped == 0) | (nodes == nodes[-1])
        inside = (nodes > extent.start + room) & (nodes < extent.stop - room) & (len(nodes) > 1)
        cuts = sorted({extent.start, *map(int, nodes[wanted & inside]), extent.stop})
        longest, spans = max(_LONGEST_SIDE, _LONGEST_IN_KERNELS * taps), []
        for start, stop in itertools.pairwise(cuts):
            ends = np.linspace(start, stop, math.ceil((stop - start) / longest) + 1).astype(int).tolist()
            spans += [slice(*pair) for pair in itertools.pairwise(ends)]
        return spans

    def _block(self, region: Region, nodes: Region) -> Block:
        numbers = self._numbers[nodes].ravel()
        bounds = self._bounds[numbers]
        support = tuple(map(slice, bounds[..., 0].min(0).tolist(), bounds[..., 1].max(0).tolist()))
        padded = fourier.padded_shape(lengths(region), lengths(support))
        # Along an axis that is not cut, the transform wraps around just as the scene does.
        patch_shape = tuple(
            span.stop - span.start if span == extent else size
            for span, extent, size in zip(region, self._extent, padded, strict=True)
        )
        return Block(region, nodes, support, patch_shape, self._components(self._products[numbers[:, None], numbers]))

    def _components(self, products: FloatArray) -> FloatArray:
        """The fewest principal components of the kernels that have these inner products."""
        means = products.mean(0)
        values, vectors = np.linalg.eigh(products - means - means[:, None] + means.mean())
        errors = np.cumsum(vectors**2 * values, axis=1) / products.diagonal()[:, None]
        needed: FloatArray = vectors[:, errors.max(0) > max(self._tolerance**2, 1e-14)]
        return needed


def _bounds(magnitudes: FloatArray, tail: float) -> NDArray[np.intp]:
    """For each kernel and axis, the start and the stop beyond which lies no more than `tail`."""
    axes, bounds = range(1, magnitudes.ndim), []
    for axis in axes:
        profiles = magnitudes.sum(tuple(other for other in axes if other != axis))
        before, after = ((np.cumsum(each, axis=1) <= tail).sum(1) for each in (profiles, profiles[:, ::-1]))
        bounds.append([before, profiles.shape[1] - after])
    return np.moveaxis(np.array(bounds), -1, 0)
