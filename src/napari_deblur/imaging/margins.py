"""A blurred image continued beyond its frame, so that a circular filter does not ring at the edges.

The margin is the most likely one under the filter's own prior: it minimises Σ |Y|² R / (|H|² + R), where
R is the penalty. Filtering the extended image then solves for the scene beyond the frame. Across one
margin this is a small Toeplitz system for each frequency along it, and the axes take turns.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from napari_deblur import progress
from napari_deblur.arrays import FloatArray, Region, Shape, along
from napari_deblur.imaging import fourier
from napari_deblur.imaging.sample import sample_region
from napari_deblur.imaging.spectrum import Penalty, fit_spectrum
from napari_deblur.linalg.levinson import solve_toeplitz_rows

RESAMPLED_RIM = 3
"""Whatever correlates the noise (resampling, demosaicing) also makes up about this many pixels at the edge."""

_MOST_SWEEPS = 10
_SETTLED = 0.03
# Pixels further from the edge than this many PSF lengths, and this many pixels, have no say in the margin.
_BAND_DEPTH, _LEAST_BAND_DEPTH = 12, 160
_SLACK = 6
# Holds back the changes that the frame can hardly tell, which would otherwise follow rounding errors.
_DAMPING = 1e-5


def extended_shape(shape: Sequence[int], psf_shape: Sequence[int]) -> Shape:
    """A fast shape with room for the PSF's reach, and slack that keeps opposite edges apart."""
    # A volume pays for its margins three times over, so it gets the least slack.
    slack = [_SLACK + (min(taps, 32) // 2 if len(shape) < 3 else 0) for taps in psf_shape]
    return fourier.fast_shape(
        [size + taps - 1 + extra * (size > 1) for size, taps, extra in zip(shape, psf_shape, slack, strict=True)]
    )


def bridged(image: FloatArray, shape: Sequence[int]) -> FloatArray:
    """`image` in the first pixels of an array of `shape`, with straight ramps between opposite edges."""
    extended = np.empty(shape, image.dtype)
    extended[tuple(map(slice, image.shape))] = image
    for axis, size in enumerate(image.shape):
        lines = np.moveaxis(extended[(slice(None),) * (axis + 1) + tuple(map(slice, image.shape[axis + 1 :]))], axis, 0)
        ramp = along(np.linspace(0, 1, len(lines) - size + 2, dtype=image.dtype)[1:-1], 0, image.ndim)
        lines[size:] = lines[size - 1] + ramp * (lines[0] - lines[size - 1])
    return extended


def inside_rim(shape: Sequence[int], rim: int) -> Region:
    """All but the outer `rim` pixels. Axes too short to spare them are left whole."""
    return tuple(slice(rim, size - rim) if size >= 12 * rim else slice(0, size) for size in shape)


def periodic_extension(
    image: FloatArray, psf: FloatArray, regularization: Penalty | float | None = None, rim: int = 0
) -> FloatArray:
    """`image` in the first pixels of a larger array of fast shape that is plausibly a circular blur.

    A number for `regularization` weighs the squared gradient. Without one it is chosen from the data. The
    outer `rim` pixels are not trusted, and are solved for with the margin.
    """
    if regularization is None:
        regularization = fit_spectrum(image[sample_region(image, psf.shape)], psf).best_penalty()
    penalty = regularization if isinstance(regularization, Penalty) else Penalty(regularization, 1.0)
    inside = inside_rim(image.shape, rim)
    extended = bridged(image[inside], extended_shape(image.shape, psf.shape))
    margins = [
        _Margin(extended, psf, axis, size, penalty)
        for axis, size in enumerate(image[inside].shape)
        if size < extended.shape[axis]
    ]
    steps = []
    for _ in range(1 if len(margins) < 2 else _MOST_SWEEPS if image.ndim < 3 else 3):
        progress.checkpoint()
        steps.append(math.hypot(*(margin.solve() for margin in margins)))
        if steps[-1] <= _SETTLED * steps[0]:
            break
    return np.roll(extended, [part.start for part in inside], range(image.ndim)) if rim else extended


class _Margin:
    """The margin along one axis, with the band of pixels on either side that decides it."""

    def __init__(self, extended: FloatArray, psf: FloatArray, axis: int, size: int, penalty: Penalty) -> None:
        # The extra axis of a line leaves the half spectrum to an axis other than the margin's.
        lines, kernel = (np.moveaxis(np.atleast_2d(array.T).T, axis, 0) for array in (extended, psf))
        self._lines, self._size, self._gap = lines, size, len(lines) - size
        length = min(
            len(lines), fourier.fast_shape([self._gap + 2 * max(_BAND_DEPTH * len(kernel), _LEAST_BAND_DEPTH)])[0]
        )
        self._depth = (length - self._gap) // 2
        self._band = (np.arange(length) + size - self._depth) % len(lines)
        self._fade = None if length == len(lines) else _fade(length, self._depth // 2, lines.ndim, lines.dtype)

        shape = (length, *lines.shape[1:])
        # Without a floor, an unpenalised fit would leave the margin undetermined.
        penalised = Penalty(max(penalty.weight, 1e-9), penalty.order).on(shape, lines.dtype)
        passed = fourier.power(fourier.transfer_function(kernel, shape, lines.dtype))
        self._weights = penalised / (passed + penalised + 1e-30)
        self._columns = fft.ifft(self._weights, axis=0)[: self._gap].reshape(self._gap, -1).T.astype(complex)
        self._columns[:, 0] *= 1 + _DAMPING

    def solve(self) -> float:
        """Set the margin to its best value given the rest, and return the size of the change."""
        band = self._lines[self._band]
        band -= band.mean(dtype=np.float64)
        if self._fade is not None:
            band += self._fade * ((band[0] + band[-1]) / 2 - band)
        spectrum = fourier.forward(band)
        spectrum *= self._weights
        slope = fft.ifft(spectrum, axis=0, overwrite_x=True)[self._depth : self._depth + self._gap]
        step = solve_toeplitz_rows(self._columns, slope.reshape(self._gap, -1).T).T.reshape(slope.shape)
        change = fft.irfftn(step.astype(slope.dtype), band.shape[1:], range(1, band.ndim))
        self._lines[self._size :] -= change
        return math.sqrt(np.square(change, dtype=np.float64).sum())


def _fade(length: int, width: int, ndim: int, dtype: np.dtype[np.floating]) -> FloatArray:
    """1 at both ends of the band and 0 inside, to close the cut that taking a band makes."""
    from_end = np.minimum(np.arange(length), np.arange(length)[::-1])
    return along((np.cos(np.pi / 2 * np.minimum(from_end / width, 1)) ** 2).astype(dtype), 0, ndim)
