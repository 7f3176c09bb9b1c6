"""The two inverses of a `Blur` on a periodic grid, by conjugate gradients, from nothing but H and Hᵀ."""

from collections.abc import Callable

import numpy as np

from napari_deblur import progress
from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray, lengths, whole_region
from napari_deblur.operators.base import Blur, NormalWeights
from napari_deblur.operators.grid import bridged, inside_rim
from napari_deblur.operators.penalty import Penalty

Map = Callable[[FloatArray], FloatArray]


def conjugate_gradients(
    matrix: Map, preconditioner: Map, side: FloatArray, x: FloatArray, most_steps: int, tolerance: float
) -> None:
    """Improve `x` towards matrix(x) = side, until the preconditioned residual is `tolerance` of its start."""
    residual, direction = side - matrix(x), np.zeros_like(x)
    previous, enough = np.inf, 0.0
    for step in range(most_steps):
        progress.checkpoint()
        change = preconditioner(residual)
        slope = inner(residual, change)
        enough = enough if step else tolerance**2 * slope
        if slope <= enough:
            return
        direction *= slope / previous
        direction += change
        moved = matrix(direction)
        if (curvature := inner(direction, moved)) <= 0:
            return
        x += slope / curvature * direction
        residual -= slope / curvature * moved
        previous = slope


def inner(one: FloatArray, other: FloatArray) -> float:
    """Lines are summed in the arrays' precision, which needs no copy, and their sums in double."""
    return float(np.einsum("...i,...i", one, other).sum(dtype=np.float64))


def fourier_filter(gain: FloatArray) -> Map:
    return lambda x: fourier.inverse(fourier.forward(x) * gain, x.shape)


def _mtf2(blur: Blur, dtype: np.dtype[np.floating]) -> FloatArray:
    return fourier.power(fourier.otf_of(blur.local_psf(), blur.input_shape, dtype))


class IterativeSolver:
    """A `NormalSolver` whose data grid is the frame. Each solution starts from the last, so few steps are needed.

    Correlated noise counts as white noise of the same power.
    """

    def __init__(self, blur: Blur, weights: NormalWeights, steps: int = 6) -> None:
        self._blur, self._steps = blur, steps
        self.frame = whole_region(lengths(blur.field_of_view))
        laplacian = fourier.laplacian(blur.input_shape, np.float32)
        self._weight = 1 / float(np.mean(1 / np.asarray(weights.of_data(laplacian))))
        self._explained = self._weight / weights.data
        prior = weights.of_prior(laplacian)
        self._prior = fourier_filter(prior)
        self._preconditioner = fourier_filter(1 / (self._weight * _mtf2(blur, laplacian.dtype) + prior))
        self._x = np.zeros(blur.input_shape, np.float32)

    def blurred(self, x: FloatArray) -> FloatArray:
        self._x[...] = x
        return self._blur.forward(x)

    def solve(self, b: FloatArray, v: FloatArray) -> None:
        blur = self._blur

        def matrix(x: FloatArray) -> FloatArray:
            return self._weight * blur.adjoint(blur.forward(x)) + self._prior(x)

        conjugate_gradients(
            matrix, self._preconditioner, b + self._weight * blur.adjoint(v), self._x, self._steps, 1e-5
        )
        b[...] = self._x
        v += self._explained * (blur.forward(self._x) - v)


def inverted_iteratively(
    blur: Blur, y: FloatArray, penalty: Penalty, rim: int = 0, most_steps: int = 200
) -> FloatArray:
    """`Blur.regularized_inverse`, starting from the image itself."""
    trusted = np.zeros(y.shape, y.dtype)
    trusted[inside_rim(y.shape, rim)] = 1
    penalised = penalty.on(blur.input_shape, y.dtype) + np.finfo(y.dtype).eps ** 1.5
    prior, level = fourier_filter(penalised), y.dtype.type(y.mean(dtype=np.float64))

    def matrix(x: FloatArray) -> FloatArray:
        return blur.adjoint(trusted * blur.forward(x)) + prior(x)

    x = np.roll(bridged(y - level, blur.input_shape), [span.start for span in blur.field_of_view], range(y.ndim))
    preconditioner = fourier_filter(1 / (_mtf2(blur, y.dtype) + penalised))
    conjugate_gradients(matrix, preconditioner, blur.adjoint(trusted * (y - level)), x, most_steps, 1e-4)
    return x + level
