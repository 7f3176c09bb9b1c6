"""Variational Bayes, at one scale, for a kernel under which the scene's slopes are sparse.

Each slope is Gaussian with a variance of its own. Keeping the slopes' uncertainty, and not only their likeliest
values, is what stops the kernel from collapsing to a point. What the sparse slopes do not explain is Gaussian,
with the spectrum of blurred texture plus differenced noise, so every fit is weighted by frequency.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from napari_deblur import progress
from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import ComplexArray, FloatArray, Shape

_SLOPE_STEPS = 4
_KERNEL_STEPS = 25
# Variances, as shares of the mean squared slope. The slack decays over the rounds, so strong edges count first.
_TEXTURE = 0.3
_FIRST_SLACK, _SLACK_DECAY, _LEAST_SLACK = 0.2, 0.03, 0.003
_NOISE_MARGIN = 1.5


def fit_kernel(image: FloatArray, kernel: FloatArray, noise: float, rounds: int) -> FloatArray:
    """`kernel` improved on `image`, whose noise has the standard deviation `noise`."""
    observed = np.array([np.diff(image, axis=0)[:, :-1], np.diff(image, axis=1)[:-1]], np.float32)
    scale = float(np.sqrt(np.mean(observed**2)))
    if scale == 0:
        return kernel
    observed /= scale
    grid = fourier.padded_shape(observed.shape[1:], kernel.shape)
    differencing = 4 * np.sin(np.pi * np.array(np.broadcast_arrays(*fourier.frequencies(grid)), np.float32)) ** 2
    noise_power = _NOISE_MARGIN * (noise / scale) ** 2 * differencing

    frame = (slice(None), *map(slice, observed.shape[1:]))
    slopes: FloatArray = np.zeros((2, *grid), np.float32)
    slopes[frame] = observed
    spectrum, precision = fft.rfft2(slopes), np.ones_like(slopes)
    for done in range(rounds):
        progress.report(done / rounds)
        otf = fourier.otf_of(kernel, grid, np.float32)
        mtf2 = fourier.power(otf)
        weight = 1 / (noise_power + _TEXTURE * mtf2 + _LEAST_SLACK + _FIRST_SLACK * _SLACK_DECAY ** (done / rounds))
        # Beyond the frame nothing was seen, so the prediction stands in for the data.
        data = fft.irfft2(spectrum * otf, grid)
        data[frame] = observed
        weighted = fft.rfft2(data) * weight

        curvature = mtf2 * weight
        diagonal = curvature.mean(axis=(1, 2), keepdims=True)
        residual = fft.irfft2(weighted * otf.conj() - curvature * spectrum, grid) - precision * slopes
        slopes = slopes + _slope_change(residual, curvature, precision, 1 / (diagonal + precision))
        uncertainty = 1 / (diagonal + precision)
        spectrum, precision = fft.rfft2(slopes), 1 / (slopes**2 + uncertainty)

        power = (fourier.power(spectrum) + uncertainty.sum(axis=(1, 2), keepdims=True)) * weight
        target = _lags(weighted * spectrum.conj(), grid, [side // 2 for side in kernel.shape])
        kernel = nonnegative_kernel(kernel, _lags(power, grid, [side - 1 for side in kernel.shape]), target)
    return kernel


def _slope_change(
    residual: FloatArray, curvature: FloatArray, precision: FloatArray, scaling: FloatArray
) -> FloatArray:
    """A few steps of conjugate gradients, preconditioned by `scaling`, on (curvature + precision) x = residual."""
    change, direction = np.zeros_like(residual), scaling * residual
    size = float(np.vdot(residual, direction))
    for _ in range(_SLOPE_STEPS):
        if size == 0:
            break
        product = fft.irfft2(curvature * fft.rfft2(direction), residual.shape[1:]) + precision * direction
        step = size / float(np.vdot(direction, product))
        change += step * direction
        residual = residual - step * product
        scaled = scaling * residual
        size, before = float(np.vdot(residual, scaled)), size
        direction = scaled + size / before * direction
    return change


def _lags(spectra: ComplexArray | FloatArray, grid: Shape, support: Sequence[int]) -> FloatArray:
    """The correlation that is the sum of `spectra`, out to `support` each way."""
    correlation = fft.irfft2(spectra.sum(axis=0), grid)
    lags = np.ix_(*(np.arange(-most, most + 1) % size for most, size in zip(support, grid, strict=True)))
    return np.asarray(correlation[lags], np.float64)


def nonnegative_kernel(
    start: FloatArray, gram: FloatArray, target: FloatArray, steps: int = _KERNEL_STEPS
) -> FloatArray:
    """The kernel k ≥ 0 that nearly solves gram * k = target, scaled to sum 1. Accelerated projected gradients."""
    grid = fourier.padded_shape(start.shape, [side // 2 + 1 for side in gram.shape])
    curvature = fourier.otf_of(gram, grid).real
    ahead = kernel = start
    for count in range(steps):
        slope = fft.irfft2(curvature * fft.rfft2(ahead, grid), grid)[: len(start), : start.shape[1]] - target
        moved = np.maximum(ahead - slope / curvature.max(), 0)
        ahead, kernel = moved + count / (count + 3) * (moved - kernel), moved
    return kernel / float(kernel.sum()) if kernel.any() else start
