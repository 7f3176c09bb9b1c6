"""MSGCD of Danelakis, Mitrouli and Triantafyllou (2013): the Sylvester matrix made triangular in O(n²)."""

import numpy as np
from scipy import fft, linalg

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.backend.parallel import kernel
from napari_deblur.linalg.division import remainder_level
from napari_deblur.linalg.sylvester import Degree, NearNullSpace, Tolerance, check_length, polished, r_factor
from napari_deblur.linalg.sylvester_sweep import last_nonzero_row
from napari_deblur.registry import register

LONGEST_STRUCTURED = 5000
"""The most coefficients that `sylvester_qr` takes: its factor then needs 0.8 GB."""

# Hyperbolic rotations resolve a pivot only down to about the square root of the rounding error.
_LEAST_INNER_TOLERANCE = 5e-8
_SPARE_VECTORS = 48


@register("gcd", "sylvester-qr")
def sylvester_qr(
    polynomials: FloatArray, *, degree: Degree = None, tolerance: Tolerance = None, as_published: bool = False
) -> FloatArray:
    """MSGCD: the last row that is not zero in the triangular factor of the Sylvester matrix, in O(n²).

    Parameters
    ----------
    degree
        The degree of the GCD. By default, the number of rows of the factor that are zero but for noise.
    tolerance
        The inner tolerance: the size of the errors in the coefficients, under which a pivot counts as zero.
    as_published
        Take the last row as it comes, with no check on the null space and no refinement. It costs O(n³).
    """
    if as_published:
        return last_nonzero_row(polynomials, degree, tolerance)
    check_length(polynomials, LONGEST_STRUCTURED, "sylvester-qr")
    length = polynomials.shape[1]
    norm = float(np.linalg.norm(fft.rfft(polynomials, 2 * length), axis=0).max())
    factor, inner = triangular_factor(polynomials, max(tolerance or 0, _LEAST_INNER_TOLERANCE * norm))

    # Without pivoting, the last rows miss common roots outside the unit circle. The null space misses none.
    count = (degree or 0) + _SPARE_VECTORS
    space = _near_null_space(polynomials, factor, norm, count)
    while degree is None and count < len(factor) and space.values[-1] < 10 * inner:
        count *= 2
        space = _near_null_space(polynomials, factor, norm, count)
    degree = space.nullity(length - 1, tolerance) if degree is None else degree
    if degree == 0:
        return np.ones(1)
    last_row = factor[-degree - 1, -degree - 1 :]
    best = min(last_row, space.recurrence(degree), key=lambda divisor: remainder_level(divisor, polynomials))
    return polished(best, polynomials)


def triangular_factor(polynomials: FloatArray, inner_tolerance: float) -> tuple[FloatArray, float]:
    """R with RᵀR = SᵀS + ε²I for the Sylvester matrix S, and ε: `inner_tolerance`, raised if it was too small."""
    block = r_factor(polynomials)
    degree = block.shape[1] - 1
    factor = np.zeros((2 * degree, 2 * degree))
    while True:
        leading = np.pad(block, [(0, 1), (0, degree - 1)])
        leading[-1, 0] = inner_tolerance
        if _sweep(leading, np.pad(block[:, :-1], [(0, 0), (degree, 0)]), factor):
            return factor, inner_tolerance
        inner_tolerance *= 4


@kernel
def _gather(rows: FloatArray, column: int) -> None:
    """Rotate `rows` so that only the first has an entry in `column`."""
    first = rows[0, column:]
    for index in range(1, len(rows)):
        other = rows[index, column:]
        if other[0] != 0:
            radius = np.hypot(first[0], other[0])
            cos, sin = first[0] / radius, other[0] / radius
            for at in range(len(first)):
                first[at], other[at] = cos * first[at] + sin * other[at], cos * other[at] - sin * first[at]


@kernel
def _sweep(leading: FloatArray, overrun: FloatArray, factor: FloatArray) -> bool:
    """Fill `factor` a row a step, or return False if a pivot is lost to rounding.

    One rotation of the block `leading` serves all its shifted copies, which is the paper's sweep. That sweep
    leaves the last n rows dense. Here it runs on as if the copies never ended, and a hyperbolic rotation
    takes out `overrun`, the copies beyond the last: the generalized Schur algorithm.
    """
    for column in range(len(factor)):
        _gather(leading, column)
        _gather(overrun, column)
        kept, removed, row = leading[0, column:], overrun[0, column:], factor[column, column:]
        if not abs(removed[0]) < abs(kept[0]):
            return False
        ratio = removed[0] / kept[0]
        scale = np.sqrt((1 - ratio) * (1 + ratio))
        for at in range(len(row)):
            row[at] = (kept[at] - ratio * removed[at]) / scale
            removed[at] = scale * removed[at] - ratio * row[at]
        for at in range(1, len(row)):
            kept[at] = row[at - 1]
    return True


def _near_null_space(polynomials: FloatArray, factor: FloatArray, norm: float, count: int) -> NearNullSpace:
    """The `count` smallest singular values by inverse iteration on `factor`, made exact on the matrix itself."""
    size, shifts = len(factor), polynomials.shape[1] - 1
    basis = np.random.default_rng(0).normal(size=(size, min(count, size)))
    for step in range(3):
        progress.report(step / 4)
        basis = np.linalg.qr(linalg.cho_solve((factor.T, True), basis, check_finite=False))[0]
    grid = fft.next_fast_len(size, real=True)
    spectra = fft.rfft(basis, grid, axis=0)
    products = [
        fft.irfft(spectra * fft.rfft(row, grid).conj()[:, None], grid, axis=0)[:shifts] for row in r_factor(polynomials)
    ]
    small = NearNullSpace.of(r_factor(np.vstack(products)), 0)
    return NearNullSpace(small.values, small.vectors @ basis.T, norm, len(polynomials) * shifts)
