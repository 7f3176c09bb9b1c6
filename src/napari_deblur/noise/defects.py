"""Pixels whose value is not the blurred scene's: hot, dead or saturated."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import BoolArray, FloatArray
from napari_deblur.noise.statistics import pixel_noise

_NOISE_MULTIPLE = 5
# In an image without noise, steps below this share of its range are rounding errors.
_LEAST_STEP = 1e-4
_LEAST_STEEPNESS = 1.5
_LEAST_SATURATED = 6


def without_spikes(image: FloatArray, psf: FloatArray) -> tuple[FloatArray, BoolArray | None]:
    """`image` with single pixels that no blurred scene could make set to their neighbours' median, and where.

    A spike stands further above (or below) its neighbours, relative to their own spread, than the PSF does.
    """
    if sum(size >= 5 for size in image.shape) < 2:
        return image, None
    outline = np.pad(psf, 2)
    step, spread, _ = _relief(outline, np.nonzero(outline >= 0.2 * outline.max()))
    steepness = max(_LEAST_STEEPNESS, 2 * float(np.max(step / (np.abs(spread) + 1e-12))))
    least_step = max(_NOISE_MULTIPLE * pixel_noise(image), _LEAST_STEP * float(np.ptp(image[..., ::5])))
    jumps = np.abs(np.diff(image, axis=int(np.argmax(image.shape)), prepend=np.float32(np.inf))) > least_step
    suspects = np.nonzero(jumps)
    found = np.zeros(len(suspects[0]), bool)
    for sign in (1, -1):
        step, spread, ring = _relief(image, suspects, sign)
        found |= step > np.maximum(steepness * spread, least_step)
    if not found.any():
        return image, None
    where = tuple(index[found] for index in suspects)
    mended, spikes = image.copy(), np.zeros(image.shape, bool)
    mended[where], spikes[where] = -np.median(ring[:, found], axis=0), True
    return mended, spikes


def _relief(
    image: FloatArray, where: tuple[NDArray[np.intp], ...], sign: int = 1
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each pixel: its step up from the highest neighbour, their spread, and the nearest neighbours."""

    def ring(distance: int) -> FloatArray:
        values: list[FloatArray] = []
        for axis, size in enumerate(image.shape):
            for offset in (-distance, distance) if size >= 5 else ():
                moved = where[axis] + offset
                moved = np.where((moved < 0) | (moved >= size), where[axis] - offset, moved)
                values.append(image[(*where[:axis], moved, *where[axis + 1 :])])
        return np.array([sign * value for value in values])

    near, far = ring(1), ring(2)
    highest = near.max(axis=0)
    return sign * image[where] - highest, highest - np.minimum(near.min(axis=0), far.min(axis=0)), near


class Peak(NamedTuple):
    """An image's highest value, how many pixels have it or lie within the noise below it, and how many it has."""

    top: float
    at_top: int
    just_below: int
    size: int


def peak_of(image: FloatArray) -> Peak:
    top = image.max()
    at_top = int(np.count_nonzero(image == top))
    return Peak(float(top), at_top, int(np.count_nonzero(image >= top - pixel_noise(image))) - at_top, image.size)


def saturation_level(image: FloatArray) -> float | None:
    """The highest value, if so many pixels of a noisy image share it that the detector must have clipped."""
    return saturation_among([peak_of(image)])


def saturation_among(peaks: Sequence[Peak]) -> float | None:
    """The `saturation_level` of an image whose parts have these peaks."""
    top = max(peak.top for peak in peaks)
    highest = [peak for peak in peaks if peak.top == top]
    clipped, just_below = sum(peak.at_top for peak in highest), sum(peak.just_below for peak in highest)
    is_plausible = _LEAST_SATURATED <= clipped < sum(peak.size for peak in peaks) / 2
    return top if is_plausible and clipped > just_below > 0 else None
