"""The Sylvester matrix, and the common divisor that its near null space reveals.

The matrix holds shifted copies of each polynomial. A common root z makes (..., z², z, 1) a null vector, so
the nullity is the degree of the GCD, and every null vector obeys the recurrence that the GCD spells.
"""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.linalg.division import refine_divisor
from napari_deblur.options import Range

Degree: TypeAlias = Annotated[int | None, Range(0)]
Tolerance: TypeAlias = Annotated[float | None, Range(0)]

LONGEST_DENSE = 1500
"""The most coefficients that a solver with a dense SVD takes."""

_ROUNDING = 1e-14
_HIGHEST_NULL = 5e-3
# Coprime polynomials often have one pair of close roots, so a lone null vector needs a wider gap.
_CLEAR_GAP, _CLEAR_LONE_GAP, _GAP_WITHIN_TOLERANCE = 12.0, 150.0, 2.0
_MIXED_VECTORS = 32
_HIGHEST_REFINED_DEGREE = 100


def sylvester_matrix(polynomials: FloatArray, shifts: int | None = None) -> FloatArray:
    """The modified Sylvester matrix: the rows of `polynomials` as a block, repeated one column further each time.

    Two polynomials of degree n give 2n x 2n.
    """
    count, length = polynomials.shape
    shifts = length - 1 if shifts is None else shifts
    matrix = np.zeros((shifts, count, length + shifts - 1))
    for shift in range(shifts):
        matrix[shift, :, shift : shift + length] = polynomials
    return matrix.reshape(shifts * count, -1)


def r_factor(matrix: FloatArray) -> FloatArray:
    """The R of a dense QR. Its rows span those of `matrix` with the same weights, and may be fewer."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def check_length(polynomials: FloatArray, longest: int, solver: str) -> None:
    """Refuse what would take `solver` minutes."""
    if polynomials.shape[1] > longest:
        raise DeblurError(f"The solver {solver!r} takes up to {longest} coefficients, not {polynomials.shape[1]}.")


@dataclass(frozen=True)
class NearNullSpace:
    """The smallest singular values of a Sylvester matrix, rising, with their right vectors as rows."""

    values: FloatArray
    vectors: FloatArray
    largest: float
    rows: int
    """The number of rows of the matrix. Noise of σ lifts a zero singular value to about σ √rows."""

    @classmethod
    def of(cls, matrix: FloatArray, rows: int) -> "NearNullSpace":
        """From a dense SVD of a Sylvester matrix of `rows` rows, or of its triangular factor."""
        square = np.pad(matrix, [(0, max(matrix.shape[1] - len(matrix), 0)), (0, 0)])
        _, values, vectors = np.linalg.svd(square, full_matrices=False)
        return cls(values[::-1], vectors[::-1], float(values[0]), rows)

    def nullity(self, highest: int, tolerance: float | None = None) -> int:
        """How many singular values, up to `highest`, are zero but for noise: those under the widest gap."""
        values = np.maximum(self.values[: highest + 1], _ROUNDING * self.largest)
        gaps = values[1:] / values[:-1]
        if tolerance is not None:
            ceiling = max(1.5 * tolerance * np.sqrt(self.rows), _ROUNDING * self.largest)
            within = np.flatnonzero((values[:-1] <= ceiling) & (gaps >= _GAP_WITHIN_TOLERANCE))
            return int(within[-1]) + 1 if within.size else 0
        needed = np.where(np.arange(len(gaps)) == 0, _CLEAR_LONE_GAP, _CLEAR_GAP)
        # The more equations there are for each unknown, the rarer a gap by chance.
        needed **= 1 if self.rows <= 2 * self.vectors.shape[1] else 0.55
        gaps[(gaps < needed) | (values[:-1] > _HIGHEST_NULL * self.largest)] = 0
        return int(np.argmax(gaps)) + 1 if gaps.any() else 0

    def recurrence(self, degree: int) -> FloatArray:
        """The polynomial of `degree` whose recurrence the first `degree` vectors obey best.

        One small SVD finds it, with any roots at infinity.
        """
        vectors = self.vectors[:degree]
        if degree > _MIXED_VECTORS:
            vectors = np.random.default_rng(0).normal(size=(_MIXED_VECTORS, degree)) @ vectors
        windows = sliding_window_view(vectors, degree + 1, axis=1).reshape(-1, degree + 1)
        obeyed: FloatArray = NearNullSpace.of(windows, len(windows)).vectors[0]
        return obeyed


def polished(divisor: FloatArray, polynomials: FloatArray) -> FloatArray:
    """`divisor` refined on its remainders, where its degree makes that quick."""
    return refine_divisor(divisor, polynomials) if len(divisor) <= _HIGHEST_REFINED_DEGREE + 1 else divisor
