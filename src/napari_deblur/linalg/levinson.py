"""Many Hermitian Toeplitz systems at once."""

import numpy as np
from scipy import fft

from napari_deblur.arrays import ComplexArray, FloatArray
from napari_deblur.parallel import kernel, split, workers


class ToeplitzBatch:
    """Solves T x = b for many positive definite T, each given by its first column, along axis 0.

    Levinson's recursion runs once. After it the Gohberg-Semencul formula makes each solve a few short FFTs.
    scipy's `solve_toeplitz` loops over a batch in Python, which is too slow for thousands of small systems.
    """

    def __init__(self, columns: ComplexArray) -> None:
        self._size = len(columns)
        rows = np.ascontiguousarray(columns.reshape(self._size, -1).T, np.complex128)
        predictors, errors = np.zeros_like(rows), np.empty((len(rows), 1))
        split(_levinson, len(rows), rows, predictors, errors, size=rows.size * self._size // 8)
        predictors /= np.sqrt(errors)
        mirrored = np.zeros_like(predictors)
        mirrored[:, 1:] = predictors[:, :0:-1].conj()
        self._length = fft.next_fast_len(2 * self._size - 1)
        self._factors = fft.fft(np.stack([predictors, mirrored]), self._length, workers=workers(4 * rows.size))

    def solve(self, sides: ComplexArray) -> ComplexArray:
        """T⁻¹ = A Aᴴ − B Bᴴ, where A and B are lower triangular Toeplitz matrices."""
        rows = sides.reshape(self._size, -1).T.astype(np.complex128, order="C")
        with fft.set_workers(workers(4 * rows.size)):
            halves = fft.ifft(fft.fft(rows, self._length) * self._factors.conj(), overwrite_x=True)
            halves[..., self._size :] = 0
            first, second = fft.fft(halves, overwrite_x=True) * self._factors
            solutions: ComplexArray = fft.ifft(first - second, overwrite_x=True)[:, : self._size]
        return solutions.T.reshape(sides.shape)


@kernel
def _levinson(start: int, stop: int, columns: ComplexArray, predictors: ComplexArray, errors: FloatArray) -> None:
    """The a with a₀ = 1 and T a = (error, 0, ..., 0)."""
    for row in range(start, stop):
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
