"""Collaborative filtering: what the patches of a group share is kept, and what is small in all of them is noise.

A group is transformed along both axes of its patches and, by Haar's transform, across them. The loops run over a
batch of groups at once, whose coefficients lie as [coefficient, member, group], so that they are all vectorised.
"""

import numpy as np
from numpy.typing import NDArray

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.backend.parallel import kernel, split
from napari_deblur.solvers.patches.matching import MEMBERS, Groups, Indices

_BATCH = 16
_LANES = MEMBERS * _BATCH
# Rows a power of two apart would compete for the same lines of the cache.
_PITCH = _LANES + 16
# The transform pairs each half of the members with the other, which in this order are the next most alike.
_RANKS = np.arange(MEMBERS).reshape(2, 2, 2, 2).T.ravel()
# Beyond these, powers of a ratio would leave the range in which single precision is fast.
_LEAST, _MOST = np.float32(0.02), np.float32(1e3)
_HALF, _ROOT = np.float32(0.5), np.float32(0.5**0.5)


def filtered(
    noisy: FloatArray, groups: Groups, basis: FloatArray, thresholds: FloatArray, level: FloatArray | None = None
) -> FloatArray:
    """`noisy` without the coefficients whose squares are below `thresholds`, times the local `level` if given."""
    progress.checkpoint()
    search, image = groups.search, groups.padded(noisy)
    levels = np.empty(0, np.float32) if level is None else groups.padded(level).ravel()
    total, weight = np.zeros((2, *image.shape), np.float32)
    # Bands this high overlap only their neighbours, so every other one can be done at the same time.
    band = -(-(2 * search.radius + search.side) // search.step) * groups.corners.shape[1]
    corners = groups.corners.reshape(-1, MEMBERS)
    bands = -(-len(corners) // band)
    given = (band, corners, image.ravel(), image.shape[1], levels, basis, basis.T.copy(), thresholds.ravel())
    for parity in (0, 1):
        arguments = (parity, *given, total.ravel(), weight.ravel())
        split(_filter_bands, (bands + 1 - parity) // 2, *arguments, size=corners.size * basis.size)
    # So far each patch's weight lies on its corner alone.
    for reach in 1 << np.arange(search.side.bit_length() - 1):
        weight[reach:] += weight[:-reach]
        weight[:, reach:] += weight[:, :-reach]
    inside = (slice(search.margin, -search.margin),) * 2
    mean: FloatArray = total[inside] / weight[inside]
    return mean


@kernel
def _transform(source: FloatArray, matrix: FloatArray, target: FloatArray) -> None:
    """Multiply each patch by `matrix` and transpose it. Done twice, that is the transform along both axes."""
    side = len(matrix)
    for column in range(side):
        for first in range(0, side, 4):
            at = first * side + column
            s0, s1, s2, s3 = source[at], source[at + side], source[at + 2 * side], source[at + 3 * side]
            for row in range(0, side, 2):
                one, two = target[column * side + row], target[column * side + row + 1]
                v, w = matrix[row], matrix[row + 1]
                v0, v1, v2, v3 = v[first], v[first + 1], v[first + 2], v[first + 3]
                w0, w1, w2, w3 = w[first], w[first + 1], w[first + 2], w[first + 3]
                for i in range(_LANES):
                    x0, x1, x2, x3 = s0[i], s1[i], s2[i], s3[i]
                    one[i] = (one[i] if first else np.float32(0)) + v0 * x0 + v1 * x1 + v2 * x2 + v3 * x3
                    two[i] = (two[i] if first else np.float32(0)) + w0 * x0 + w1 * x1 + w2 * x2 + w3 * x3


@kernel
def _haar(values: FloatArray) -> None:
    """Haar's transform across the members, two levels at a time."""
    for run in (4 * _BATCH, _BATCH):
        a, b, c, d = values, values[run:], values[2 * run :], values[3 * run :]
        for i in range(run):
            even, odd, step, other = a[i] + c[i], b[i] + d[i], a[i] - c[i], b[i] - d[i]
            a[i], b[i], c[i], d[i] = _HALF * (even + odd), _HALF * (even - odd), _ROOT * step, _ROOT * other


@kernel
def _inverse_haar(values: FloatArray) -> None:
    for run in (_BATCH, 4 * _BATCH):
        a, b, c, d = values, values[run:], values[2 * run :], values[3 * run :]
        for i in range(run):
            even, odd, step, other = _HALF * (a[i] + b[i]), _HALF * (a[i] - b[i]), _ROOT * c[i], _ROOT * d[i]
            a[i], b[i], c[i], d[i] = even + step, odd + other, even - step, odd - other


@kernel
def _shrink(coefficients: FloatArray, thresholds: FloatArray, clarity: FloatArray, kept: FloatArray) -> None:
    """Drop the small coefficients of a batch. `kept` gets the noise that the others hold, lane by lane."""
    for i in range(_LANES):
        kept[i] = thresholds[0] if i < _BATCH else 0
    for index in range(len(thresholds)):
        values, threshold = coefficients[index], thresholds[index]
        _haar(values)
        # A group's mean always stays. The cut is steep but smooth, so that rounding cannot tip it.
        for i in range(0 if index else _BATCH, _LANES):
            ratio = values[i] * values[i] * clarity[i] / threshold
            ratio = _LEAST if ratio < _LEAST else _MOST if ratio > _MOST else ratio
            power = (ratio * ratio) * (ratio * ratio)
            share = power / (power + np.float32(1))
            values[i] *= share
            kept[i] += share * share * threshold
        _inverse_haar(values)


@kernel
def _gather(image: FloatArray, width: int, side: int, places: NDArray[np.uint32], patches: FloatArray) -> None:
    for row in range(side):
        for column in range(0, side, 4):
            at, pixels = row * side + column, image[row * width + column :]
            p0, p1, p2, p3 = patches[at], patches[at + 1], patches[at + 2], patches[at + 3]
            for i in range(_LANES):
                place = np.intp(places[i])
                p0[i], p1[i], p2[i], p3[i] = pixels[place], pixels[place + 1], pixels[place + 2], pixels[place + 3]


@kernel
def _scatter(
    patches: FloatArray, weights: FloatArray, width: int, side: int, places: NDArray[np.uint32], total: FloatArray
) -> None:
    for row in range(side):
        for column in range(0, side, 4):
            at, pixels = row * side + column, total[row * width + column :]
            p0, p1, p2, p3 = patches[at], patches[at + 1], patches[at + 2], patches[at + 3]
            for i in range(_LANES):
                place, weight = np.intp(places[i]), weights[i]
                pixels[place] += weight * p0[i]
                pixels[place + 1] += weight * p1[i]
                pixels[place + 2] += weight * p2[i]
                pixels[place + 3] += weight * p3[i]


@kernel
def _filter_bands(
    start: int,
    stop: int,
    parity: int,
    band: int,
    corners: Indices,
    image: FloatArray,
    width: int,
    levels: FloatArray,
    basis: FloatArray,
    inverse: FloatArray,
    thresholds: FloatArray,
    total: FloatArray,
    weight: FloatArray,
) -> None:
    """Add the filtered patches to `total`, each weighed by the inverse of the noise that its group keeps."""
    side = len(basis)
    patches, halfway = np.empty((side * side, _PITCH), np.float32), np.empty((side * side, _PITCH), np.float32)
    clarity, kept, weights = np.empty(_LANES, np.float32), np.empty(_LANES, np.float32), np.empty(_LANES, np.float32)
    places, middle = np.empty(_LANES, np.uint32), side // 2 * (width + 1)
    for index in range(2 * start + parity, 2 * stop + parity, 2):
        end = min((index + 1) * band, len(corners))
        for first in range(index * band, end, _BATCH):
            for group in range(_BATCH):
                members, level = corners[min(first + group, end - 1)], 0.0
                for rank in range(MEMBERS):
                    level += levels[members[rank] + middle] if len(levels) else 1
                for rank in range(MEMBERS):
                    places[rank * _BATCH + group] = members[_RANKS[rank]]
                    clarity[rank * _BATCH + group] = MEMBERS / level
            _gather(image, width, side, places, patches)
            _transform(patches, basis, halfway)
            _transform(halfway, basis, patches)
            _shrink(patches, thresholds, clarity, kept)
            _transform(patches, inverse, halfway)
            _transform(halfway, inverse, patches)
            for group in range(_BATCH):
                noise = 0.0
                for i in range(group, _LANES, _BATCH):
                    noise += kept[i]
                for i in range(group, _LANES, _BATCH):
                    weights[i] = thresholds[0] / noise if first + group < end else 0
                    weight[places[i]] += weights[i]
            _scatter(patches, weights, width, side, places, total)
