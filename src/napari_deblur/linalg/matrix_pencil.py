"""MAGCD of Danelakis, Mitrouli and Triantafyllou (2013), with its determinants summed in closed form."""

import numpy as np
from scipy import fft

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.linalg.generalized_sylvester import near_null_space
from napari_deblur.linalg.sylvester import LONGEST_DENSE, Degree, Tolerance, check_length, polished
from napari_deblur.registry import register

# The determinants cost the fifth power of the degree.
_HIGHEST_DEGREE = 128


@register("gcd", "matrix-pencil")
def matrix_pencil(
    polynomials: FloatArray, *, degree: Degree = None, tolerance: Tolerance = None, as_published: bool = False
) -> FloatArray:
    """MAGCD: the polynomial nearest to all minors of the pencil of the Sylvester matrix's near null space.

    Parameters
    ----------
    degree
        The degree of the GCD. By default, the number of singular values under their widest gap.
    tolerance
        The size of the errors in the coefficients. As published, it is the threshold on the singular values.
    as_published
        Count the singular values under the tolerance itself, and do not refine the result.
    """
    check_length(polynomials, LONGEST_DENSE, "matrix-pencil")
    space, highest = near_null_space(polynomials), polynomials.shape[1] - 1
    if degree is None and as_published and tolerance is not None:
        degree = min(int(np.count_nonzero(space.values < tolerance)), highest)
    degree = space.nullity(highest, tolerance) if degree is None else degree
    if degree == 0:
        return np.ones(1)
    if degree > _HIGHEST_DEGREE:
        raise DeblurError(
            f"The solver 'matrix-pencil' finds divisors of degree up to {_HIGHEST_DEGREE}, not {degree}. "
            "Lower the tolerance, or use 'generalized-sylvester'."
        )
    divisor = np.linalg.eigh(minors_gram(space.vectors[:degree].T)).eigenvectors[:, -1]
    return divisor if as_published else polished(divisor, polynomials)


def minors_gram(basis: FloatArray) -> FloatArray:
    """BᵀB, where each row of B holds the coefficients of one largest minor of Z(s) = s M₁ − M₂.

    M₁ and M₂ are `basis` less its last and its first row. The minors are far too many to list, but by the
    Cauchy-Binet formula the sum of their products at s and at t is det(Z(t)ᴴ Z(s)). That is a polynomial in
    both, whose coefficients are the entries of BᵀB, so a Fourier transform finds them from the roots of unity.
    """
    first, second = basis[:-1], basis[1:]
    count = basis.shape[1] + 1
    points = np.exp(2j * np.pi * np.arange(count) / count)
    leading, mixed, trailing = first.T @ first, first.T @ second, second.T @ second
    values = np.zeros((count, count), complex)
    for at, point in enumerate(points.conj()):
        progress.checkpoint()
        values[at, at:] = np.linalg.det(
            points[at:, None, None] * (point * leading - mixed.T) - (point * mixed - trailing)
        )
    values += np.triu(values, 1).conj().T
    gram: FloatArray = fft.ifft(fft.fft(values, axis=1), axis=0).real / count
    return gram
