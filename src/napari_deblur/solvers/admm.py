"""First- and second-order total variation by ADMM.

    minimise  misfit(H x + e) + ½ eᵀ C⁻¹ e + λ₁ Σ |∇x| + λ₂ Σ |∇²x|   over x ≥ floor

The misfit is pixel by pixel and counts only the mask, and e is the correlated noise, of spectrum C. Each of
the three terms that is not quadratic keeps one Douglas-Rachford state, and offers the linear step, which is the
blur's own, its reflection. `proximal` has their loops.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_deblur.backend import filters
from napari_deblur.backend.arrays import FloatArray, Shape, is_volume
from napari_deblur.backend.parallel import split
from napari_deblur.noise.measurement import Measurement
from napari_deblur.operators.base import Blur, NormalWeights
from napari_deblur.operators.differences import magnitudes, over_slabs, stencils
from napari_deblur.operators.open_volume import jump_plane
from napari_deblur.solvers import proximal
from napari_deblur.solvers.calibration import Calibration

_ADAPTATION_WIDTH = 2.0


class _Tuning(NamedTuple):
    """Found on the scenes in the tests. All but `weight` set the speed and not the solution."""

    weight: float
    data: float
    """The misfit's rho."""
    floor: float
    """The floor's rho, relative to the prior's."""
    threshold: float
    """The soft threshold, in mean magnitudes."""


def _tuning(shape: Shape) -> _Tuning:
    return _Tuning(0.45, 0.07, 1.0, 1.5) if is_volume(shape) else _Tuning(1.0, 0.2, 0.1, 3.0)


def automatic_weights(calibration: Calibration, shape: Shape) -> list[float]:
    """λ₁ and λ₂ by the evidence rule: the resolved share of the unknowns over the prior's mean term."""
    share = (calibration.resolved / 0.15) ** 0.85 * _tuning(shape).weight
    return [share * factor / detail for factor, detail in zip((0.1, 0.08), calibration.detail, strict=True)]


class Admm:
    """A `Solver` for data in single precision and in units of their noise.

    `weights` are λ₁ and λ₂, and `detail` the usual magnitudes of the scene's gradient and Hessian.
    """

    def __init__(
        self,
        blur: Blur,
        measurement: Measurement,
        start: FloatArray,
        weights: Sequence[float],
        detail: Sequence[float],
        floor: float | None = None,
    ) -> None:
        self._blur, self._noise, self._detail = blur, measurement.noise, detail
        self._data, self._shape = measurement.as_lines(), measurement.data.shape
        self._taps, tuning = stencils(blur.input_shape, blur.periodic), _tuning(self._shape)
        self._usual_thresholds = tuning.threshold * np.array(detail, np.float32)
        self._rho = np.array(weights, np.float32) / self._usual_thresholds
        self._floor = np.float32(-np.inf if floor is None else floor)
        self._floor_rho = np.float32(0 if floor is None else tuning.floor * self._rho.sum())
        self._data_rho = tuning.data / self._noise.white**0.5
        gradient, hessian = self._rho.tolist()
        self._linear = blur.normal_solver(
            NormalWeights(self._data_rho, gradient, hessian, float(self._floor_rho), self._noise.coloured)
        )

        self._x = np.array(start, np.float32, order="C")
        self._model = np.ascontiguousarray(self._linear.blurred(self._x))
        self._next, self._floor_state = np.empty_like(self._x), np.zeros_like(self._x)
        self._data_state = np.zeros_like(self._model)
        lines, width = _lines(self._x).shape
        self._prior_state = np.zeros((lines, len(self._taps.order), width), np.float32)
        self._thresholds = np.empty((2, lines, width), np.float32)
        self._thresholds[:] = self._usual_thresholds[:, None, None]
        self._free_jumps()

        self._data_rows = np.full((*self._model.shape[:-1], 1), -1)
        frame_lines = self._data_rows[self._linear.frame[:-1]]
        frame_lines[...] = np.arange(frame_lines.size).reshape(frame_lines.shape)
        self._gain = np.float32(1)  # the states start at what the first step is given
        self.residual = math.inf

    @property
    def x(self) -> FloatArray:
        return np.maximum(self._x, self._floor)

    def step(self) -> None:
        noise, size = self._noise, self._x.size
        pull = np.float32(1 / ((noise.gain or noise.white) * self._data_rho))
        misfits = split(
            proximal.reflect_data,
            self._data_rows.size,
            *(_lines(self._model), _lines(self._data_state), *self._data, self._data_rows.ravel()),
            *(self._linear.frame[-1].start, pull, np.float32(noise.offset if noise.gain else -np.inf), self._gain),
            size=size,
        )
        squares, count = np.sum(misfits, axis=0)
        self.residual = math.sqrt(squares / max(count, 1))

        flat = (each.reshape(-1) for each in (self._x, self._floor_state, self._next))
        split(proximal.reflect_floor, size, *flat, self._floor, self._floor_rho, self._gain)
        arrays = (_lines(self._x), self._prior_state, self._thresholds, _lines(self._next))
        over_slabs(proximal.reflect_differences, self._x.shape, *arrays, self._taps, self._rho, self._gain)
        self._linear.solve(self._next, self._model)
        self._x, self._next, self._gain = self._next, self._x, proximal.RELAXATION

    def adapt(self, softness: float) -> None:
        """Weigh the prior by the inverse of the local detail, so that it bears less on busy places.

        The smaller `softness` is, in mean magnitudes, the further the weights spread.
        """
        periodic = self._blur.periodic
        for order, local in enumerate(magnitudes(self._x, periodic=periodic, out=self._thresholds)):
            filters.smooth(local, [_ADAPTATION_WIDTH] * local.ndim, self._next, periodic=periodic)
            local += softness * self._detail[order]
            np.divide(1.2 * (1 + softness) * self._detail[order] * self._usual_thresholds[order], local, out=local)
        self._free_jumps()

    def _free_jumps(self) -> None:
        """Lift the prior where the opposite faces of a periodic volume meet, as the Wiener filter does."""
        grid = self._blur.input_shape
        for axis, (span, total) in enumerate(zip(self._blur.field_of_view, grid, strict=True)):
            if self._blur.periodic and is_volume(self._shape) and self._shape[axis] < total:
                at = (span.start + jump_plane(self._shape[axis], total)) % total
                np.moveaxis(self._thresholds.reshape(2, *grid), axis + 1, 0)[at : at + 2] = 0


def _lines(array: FloatArray) -> FloatArray:
    return array.reshape(-1, array.shape[-1])
