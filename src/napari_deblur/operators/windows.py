"""Filters that follow a blur across the field, to precondition its normal equations."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray, Region, lengths
from napari_deblur.operators import patches
from napari_deblur.operators.kernel_grid import KernelGrid

# A sharper taper would leak coarse structure into the fine frequencies, which the filters raise a thousandfold.
_LEAST_OVERLAP, _OVERLAP_IN_WIDTHS = 16, 6
_PITCH_IN_OVERLAPS = 3


class _Line(NamedTuple):
    """Windows along one axis, whose squares sum to 1."""

    starts: list[int]
    tapers: FloatArray
    samples: FloatArray
    """For each window, the places whose kernels stand for it."""


class Windows:
    """Overlapping windows sₖ on one period of the scene, each with the mean squared MTF under it."""

    def __init__(self, kernels: KernelGrid, extent: Region) -> None:
        lines = [_line(kernels, axis, span) for axis, span in enumerate(extent)]
        self.shape = tuple(line.tapers.shape[1] for line in lines)
        corners = list(itertools.product(*[[0]] * (3 - len(lines)), *(line.starts for line in lines)))
        tapers = [
            functools.reduce(np.multiply.outer, each)
            for each in itertools.product(*(line.tapers.astype(np.float32) for line in lines))
        ]
        self._corners, self._tapers = np.array(corners), patches.as_volume(np.array(tapers)[:, None], 2)
        # By window, sample and node.
        shares = functools.reduce(
            np.kron, (np.moveaxis(kernels.weights(axis, line.samples), 0, -1) for axis, line in enumerate(lines))
        )
        batches = patches.batches_of(len(shares), shares.shape[1] * math.prod(self.shape))
        self.mtf2 = np.concatenate([self._mean_mtf2(kernels.mixed(shares[batch])) for batch in batches])

    def _mean_mtf2(self, samples: FloatArray) -> FloatArray:
        folded = patches.as_volume(patches.folded(samples.astype(np.float32), self.shape), 2)
        mean: FloatArray = fourier.power(patches.spectra_of(folded, patches.volume_shape(self.shape))).mean(1)
        return mean.reshape(-1, *mean.shape[-len(self.shape) :])

    def filter(self, gains: FloatArray) -> Callable[[FloatArray], FloatArray]:
        """x → Σ sₖ Gₖ sₖ x, which is symmetric, and positive if the `gains`, one half spectrum a window, are."""
        shape = patches.volume_shape(self.shape)
        gains, tapers = patches.as_volume(gains[:, None], 2), self._tapers.astype(gains.dtype, copy=False)
        batches = patches.batches_of(len(gains), math.prod(shape))

        def filtered(x: FloatArray) -> FloatArray:
            def work(batch: slice) -> FloatArray:
                windows = np.empty((batch.stop - batch.start, 1, *shape), x.dtype)
                patches.cut(patches.as_volume(x), self._corners[batch], tapers[batch], windows)
                spectra = patches.spectra_of(windows, shape)
                spectra *= gains[batch]
                return patches.patches_of(spectra, shape, shape)

            total = np.zeros(x.shape, x.dtype)
            for batch, done in zip(batches, patches.over_batches(work, batches, x.size), strict=True):
                patches.paste(done, self._corners[batch], tapers[batch], patches.as_volume(total))
            return total

        return filtered


def _line(kernels: KernelGrid, axis: int, extent: slice) -> _Line:
    (total,) = lengths((extent,))
    overlap = max(_LEAST_OVERLAP, round(_OVERLAP_IN_WIDTHS * kernels.widths[axis]))
    spacing = np.diff(kernels.nodes[axis])
    # A wide field changes slowly, and longer windows overlap less.
    pitch = max(_PITCH_IN_OVERLAPS * overlap, spacing.sum() / 10)
    count = round(total / pitch) if len(spacing) else 1
    if count < 2:
        return _Line([0], np.ones((1, total)), extent.start + total * np.array([[0.25, 0.75] if len(spacing) else [0]]))
    (length,) = fourier.fast_shape([math.ceil(total / count) + overlap])
    overlap = min(length - math.ceil(total / count), total // count)
    # One window is centred on the line where the margins meet, whose kernels are those of both edges.
    cuts = extent.start + np.round((np.arange(count + 1) + 0.5) * total / count).astype(int)
    cuts[-1] = cuts[0] + total
    rise = np.clip((np.arange(length) + 0.5) / overlap, 0, 1)
    fall = np.clip((np.diff(cuts)[:, None] + overlap - np.arange(length) - 0.5) / overlap, 0, 1)
    tapers = np.sin(np.pi / 2 * np.sin(np.pi / 2 * np.minimum(rise, fall)) ** 2)
    samples = cuts[:-1, None] + np.diff(cuts)[:, None] * np.array([0.2, 0.8])
    return _Line((cuts[:-1] - overlap // 2).tolist(), tapers, extent.start + (samples - extent.start) % total)
