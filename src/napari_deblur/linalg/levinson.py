"""Many Hermitian Toeplitz systems at once."""

import numpy as np

from napari_deblur.arrays import ComplexArray
from napari_deblur.parallel import kernel, split


def solve_toeplitz_rows(columns: ComplexArray, sides: ComplexArray) -> ComplexArray:
    """Row i solves T x = `sides[i]`, for the positive definite T whose first column is `columns[i]`.

    scipy's `solve_toeplitz` loops over a batch in Python, which is too slow for thousands of small systems.
    """
    solutions = np.zeros(sides.shape, np.complex128)
    arguments = (np.ascontiguousarray(array, np.complex128) for array in (columns, sides))
    split(_levinson, len(sides), *arguments, solutions, size=sides.size * sides.shape[1])
    return solutions


@kernel
def _levinson(start: int, stop: int, columns: ComplexArray, sides: ComplexArray, solutions: ComplexArray) -> None:
    size = columns.shape[1]
    for row in range(start, stop):
        column, solution = columns[row], solutions[row]
        predictor = np.zeros(size, np.complex128)
        predictor[0] = 1
        error = column[0].real
        for k in range(size):
            if k > 0:
                reflection = 0j
                for j in range(k):
                    reflection -= column[k - j] * predictor[j]
                reflection /= error
                error *= 1 - abs(reflection) ** 2
                for j in range(k // 2 + 1):
                    low, high = predictor[j], predictor[k - j]
                    predictor[j] = low + reflection * np.conj(high)
                    predictor[k - j] = high + reflection * np.conj(low)
            if error <= 0:
                break
            excess = sides[row, k]
            for j in range(k):
                excess -= column[k - j] * solution[j]
            excess /= error
            for j in range(k + 1):
                solution[j] += excess * np.conj(predictor[k - j])
