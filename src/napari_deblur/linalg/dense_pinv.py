"""Pseudoinverses that make no use of the Toeplitz structure, at a cost of m³."""

import numpy as np
from scipy import linalg

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.linalg.toeplitz import toeplitz_matrix
from napari_deblur.registry import register

_LARGEST_RESIDUAL = 1e-4


@register("pinv", "svd")
def svd(h: FloatArray, m: int) -> FloatArray:
    """The singular value decomposition: the slowest, and stable for every kernel."""
    return np.linalg.pinv(toeplitz_matrix(h, m))


@register("pinv", "qrginv")
def qrginv(h: FloatArray, m: int) -> FloatArray:
    """QR with column pivoting (Katsikis, Pappas and Petralias, 2011): stable for every kernel."""
    q, r, order = linalg.qr(toeplitz_matrix(h, m).T, mode="economic", pivoting=True)
    inverse = np.empty(q.shape)
    inverse[:, order] = linalg.solve_triangular(r, q.T).T
    return inverse


@register("pinv", "ginv")
def ginv(h: FloatArray, m: int) -> FloatArray:
    """Hᵀ(H Hᵀ)⁻¹ by the normal equations (Katsikis and Pappas, 2008): only for well-conditioned kernels."""
    matrix = toeplitz_matrix(h, m).copy()
    try:
        return _verified(matrix, np.linalg.solve(matrix @ matrix.T, matrix).T, "ginv")
    except np.linalg.LinAlgError:
        raise _too_ill_conditioned("ginv") from None


@register("pinv", "courrieu")
def courrieu(h: FloatArray, m: int) -> FloatArray:
    """Hᵀ L (LᵀL)⁻² Lᵀ from the Cholesky factor L of H Hᵀ (Courrieu, 2005): only for well-conditioned kernels."""
    matrix = toeplitz_matrix(h, m).copy()
    try:
        factor = np.linalg.cholesky(matrix @ matrix.T)
        half = factor @ np.linalg.inv(factor.T @ factor)
    except np.linalg.LinAlgError:
        raise _too_ill_conditioned("courrieu") from None
    return _verified(matrix, matrix.T @ half @ half.T, "courrieu")


def _verified(matrix: FloatArray, inverse: FloatArray, solver: str) -> FloatArray:
    """`inverse`, if it undoes the blur of a random line."""
    probe = np.random.default_rng(0).standard_normal(len(matrix))
    if not np.linalg.norm(matrix @ (inverse @ probe) - probe) <= _LARGEST_RESIDUAL * np.linalg.norm(probe):
        raise _too_ill_conditioned(solver)
    return inverse


def _too_ill_conditioned(solver: str) -> DeblurError:
    return DeblurError(
        f"The solver {solver!r} squares the condition number, and this kernel's is too large for that. "
        "Use 'banded' or 'auto'."
    )
