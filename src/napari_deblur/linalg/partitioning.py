"""The pseudoinverse of a Toeplitz blur by partitioning (Stanimirović et al., 2013)."""

from typing import Annotated

import numpy as np
from scipy.linalg import lapack

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.linalg.toeplitz import toeplitz_matrix
from napari_deblur.options import Range
from napari_deblur.registry import register

# Rounding errors are multiplied by about the growth, so this leaves them well under 1e-7.
_LARGEST_GROWTH = 1e6


def _reciprocal_series(h: FloatArray, m: int) -> FloatArray:
    """The first `m` coefficients of 1 / h(z), which are the first row of the triangular block's inverse."""
    series, singular = lapack.dtbtrs(np.tile(h[:m], (m, 1)).T, np.eye(m, 1), uplo="L")
    return np.full(m, np.inf) if singular else series[:, 0]


def is_stable(h: FloatArray, m: int) -> bool:
    """Whether partitioning keeps its accuracy. It loses it where h(z) has a root inside the unit circle."""
    with np.errstate(over="ignore"):
        return bool(np.abs(h).sum() * np.abs(_reciprocal_series(h, m)).sum() <= _LARGEST_GROWTH)


@register("pinv", "block-partitioning")
def block_partitioning(h: FloatArray, m: int, *, block_size: Annotated[int | None, Range(1)] = None) -> FloatArray:
    """Invert the triangular block, then add the other columns in blocks: fastest, but only for near-flat kernels.

    Parameters
    ----------
    block_size
        How many columns each step adds (the paper's Algorithm 1). By default all at once (Algorithm 2).
    """
    if not is_stable(h, m):
        raise DeblurError(
            f"Partitioning would overflow or lose its accuracy on this kernel: over {m} rows the inverse of the "
            f"triangular block grows more than {_LARGEST_GROWTH:.0e} times. Use the solver 'banded'."
        )
    matrix = toeplitz_matrix(h, m)
    n = matrix.shape[1]
    inverse = np.empty((n, m))
    inverse[:m] = toeplitz_matrix(_reciprocal_series(h, m), m)[:, :m]
    step = block_size or max(n - m, 1)
    for start in range(m, n, step):
        progress.report((start - m) / (n - m))
        _add_columns(inverse[: start + step], matrix[:, start : start + step])
    return inverse


@register("pinv", "partitioning")
def partitioning(h: FloatArray, m: int) -> FloatArray:
    """Greville's recursion from the triangular block, one column at a time: only for near-flat kernels."""
    return block_partitioning(h, m, block_size=1)


def _add_columns(inverse: FloatArray, columns: FloatArray) -> None:
    """Turn A⁺, in the first rows of `inverse`, into [A | C]⁺ = [A⁺ − D Bᵀ; Bᵀ].

    Here D = A⁺C and Bᵀ = (I + DᵀD)⁻¹ Dᵀ A⁺. With [D; I] = [Q₁; Q₂] R these are Bᵀ = Q₂ Q₁ᵀ A⁺ and
    D Bᵀ = Q₁ Q₁ᵀ A⁺, which avoids squaring the condition of D.
    """
    count = columns.shape[1]
    known = inverse[:-count]
    filled = np.flatnonzero(columns.any(axis=1))
    basis = _orthonormalised(np.vstack([known[:, filled] @ columns[filled], np.eye(count)]))
    projection = basis[:-count].T @ known
    known -= basis[:-count] @ projection
    inverse[-count:] = basis[-count:] @ projection


def _orthonormalised(columns: FloatArray) -> FloatArray:
    """Cholesky QR, twice, which is as accurate as Householder's up to a condition of 1e7.

    It takes a few large products. Householder's many small ones each wait for every thread on a busy machine.
    """
    for _ in range(2):
        columns = columns @ np.linalg.inv(np.linalg.cholesky(columns.T @ columns)).T
    return columns
