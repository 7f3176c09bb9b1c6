"""A quick restoration by total variation, to see what undoing a kernel would do to the image."""

from dataclasses import dataclass

import numpy as np

from napari_deblur import progress
from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.noise.statistics import pixel_noise
from napari_deblur.operators.grid import bridged

_STEPS = 24
# For an image of unit variance: the usual size of a slope, and the noise that stands for a kernel's small errors.
_THRESHOLD = 0.1
_LEAST_NOISE = 0.02
_RELAXATION = 1.7
_EXTREMES = (0.002, 0.998)


@dataclass(frozen=True)
class Outcome:
    """What undoing a kernel did."""

    spread: float
    """The ratio of the slopes' 1-norm to their 2-norm, over that before.

    Undoing a real blur gathers slopes into edges, which gives less than 1. A wrong kernel adds ringing.
    """
    overshoots: tuple[float, float]
    """How far the values left the image's range, as shares of it: on the side that they left less, and on the other."""


class Trial:
    """Tries kernels on one plane."""

    def __init__(self, plane: FloatArray) -> None:
        self._plane = ((plane - plane.mean()) / (plane.std() or 1)).astype(np.float32)
        self._rho = (pixel_noise(self._plane) ** 2 + _LEAST_NOISE**2) / (2 * _THRESHOLD**2)
        self._denoised = self.restored(np.ones((1, 1)), _STEPS // 3)

    def outcome(self, kernel: FloatArray) -> Outcome:
        margins = [min(taps // 2 + 1, side // 4) for taps, side in zip(kernel.shape, self._plane.shape, strict=True)]
        inner = tuple(slice(margin, -margin) for margin in margins)
        restored = self.restored(kernel)[inner]
        low, high = np.quantile(self._plane, _EXTREMES)
        lowest, highest = np.quantile(restored, _EXTREMES)
        less, more = sorted(float(excess / max(high - low, 1e-3)) for excess in (low - lowest, highest - high))
        return Outcome(_spread(restored) / _spread(self._denoised[inner]), (less, more))

    def restored(self, kernel: FloatArray, steps: int = _STEPS) -> FloatArray:
        """ADMM, in which the prediction stands in for the data beyond the frame."""
        grid = fourier.padded_shape(self._plane.shape, np.maximum(kernel.shape, 8).tolist())
        frame = tuple(map(slice, self._plane.shape))
        otf = fourier.otf_of(kernel, grid, np.float32)
        curvature = fourier.power(otf) + self._rho * fourier.laplacian(grid, np.float32)
        data = bridged(self._plane, grid)
        target = dual = np.zeros((2, *grid), np.float32)
        for _ in range(steps):
            progress.checkpoint()
            divergence = np.roll(target[0], 1, 0) - target[0] + np.roll(target[1], 1, 1) - target[1]
            spectrum = fourier.forward(data) * otf.conj() + fourier.forward(self._rho * divergence)
            spectrum /= curvature
            data += _RELAXATION * (fourier.inverse(spectrum * otf, grid) - data)
            data[frame] = self._plane
            image = fourier.inverse(spectrum, grid)
            slopes = np.array([np.roll(image, -1, axis) - image for axis in (0, 1)]) + dual
            dual = slopes * (_THRESHOLD / np.maximum(np.sqrt(np.square(slopes).sum(0)), _THRESHOLD))
            target = slopes - 2 * dual
        return image[frame]


def _spread(image: FloatArray) -> float:
    slopes = np.hypot(*np.gradient(image)) + 1e-12
    return float(slopes.sum() / np.linalg.norm(slopes))
