"""The greatest common divisor of polynomials whose coefficients may be inexact."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.errors import DeblurError
from napari_deblur.linalg.sylvester import Degree, Tolerance
from napari_deblur.options import Option, Range
from napari_deblur.registry import configured, lookup, register

_DEGREE = Option("degree", int, None, automatic=True, range=Range(0))
_TOLERANCE = Option("tolerance", float, None, automatic=True, range=Range(0))
_LONGEST_FOR_SVD = 200


def polynomial_gcd(
    polynomials: Iterable[ArrayLike],
    solver: str = "auto",
    degree: int | None = None,
    tolerance: float | None = None,
    **options: Any,
) -> FloatArray:
    """The greatest common divisor of real polynomials, exact or disturbed by noise.

    Parameters
    ----------
    polynomials
        Two or more sequences of coefficients, highest power first as in `numpy.polyval`, or the rows of an
        array. Given lowest power first, the result is in that order too.
    solver
        A name from `available("gcd")`, with or without options: `"matrix-pencil:as_published=true"`.
    degree
        The degree of the divisor. By default it is read from the singular values of the Sylvester matrix.
    tolerance
        The size of the errors in the coefficients. By default it is read from the same singular values.
    **options
        The solver's other options.

    Returns
    -------
    ndarray
        The coefficients, scaled so that the first is 1. Coprime polynomials give `[1.]`.

    Examples
    --------
    >>> polynomial_gcd([[1, -3, 2], [1, 1, -6]]).round(12)
    array([ 1., -2.])

    References
    ----------
    Danelakis, Mitrouli and Triantafyllou (2013), Blind image deconvolution using a banded matrix method.
    """
    given = {name: value for name, value in {"degree": degree, "tolerance": tolerance}.items() if value is not None}
    return solved_gcd(polynomials, solver, given | options)[0]


@one_blas_thread()
def solved_gcd(polynomials: Iterable[ArrayLike], solver: str, options: dict[str, Any]) -> tuple[FloatArray, str]:
    """`polynomial_gcd`, and the name of the solver that found it."""
    strategy, written = configured("gcd", solver)
    options = written | options
    degree, tolerance = _DEGREE.check(options.get("degree")), _TOLERANCE.check(options.get("tolerance"))
    options = strategy.check(options)
    lines = _nonzero_lines(polynomials)
    lowest, length = min(map(len, lines)) - 1, max(map(len, lines))
    if strategy.name == "auto":
        strategy = lookup("gcd", _fitting_solver(len(lines), length))
    if degree is not None and degree > lowest:
        raise DeblurError(f"A common divisor cannot have degree {degree}: one polynomial has degree {lowest}.")
    if lowest == 0 or degree == 0:
        return np.ones(1), strategy.name
    if len(lines) == 1:
        if degree not in (None, lowest):
            raise DeblurError(f"One polynomial alone does not determine a divisor of degree {degree}.")
        return _monic(lines[0]), strategy.name

    rows = np.array([np.pad(line, (length - len(line), 0)) for line in lines])
    # A pair may be in unrelated units. Among many, a faint one is more likely noise, and must stay faint.
    apart = len(rows) == 2 and tolerance is None and not options.get("as_published")
    scale = np.abs(rows).max(axis=1 if apart else None, keepdims=True)
    if tolerance is not None:
        options["tolerance"] = tolerance / scale.item()
    divisor = np.asarray(strategy.run(rows / scale, options=options), dtype=np.float64)
    if divisor.ndim != 1 or len(divisor) > length or not (np.isfinite(divisor).all() and divisor.any()):
        raise DeblurError(f"The solver {strategy.name!r} did not return a divisor: one row of finite coefficients.")
    return _monic(divisor), strategy.name


@register("gcd", "auto")
def auto(polynomials: FloatArray, *, degree: Degree = None, tolerance: Tolerance = None) -> FloatArray:
    """A dense SVD for short polynomials, and the O(n²) triangularisation for long ones.

    Parameters
    ----------
    degree
        The degree of the GCD. By default, the number of singular values under their widest gap.
    tolerance
        The size of the errors in the coefficients.
    """
    divisor: FloatArray = lookup("gcd", _fitting_solver(*polynomials.shape)).function(
        polynomials, degree=degree, tolerance=tolerance
    )
    return divisor


def _fitting_solver(count: int, length: int) -> str:
    return "generalized-sylvester" if length <= _LONGEST_FOR_SVD + 2 * min(count, 300) else "sylvester-qr"


def _nonzero_lines(polynomials: Iterable[ArrayLike]) -> list[FloatArray]:
    """The polynomials less their leading zeros. Everything divides the zero polynomial, so it is left out."""
    try:
        lines = [np.asarray(line) for line in polynomials]
    except (TypeError, ValueError) as error:
        raise DeblurError("The polynomials must be a list of sequences of coefficients.") from error
    for number, line in enumerate(lines):
        if line.ndim != 1 or line.size == 0 or line.dtype.kind not in "biuf":
            raise DeblurError(f"Polynomial {number} is not a sequence of real coefficients.")
        if not np.isfinite(line).all():
            raise DeblurError(f"Polynomial {number} has NaN or infinite coefficients.")
    if len(lines) < 2:
        raise DeblurError(f"A common divisor needs at least two polynomials, not {len(lines)}.")
    nonzero: list[FloatArray] = [np.trim_zeros(line.astype(np.float64), "f") for line in lines if line.any()]
    if not nonzero:
        raise DeblurError("The polynomials are all zero.")
    return nonzero


def _monic(coefficients: FloatArray) -> FloatArray:
    return coefficients / float(coefficients[np.flatnonzero(coefficients)[0]])
