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
from napari_deblur.arrays import FloatArray, Region, Shape, along, is_volume
from napari_deblur.imaging import fourier
from napari_deblur.imaging.sample import sample_region
from napari_deblur.imaging.spectrum import Penalty, fit_spectrum
from napari_deblur.linalg.levinson import ToeplitzBatch
from napari_deblur.parallel import workers

RESAMPLED_RIM = 3
"""Whatever correlates the noise (resampling, demosaicing) also makes up about this many pixels at the edge."""

_MOST_SWEEPS, _MOST_VOLUME_SWEEPS = 8, 2
_SETTLED = 0.03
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
    sweeps = _MOST_VOLUME_SWEEPS if is_volume(image.shape) else _MOST_SWEEPS
    extended = _solved(image[inside], extended_shape(image.shape, psf.shape), psf, penalty, sweeps)
    return np.roll(extended, [part.start for part in inside], range(image.ndim)) if rim else extended


def _band_depth(taps: int, penalty: Penalty, ndim: int) -> int:
    """How far from the edge pixels have a say in the margin. The filter rings for longer the weaker its penalty."""
    if ndim >= 3:  # a volume is nearly all band, and too noisy to ring for long
        return max(2 * taps, 32)
    ringing = min(0.3 * taps / math.sqrt(penalty.weight + 1e-12), 512)
    return int(max(ringing, 6 * taps, 112))


def _solved(image: FloatArray, shape: Shape, psf: FloatArray, penalty: Penalty, sweeps: int) -> FloatArray:
    extended = bridged(image, shape)
    axes = [axis for axis, size in enumerate(image.shape) if size < shape[axis]]
    sweeps = 1 if len(axes) < 2 else sweeps
    # Only the corners need the axes to take many turns, so on a large image they are settled on their own.
    depths = [_band_depth(taps, penalty, image.ndim) for taps in psf.shape]
    small = fourier.fast_shape(
        [total - size + 2 * depth for total, size, depth in zip(shape, image.shape, depths, strict=True)]
    )
    if sweeps > 1 and 3 * math.prod(map(min, small, shape)) < math.prod(shape):
        kept = [
            np.arange(total) if few >= total else np.r_[:depth, total - few + depth : total]
            for total, few, depth in zip(shape, small, depths, strict=True)
        ]
        corners = image[np.ix_(*(lines[lines < size] for lines, size in zip(kept, image.shape, strict=True)))]
        extended[np.ix_(*kept)] = _solved(corners, tuple(map(len, kept)), psf, penalty, sweeps // 2)
        sweeps = 1
    margins, steps = [_Margin(extended, psf, axis, image.shape[axis], penalty) for axis in axes], []
    for _ in range(sweeps):
        progress.checkpoint()
        steps.append(math.hypot(*(margin.solve() for margin in margins)))
        if steps[-1] <= _SETTLED * steps[0]:
            break
    return extended


class _Margin:
    """The margin along one axis, with the band of pixels on either side that decides it."""

    def __init__(self, extended: FloatArray, psf: FloatArray, axis: int, size: int, penalty: Penalty) -> None:
        # The extra axis of a line leaves the half spectrum to an axis other than the margin's.
        lines, kernel = (np.moveaxis(np.atleast_2d(array.T).T, axis, 0) for array in (extended, psf))
        self._lines, self._size, self._gap = lines, size, len(lines) - size
        length = fourier.fast_shape([self._gap + 2 * _band_depth(len(kernel), penalty, lines.ndim)])[0]
        length = length if 2 * length < len(lines) else len(lines)
        self._depth = (length - self._gap) // 2
        self._band = (np.arange(length) + size - self._depth) % len(lines)
        self._fade = None if length == len(lines) else _fade(length, self._depth // 2, lines.ndim, lines.dtype)

        shape = (length, *lines.shape[1:])
        # Without a floor, an unpenalised fit would leave the margin undetermined.
        penalised = Penalty(max(penalty.weight, 1e-9), penalty.order).on(shape, lines.dtype)
        passed = fourier.power(fourier.transfer_function(kernel, shape, lines.dtype))
        self._weights = penalised / (passed + penalised + 1e-30)
        columns = fft.ifft(self._weights, axis=0, workers=workers(passed.size))[: self._gap].astype(complex)
        columns[0] = columns[0].real * (1 + _DAMPING) + 1e-30
        self._systems = ToeplitzBatch(columns)

    def solve(self) -> float:
        """Set the margin to its best value given the rest, and return the size of the change."""
        band = self._lines[self._band]
        band -= band[:: max(1, len(band) // 4)].mean()
        if self._fade is not None:
            band += self._fade * ((band[0] + band[-1]) / 2 - band)
        spectrum = fourier.forward(band)
        spectrum *= self._weights
        slope = fft.ifft(spectrum, axis=0, overwrite_x=True, workers=workers(band.size))[
            self._depth : self._depth + self._gap
        ]
        step = self._systems.solve(slope)
        change = fft.irfftn(step.astype(slope.dtype), band.shape[1:], range(1, band.ndim))
        self._lines[self._size :] -= change
        return math.sqrt(np.square(change, dtype=np.float64).sum())


def _fade(length: int, width: int, ndim: int, dtype: np.dtype[np.floating]) -> FloatArray:
    """1 at both ends of the band and 0 inside, to close the cut that taking a band makes."""
    from_end = np.minimum(np.arange(length), np.arange(length)[::-1])
    return along((np.cos(np.pi / 2 * np.minimum(from_end / width, 1)) ** 2).astype(dtype), 0, ndim)
