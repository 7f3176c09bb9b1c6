"""First- and second-order total variation by ADMM, at four transforms an iteration.

    minimise  misfit(H x + e) + ½ eᵀ C⁻¹ e + λ₁ Σ |∇x| + λ₂ Σ |∇²x|   over x ≥ floor

The misfit is pixel by pixel and counts only the frame, and e is the correlated noise, of spectrum C. Each of
the three terms that is not quadratic keeps one Douglas-Rachford state t, and offers the linear step its
reflection 2 prox(t) − t. The linear step is diagonal on the periodic grid.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_deblur import progress
from napari_deblur.backend import fourier, inplace
from napari_deblur.backend.arrays import ComplexArray, FloatArray, Shape, is_volume
from napari_deblur.backend.parallel import kernel, split
from napari_deblur.operators.differences import Stencils, add_shifted, differentiate, magnitudes, stencils
from napari_deblur.solvers.calibration import Calibration
from napari_deblur.solvers.observation import Observation, Pixel
from napari_deblur.solvers.open_volume import jump_plane

_RELAXATION = np.float32(1.7)
_ADAPTATION_WIDTH = 2.0
_MISSING, _AT_LEAST = int(Pixel.MISSING), int(Pixel.AT_LEAST)
_ONE, _HALF, _TWO = np.float32(1), np.float32(0.5), np.float32(2)


class _Tuning(NamedTuple):
    """Found on the scenes in the tests. All but `weight` set the speed and not the solution."""

    weight: float
    data: float
    """The stiffness of the misfit's splitting."""
    floor: float
    """That of the floor's, relative to the prior's."""
    threshold: float
    """The shrinkage threshold, in mean magnitudes."""


def _tuning(shape: Shape) -> _Tuning:
    return _Tuning(0.45, 0.07, 1.0, 1.5) if is_volume(shape) else _Tuning(1.0, 0.2, 0.1, 3.0)


def automatic_weights(calibration: Calibration, shape: Shape) -> list[float]:
    """λ₁ and λ₂ by the evidence rule: the resolved share of the unknowns over the prior's mean term."""
    share = (calibration.resolved / 0.15) ** 0.85 * _tuning(shape).weight
    return [share * factor / detail for factor, detail in zip((0.1, 0.08), calibration.detail, strict=True)]


