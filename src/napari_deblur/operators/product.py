"""The blur by a kernel that changes across the field: H x = Σ hₖ * (wₖ x)."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from napari_deblur.backend.arrays import ComplexArray, FloatArray, Region, Shape, into, lengths, whole_region
from napari_deblur.backend.parallel import kernel
from napari_deblur.operators import patches
from napari_deblur.operators.base import Blur, NormalWeights
from napari_deblur.operators.blocks import Block, blocks_of
from napari_deblur.operators.grid import Padding, grid_shape
from napari_deblur.operators.kernel_grid import KernelGrid
from napari_deblur.operators.penalty import Penalty
from napari_deblur.operators.product_inverse import LocalSolver, local_inverse
from napari_deblur.operators.windows import Windows

# Interpolating between kernels is off by more than this share of their norm.
TOLERANCE = 0.005
# Along each axis, the number of places whose kernels stand for the frame's.
_SAMPLES, _SAMPLES_IN_STACK = 8, 4


class ProductConvolution:
    """A `Blur` that spreads each pixel by its own kernel. Its grid is laid out as that of `Convolution`.

    Linear interpolation leaves faint ridges of light along the lines of nodes, which no optics make, and which a
    restoration would turn into seams. With `level` the result is divided by H 1, so that flat stays flat.
    """

    periodic = True

    def __init__(
        self,
        kernels: KernelGrid,
        shape: Sequence[int],
        padding: Padding = Padding.USUAL,
        *,
        tolerance: float = TOLERANCE,
        level: bool = True,
    ) -> None:
        self.kernels, self._shape, self._tolerance, self._level = kernels, tuple(shape), tolerance, level
        self._padding = padding
        self.input_shape = grid_shape(shape, kernels.at([0] * len(shape)), padding)
        self.field_of_view: Region = whole_region(self._shape)
        # The margin after the frame is shared between its two ends.
        befores = [
            min((taps - 1) // 2, total - size) + max(total - size - taps + 1, 0) // 2
            for size, total, taps in zip(shape, self.input_shape, kernels.kernel_shape, strict=True)
        ]
        self.extent = tuple(slice(-at, total - at) for at, total in zip(befores, self.input_shape, strict=True))
        self._plans: dict[np.dtype[np.generic], tuple[list[_Batch], FloatArray]] = {}

    def forward(self, x: FloatArray, out: FloatArray | None = None) -> FloatArray:
        return into(out, self.spread(x)[self.field_of_view])

    def adjoint(self, y: FloatArray, out: FloatArray | None = None) -> FloatArray:
        whole = np.zeros(self.input_shape, y.dtype)
        whole[self.field_of_view] = y
        return into(out, self.gathered(whole))

    def spread(self, x: FloatArray) -> FloatArray:
        """H x on the whole grid."""
        batches, gain = self._plan(x.dtype)
        blurred = _spread(batches, x)
        blurred *= gain
        return blurred

    def gathered(self, y: FloatArray) -> FloatArray:
        """The adjoint of `spread`."""
        batches, gain = self._plan(y.dtype)
        source, scene = patches.as_volume(y * gain), np.zeros(y.shape, y.dtype)
        # The blocks do not overlap, so the threads may write side by side.
        patches.over_batches(lambda batch: batch.gather(source, patches.as_volume(scene)), batches, y.size)
        return scene

    def normal_solver(self, weights: NormalWeights) -> LocalSolver:
        return LocalSolver(self, weights)

    def regularized_inverse(self, y: FloatArray, penalty: Penalty, rim: int = 0) -> FloatArray:
        return local_inverse(self, y, penalty, rim)

    def local_psf(self, position: Sequence[float] | None = None) -> FloatArray:
        """With no position, one that is typical of the frame: a fit of noise and scene fails on the middle one."""
        return self._typical_psf if position is None else self.kernels.at(position)

    def restrict(self, region: Region, padding: Padding = Padding.USUAL) -> "ProductConvolution":
        if region == self.field_of_view and padding is self._padding:
            return self
        moved = self.kernels.shifted([span.start for span in region])
        return ProductConvolution(moved, lengths(region), padding, tolerance=self._tolerance, level=self._level)

    def workspace_bytes(self) -> int:
        held = sum((2 * block.terms + 1) * math.prod(block.patch_shape) for block in self._blocks)
        return 4 * (held + 8 * math.prod(self.input_shape))

    @cached_property
    def _typical_psf(self) -> FloatArray:
        return self.kernels.typical(self.kernels.shares(self._samples()))

    @cached_property
    def edge_psf(self) -> FloatArray:
        """A kernel that is typical of the frame's edges."""
        inside = self._samples()
        faces = [
            [*inside[:axis], np.array([0.0, size - 1]), *inside[axis + 1 :]] for axis, size in enumerate(self._shape)
        ]
        return self.kernels.typical(np.vstack(list(map(self.kernels.shares, faces))))

    def _samples(self) -> list[FloatArray]:
        count = _SAMPLES_IN_STACK if len(self._shape) == 3 else _SAMPLES
        return [(np.arange(count) + 0.5) * size / count for size in self._shape]

    @cached_property
    def windows(self) -> Windows:
        return Windows(self.kernels, self.extent)

    @cached_property
    def _blocks(self) -> list[Block]:
        return blocks_of(self.kernels, self.extent, self._tolerance)

    def _plan(self, dtype: DTypeLike) -> tuple[list["_Batch"], FloatArray]:
        if (key := np.dtype(dtype)) not in self._plans:
            shares = [self.kernels.weights(axis, np.r_[span]) for axis, span in enumerate(self.extent)]
            alike = defaultdict(list)
            for block in self._blocks:
                alike[block.terms, block.patch_shape, lengths(block.region)].append(block)
            batches = [
                _Batch(blocks[batch], self.kernels, shares, self.extent, dtype)
                for (terms, shape, _), blocks in alike.items()
                for batch in patches.batches_of(len(blocks), terms * math.prod(shape))
            ]
            gain = np.ones((), dtype)
            if self._level:
                # Light piles up or thins out where the margins meet, and where kernels differ far beyond reason.
                gain = 1 / np.maximum(_spread(batches, np.ones(self.input_shape, dtype)), 0.25)
            self._plans[key] = batches, gain
        return self._plans[key]


