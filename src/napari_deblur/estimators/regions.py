"""The part of an image that says most about its blur."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_deblur.backend.arrays import AnyArray, FloatArray, Region, Shape

_CANDIDATES = 49
_SCORED_SIZE = 1 << 14
_LEAST_SURROUND, _MOST_SURROUND = 0.01, 0.7


def edge_strength(block: AnyArray) -> float:
    """How rich `block` is in edges that run in every direction. Noise and a few hot pixels add little."""
    step = max(1, round((math.prod(block.shape) / _SCORED_SIZE) ** (1 / len(block.shape))))
    coarse = np.asarray(block[tuple(slice(None, None, step if size >= 16 * step else 1) for size in block.shape)])
    coarse = np.where(np.isfinite(coarse), coarse.astype(np.float64), np.nan).squeeze()
    if coarse.ndim == 0:
        return 0.0
    slopes = np.nan_to_num(np.reshape(np.gradient(ndimage.gaussian_filter(coarse, 1)), (coarse.ndim, -1)))
    # Weighing each slope by its size, not its square, lets many edges outvote a few strong ones.
    slopes /= np.sqrt(np.maximum(np.linalg.norm(slopes, axis=0), np.finfo(float).tiny))
    strengths = np.linalg.eigvalsh(slopes @ slopes.T / coarse.size)
    return float(strengths[0] + 0.1 * strengths[-1])


def region_shape(shape: Sequence[int], size: int) -> Shape:
    """The most even shape of about `size` pixels that fits in `shape`."""
    sides = list(shape)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        sides[axis] = min(shape[axis], round(size ** (1 / (len(shape) - done))))
        size = max(size // sides[axis], 1)
    return tuple(sides)


def informative_region(image: AnyArray, size: int) -> Region:
    """The region of about `size` pixels that is richest in edges. A lazy image is read only in part."""
    if math.prod(image.shape) <= 1.2 * size:
        return tuple(slice(0, side) for side in image.shape)
    sides = region_shape(image.shape, size)
    most = round(_CANDIDATES ** (1 / len(sides)))
    starts = [
        np.linspace(0, length - side, min(most, math.ceil(3 * length / side) - 2), dtype=int)
        for length, side in zip(image.shape, sides, strict=True)
    ]
    regions = (
        tuple(slice(int(start), int(start) + side) for start, side in zip(corner, sides, strict=True))
        for corner in itertools.product(*starts)
    )
    return max(regions, key=lambda region: edge_strength(image[region]))


def spread_indices(count: int, most: int) -> list[int]:
    """At most `most` indices below `count`, evenly spread."""
    return [round(index) for index in np.linspace(0, count - 1, min(count, most))]


def informative_plane(image: FloatArray) -> FloatArray:
    """The 2D plane of a stack that is richest in edges. A 1D signal becomes a single row."""
    planes = np.atleast_2d(image).reshape(-1, *np.atleast_2d(image).shape[-2:])
    if len(planes) == 1:
        return planes.reshape(planes.shape[1:])
    best: FloatArray = max((planes[index] for index in spread_indices(len(planes), _CANDIDATES)), key=edge_strength)
    return best


def without_surround(plane: FloatArray) -> FloatArray:
    """`plane` with its nearest values in place of a constant surround, as that of a CT slice or a turned picture.

    The surround's rim was never blurred, so it would pass for proof that nothing was.
    """
    for extreme in (plane.min(), plane.max()):
        constant = plane == extreme
        if not _LEAST_SURROUND < constant.mean() < _MOST_SURROUND:
            continue
        from_left, from_right = (np.logical_and.accumulate(each, axis=1) for each in (constant, constant[:, ::-1]))
        surround = from_left | from_right[:, ::-1]
        # In a drawing the inside is constant too, and its rim is as good an edge as any.
        is_drawn = np.mean((plane[1:] == plane[:-1])[~surround[1:]]) > 0.5
        if surround.sum() > 0.95 * constant.sum() and not is_drawn:
            nearest = ndimage.distance_transform_edt(surround, return_distances=False, return_indices=True)
            return np.asarray(plane[tuple(nearest)])
    return plane