class TotalVariation:
    """The solver's state. `scene` holds the current estimate, starting from `start`."""

    def __init__(self, seen: Observation, weights: Sequence[float], start: FloatArray, floor: float | None) -> None:
        self._seen, self._taps = seen, stencils(seen.grid)
        tuning = _tuning(seen.data.shape)
        self._scene = np.array(start, np.float32, order="C")
        self._model = np.ascontiguousarray(seen.blurred(self._scene))
        self._lines = self._scene.size // seen.grid[-1]
        self._spectra = [inplace.spectrum_buffer(seen.grid, self._scene.dtype) for _ in range(2)]
        self._floor = np.float32(-np.inf if floor is None else floor)
        self._floor_state = (1 - _RELAXATION) * self._scene
        self._data_state = (1 - _RELAXATION) * self._model
        self._data_rows = np.full((*seen.grid[:-1], 1), -1)
        frame_lines = self._data_rows[seen.frame[:-1]]
        frame_lines[...] = np.arange(frame_lines.size).reshape(frame_lines.shape)

        self._usual_thresholds = tuning.threshold * np.array(seen.calibration.detail, np.float32)
        self._rho = np.array(weights, np.float32) / self._usual_thresholds
        self._floor_rho = np.float32(0 if floor is None else tuning.floor * self._rho.sum())
        self._data_rho = tuning.data / seen.calibration.white**0.5
        self._data_weight = 1 / (1 / self._data_rho + seen.coloured_noise)
        prior = seen.laplacian * (self._rho[0] + self._rho[1] * seen.laplacian)
        self._gain = 1 / (fourier.power(seen.otf) * self._data_weight + prior + self._floor_rho + 1e-12)

        width = seen.grid[-1]
        self._thresholds = np.empty((2, self._lines, width), np.float32)
        self._thresholds[:] = self._usual_thresholds[:, None, None]
        self._free_jumps()
        self._prior_state = np.zeros((self._lines, len(self._taps.order), width), np.float32)
        self._reflection = np.ones((self._lines, 2, width), np.float32)
        self._shrink(_ONE)

    @property
    def scene(self) -> FloatArray:
        return np.maximum(self._scene, self._floor)

    def run(self, iterations: int) -> None:
        grid, (prior_spectrum, data_spectrum) = self._seen.grid, self._spectra
        for done in range(iterations):
            progress.report(done / iterations)
            # The two images serve in turn as the linear step's input and its output.
            self._reflect_data()
            self._reflect_priors()
            inplace.forward(self._model, grid, data_spectrum)
            inplace.forward(self._scene, grid, prior_spectrum)
            factors = (self._seen.otf, self._data_weight, self._gain)
            arrays = (array.reshape(-1) for array in (prior_spectrum, data_spectrum, *factors))
            split(_linear_step, prior_spectrum.size, *arrays, np.float32(1 / self._data_rho))
            inplace.inverse(prior_spectrum, grid, self._scene)
            inplace.inverse(data_spectrum, grid, self._model)
            self._shrink(_RELAXATION)

    def adapt(self, softness: float) -> None:
        """Weigh the prior by the inverse of the local detail, so that it bears less on busy places.

        The smaller `softness` is, in mean magnitudes, the further the weights spread.
        """
        seen = self._seen
        smoothing = np.exp(-0.5 * _ADAPTATION_WIDTH**2 * seen.laplacian)
        for order, lengths in enumerate(magnitudes(self._scene)):
            local = fourier.inverse(fourier.forward(lengths) * smoothing, seen.grid) / seen.calibration.detail[order]
            relative = 1.2 * (1 + softness) / (softness + np.maximum(local, 0))
            self._thresholds[order] = self._usual_thresholds[order] * self._as_lines(relative)
        self._free_jumps()

    def _free_jumps(self) -> None:
        """Lift the prior where a volume's opposite faces meet, as the Wiener filter does."""
        shape, grid = self._seen.data.shape, self._seen.grid
        for axis, (size, total) in enumerate(zip(shape, grid, strict=True)):
            if is_volume(shape) and size < total:
                at = jump_plane(size, total)
                np.moveaxis(self._thresholds.reshape(2, *grid), axis + 1, 0)[at : at + 2] = 0

    def _as_lines(self, array: NDArray[np.generic]) -> NDArray[np.generic]:
        return array.reshape(-1, array.shape[-1])

    def _over_lines(self, loop: Callable[..., None], *arguments: object) -> None:
        split(loop, self._lines, *arguments, size=self._scene.size)

    def _reflect_data(self) -> None:
        seen = self._seen
        arrays = map(self._as_lines, (self._model, self._data_state, seen.data, seen.states))
        softness = (seen.gain or seen.calibration.white) * self._data_rho
        offset = np.float32(seen.offset if seen.gain else -np.inf)
        self._over_lines(_reflect_data, *arrays, self._data_rows.ravel(), np.float32(1 / softness), offset)

    def _reflect_priors(self) -> None:
        self._over_lines(
            _reflect_priors,
            *map(self._as_lines, (self._scene, self._floor_state)),
            *(self._prior_state, self._reflection, self._taps, self._rho, self._floor, self._floor_rho),
        )

    def _shrink(self, relaxation: np.float32) -> None:
        scene = self._as_lines(self._scene)
        self._over_lines(_shrink, scene, self._prior_state, self._reflection, self._thresholds, self._taps, relaxation)


