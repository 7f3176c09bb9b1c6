"""Real FFTs of fast length, on all cores, skipping the lines that are only padding."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import fft

from napari_deblur.backend.arrays import ComplexArray, FloatArray, Shape, along
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.backend.parallel import workers

_DIRECT_TAPS = 32


def fast_shape(shape: Sequence[int]) -> Shape:
    """The smallest shape, no smaller than `shape`, that transforms quickly."""
    return tuple(int(fft.next_fast_len(size, real=True)) for size in shape)


def tight_shape(shape: Sequence[int]) -> Shape:
    """Like `fast_shape`, but a long axis, on which fast lengths lie far apart, may have one factor of 7, 11 or 13.

    A volume pays for its padding three times over, so all its axes may have factors of 7 and 11.
    """
    if len(shape) > 2:
        return tuple(map(fft.next_fast_len, shape))
    return tuple(
        min(fast, *(step * fast_shape([-(-size // step)])[0] for step in (14, 22, 26))) if size > 512 else fast
        for size, fast in zip(shape, fast_shape(shape), strict=True)
    )


def padded_shape(shape: Sequence[int], psf_shape: Sequence[int]) -> Shape:
    """A fast shape on which circular convolution does not wrap into the frame."""
    return fast_shape([size + taps - 1 for size, taps in zip(shape, psf_shape, strict=True)])


def forward(image: FloatArray, shape: Sequence[int] | None = None) -> ComplexArray:
    """The half spectrum of `image`, padded at its far ends with zeros to `shape`."""
    shape = image.shape if shape is None else tuple(shape)
    threads = workers(int(np.prod(shape)))
    spectrum: ComplexArray = fft.rfft(image, shape[-1], workers=threads)
    for axis in reversed(range(image.ndim - 1)):
        spectrum = fft.fft(spectrum, shape[axis], axis, overwrite_x=True, workers=threads)
    return spectrum


def inverse(spectrum: ComplexArray, shape: Sequence[int], keep: Sequence[int] | None = None) -> FloatArray:
    """The image of `shape` with this half spectrum, or its first `keep` pixels. `spectrum` is destroyed."""
    keep = shape if keep is None else keep
    threads = workers(int(np.prod(shape)))
    for axis in range(spectrum.ndim - 1):
        spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True, workers=threads)
        spectrum = spectrum[(slice(None),) * axis + (slice(keep[axis]),)]
    image: FloatArray = fft.irfft(spectrum, shape[-1], overwrite_x=True, workers=threads)
    return image[..., : keep[-1]]


def otf_of(psf: FloatArray, shape: Sequence[int], dtype: DTypeLike = np.float64) -> ComplexArray:
    """The half spectrum of circular convolution with `psf` on a grid of `shape`. It moves nothing."""
    spectrum: NDArray[Any] = psf.astype(dtype)
    for axis in reversed(range(psf.ndim)):
        if axis == 0 < psf.ndim - 1 and psf.shape[0] <= _DIRECT_TAPS:
            return _summed_directly(spectrum, shape[0])
        lines = _wrapped(spectrum, axis, shape[axis])
        transform = fft.rfft if axis == psf.ndim - 1 else fft.fft
        spectrum = transform(lines, axis=axis, overwrite_x=True, workers=workers(lines.size))
    return spectrum


def _summed_directly(lines: ComplexArray, size: int) -> ComplexArray:
    """The transform along the first axis as a matrix product, which for few taps beats an FFT of mostly zeros."""
    turns = np.outer(np.arange(size), np.arange(len(lines)) - len(lines) // 2) % size / size
    waves = np.exp(-2j * np.pi * turns).astype(lines.dtype)
    with one_blas_thread():
        spectrum: ComplexArray = np.tensordot(waves, lines, 1)
    return spectrum


def _wrapped(kernel: NDArray[Any], axis: int, size: int) -> NDArray[Any]:
    """`kernel` on a circle of `size` points along `axis`, with its centre at 0."""
    wrapped = np.zeros((*kernel.shape[:axis], size, *kernel.shape[axis + 1 :]), kernel.dtype)
    source, target = np.moveaxis(kernel, axis, 0), np.moveaxis(wrapped, axis, 0)
    positions = (np.arange(len(source)) - len(source) // 2) % size
    for start in range(0, len(source), size):
        target[positions[start : start + size]] += source[start : start + size]
    return wrapped


def power(spectrum: ComplexArray) -> FloatArray:
    """The squared magnitude."""
    squared: FloatArray = np.square(spectrum.real)
    squared += np.square(spectrum.imag)
    return squared


def frequencies(shape: Sequence[int]) -> list[FloatArray]:
    """Cycles a pixel along each axis of the half spectrum, shaped to broadcast."""
    lines = [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])]
    return [along(line, axis, len(shape)) for axis, line in enumerate(lines)]


def laplacian(shape: Sequence[int], dtype: DTypeLike = np.float64) -> FloatArray:
    """The eigenvalues of the negative discrete Laplacian on the half spectrum."""
    terms = [(4 * np.sin(np.pi * line) ** 2).astype(dtype) for line in frequencies(shape)]
    total: FloatArray = sum(terms[1:], terms[0])
    return total
