"""Smoothing of large arrays on all cores."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.backend.parallel import kernel, split


def neighbours(size: int, offsets: NDArray[np.intp], *, periodic: bool) -> NDArray[np.intp]:
    """For each index (rows) and offset (columns), the index that far on: around a circle, or in a mirror."""
    moved = (np.arange(size)[:, None] + offsets) % (size if periodic else 2 * size)
    return np.where(moved < size, moved, 2 * size - 1 - moved)


def smooth(image: FloatArray, sigmas: Sequence[float], spare: FloatArray, *, periodic: bool) -> None:
    """Filter a contiguous single-precision `image` with a Gaussian, in place. `spare` is like it, and is destroyed."""
    source, target = image, spare
    for axis, (size, sigma) in enumerate(zip(image.shape, sigmas, strict=True)):
        if size == 1 or sigma < 0.3:
            continue
        offsets = np.arange(-math.ceil(2.5 * sigma), math.ceil(2.5 * sigma) + 1)
        taps = np.exp(-0.5 * (offsets / sigma) ** 2)
        arguments = (neighbours(size, offsets, periodic=periodic), (taps / taps.sum()).astype(np.float32))
        blocks = [each.reshape(math.prod(image.shape[:axis]), size, -1) for each in (source, target)]
        if axis < image.ndim - 1:
            split(_across_lines, size, *blocks, *arguments, size=image.size)
        else:
            split(
                _along_lines, len(blocks[0]), *(each.reshape(-1, size) for each in blocks), *arguments, size=image.size
            )
        source, target = target, source
    if source is not image:
        image[...] = source


@kernel
def _across_lines(
    start: int, stop: int, source: FloatArray, target: FloatArray, indices: NDArray[np.intp], taps: FloatArray
) -> None:
    for block in range(len(source)):
        for first in range(0, source.shape[2], 4096):  # so that the sum stays in the cache
            for index in range(start, stop):
                total = target[block, index, first : first + 4096]
                for i in range(len(total)):
                    total[i] = 0
                for tap in range(len(taps)):
                    values, weight = source[block, indices[index, tap], first : first + 4096], taps[tap]
                    for i in range(len(total)):
                        total[i] += weight * values[i]


@kernel
def _along_lines(
    start: int, stop: int, source: FloatArray, target: FloatArray, indices: NDArray[np.intp], taps: FloatArray
) -> None:
    size, half = source.shape[1], len(taps) // 2
    padded = np.empty(size + 2 * half, np.float32)
    for line in range(start, stop):
        given, total, middle = source[line], target[line], padded[half:]
        for i in range(size):
            middle[i], total[i] = given[i], 0
        for i in range(half):
            padded[i], middle[size + i] = given[indices[0, i]], given[indices[size - 1, half + 1 + i]]
        for tap in range(len(taps)):
            values, weight = padded[tap:], taps[tap]
            for i in range(size):
                total[i] += weight * values[i]
