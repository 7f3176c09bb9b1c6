"""Transforms into buffers that the caller owns, for loops that must not allocate.

Both directions are orthonormal. A real array smaller than the grid stands for its first pixels, the rest
being zero or unwanted, and the lines that hold none of it are skipped.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_deblur.backend.arrays import ComplexArray, FloatArray, Shape
from napari_deblur.backend.parallel import kernel, split, workers

_CACHED_SIZE = 1 << 15


def spectrum_buffer(grid: Shape, dtype: np.dtype[Any]) -> ComplexArray:
    return np.empty((*grid[:-1], grid[-1] // 2 + 1), np.result_type(dtype, np.complex64))


def forward(image: FloatArray, grid: Shape, spectrum: ComplexArray) -> None:
    """Write the half spectrum of `image` into `spectrum`."""
    _along_last_axis(np.fft.rfft, image, grid[-1], spectrum[tuple(map(slice, image.shape[:-1]))])
    for axis in reversed(range(image.ndim - 1)):
        lines = spectrum[tuple(map(slice, image.shape[:axis]))]
        lines[(slice(None),) * axis + (slice(image.shape[axis], None),)] = 0
        _in_place(fft.fft, lines, axis)


def inverse(spectrum: ComplexArray, grid: Shape, image: FloatArray) -> None:
    """Write the image with this half spectrum into `image`. `spectrum` is destroyed."""
    for axis in range(image.ndim - 1):
        _in_place(fft.ifft, spectrum[tuple(map(slice, image.shape[:axis]))], axis)
    _along_last_axis(np.fft.irfft, spectrum[tuple(map(slice, image.shape[:-1]))], grid[-1], image)


def multiply(spectrum: ComplexArray, otf: ComplexArray, *, conjugate: bool = False) -> None:
    """Multiply `spectrum` by `otf` or its conjugate."""
    real = spectrum.real.dtype
    pairs = (array.reshape(-1).view(real) for array in (spectrum, otf))
    split(_multiply, spectrum.size, *pairs, real.type(-1 if conjugate else 1))


@kernel
def _multiply(start: int, stop: int, spectrum: FloatArray, otf: FloatArray, sign: float) -> None:
    values, factors = spectrum[2 * start : 2 * stop], otf[2 * start : 2 * stop]
    for i in range(stop - start):
        a, b, c, d = values[2 * i], values[2 * i + 1], factors[2 * i], sign * factors[2 * i + 1]
        values[2 * i], values[2 * i + 1] = a * c - b * d, a * d + b * c


def _along_last_axis(transform: Callable[..., Any], source: NDArray[Any], length: int, target: NDArray[Any]) -> None:
    """numpy's real transforms take `out`, which scipy's do not, but need the threads supplied."""
    source, target = np.atleast_2d(source, target)

    is_cropped = target.dtype.kind == "f" and target.shape[-1] < length

    def share(start: int, stop: int) -> None:
        if not is_cropped:
            transform(source[start:stop], length, norm="ortho", out=target[start:stop])
            return
        step = max(1, _CACHED_SIZE * len(source) // source.size)
        lines = np.empty((step, *target.shape[1:-1], length), target.dtype)
        for at in range(start, stop, step):
            part = slice(at, min(at + step, stop))
            done = transform(source[part], length, norm="ortho", out=lines[: part.stop - at])
            target[part] = done[..., : target.shape[-1]]

    split(share, len(source), size=source.size)


def _in_place(transform: Callable[..., Any], lines: ComplexArray, axis: int) -> None:
    result = transform(lines, axis=axis, norm="ortho", overwrite_x=True, workers=workers(lines.size))
    if not np.may_share_memory(result, lines):  # scipy may decline to overwrite
        lines[...] = result
