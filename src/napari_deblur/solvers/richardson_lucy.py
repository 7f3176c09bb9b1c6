"""The Richardson-Lucy iteration, accelerated, with the pixels beyond the frame among the unknowns."""

import math

import numpy as np

from napari_deblur.backend.arrays import BoolArray, FloatArray
from napari_deblur.backend.parallel import kernel, split
from napari_deblur.noise.measurement import Measurement
from napari_deblur.operators.base import LinearBlur

# Keeps the scene still where the frame hardly sees it, instead of dividing one rounding error by another.
_UNSEEN = 1e-3
# Momentum stays stable up to 4/3 of the plain step.
_STEP = 1.25
# A pixel that reached zero could never rise again.
_LEAST_FACTOR = 0.1
_LEAST_VALUE = 1e-9


class RichardsonLucy:
    """A `Solver`: x ← x Hᵀ((y − o) / (H x + b − o)) / Hᵀ1 over the mask, with momentum (k − 1) / (k + 2).

    The data are y, `background` is b and `offset` is o. Its `x` is the scene less the background.
    """

    def __init__(self, blur: LinearBlur, measurement: Measurement, background: float, offset: float) -> None:
        image, used = measurement.data, True if measurement.mask is None else measurement.mask
        self._blur, self._data, self._done = blur, measurement.as_lines(), 0
        self._model, self._slope = np.empty(image.shape, image.dtype), np.empty(blur.input_shape, image.dtype)
        self.residual = math.inf

        self._model[...] = used
        self._scale = np.abs(blur.adjoint(self._model, self._slope))
        self._scale += _UNSEEN
        np.reciprocal(self._scale, out=self._scale)

        np.subtract(image, background, out=self._model, where=used)
        typical = max(float(self._model.mean()), 1e-3 * float(self._model.max()), 1e-25)
        blur.adjoint(self._model, self._slope)
        self._slope += _UNSEEN * typical
        self.x = self._slope * self._scale
        self._scale *= _STEP
        # A start on the noise's scale lets dark places move either way.
        np.maximum(self.x, max(1e-4 * typical, 1e-3 * (background - offset)), out=self.x)
        self._ahead = self.x.copy()
        self._least, self._offset = image.dtype.type(_LEAST_VALUE * typical), image.dtype.type(offset)
        self._floor = image.dtype.type(max(background - offset, 1e-5 * typical))

    def predict(self) -> FloatArray:
        """The first half of a step: H x, valid until `correct`."""
        return self._blur.forward(self._ahead, self._model)

    def correct(self) -> None:
        """The second half of a step."""
        lines = self._model.reshape(self._data[0].shape)
        misfits = split(_misfit, len(lines), lines, *self._data, self._offset, self._floor, size=lines.size)
        squares, count = np.sum(misfits, axis=0)
        self.residual = math.sqrt(squares / max(count, 1))
        self._blur.adjoint(self._model, self._slope)
        self._done += 1
        real = lines.dtype.type
        arrays = (array.reshape(-1) for array in (self.x, self._ahead, self._slope, self._scale))
        momentum = real((self._done - 1) / (self._done + 2))
        split(_advance, self.x.size, *arrays, momentum, real(_LEAST_FACTOR), self._least)

    def step(self) -> None:
        self.predict()
        self.correct()


@kernel
def _misfit(
    start: int,
    stop: int,
    model: FloatArray,
    image: FloatArray,
    mask: BoolArray,
    saturated: BoolArray,
    offset: float,
    floor: float,
) -> tuple[float, float]:
    """Overwrite `model` with the counts' ratio to it, less 1. Returns the sum and number of the squared residuals."""
    residual = np.empty(model.shape[1], model.dtype)
    squares = count = 0.0
    for line in range(start, stop):
        values, measured = model[line], image[line]
        for i in range(len(values)):
            values[i] = abs(values[i]) + floor
            residual[i] = measured[i] - offset - values[i]
        count += len(values)
        if len(saturated):
            for i in range(len(values)):
                residual[i] *= residual[i] > 0 or not saturated[line, i]
        if len(mask):
            for i in range(len(values)):
                residual[i] *= mask[line, i]
                count -= not mask[line, i]
        for i in range(len(values)):
            squares += np.float64(residual[i]) * residual[i]
            values[i] = residual[i] / values[i]
    return squares, count


@kernel
def _advance(
    start: int,
    stop: int,
    scene: FloatArray,
    ahead: FloatArray,
    slope: FloatArray,
    scale: FloatArray,
    momentum: float,
    least_factor: float,
    least: float,
) -> None:
    x, a, g, s = scene[start:stop], ahead[start:stop], slope[start:stop], scale[start:stop]
    for i in range(stop - start):
        new = max(a[i] + a[i] * g[i] * s[i], least_factor * least_factor * a[i], least)
        a[i] = max(new + momentum * (new - x[i]), least_factor * new)
        x[i] = new
