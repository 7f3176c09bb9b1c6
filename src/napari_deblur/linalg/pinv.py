"""`toeplitz_pinv`: the one way to any pseudoinverse solver in the registry."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.linalg import partitioning
from napari_deblur.linalg.banded import banded
from napari_deblur.registry import configured, register

_LARGEST_INVERSE = 1 << 28


def toeplitz_pinv(h: ArrayLike, m: int, solver: str = "auto", **options: Any) -> FloatArray:
    """H⁺ for the m × (m + len(h) − 1) matrix H whose row i holds `h` from column i.

    Parameters
    ----------
    h
        The kernel. H correlates with it, so reverse a PSF.
    m
        The number of rows: the length of a blurred line.
    solver
        A name from `available("pinv")`, with or without options: `"block-partitioning:block_size=64"`.
    **options
        The solver's options, such as `block_size` for `block-partitioning`.

    Returns
    -------
    ndarray
        The Moore-Penrose inverse: float64, of shape (m + len(h) − 1, m).

    Examples
    --------
    >>> toeplitz_pinv([0.5, 0.5], 1).round(12).tolist()
    [[1.0], [1.0]]
    """
    strategy, written = configured("pinv", solver)
    kernel = _checked_kernel(h)
    if isinstance(m, bool) or not isinstance(m, int | np.integer) or m < 1:
        raise DeblurError(f"m must be a whole number of rows, at least 1, not {m!r}.")
    shape = (int(m) + len(kernel) - 1, int(m))
    if shape[0] ** 2 > _LARGEST_INVERSE:
        raise DeblurError(
            f"An inverse of shape {shape} is too large to form. The method 'pseudoinverse' with the solver "
            "'banded' restores without forming it."
        )
    inverse = np.asarray(strategy.run(kernel, int(m), options=written | options), dtype=np.float64)
    if inverse.shape != shape:
        raise DeblurError(f"The solver {solver!r} returned shape {inverse.shape} for an inverse of shape {shape}.")
    if not np.isfinite(inverse).all():
        raise DeblurError(f"The solver {solver!r} gave NaN or infinite values. Use 'svd'.")
    return inverse


def _checked_kernel(h: ArrayLike) -> FloatArray:
    try:
        kernel = np.asarray(h)
    except ValueError as error:
        raise DeblurError("The kernel is ragged: it must be one row of numbers.") from error
    if kernel.dtype.kind not in "biuf" or kernel.size == 0 or kernel.size not in kernel.shape:
        raise DeblurError(f"The kernel must be one row of real numbers, not {kernel.dtype} of shape {kernel.shape}.")
    if not np.isfinite(kernel).all():
        raise DeblurError("The kernel has NaN or infinite values.")
    if not kernel.any():
        raise DeblurError("The kernel is all zero.")
    return kernel.astype(np.float64).ravel()


@register("pinv", "auto")
def auto(h: FloatArray, m: int) -> FloatArray:
    """Block partitioning where it is stable, and otherwise the banded solver."""
    return partitioning.block_partitioning(h, m) if partitioning.is_stable(h, m) else banded(h, m)


def damped_from(inverse: FloatArray, damping: float, order: int) -> FloatArray:
    """(HᵀH + λDᵀD)⁻¹Hᵀ from H⁺ alone, where D takes differences of this `order`.

    The null space N of H is what the columns of H⁺ leave. In the basis B = [H⁺ | N] the blur is [I | 0], so
    the damped solution is B y for the y that minimises ‖[I | 0] y − g‖² + λ‖D B y‖².
    """
    n, m = inverse.shape
    basis = np.hstack([inverse, np.linalg.qr(inverse, mode="complete").Q[:, m:]])
    progress.report(0.3)
    q, r = np.linalg.qr(np.vstack([np.eye(m, n), np.sqrt(damping) * np.diff(basis, order, axis=0)]))
    damped: FloatArray = basis @ linalg.solve_triangular(r, q[:m].T)
    return damped
