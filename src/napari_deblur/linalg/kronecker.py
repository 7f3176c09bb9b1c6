"""The sum of Kronecker products nearest to a blur matrix, found from the small kernel alone (Lv et al., 2012).

A blur matrix is linear in its kernel, and the matrix of an outer product is a Kronecker product. So, with C the
Gram matrix of the single-tap matrices along an axis, the Frobenius distance between two blur matrices is the
distance between their kernels after weighting each axis by a square root of its C.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.linalg.cache import reused

# A kernel that was stored as float32 has spurious terms of about this relative size.
_NEGLIGIBLE_TERM = 1e-7
_MOST_SWEEPS = 50


@dataclass(frozen=True)
class KroneckerSum:
    """A kernel approximated by a sum of outer products.

    Attributes
    ----------
    kernel
        The sum.
    leading
        The best single outer product, as one vector an axis.
    terms
        How many outer products there are.
    error
        The relative Frobenius error of the blur matrix.
    """

    kernel: FloatArray
    leading: tuple[FloatArray, ...]
    terms: int
    error: float


@reused
@one_blas_thread()
def nearest_kronecker_sum(kernel: FloatArray, terms: int | None, *grams: FloatArray) -> KroneckerSum:
    """The best sum of at most `terms` terms, or for None the exact one.

    `grams` has the Gram matrix of each axis. Without them all taps weigh the same. Up to two axes the sum is
    optimal. Beyond that no closed form exists, and it is a local optimum of alternating least squares.
    """
    roots = [_square_root(gram) for gram in grams] or [np.eye(size) for size in kernel.shape]
    inverses = [np.linalg.pinv(root) for root in roots]
    weighted = multiply_axes(kernel, roots)
    leading = tuple(inverse @ column[:, 0] for inverse, column in zip(inverses, _best_terms(weighted, 1), strict=True))
    exact = _exact_terms(weighted)
    if terms is None or terms >= exact:
        return KroneckerSum(kernel, leading, exact, 0.0)
    total = _summed(_best_terms(weighted, terms))
    error = float(np.linalg.norm(weighted - total) / np.linalg.norm(weighted))
    return KroneckerSum(multiply_axes(total, inverses), leading, terms, error)


def multiply_axes(array: FloatArray, matrices: Sequence[FloatArray]) -> FloatArray:
    """The Kronecker product of `matrices` applied to `array`, one matrix along each axis."""
    for matrix in matrices:
        array = np.tensordot(array, matrix, (0, 1))
    return array


def _square_root(gram: FloatArray) -> FloatArray:
    """R with RᵀR = `gram`. Cholesky would fail for a kernel longer than the image, whose Gram matrix is singular."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > 1e-13 * values[-1]
    root: FloatArray = (vectors[:, kept] * np.sqrt(values[kept])).T
    return root


def _exact_terms(array: FloatArray) -> int:
    """How many terms are sure to make up `array`: its rank, for a matrix."""
    ranks = sorted(int(np.linalg.matrix_rank(lines, rtol=_NEGLIGIBLE_TERM)) for lines in _unfoldings(array))
    return max(math.prod(ranks[:-1]), 1)


def _best_terms(array: FloatArray, terms: int) -> list[FloatArray]:
    """The terms as the columns of one matrix an axis. Those of a matrix are its leading singular pairs."""
    found, rest = [], array
    for _ in range(terms):
        start = [np.linalg.eigh(lines @ lines.T).eigenvectors[:, -1:] for lines in _unfoldings(rest)]
        found.append(_refined(rest, start))
        rest = rest - _summed(found[-1])
    factors = [np.hstack(columns) for columns in zip(*found, strict=True)]
    return factors if array.ndim <= 2 else _refined(array, factors)


def _unfoldings(array: FloatArray) -> list[FloatArray]:
    return [np.moveaxis(array, axis, 0).reshape(size, -1) for axis, size in enumerate(array.shape)]


def _refined(array: FloatArray, factors: list[FloatArray]) -> list[FloatArray]:
    """Alternating least squares: each axis in turn is made optimal for the others."""
    factors, unfoldings = list(factors), _unfoldings(array)
    error = np.inf
    for _ in range(_MOST_SWEEPS):
        progress.checkpoint()
        for axis, lines in enumerate(unfoldings):
            others = _outer_products(factors[:axis] + factors[axis + 1 :], factors[0].shape[1])
            factors[axis] = lines @ others @ np.linalg.pinv(others.T @ others, hermitian=True)
        previous, error = error, float(np.linalg.norm(array - _summed(factors)))
        if error >= (1 - 1e-9) * previous:
            break
    return factors


def _outer_products(factors: Sequence[FloatArray], terms: int) -> FloatArray:
    """A matrix whose column k is the flattened outer product of the columns k of `factors`."""
    return functools.reduce(linalg.khatri_rao, factors, np.ones((1, terms)))


def _summed(factors: Sequence[FloatArray]) -> FloatArray:
    first, *rest = factors
    return (first @ _outer_products(rest, first.shape[1]).T).reshape([len(factor) for factor in factors])
