"""The approximate SVD of a blur matrix: the vectors of its first Kronecker term, and the diagonal they leave."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft, linalg

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray, Shape
from napari_deblur.backend.parallel import workers
from napari_deblur.errors import DeblurError
from napari_deblur.linalg.cache import reused
from napari_deblur.linalg.kronecker import KroneckerSum, multiply_axes, nearest_kronecker_sum
from napari_deblur.linalg.toeplitz import toeplitz_matrix
from napari_deblur.operators.boundary import extension_matrix, psf_margins
from napari_deblur.solvers.spectral.expansion import Expansion

_LONGEST_DENSE_AXIS = 4096


@dataclass(frozen=True)
class _Basis:
    """Uᵀ and V along the last axis, and the diagonal of Uᵀ E V for each single-tap matrix E, as a column."""

    name: str
    analyse: Callable[[FloatArray], FloatArray]
    synthesise: Callable[[FloatArray], FloatArray]
    tap_values: FloatArray


def approximate_blur(psf: FloatArray, shape: Shape, boundary: str, terms: int | None) -> KroneckerSum:
    """The Kronecker sum nearest to the matrix that blurs an image of `shape` under `boundary`."""
    if boundary == "unknown":
        return nearest_kronecker_sum(psf, terms)
    grams = (tap_gram(taps, size, boundary) for taps, size in zip(psf.shape, shape, strict=True))
    return nearest_kronecker_sum(psf, terms, *grams)


def singular_expansion(
    image: FloatArray, blur: KroneckerSum, boundary: str, *, dense: bool = False
) -> tuple[Expansion, list[str]]:
    """`image` along the approximate singular vectors, and the name of the transform along each axis.

    Unless it must be `dense`, a fast transform that diagonalises the blur stands in for the SVD.
    """
    fast = [None if dense else _fast_basis(blur.kernel, axis, size, boundary) for axis, size in enumerate(image.shape)]
    for axis, size in enumerate(image.shape):
        if fast[axis] is None and size > _LONGEST_DENSE_AXIS:
            raise DeblurError(
                f"Here the boundary {boundary!r} needs a dense SVD, which is limited to axes of {_LONGEST_DENSE_AXIS} "
                f"pixels, and one has {size}. Use the boundary 'unknown'{', without `as_published`' * dense}."
            )
    bases = []
    for axis, size in enumerate(image.shape):
        progress.report(axis / image.ndim)
        bases.append(fast[axis] or _singular_basis(blur.leading[axis], size, boundary))

    def along_every_axis(array: FloatArray, transforms: list[Callable[[FloatArray], FloatArray]]) -> FloatArray:
        for transform in transforms:
            progress.checkpoint()
            array = transform(np.moveaxis(array, 0, -1))
        return array

    expansion = Expansion(
        multiply_axes(blur.kernel, [basis.tap_values for basis in bases]).astype(image.dtype),
        along_every_axis(image, [basis.analyse for basis in bases]),
        lambda scene: along_every_axis(scene, [basis.synthesise for basis in bases]),
        pixels=image.size,
        paired=slice(0),
    )
    return expansion, [basis.name for basis in bases]


@reused
def tap_gram(taps: int, size: int, boundary: str) -> FloatArray:
    """The inner products of the single-tap blur matrices, each of which is `size` rows of the extension matrix."""
    extension = extension_matrix(size, psf_margins([taps])[0], boundary)
    products = extension @ extension.T
    gram = np.zeros((taps, taps))
    for offset in range(taps):
        running = np.r_[0, np.cumsum(products.diagonal(offset))]
        first = np.arange(taps - offset)
        gram[first, first + offset] = gram[first + offset, first] = running[first + size] - running[first]
    return gram[::-1, ::-1]


def _singular_basis(kernel: FloatArray, size: int, boundary: str) -> _Basis:
    # Scaled and rounded, the kernels of two like axes share one decomposition.
    left, right, tap_values = _decomposed(np.round(kernel / kernel[np.abs(kernel).argmax()], 12) + 0.0, size, boundary)
    return _Basis(
        "SVD",
        lambda lines: np.tensordot(lines, left.astype(lines.dtype, copy=False), (-1, 0)),
        lambda lines: np.tensordot(lines, right.astype(lines.dtype, copy=False), (-1, 1)),
        tap_values,
    )


@reused
def _decomposed(kernel: FloatArray, size: int, boundary: str) -> tuple[FloatArray, FloatArray, FloatArray]:
    taps = len(kernel)
    extension = extension_matrix(size, psf_margins([taps])[0], boundary)
    matrix = toeplitz_matrix(kernel[::-1], size) @ extension
    try:
        left, _, right = linalg.svd(matrix)
    except linalg.LinAlgError:  # divide and conquer is faster, but now and then fails to converge
        left, _, right = linalg.svd(matrix, lapack_driver="gesvd")
    extended = np.asarray(extension @ right.T)
    tap_values = [np.einsum("ij,ij->j", left, extended[first : first + size]) for first in reversed(range(taps))]
    return left, right.T, np.column_stack(tap_values)


def _fast_basis(kernel: FloatArray, axis: int, size: int, boundary: str) -> _Basis | None:
    """The trigonometric transform that diagonalises every term along `axis`, if there is one.

    For the whole-sample and antireflective boundaries these are eigenvectors, not quite orthogonal. They include
    the flat image, so truncating them does not ripple at the edges as truncating the singular vectors does.
    """
    taps = kernel.shape[axis]
    lines = np.pad(np.moveaxis(kernel, axis, 0).reshape(taps, -1), [(0, 1 - taps % 2), (0, 0)])
    tolerance = 1e-7 * np.abs(lines).max()
    if np.abs(lines - lines[::-1]).max() > tolerance:
        return None
    is_sharp = np.abs(lines[: taps // 2]).max(initial=0) <= tolerance
    angles = np.pi * np.outer(np.arange(size), np.arange(taps) - taps // 2)
    if is_sharp or boundary == "half-sample":
        return _cosine_basis(2, np.cos(angles / size))
    if boundary == "zero" or size < 3:
        return None
    if boundary == "whole-sample":
        return _cosine_basis(1, np.cos(angles / (size - 1)))
    angles[-1] = 0
    return _Basis("antireflective", _to_ramp_and_sines, _from_ramp_and_sines, np.cos(angles / (size - 1)))


def _cosine_basis(kind: Literal[1, 2], tap_values: FloatArray) -> _Basis:
    # Making the first kind orthogonal would rescale the end pixels, and it would no longer diagonalise.
    return _Basis(
        f"DCT-{'I' * kind}",
        lambda lines: fft.dct(lines, kind, norm="ortho", workers=workers(lines.size), orthogonalize=kind == 2),
        lambda lines: fft.idct(lines, kind, norm="ortho", workers=workers(lines.size), orthogonalize=kind == 2),
        tap_values,
    )


def _to_ramp_and_sines(lines: FloatArray) -> FloatArray:
    """The two end values, which fix a ramp, and between them the sine series of what the ramp leaves."""
    return _between_ends(lines, _sine_transform(lines[..., 1:-1] - _ramp(lines)))


def _from_ramp_and_sines(coefficients: FloatArray) -> FloatArray:
    return _between_ends(coefficients, _sine_transform(coefficients[..., 1:-1]) + _ramp(coefficients))


def _sine_transform(lines: FloatArray) -> FloatArray:
    transformed: FloatArray = fft.dst(lines, 1, norm="ortho", workers=workers(lines.size))
    return transformed


def _ramp(lines: FloatArray) -> FloatArray:
    ramp: FloatArray = np.linspace(lines[..., 0], lines[..., -1], lines.shape[-1], axis=-1)[..., 1:-1]
    return ramp


def _between_ends(lines: FloatArray, inner: FloatArray) -> FloatArray:
    return np.concatenate([lines[..., :1], inner, lines[..., -1:]], axis=-1)