@kernel
def _reflect_data(
    start: int,
    stop: int,
    model: FloatArray,
    state: FloatArray,
    data: FloatArray,
    pixels: NDArray[np.uint8],
    rows: NDArray[np.intp],
    pull: float,
    offset: float,
) -> None:
    """Advance the misfit's state by `model`, and overwrite that with the reflection.

    `state` holds t − α prox(t), so that the proximal point is found only once.
    """
    nearest = np.empty(model.shape[1], np.float32)
    for line in range(start, stop):
        t, v = state[line], model[line]
        for i in range(len(t)):
            t[i] += _RELAXATION * v[i]
            nearest[i] = t[i]
        if rows[line] >= 0:
            y, kind = data[rows[line]], pixels[rows[line]]
            if offset > -np.inf:
                for i in range(len(y)):
                    half, counts = _HALF * (t[i] - offset - pull), max(y[i] - offset, np.float32(0))
                    nearest[i] = offset + half + np.sqrt(half * half + pull * counts)
            else:
                for i in range(len(y)):
                    nearest[i] = (t[i] + pull * y[i]) / (_ONE + pull)
            for i in range(len(y)):
                free = (kind[i] >= _MISSING) | ((kind[i] == _AT_LEAST) & (t[i] > y[i]))
                nearest[i] = t[i] if free else nearest[i]
        for i in range(len(t)):
            v[i] = _TWO * nearest[i] - t[i]
            t[i] -= _RELAXATION * nearest[i]


@kernel
def _reflect_priors(
    start: int,
    stop: int,
    scene: FloatArray,
    floor_state: FloatArray,
    state: FloatArray,
    reflection: FloatArray,
    taps: Stencils,
    rho: FloatArray,
    floor: float,
    floor_rho: float,
) -> None:
    """Overwrite `scene` with the floor's reflection plus Dᵀ of the differences' reflections."""
    reflected = np.empty(scene.shape[1], np.float32)
    for line in range(start, stop):
        x, t = scene[line], floor_state[line]
        for i in range(len(x)):
            advanced = t[i] + _RELAXATION * x[i]
            nearest = max(advanced, floor)
            x[i], t[i] = floor_rho * (_TWO * nearest - advanced), advanced - _RELAXATION * nearest
        for tap in range(len(taps.component)):
            source, component = taps.behind[tap, line], taps.component[tap]
            order = taps.order[component]
            values, factors = state[source, component], reflection[source, order]
            for i in range(len(x)):
                reflected[i] = values[i] * factors[i]
            add_shifted(x, reflected, taps.weight[tap] * rho[order], -taps.shift[tap])


@kernel
def _linear_step(
    start: int,
    stop: int,
    scene: ComplexArray,
    model: ComplexArray,
    otf: ComplexArray,
    data_weight: FloatArray,
    gain: FloatArray,
    data_softness: float,
) -> None:
    """From the spectra of the reflections to those of x and of H x + e."""
    x, v, h, w, g = (
        scene[start:stop],
        model[start:stop],
        otf[start:stop],
        data_weight[start:stop],
        gain[start:stop],
    )
    for i in range(stop - start):
        x[i] = (x[i] + np.conj(h[i]) * v[i] * w[i]) * g[i]
        v[i] += (h[i] * x[i] - v[i]) * (w[i] * data_softness)


@kernel
def _shrink(
    start: int,
    stop: int,
    scene: FloatArray,
    state: FloatArray,
    reflection: FloatArray,
    thresholds: FloatArray,
    taps: Stencils,
    relaxation: float,
) -> None:
    """Advance the differences' state. Its reflection is t times one factor for each pixel and order."""
    width = scene.shape[1]
    differences, squares = np.empty((len(taps.order), width), np.float32), np.empty((2, width), np.float32)
    for line in range(start, stop):
        differentiate(scene, line, taps, differences)
        squares[:] = 1e-30
        for component, order in enumerate(taps.order):
            t, d, factors, total = (
                state[line, component],
                differences[component],
                reflection[line, order],
                squares[order],
            )
            for i in range(width):
                t[i] += relaxation * (d[i] - _HALF * (_ONE + factors[i]) * t[i])
                total[i] += t[i] * t[i]
        for order in range(2):
            factors, total, threshold = reflection[line, order], squares[order], thresholds[order, line]
            for i in range(width):
                factors[i] = _ONE - _TWO * min(_ONE, threshold[i] / np.sqrt(total[i]))
