"""Harmless values for the pixels that have none."""

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import BoolArray, FloatArray
from napari_deblur.backend.parallel import kernel

_RELAXED_LAYERS = 8
_RELAXATIONS = 10


def filled(values: FloatArray, valid: BoolArray) -> FloatArray:
    """The gaps grown shut from their rims and then relaxed, so that they make no edge to sharpen."""
    if not valid.any():
        return np.zeros_like(values)
    result, shape = np.array(values, order="C"), (1, 1, *values.shape)[-2:]
    layers = np.where(valid, np.int32(0), np.int32(-1)).reshape(-1)
    _grow(result.reshape(-1), layers, np.flatnonzero(~valid), values.size // (shape[0] * shape[1]), *shape)
    return result


@kernel
def _neighbours(index: int, depth: int, height: int, width: int) -> tuple[int, int, int, int, int, int]:
    """Beyond the border a pixel is its own neighbour."""
    area = height * width
    z = index // area
    y = (index - z * area) // width
    x = index - z * area - y * width
    return (
        index - (x > 0),
        index + (x < width - 1),
        index - width * (y > 0),
        index + width * (y < height - 1),
        index - area * (z > 0),
        index + area * (z < depth - 1),
    )


@kernel
def _grow(
    values: FloatArray, layers: NDArray[np.int32], missing: NDArray[np.intp], depth: int, height: int, width: int
) -> None:
    """`layers` is 0 where there is a value, and -1 until a pixel's distance from those is known."""
    queue, count = np.empty_like(missing), 0
    for index in missing:
        for other in _neighbours(index, depth, height, width):
            if layers[other] == 0 and layers[index] < 0:
                layers[index], queue[count] = 1, index
                count += 1
    shallow = 0
    for at in range(len(queue)):
        index, total, known = queue[at], 0.0, 0
        for other in _neighbours(index, depth, height, width):
            if layers[other] < 0:
                layers[other], queue[count] = layers[index] + 1, other
                count += 1
            elif layers[other] < layers[index]:
                total, known = total + values[other], known + 1
        values[index] = total / known
        shallow += layers[index] <= _RELAXED_LAYERS
    for _ in range(_RELAXATIONS):
        for index in queue[:shallow]:
            total, known = 0.0, 0
            for other in _neighbours(index, depth, height, width):
                if other != index:
                    total, known = total + values[other], known + 1
            values[index] = total / known
