"""The Richardson-Lucy iteration, accelerated, with the pixels beyond the frame among the unknowns."""

import math

import numpy as np

from napari_deblur.backend import inplace
from napari_deblur.backend.arrays import BoolArray, ComplexArray, FloatArray, Shape
from napari_deblur.backend.parallel import kernel, split

# Keeps the scene still where the frame hardly sees it, instead of dividing one rounding error by another.
_UNSEEN = 1e-3
# Momentum stays stable up to 4/3 of the plain step.
_STEP = 1.25
# A pixel that reached zero could never rise again.
_LEAST_FACTOR = 0.1
_LEAST_VALUE = 1e-9


class RichardsonLucy:
    """x ← x Hᵀ((y − o) / (H x + b − o)) / Hᵀ1 over the pixels in `used`, with momentum (k − 1) / (k + 2).

    The image is y, `background` is b and `offset` is o. The scene less its background, `excess`, lives on
    the periodic `grid` of `otf`, with the frame at its start.
    """

    def __init__(
        self,
        image: FloatArray,
        otf: ComplexArray,
        grid: Shape,
        background: float,
        offset: float,
        used: BoolArray | None = None,
    ) -> None:
        self._image, self._otf, self._grid, self._done = image, otf, grid, 0
        self._used = np.ones((0, 0), bool) if used is None else used.reshape(-1, image.shape[-1])
        self._spectrum = inplace.spectrum_buffer(grid, image.dtype)
        self._work = np.empty(grid, image.dtype)
        # The frame's lines, at the grid's full length, borrow the work array's memory.
        lines = (*image.shape[:-1], grid[-1])
        self._lines = self._work.reshape(-1)[: math.prod(lines)].reshape(lines)

        self._lines[...] = 0
        self._lines[..., : image.shape[-1]] = 1 if used is None else used
        self._back_project()
        self._scale = np.abs(self._work)
        self._scale += _UNSEEN
        np.reciprocal(self._scale, out=self._scale)

        self._lines[...] = 0
        frame = self._lines[..., : image.shape[-1]]
        np.subtract(image, background, out=frame, where=True if used is None else used)
        typical = max(float(frame.mean()), 1e-3 * float(frame.max()), 1e-25)
        self._back_project()
        self._work += _UNSEEN * typical
        self.excess = self._work * self._scale
        self._scale *= _STEP
        # A start on the noise's scale lets dark places move either way.
        np.maximum(self.excess, max(1e-4 * typical, 1e-3 * (background - offset)), out=self.excess)
        self._ahead = self.excess.copy()
        self._least, self._offset = image.dtype.type(_LEAST_VALUE * typical), image.dtype.type(offset)
        self._floor = image.dtype.type(max(background - offset, 1e-5 * typical))

    def _convolve(self, source: FloatArray, target: FloatArray, *, adjoint: bool) -> None:
        inplace.forward(source, self._grid, self._spectrum)
        inplace.multiply(self._spectrum, self._otf, conjugate=adjoint)
        inplace.inverse(self._spectrum, self._grid, target)

    def _back_project(self) -> None:
        self._convolve(self._lines, self._work, adjoint=True)

    def predict(self) -> FloatArray:
        """The first half of an iteration: H x in the frame, valid until `correct`."""
        self._convolve(self._ahead, self._lines, adjoint=False)
        return self._lines[..., : self._image.shape[-1]]

    def correct(self) -> None:
        """The second half of an iteration."""
        lines, image = (array.reshape(-1, array.shape[-1]) for array in (self._lines, self._image))
        split(_misfit, len(lines), lines, image, self._used, self._offset, self._floor, size=lines.size)
        self._back_project()
        self._done += 1
        real = self._image.dtype.type
        arrays = (array.reshape(-1) for array in (self.excess, self._ahead, self._work, self._scale))
        momentum = real((self._done - 1) / (self._done + 2))
        split(_advance, self.excess.size, *arrays, momentum, real(_LEAST_FACTOR), self._least)

    def step(self) -> None:
        self.predict()
        self.correct()


@kernel
def _misfit(
    start: int, stop: int, model: FloatArray, image: FloatArray, used: BoolArray, offset: float, floor: float
) -> None:
    """Overwrite `model` with the ratio of the counts to it, less 1, and with 0 wherever nothing was measured."""
    for line in range(start, stop):
        values, measured = model[line], image[line]
        for i in range(len(measured)):
            expected = abs(values[i]) + floor
            values[i] = (measured[i] - offset - expected) / expected
        if len(used):
            for i in range(len(measured)):
                values[i] *= used[line, i]
        values[len(measured) :] = 0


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
