"""MSGCD as Danelakis, Mitrouli and Triantafyllou (2013) print it: a QR that zeroes whatever is small."""

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.linalg.sylvester import LONGEST_DENSE, check_length

# With no tolerance, the rows of the factor must fall this many times to count as zero.
_CLEAR_FALL = 12.0


def last_nonzero_row(polynomials: FloatArray, degree: int | None, tolerance: float | None) -> FloatArray:
    """The last row of the triangular factor that is not zero, from its diagonal on, or the row for `degree`."""
    if len(polynomials) != 2:
        raise DeblurError(f"As published, 'sylvester-qr' takes two polynomials, not {len(polynomials)}.")
    check_length(polynomials, LONGEST_DENSE, "sylvester-qr:as_published=true")
    factor = swept_factor(polynomials, tolerance or 0.0)
    if degree is None:
        sizes = np.abs(factor).max(axis=1)[::-1][: polynomials.shape[1]]
        if tolerance is None:
            sizes = np.maximum(sizes, 1e-14 * np.abs(factor).max())
            falls = sizes[1:] / np.maximum.accumulate(sizes[:-1])
            degree = int(np.argmax(falls)) + 1 if falls.max() >= _CLEAR_FALL else 0
        else:
            degree = int(np.argmax(sizes > 0))
    row = factor[-degree - 1, -degree - 1 :]
    return row if row.any() else np.ones(1)


def swept_factor(pair: FloatArray, inner_tolerance: float) -> FloatArray:
    """R of the modified Sylvester matrix of two polynomials, with entries under `inner_tolerance` made zero.

    All its blocks are the same, so one reflection serves them all. Each such step finishes one row and leaves
    one over at the end. The n rows left over have no structure, and take a dense QR.
    """
    degree = pair.shape[1] - 1
    factor, block = np.zeros((2 * degree, 2 * degree)), pair.copy()
    for step in range(degree):
        _reflect(block, inner_tolerance)
        factor[step, step : step + degree + 1] = block[0]
        factor[degree + step, degree:] = block[1, 1:]
        block = np.array([np.append(block[1, 1:], 0), block[0]])
    for step in range(degree, 2 * degree):
        progress.report(step / degree - 1)
        _reflect(factor[step:, step:], inner_tolerance)
    return factor


def _reflect(rows: FloatArray, inner_tolerance: float) -> None:
    """Householder's reflection, in place, that leaves only the first of `rows` an entry in the first column."""
    normal = rows[:, 0].copy()
    normal[0] += np.copysign(np.linalg.norm(normal), normal[0])
    if normal.any():
        rows -= np.outer(2 * normal / (normal @ normal), normal @ rows)
    rows[1:, 0] = 0
    rows[np.abs(rows) < inner_tolerance] = 0
