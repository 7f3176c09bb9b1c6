"""The blur across a slanted edge or wire. Each row crosses it at another phase, which samples it below a pixel."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy import ndimage

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.psf.widths import line_fwhm

Feature: TypeAlias = Literal["edge", "wire"]

BIN = 0.25
"""The step of a profile, in pixels."""

_SMALLEST_REGION = 8
_FARTHEST = 256
_SMOOTHING = 1.5


@dataclass(frozen=True)
class Profile:
    """Pixel values against the distance from an edge or a wire, averaged in bins. The edge rises, the wire peaks."""

    feature: Feature
    distances: FloatArray
    values: FloatArray
    counts: FloatArray
    scatter: float
    """The standard deviation of the pixels within a bin."""
    slant: float
    """The angle to the nearer axis, in degrees."""
    rough_width: float

    @property
    def room(self) -> float:
        """How far the profile goes on its shorter side."""
        return float(min(-self.distances[0], self.distances[-1]))


def profile_across(image: FloatArray, feature: Feature) -> Profile:
    """The profile across the one edge or bright line in `image`, which may curve gently."""
    if min(image.shape) < _SMALLEST_REGION:
        raise DeblurError(f"A region of {image.shape} is too small. Mark at least {_SMALLEST_REGION} pixels each way.")
    image = image.astype(np.float64)
    slopes = [ndimage.gaussian_filter(image, _SMOOTHING, order, mode="nearest") for order in ((1, 0), (0, 1))]
    if np.sum(slopes[0] ** 2) > np.sum(slopes[1] ** 2):
        image, slopes = image.T, [slopes[1].T, slopes[0].T]
    if feature == "edge":
        sign = 1 if slopes[1].sum() >= 0 else -1
        image, ridge = sign * image, sign * slopes[1]
    else:
        ridge = ndimage.gaussian_filter(image - np.median(image), _SMOOTHING, mode="nearest")
    progress.report(0.3)

    traced = _trace(ridge) if ridge.max() > 1e-9 * np.abs(image).max() else None
    if traced is None:
        raise DeblurError(f"No straight {feature} with even ground on both sides was found. Mark a box with only one.")
    course, width = traced
    rows = np.arange(len(image))
    slope = course.deriv()(rows)
    distances = (np.arange(image.shape[1]) - course(rows)[:, None]) / np.hypot(1, slope)[:, None]
    near = np.abs(distances) <= _FARTHEST
    slant = math.degrees(math.atan(abs(slope.mean())))
    return Profile(feature, *binned(distances[near], image[near]), min(slant, 90 - slant), width)


def binned(
    distances: FloatArray, values: FloatArray, step: float = BIN
) -> tuple[FloatArray, FloatArray, FloatArray, float]:
    """The mean distance, mean value and count of each bin, and the scatter of the values about that profile."""
    _, bins, counts = np.unique(np.rint(distances / step), return_inverse=True, return_counts=True)
    centres, means = (np.bincount(bins, each) / counts for each in (distances, values))
    return centres, means, counts.astype(float), float(np.std(values - np.interp(distances, centres, means)))


def _trace(ridge: FloatArray) -> tuple[np.polynomial.Polynomial, float] | None:
    """The column of the ridge as a function of the row, and its rough width, if most rows agree on it."""
    rows, columns = np.arange(len(ridge)), np.arange(ridge.shape[1])
    peaks = ridge.argmax(1)
    sampled = rows[:: max(1, len(rows) // 25)]
    width = float(np.median([line_fwhm(ridge[row], peaks[row]) for row in sampled]))
    tolerance = max(1.5, width / 2)
    # Of the lines through two peaks, the one that passes the most others.
    lines = [peaks[a] + (rows - a) * (peaks[b] - peaks[a]) / (b - a) for a in sampled for b in sampled if b > a]
    course = max(lines, key=lambda line: np.count_nonzero(np.abs(peaks - line) <= tolerance))
    positions = peaks.astype(float)
    for _ in range(3):
        inside = (course > width / 2) & (course < len(columns) - 1 - width / 2)
        agree = inside & (np.abs(peaks - course) <= tolerance)
        if np.count_nonzero(agree) < max(0.6 * np.count_nonzero(inside), 0.3 * len(rows), 5):
            return None
        fitted = np.polynomial.Polynomial.fit(rows[agree], positions[agree], 2)
        course = fitted(rows)
        weights = np.maximum(ridge, 0) * np.clip(1 - ((columns - course[:, None]) / (1.5 * width)) ** 2, 0, 1)
        positions = weights @ columns / np.maximum(weights.sum(1), np.finfo(float).tiny)
    return fitted, width
