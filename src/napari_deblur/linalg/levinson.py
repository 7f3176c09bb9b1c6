"""Many Hermitian Toeplitz systems at once."""

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import fft

from napari_deblur.backend.arrays import ComplexArray, FloatArray
from napari_deblur.backend.parallel import kernel, split

_ROWS_AT_ONCE = 128
_NEARLY_DIAGONAL = 0.1


class ToeplitzBatch:
    """Solves T x = b for many positive definite T, each given by its first column, along axis 0.

    Levinson's recursion runs once. After it the Gohberg-Semencul formula makes each solve a few short FFTs.
    scipy's `solve_toeplitz` loops over a batch in Python, which is too slow for thousands of small systems.
    """

    def __init__(self, columns: ComplexArray) -> None:
        self._size = len(columns)
        self._length = fft.next_fast_len(2 * self._size - 1)
        rows = columns.reshape(self._size, -1).T
        self._predictors = np.empty(rows.shape, np.result_type(rows, np.complex64))
        split(self._predict_rows, len(rows), rows, size=rows.size * self._size // 8)
        self._diagonal = rows[:, :1].real.copy()
        self._coupled = np.flatnonzero(np.abs(rows[:, 1:]).sum(1) > _NEARLY_DIAGONAL * rows[:, 0].real)

    def _predict_rows(self, start: int, stop: int, rows: ComplexArray) -> None:
        """The recursion needs double precision, but its result does not."""
        for first in range(start, stop, _ROWS_AT_ONCE):
            some = slice(first, min(first + _ROWS_AT_ONCE, stop))
            columns = np.ascontiguousarray(rows[some], np.complex128)
            predictors, errors = np.zeros_like(columns), np.empty((len(columns), 1))
            _levinson(columns, predictors, errors)
            self._predictors[some] = predictors / np.sqrt(errors)

    def solve(self, sides: ComplexArray) -> ComplexArray:
        """T⁻¹ = A Aᴴ − B Bᴴ, where A and B are lower triangular Toeplitz matrices."""
        rows = sides.reshape(self._size, -1).T
        solutions = np.empty(rows.shape, sides.dtype)
        split(self._solve_rows, len(rows), np.arange(len(rows)), rows, solutions, complex, size=4 * rows.size)
        return solutions.T.reshape(sides.shape)

    def solve_roughly(self, sides: ComplexArray) -> ComplexArray:
        """For an iteration that mends its errors: in the precision of `sides`, and by the diagonal where that rules."""
        rows = sides.reshape(self._size, -1).T
        solutions = np.divide(rows, self._diagonal, dtype=sides.dtype)
        split(self._solve_rows, len(self._coupled), self._coupled, rows, solutions, sides.dtype, size=4 * rows.size)
        return solutions.T.reshape(sides.shape)

    def _solve_rows(
        self,
        start: int,
        stop: int,
        which: NDArray[np.intp],
        rows: ComplexArray,
        solutions: ComplexArray,
        dtype: DTypeLike,
    ) -> None:
        """A few rows at a time, so that the transforms stay in the cache and take little memory."""
        for first in range(start, stop, _ROWS_AT_ONCE):
            some = which[first : min(first + _ROWS_AT_ONCE, stop)]
            predictors = self._predictors[some]
            padded = np.zeros((3, len(predictors), self._length), dtype)
            padded[0, :, : self._size] = predictors
            padded[1, :, 1 : self._size] = predictors[:, :0:-1].conj()
            padded[2, :, : self._size] = rows[some]
            spectra = fft.fft(padded, overwrite_x=True)
            halves = fft.ifft(spectra[2] * spectra[:2].conj(), overwrite_x=True)
            halves[..., self._size :] = 0
            terms = fft.fft(halves, overwrite_x=True) * spectra[:2]
            solutions[some] = fft.ifft(terms[0] - terms[1], overwrite_x=True)[:, : self._size]


@kernel
def _levinson(columns: ComplexArray, predictors: ComplexArray, errors: FloatArray) -> None:
    """The a with a₀ = 1 and T a = (error, 0, ..., 0)."""
    for row in range(len(columns)):
        column, predictor = columns[row], predictors[row]
        predictor[0], error = 1, column[0].real
        for k in range(1, len(column)):
            real = imaginary = 0.0
            for j in range(k):
                product = column[np.uintp(k - j)] * predictor[j]
                real, imaginary = real + product.real, imaginary + product.imag
            reflection = complex(-real / error, -imaginary / error)
            error *= max(1 - reflection.real**2 - reflection.imag**2, 1e-12)
            for j in range(k // 2 + 1):
                low, high = predictor[j], predictor[np.uintp(k - j)]
                predictor[j] = low + reflection * np.conj(high)
                predictor[np.uintp(k - j)] = high + reflection * np.conj(low)
        errors[row, 0] = error
