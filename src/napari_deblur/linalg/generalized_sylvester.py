"""The GCD of many polynomials at once: section 4.3 of Danelakis, Mitrouli and Triantafyllou (2013)."""

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.linalg.sylvester import (
    LONGEST_DENSE,
    Degree,
    NearNullSpace,
    Tolerance,
    check_length,
    polished,
    r_factor,
    sylvester_matrix,
)
from napari_deblur.registry import register


@register("gcd", "generalized-sylvester")
def generalized_sylvester(polynomials: FloatArray, *, degree: Degree = None, tolerance: Tolerance = None) -> FloatArray:
    """The approximate GCD of any number of polynomials, which averages out their noise.

    Parameters
    ----------
    degree
        The degree of the GCD. By default, the number of singular values under their widest gap.
    tolerance
        The size of the errors in the coefficients, which sets the threshold on the singular values.
    """
    check_length(polynomials, LONGEST_DENSE, "generalized-sylvester")
    space = near_null_space(polynomials)
    degree = space.nullity(polynomials.shape[1] - 1, tolerance) if degree is None else degree
    return polished(space.recurrence(degree), polynomials) if degree else np.ones(1)


def near_null_space(polynomials: FloatArray) -> NearNullSpace:
    """The SVD of the Sylvester matrix of `polynomials`, which for more than two is first made triangular."""
    count, length = polynomials.shape
    matrix = sylvester_matrix(polynomials) if count == 2 else _triangular_factor(polynomials, length - 1)
    return NearNullSpace.of(matrix, count * (length - 1))


def _triangular_factor(polynomials: FloatArray, shifts: int) -> FloatArray:
    """R of the generalized Sylvester matrix, which is never formed.

    All its blocks are the same, so the factor of k blocks, stacked on itself shifted by k, gives that of 2k.
    """
    block = r_factor(polynomials)
    factor, done = block, 1
    for bit in f"{shifts:b}"[1:]:
        progress.report(done / shifts)
        parts = [np.pad(factor, [(0, 0), (start, done - start + int(bit))]) for start in (0, done)]
        if bit == "1":
            parts.append(np.pad(block, [(0, 0), (2 * done, 0)]))
        factor, done = r_factor(np.vstack(parts)), 2 * done + int(bit)
    return factor
