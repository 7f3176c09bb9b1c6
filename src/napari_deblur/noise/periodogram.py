"""An image's power spectrum, pooled over frequencies that are alike in radius and in how the blur passes them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import ComplexArray, FloatArray, along

_RADIUS_BINS = 36
_PASS_BINS_A_DECADE = 4
_PASS_DECADES = 14


@dataclass(frozen=True)
class Periodogram:
    """Means over each pool of frequencies. White noise of variance v has `power` v."""

    radius: FloatArray
    """The root of the Laplacian's eigenvalue: about 2π times the cycles a pixel."""
    mtf2: FloatArray
    """|H|², as the window lets it be seen."""
    power: FloatArray
    count: FloatArray


def periodogram(image: FloatArray, psf: FloatArray) -> Periodogram:
    """The pooled spectrum of `image`, tapered so that the frame's edge adds nothing."""
    tapers = [_taper(size) for size in image.shape]
    power = fourier.power(_tapered_spectrum(image, tapers)).ravel()[1:]
    mtf2 = _mtf2_through_window(psf, tapers).ravel()[1:]
    radius = np.sqrt(fourier.laplacian(image.shape)).ravel()[1:]

    radius_bin = (np.sqrt(radius / (2 * math.sqrt(image.ndim))) * _RADIUS_BINS).astype(np.intp)
    pass_bin = (np.clip(-np.log10(mtf2), 0, _PASS_DECADES) * _PASS_BINS_A_DECADE).astype(np.intp)
    pool = pass_bin * (_RADIUS_BINS + 1) + radius_bin
    count = np.bincount(pool)
    used = count > 0
    means = [np.bincount(pool, values)[used] / count[used] for values in (radius, mtf2, power)]
    return Periodogram(means[0], means[1], means[2], count[used].astype(float))


def lowest_power(plane: FloatArray) -> float:
    """The level of the lowest part of a plane's spectrum, between any peaks. No white noise can be more."""
    power = fourier.power(_tapered_spectrum(plane, [_taper(size) for size in plane.shape]))
    parts = [part for rows in np.array_split(power, 8) for part in np.array_split(rows, 4, axis=1)]
    # The median of exponential values is ln 2 of their mean. The least of so many is two standard errors low.
    return min(float(np.median(part)) for part in parts) / math.log(2) * (1 + 4 / math.sqrt(parts[-1].size))


def _taper(size: int) -> FloatArray:
    """A Tukey window with unit mean square."""
    from_edge = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    window: FloatArray = np.sin(np.pi / 2 * np.minimum(from_edge / max(size / 5, min(size / 2, 8)), 1)) ** 2
    return window / math.sqrt(np.mean(window**2))


def _tapered_spectrum(image: FloatArray, tapers: Sequence[FloatArray]) -> ComplexArray:
    tapered = image - image.mean(dtype=np.float64)
    for axis, taper in enumerate(tapers):
        tapered *= along(taper / math.sqrt(len(taper)), axis, image.ndim)
    return fourier.forward(tapered)


def _mtf2_through_window(psf: FloatArray, tapers: Sequence[FloatArray]) -> FloatArray:
    """The window smears the spectrum and so fills the zeros of |H|², which must not be taken for noise."""
    grid = fourier.padded_shape(psf.shape, psf.shape)
    correlation = fourier.inverse(fourier.power(fourier.forward(psf, grid)).astype(complex), grid)
    for axis, taper in enumerate(tapers):
        support = min(psf.shape[axis], len(taper))
        lags = np.arange(1 - support, support)
        overlap = np.correlate(taper, taper, "full")[lags + len(taper) - 1] / len(taper)
        correlation = correlation.take(lags, axis) * along(overlap, axis, psf.ndim)
    mtf2: FloatArray = fourier.otf_of(correlation, [len(taper) for taper in tapers]).real
    return np.maximum(mtf2, 10.0**-_PASS_DECADES)
