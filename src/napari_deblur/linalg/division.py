"""Polynomial division by least squares, and long division, which can amplify errors exponentially."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.backend.parallel import kernel

# The weight of the identity block in the augmented system. Near the smallest singular value is best.
_BALANCE = 1e-6
_REFINEMENT_STEPS = 12


def product_matrix(divisor: NDArray[Any], shape: Sequence[int], kept: Sequence[int]) -> "sparse.csc_array[Any]":
    """The matrix that convolves a flattened array of `shape` with `divisor`, keeping a corner of shape `kept`."""
    sources = np.indices(shape).reshape(len(shape), 1, -1)
    targets = sources + np.indices(divisor.shape).reshape(len(shape), -1, 1)
    inside = np.all(targets < np.reshape(kept, (-1, 1, 1)), axis=0)
    taps, columns = np.nonzero(inside)
    rows = np.ravel_multi_index(tuple(targets[:, inside]), kept)
    return sparse.csc_array((divisor.ravel()[taps], (rows, columns)), shape=(np.prod(kept), np.prod(shape)))


class Division:
    """Minimises |b - F q|² + damping |q|² for the sparse product matrix F, for many dividends b at once.

    The augmented system is factorised, since the normal equations would square a condition that grows
    like a power of the length when the divisor has multiple roots on the unit circle.
    """

    def __init__(self, matrix: "sparse.csc_array[Any]", damping: float = 0.0) -> None:
        from scipy.sparse.linalg import splu

        self._rows, self._columns = matrix.shape
        self._balance = max(_BALANCE * float(abs(matrix).max()), np.sqrt(damping))
        top = self._balance * sparse.eye_array(self._rows)
        bottom = -damping / self._balance * sparse.eye_array(self._columns)
        self._factors = splu(sparse.block_array([[top, matrix], [matrix.T.conj(), bottom]], format="csc"))

    @classmethod
    def of_lines(cls, divisor: NDArray[Any], length: int, damping: float = 0.0) -> "Division":
        """The division of polynomials of `length` coefficients by one in a single variable."""
        return cls(product_matrix(divisor, [length - len(divisor) + 1], [length]), damping)

    def __call__(self, dividends: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """The quotient and the remainder of each row of `dividends`."""
        padded = np.zeros((len(dividends), self._rows + self._columns), np.result_type(dividends, float))
        padded[:, : self._rows] = dividends
        solution = self._factors.solve(padded.T).T
        return solution[:, self._rows :], self._balance * solution[:, : self._rows]


def long_division(dividend: FloatArray, divisor: FloatArray) -> FloatArray:
    """The quotient of two arrays as polynomials in one variable, each folded row after row as `dividend` is."""
    shape = tuple(size - taps + 1 for size, taps in zip(dividend.shape, divisor.shape, strict=True))
    taps = np.nonzero(divisor)
    powers = np.ravel_multi_index(taps, dividend.shape)
    rest = np.append(dividend.ravel()[powers[0] :].astype(np.float64), np.zeros(powers[-1]))
    _eliminate(rest, powers - powers[0], divisor[taps].astype(np.float64))
    return rest[: dividend.size].reshape(dividend.shape)[tuple(map(slice, shape))]


@kernel
def _eliminate(rest: FloatArray, powers: NDArray[np.intp], weights: FloatArray) -> None:
    for at in range(len(rest) - powers[-1]):
        rest[at] /= weights[0]
        for tap in range(1, len(powers)):
            rest[at + powers[tap]] -= rest[at] * weights[tap]


def remainder_level(divisor: FloatArray, polynomials: FloatArray) -> float:
    """The noise in a coefficient that would explain why `divisor` does not divide the rows of `polynomials`."""
    _, remainders = Division.of_lines(divisor, polynomials.shape[1])(polynomials)
    return float(np.linalg.norm(remainders) / np.sqrt(len(polynomials) * max(len(divisor) - 1, 1)))


def refine_divisor(divisor: FloatArray, polynomials: FloatArray) -> FloatArray:
    """The divisor near `divisor`, of unit norm, that leaves the least remainder. Gauss-Newton, quotients eliminated."""
    length, degree = polynomials.shape[1], len(divisor) - 1
    probes = np.random.default_rng(0).normal(size=(degree + 2, length))
    best = trial = divisor / np.linalg.norm(divisor)
    least, rounding = np.inf, 1e-30 * float(np.sum(polynomials**2))
    for _ in range(_REFINEMENT_STEPS if degree else 0):
        progress.checkpoint()
        divide = Division.of_lines(trial, length)
        quotients, remainders = divide(polynomials)
        cost = float(np.sum(remainders**2))
        if cost >= least:
            if cost <= 1.001 * least + 1e4 * rounding:
                break
            trial = (trial + best) / 2
            continue
        best, converged, least = trial, cost > 0.999 * least or cost < rounding, cost
        if converged:
            break
        # Remainders span only `degree` dimensions, so the Jacobian is formed in a basis of those.
        basis = np.linalg.svd(divide(probes)[1], full_matrices=False)[2][:degree].T
        jacobian = [(quotients @ basis[tap : tap + length - degree]).ravel() for tap in range(degree + 1)]
        turns = np.linalg.svd(best[None])[2][1:].T  # the scale is free, so steps are normal to the divisor
        step = np.linalg.lstsq(np.transpose(jacobian) @ turns, (remainders @ basis).ravel())[0]
        trial = best + turns @ step
    return best / float(np.linalg.norm(best))
