"""The edges and the peaks that stand clearest of an image's noise, along its last axis.

Each is found from the lines beside its own, so that the noise on that line has no say in which are chosen.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_deblur.backend.arrays import BoolArray, FloatArray

_SCALES = (1.0, 2.0, 4.0)
_FEWEST, _MOST = 24, 1500
_BLOCK = 8
# A feature counts if its slope is so many times that of the quietest ground, and such a share of the strongest.
_CLEAR, _STRONG = 10, 0.3
_PEAK_SCALES = 4


@dataclass(frozen=True, eq=False)
class Features:
    are_edges: bool
    places: tuple[NDArray[Any], ...]
    signs: FloatArray
    """1 for a rising edge or a bright peak, else −1."""
    stray: int
    """How many pixels a place may be off."""


def find_features(image: FloatArray, usable: BoolArray) -> list[Features]:
    """The edges and the peaks, of those kinds that there are enough of, at the finest scale that shows any."""
    for scale in _SCALES:
        others, stray = (scale,) * (image.ndim - 1), math.ceil(2 * scale)
        own_weight = ndimage.gaussian_filter1d(np.eye(1, 33, 16)[0], scale)[16] ** len(others)
        beside = ndimage.gaussian_filter(image, (*others, 0)) - np.float32(own_weight) * image
        smooth = ndimage.gaussian_filter1d(beside, scale)
        slope = np.diff(smooth)
        least, reach = _CLEAR * quiet_level(slope), math.ceil(_PEAK_SCALES * scale)
        edges = _strongest(np.abs(slope), usable[..., 1:], stray, least)
        # Against a dark ground the gaps between bright things are peaks too, but the weaker ones.
        sign = 1 if np.mean(smooth) >= np.median(smooth) else -1
        peaks = _strongest(_prominence(sign * smooth, reach), usable, stray, least * reach / 2)
        found = [
            Features(True, edges, np.sign(slope[edges]), stray),
            Features(False, peaks, np.full(len(peaks[0]), float(sign)), stray),
        ]
        if enough := [each for each in found if len(each.signs) >= _FEWEST]:
            return enough
    return []


def _prominence(values: FloatArray, reach: int) -> FloatArray:
    """How far the values fall within `reach` on the side where they fall less."""
    sides = [ndimage.minimum_filter1d(values, 2 * (reach // 2) + 1, origin=side * (reach // 2)) for side in (-1, 1)]
    return np.asarray(values - np.maximum(*sides))


def _strongest(strength: FloatArray, usable: BoolArray, rim: int, least: float) -> tuple[NDArray[Any], ...]:
    is_top = (strength == ndimage.maximum_filter1d(strength, 2 * rim + 1)) & usable & (strength > least)
    is_top[..., :rim] = is_top[..., -rim:] = False
    heights = np.sort(strength[is_top])[::-1][:_MOST]
    if len(heights) >= _FEWEST:
        is_top &= strength >= max(_STRONG * heights[_FEWEST - 1], heights[-1])
    return np.nonzero(is_top)


def quiet_level(values: FloatArray) -> float:
    """The root mean square in the quietest small squares."""
    return float(np.quantile(np.sqrt(np.mean(blocks(values) ** 2, axis=1)), 0.1))


def blocks(image: FloatArray) -> FloatArray:
    """One row for each small square in the last two axes."""
    high, wide = (min(_BLOCK, size) for size in image.shape[-2:])
    rows, columns = image.shape[-2] // high, image.shape[-1] // wide
    squares = image[..., : rows * high, : columns * wide].reshape(-1, rows, high, columns, wide)
    return squares.swapaxes(2, 3).reshape(-1, high * wide)