def sharpest_psf(blur: Blur) -> FloatArray:
    """The kernel that leaves the most detail anywhere in the field. What even that cannot make is not the scene's."""
    if not isinstance(blur, ProductConvolution):
        return blur.local_psf()
    kernels = blur.kernels.kernels.reshape(-1, *blur.kernels.kernel_shape)
    sharpest: FloatArray = kernels[kernels.reshape(len(kernels), -1).max(1).argmax()]
    return sharpest


def _spread(batches: Sequence["_Batch"], x: FloatArray) -> FloatArray:
    source, blurred = patches.as_volume(np.ascontiguousarray(x)), np.zeros(x.shape, x.dtype)
    for batch, done in zip(
        batches, patches.over_batches(lambda each: each.spread(source), batches, x.size), strict=True
    ):
        batch.paste(done, patches.as_volume(blurred))
    return blurred


class _Batch:
    """Blocks of one size, with the same number of terms and the same patch, which are transformed together."""

    def __init__(
        self, blocks: Sequence[Block], grid: KernelGrid, shares: Sequence[FloatArray], extent: Region, dtype: DTypeLike
    ) -> None:
        unused = 3 - len(extent)
        self._shape: Shape = (1,) * unused + blocks[0].patch_shape
        sides = list(lengths(blocks[0].region))
        self._sides: Shape = (1,) * unused + tuple(sides)
        self._corners = np.array([[0] * unused + [span.start for span in block.region] for block in blocks])
        self._blurred_corners = self._corners.copy()
        if not unused and grid.counts[0] == 1:
            shares, sides[0] = [np.ones((1, 1)), *shares[1:]], 1

        weights = np.zeros((len(blocks), blocks[0].terms, *sides), dtype)
        kernels = np.zeros((*weights.shape[:2], *blocks[0].patch_shape), dtype)
        for at, block in enumerate(blocks):
            weights[at] = block.weights(
                [
                    share[nodes, span.start - whole.start : span.stop - whole.start] if share.size > 1 else share
                    for share, nodes, span, whole in zip(shares, block.nodes, block.region, extent, strict=True)
                ]
            )
            basis = patches.folded(block.basis(grid), block.patch_shape)
            kernels[at][tuple(map(slice, basis.shape))] = basis
            self._blurred_corners[at, unused:] += [
                span.start - taps // 2 for span, taps in zip(block.support, grid.kernel_shape, strict=True)
            ]
        self._weights = patches.as_volume(weights, 2)
        self._otfs = patches.spectra_of(patches.as_volume(kernels, 2), self._shape)
        self._ones = np.ones((len(blocks), 1, 1, *self._shape[1:]), dtype)

    def spread(self, scene: FloatArray) -> FloatArray:
        """The light of each block, on its patch."""
        terms = np.empty((*self._weights.shape[:2], *self._sides[:2], self._shape[2]), scene.dtype)
        patches.cut(scene, self._corners, self._weights, terms)
        spectra = patches.spectra_of(terms, self._shape)
        total = np.empty_like(spectra[:, :1])
        _sum_of_products(_flat(spectra), _flat(self._otfs), _flat(total))
        return patches.patches_of(total, self._shape, self._shape)

    def paste(self, light: FloatArray, blurred: FloatArray) -> None:
        patches.paste(light, self._blurred_corners, self._ones, blurred)

    def gather(self, blurred: FloatArray, scene: FloatArray) -> None:
        light = np.empty((len(self._ones), 1, *self._shape), blurred.dtype)
        patches.cut(blurred, self._blurred_corners, self._ones, light)
        spectra = np.empty_like(self._otfs)
        _conjugate_products(_flat(patches.spectra_of(light, self._shape)), _flat(self._otfs), _flat(spectra))
        patches.paste(patches.patches_of(spectra, self._shape, self._sides), self._corners, self._weights, scene)


def _flat(spectra: ComplexArray) -> FloatArray:
    """By block and term, with real and imaginary parts in turn."""
    return np.ascontiguousarray(spectra).reshape(*spectra.shape[:2], -1).view(spectra.real.dtype)


@kernel
def _sum_of_products(spectra: FloatArray, otfs: FloatArray, totals: FloatArray) -> None:
    for block in range(len(otfs)):
        total = totals[block, 0]
        total[:] = 0
        for term in range(otfs.shape[1]):
            x, h = spectra[block, term], otfs[block, term]
            for i in range(len(total) // 2):
                total[2 * i] += x[2 * i] * h[2 * i] - x[2 * i + 1] * h[2 * i + 1]
                total[2 * i + 1] += x[2 * i] * h[2 * i + 1] + x[2 * i + 1] * h[2 * i]


@kernel
def _conjugate_products(spectra: FloatArray, otfs: FloatArray, products: FloatArray) -> None:
    for block in range(len(otfs)):
        y = spectra[block, 0]
        for term in range(otfs.shape[1]):
            product, h = products[block, term], otfs[block, term]
            for i in range(len(y) // 2):
                product[2 * i] = y[2 * i] * h[2 * i] + y[2 * i + 1] * h[2 * i + 1]
                product[2 * i + 1] = y[2 * i + 1] * h[2 * i] - y[2 * i] * h[2 * i + 1]
