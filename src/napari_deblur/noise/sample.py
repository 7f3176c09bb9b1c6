"""A part of a large image on which to choose parameters."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from napari_deblur.backend.arrays import AnyArray, Region, Shape

_SAMPLE_SIZE = {1: 1 << 16, 2: 384**2}
_VOLUME_SAMPLE_SIZE = 32 * 128**2
_CANDIDATES_AN_AXIS = 4


def sample_shape(shape: Sequence[int], psf_shape: Sequence[int]) -> Shape:
    """The shape of the sample: all of a small image, and never less than two PSFs across."""
    budget = _SAMPLE_SIZE.get(len(shape), _VOLUME_SAMPLE_SIZE)
    if math.prod(shape) <= 1.5 * budget:
        return tuple(shape)
    sides = list(shape)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        even_share = round(budget ** (1 / (len(shape) - done)))
        sides[axis] = min(shape[axis], max(even_share, 2 * psf_shape[axis]))
        budget = max(budget // sides[axis], 1)
    return tuple(sides)


def sample_region(image: AnyArray, psf_shape: Sequence[int]) -> Region:
    """The sample of a sample is itself, so a tiled run and a whole one choose the same parameters."""
    return detailed_region(image, sample_shape(image.shape, psf_shape))


def detailed_region(image: AnyArray, sides: Sequence[int]) -> Region:
    """The region with the least detail that is not below the average. A lazy image is read only in part."""
    starts = [
        np.unique(np.linspace(0, size - side, min(_CANDIDATES_AN_AXIS, 2 * size // side - 1) | 1, dtype=int))
        for size, side in zip(image.shape, sides, strict=True)
    ]
    regions = [
        tuple(slice(int(start), int(start) + side) for start, side in zip(corner, sides, strict=True))
        for corner in itertools.product(*starts)
    ]
    if len(regions) == 1:
        return regions[0]
    detail = np.array([_detail(image[region]) for region in regions])
    return regions[int(np.argmin(np.where(detail >= detail.mean(), detail, np.inf)))]


def _detail(block: AnyArray) -> float:
    """The mean squared step between pixels four apart."""
    coarse = np.array(block[(slice(None, None, 4),) * block.ndim], dtype=np.float64)
    finite = np.isfinite(coarse)
    coarse[~finite] = np.nan
    total = np.sum if finite.all() else np.nansum
    return sum(float(total(np.square(np.diff(coarse, axis=axis)))) for axis in range(coarse.ndim)) / coarse.size
