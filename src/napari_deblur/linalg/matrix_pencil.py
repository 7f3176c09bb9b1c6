"""MAGCD of Danelakis, Mitrouli and Triantafyllou (2013), without its symbolic step."""

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.linalg.generalized_sylvester import generalized_sylvester
from napari_deblur.linalg.sylvester import (
    LONGEST_DENSE,
    Degree,
    NearNullSpace,
    Tolerance,
    check_length,
    sylvester_matrix,
)
from napari_deblur.registry import register


@register("gcd", "matrix-pencil")
def matrix_pencil(polynomials: FloatArray, *, degree: Degree = None, tolerance: Tolerance = None) -> FloatArray:
    """MAGCD: the approximate GCD from the near null space of the Sylvester matrix, in O(n³).

    Parameters
    ----------
    degree
        The degree of the GCD. By default, the number of singular values under their widest gap.
    tolerance
        The size of the errors in the coefficients, which sets the threshold on the singular values.
    """
    check_length(polynomials, LONGEST_DENSE, "matrix-pencil")
    if len(polynomials) > 2:  # the same method, on a matrix that is first made square
        return generalized_sylvester(polynomials, degree=degree, tolerance=tolerance)
    matrix = sylvester_matrix(polynomials)
    return NearNullSpace.of(matrix, len(matrix)).divisor(polynomials, degree, tolerance)
