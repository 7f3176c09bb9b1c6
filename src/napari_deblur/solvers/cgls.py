"""Conjugate gradients on ‖M (H x − y)‖², where M is the mask."""

import math

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.noise.measurement import Measurement
from napari_deblur.operators.base import LinearBlur


class Cgls:
    """A `Solver` that improves `start` in place. The data should be of order 1."""

    def __init__(self, blur: LinearBlur, measurement: Measurement, start: FloatArray) -> None:
        self._blur, self._mask, self.x = blur, measurement.exact, start
        self._count = measurement.data.size if self._mask is None else max(int(np.count_nonzero(self._mask)), 1)
        self._misfit = self._masked(measurement.data - blur.forward(start))
        self._direction, self._slope = np.zeros_like(start), math.inf
        self.is_exact = False
        """Whether only rounding is left, so that further steps change nothing."""

    @property
    def residual(self) -> float:
        return math.sqrt(_energy(self._misfit) / self._count)

    def step(self) -> None:
        gradient = self._blur.adjoint(self._misfit)
        slope = _energy(gradient)
        if slope <= (4 * float(np.finfo(gradient.dtype).eps)) ** 2 * self._count:
            self.is_exact = True
            return
        self._direction *= slope / self._slope
        self._direction += gradient
        blurred = self._masked(self._blur.forward(self._direction))
        length, self._slope = slope / _energy(blurred), slope
        self.x += length * self._direction
        self._misfit -= length * blurred

    def _masked(self, values: FloatArray) -> FloatArray:
        return values if self._mask is None else np.multiply(values, self._mask, out=values)


def _energy(values: FloatArray) -> float:
    return float(np.square(values).sum(dtype=np.float64))
