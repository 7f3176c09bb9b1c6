"""Welch's estimate of a power spectrum, from overlapping tapered segments."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray, along


def outer(lines: Sequence[FloatArray]) -> FloatArray:
    return np.asarray(math.prod(along(line, axis, len(lines)) for axis, line in enumerate(lines)))


def circular_lags(taper: FloatArray) -> FloatArray:
    """The autocorrelation of `taper`, laid around a circle of its length."""
    lags = np.correlate(taper, taper, "full")[len(taper) - 1 :]
    steps = np.arange(len(taper))
    circular: FloatArray = lags[np.minimum(steps, len(taper) - steps)] / lags[0]
    return circular


def segment_starts(size: int, side: int) -> list[int]:
    return [int(start) for start in np.linspace(0, size - 1 - side, math.ceil(2.5 * (size - 1 - side) / side) + 1)]


def independent_count(starts: Sequence[int], taper: FloatArray) -> float:
    """How many independent segments the overlapping ones at `starts` are worth."""
    lags = np.correlate(taper, taper, "full")[len(taper) - 1 :]
    overlaps = np.interp(np.abs(np.subtract.outer(starts, starts)), np.arange(len(lags)), lags / lags[0], right=0)
    return float(1 / np.mean(overlaps**2))


def slope_power(image: FloatArray, window: FloatArray, starts: Sequence[Sequence[int]]) -> FloatArray:
    """The mean periodogram of overlapping segments, summed over the differences along each axis."""
    corners = list(itertools.product(*starts))
    total = np.zeros(())
    for axis in range(image.ndim):
        slopes = np.diff(image, axis=axis)
        for corner in corners:
            segment = slopes[
                tuple(slice(start, start + side) for start, side in zip(corner, window.shape, strict=True))
            ]
            total = total + fourier.power(fourier.forward((segment - segment.mean()) * window))
    return total / (len(corners) * np.sum(window**2))
