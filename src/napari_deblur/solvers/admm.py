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


class Tuning(NamedTuple):
    """Found on the scenes in the tests. All but `axial` set the speed and not the solution."""

    data: float
    """The misfit's rho."""
    floor: float
    """The floor's rho, relative to the prior's."""
    threshold: float
    """The soft threshold, in mean magnitudes."""
    axial: float = 1.0
    """The weight of differences along the first axis."""


_FOR_PLANES, _FOR_VOLUMES = Tuning(0.2, 0.1, 3.0), Tuning(0.07, 1.0, 1.5)


def automatic_weights(calibration: Calibration, shape: Shape) -> list[float]:
    """λ₁ and λ₂ by the evidence rule: the resolved share of the unknowns over the prior's mean term."""
    share = (calibration.resolved / 0.15) ** 0.85 * (0.45 if is_volume(shape) else 1.0)
    return [share * factor / detail for factor, detail in zip((0.1, 0.08), calibration.detail, strict=True)]


class Admm:
    """A `Solver` for data in single precision and in units of their noise.

    `weights` are λ₁ and λ₂, and `detail` the usual magnitudes of the scene's gradient and Hessian. An order
    of no weight takes no memory. With no `start`, the first step is a Wiener filter.
    """

    def __init__(
        self,
        blur: Blur,
        measurement: Measurement,
        start: FloatArray | None,
        weights: Sequence[float],
        detail: Sequence[float],
        floor: float | None = None,
        tuning: Tuning | None = None,
    ) -> None:
        self._data, self._shape = measurement.as_lines(), measurement.data.shape
        tuning = tuning or (_FOR_VOLUMES if is_volume(self._shape) else _FOR_PLANES)
        orders = tuple(order for order in (0, 1) if weights[order]) or (0,)
        self._blur, self._noise, self._detail = blur, measurement.noise, [detail[order] for order in orders]
        self._taps = stencils(blur.input_shape, blur.periodic, tuning.axial, orders)
        self._usual_thresholds = tuning.threshold * np.array(self._detail, np.float32)
        self._rho = np.array([weights[order] for order in orders], np.float32) / self._usual_thresholds
        self._floor = np.float32(-np.inf if floor is None else floor)
        self._floor_rho = np.float32(0 if floor is None else tuning.floor * self._rho.sum())
        self._data_rho = tuning.data / self._noise.white**0.5
        gradient, hessian = (float(self._rho[orders.index(order)]) if order in orders else 0.0 for order in (0, 1))
        self._linear = blur.normal_solver(
            NormalWeights(self._data_rho, gradient, hessian, float(self._floor_rho), self._noise.coloured, tuning.axial)
        )

        self._x = np.zeros(blur.input_shape, np.float32) if start is None else np.array(start, np.float32, order="C")
        self._model = np.ascontiguousarray(self._linear.blurred(self._x))
        if start is None:
            spans = zip(self._linear.frame, self._model.shape, strict=True)
            self._model = np.pad(measurement.data, [(span.start, total - span.stop) for span, total in spans], "edge")
        self._next, self._floor_state = np.empty_like(self._x), np.zeros_like(self._x)
        self._data_state = np.zeros_like(self._model)
        lines, width = _lines(self._x).shape
        self._prior_state = np.zeros((lines, len(self._taps.order), width), np.float32)
        self._thresholds = np.empty((len(orders), lines, width), np.float32)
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

    def finished(self) -> FloatArray:
        """`x`, without the copy that would raise the peak of memory. No step may follow."""
        return np.maximum(self._x, self._floor, out=self._x)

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

    def adapt(self, softness: float, usual: float = 1.2, least: float = 0.0) -> None:
        """Weigh the prior by the inverse of the local detail, so that it bears less on busy places.

        The smaller `softness` is, in mean magnitudes, the further the weights spread. Where the detail is the
        usual, the weight is multiplied by `usual`, and nowhere by less than `least`.
        """
        periodic = self._blur.periodic
        for order, local in enumerate(magnitudes(self._x, taps=self._taps, out=self._thresholds)):
            filters.smooth(local, [_ADAPTATION_WIDTH] * local.ndim, self._next, periodic=periodic)
            local += softness * self._detail[order]
            np.divide(usual * (1 + softness) * self._detail[order] * self._usual_thresholds[order], local, out=local)
            if least:
                np.maximum(local, least * self._usual_thresholds[order], out=local)
        self._free_jumps()

    def _free_jumps(self) -> None:
        """Lift the prior where the opposite faces of a periodic volume meet, as the Wiener filter does."""
        grid = self._blur.input_shape
        for axis, (span, total) in enumerate(zip(self._blur.field_of_view, grid, strict=True)):
            if self._blur.periodic and is_volume(self._shape) and self._shape[axis] < total:
                at = (span.start + jump_plane(self._shape[axis], total)) % total
                np.moveaxis(self._thresholds.reshape(-1, *grid), axis + 1, 0)[at : at + 2] = 0


def _lines(array: FloatArray) -> FloatArray:
    return array.reshape(-1, array.shape[-1])
