"""Whether the detector clipped: noise makes the highest value rare, unless many more were cut down to it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_deblur.backend.arrays import BoolArray, FloatArray
from napari_deblur.noise.camera import Camera

_LEAST_SATURATED = 4
_PILE_UP = 3
_VALUES_COMPARED = 3
# With less noise than this share of its height, a flat top may be the scene's own.
_LEAST_NOISE = 3e-4


class Peak(NamedTuple):
    """The highest few values of an image, highest first, how many pixels have each, and how many it has."""

    values: FloatArray
    counts: FloatArray
    size: int


def peak_of(image: FloatArray, valid: BoolArray | None) -> Peak:
    lines = (image if valid is None else np.where(valid, image, -np.inf)).reshape(-1, image.shape[-1])
    tops = lines.max(axis=1)
    lowest = np.unique(tops)[-_VALUES_COMPARED - 1 :][0]
    high = lines[tops >= lowest]
    values, counts = np.unique(high[(high >= lowest) & (high > -np.inf)], return_counts=True)
    highest = slice(None, -_VALUES_COMPARED - 2, -1)
    return Peak(values[highest].astype(np.float64), counts[highest].astype(np.float64), image.size)


def saturation_among(peaks: Sequence[Peak], camera: Camera) -> float | None:
    """The level at which an image whose parts have these peaks was clipped, if it was."""
    values, which = np.unique(np.concatenate([peak.values for peak in peaks]), return_inverse=True)
    if not len(values):
        return None
    *below, clipped = np.bincount(which, np.concatenate([peak.counts for peak in peaks]))[-_VALUES_COMPARED - 1 :]
    top = float(values[-1])
    is_noisy = camera.variance(top) > (_LEAST_NOISE * (top - camera.floor)) ** 2 > 0
    # Where the values are sparse, the next lower ones say little of how many to expect at the top.
    expected = max(below, default=0) * (len(values) > 1 and top - values[-2] <= 2 * camera.step)
    is_piled_up = max(_LEAST_SATURATED, _PILE_UP * expected + 1) <= clipped < sum(peak.size for peak in peaks) / 2
    return top if is_noisy and is_piled_up else None
