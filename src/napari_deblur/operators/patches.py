"""Boxes of a periodic grid, cut out, transformed and put back in batches. All arrays here have three axes."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_deblur.backend.arrays import ComplexArray, FloatArray, Shape
from napari_deblur.backend.parallel import kernel, split

T = TypeVar("T")
R = TypeVar("R")

# A batch of about this many pixels stays in the cache.
_BATCH_SIZE = 1 << 17


def as_volume(array: NDArray[Any], leading: int = 0) -> NDArray[Any]:
    """`array` with axes of length 1 put in after the `leading` ones, so that three follow them."""
    return array.reshape(array.shape[:leading] + (1,) * (3 + leading - array.ndim) + array.shape[leading:])


def volume_shape(shape: Shape) -> Shape:
    return (1,) * (3 - len(shape)) + shape


def folded(kernels: FloatArray, shape: Shape) -> FloatArray:
    """Kernels, on the last axes, wrapped around any period in `shape` that is shorter than they are."""
    for axis, size in enumerate(shape, -len(shape)):
        if (taps := kernels.shape[axis]) > size:
            wrapping = np.eye(size, dtype=kernels.dtype)[np.arange(taps) % size]
            kernels = np.moveaxis(np.moveaxis(kernels, axis, -1) @ wrapping, -1, axis)
    return kernels


def batches_of(count: int, size: int) -> list[slice]:
    """Even batches of `count` items that have `size` pixels each."""
    batches = min(count, math.ceil(count * size / _BATCH_SIZE))
    return [slice(count * at // batches, count * (at + 1) // batches) for at in range(batches)]


def over_batches(work: Callable[[T], R], batches: Sequence[T], size: int) -> list[R]:
    """The work done on each batch, on all cores."""
    shares = split(lambda start, stop: [work(each) for each in batches[start:stop]], len(batches), size=size)
    return [done for share in shares for done in share]


def spectra_of(patches: FloatArray, shape: Shape) -> ComplexArray:
    """The half spectra over the last three axes, padded with zeros to `shape`."""
    spectra: ComplexArray = fft.rfft(patches, shape[-1])
    for axis in (-2, -3):
        if shape[axis] > 1:
            spectra = fft.fft(spectra, shape[axis], axis, overwrite_x=True)
    return spectra


def patches_of(spectra: ComplexArray, shape: Shape, keep: Shape) -> FloatArray:
    """The inverse of `spectra_of`, with whole lines but only the first `keep` of them. `spectra` is destroyed."""
    if shape[0] > 1:
        spectra = fft.ifft(spectra, axis=-3, overwrite_x=True)[..., : keep[0], :, :]
    if shape[1] > 1:
        spectra = fft.ifft(spectra, axis=-2, overwrite_x=True)[..., : keep[1], :]
    patches: FloatArray = fft.irfft(spectra, shape[-1], overwrite_x=True)
    return patches


@kernel
def cut(grid: FloatArray, corners: NDArray[np.intp], weights: FloatArray, patches: FloatArray) -> None:
    """Set `patches[b, r]` to `weights[b, r]` times the box at `corners[b]`. Weights of one plane serve all planes.

    The lines of `patches` may be longer than those of `weights`, and end in zeros then.
    """
    count, terms, planes, rows, _ = patches.shape
    depth, height, width = grid.shape
    columns = weights.shape[4]
    for b in range(count):
        left = corners[b, 2] % width
        before_wrap = min(columns, width - left)
        for z in range(planes):
            for y in range(rows):
                line = grid[(corners[b, 0] + z) % depth, (corners[b, 1] + y) % height]
                head = line[left:]
                for r in range(terms):
                    weight, target = weights[b, r, z % weights.shape[2], y], patches[b, r, z, y]
                    for i in range(before_wrap):
                        target[i] = head[i] * weight[i]
                    for i in range(before_wrap, columns):
                        target[i] = line[(left + i) % width] * weight[i]
                    target[columns:] = 0


@kernel
def paste(patches: FloatArray, corners: NDArray[np.intp], weights: FloatArray, grid: FloatArray) -> None:
    """The adjoint of `cut`, added to `grid`."""
    count, terms, planes, rows, _ = patches.shape
    depth, height, width = grid.shape
    columns = weights.shape[4]
    for b in range(count):
        left = corners[b, 2] % width
        before_wrap = min(columns, width - left)
        for z in range(planes):
            for y in range(rows):
                line = grid[(corners[b, 0] + z) % depth, (corners[b, 1] + y) % height]
                head = line[left:]
                for r in range(terms):
                    weight, source = weights[b, r, z % weights.shape[2], y], patches[b, r, z, y]
                    for i in range(before_wrap):
                        head[i] += source[i] * weight[i]
                    for i in range(before_wrap, columns):
                        line[(left + i) % width] += source[i] * weight[i]
