"""A non-local prior: steps back to the data, in turn with the filtering of groups of similar patches.

    z = x + (HᵀWH + P)⁻¹ HᵀW (y − H x),    x ← filter(z)

The step puts back what x leaves unexplained, noise included, and the filter knows that noise's spectrum. Its
threshold starts high and falls, so that the patches are first matched by the scene's plainest structure.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from napari_deblur import progress
from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.noise.spectrum import tabulated
from napari_deblur.operators.base import NormalWeights
from napari_deblur.solvers.patches.bases import band_variances, cosines, steps
from napari_deblur.solvers.patches.filtering import filtered
from napari_deblur.solvers.patches.matching import Search, matched
from napari_deblur.solvers.problem import Problem

# P is flatter in frequency than the Wiener filter's, by this power.
_FLATTENING = 0.4
# A coefficient whose square is this many noise variances keeps half its size, in the first round and in the last.
_FIRST_THRESHOLD, _LAST_THRESHOLD = 24.0, 7.5
# Where the blur passes nothing, the step adds no noise but x holds errors. This share of the scene's power is doubted.
_DOUBT = 0.08
# Correlated noise is measured on the low side, and the grains that passed would be joined into streaks.
_CORRELATED_MARGIN = 1.6
_MOMENTUM = 0.6
_LEAST_VARIANCE = 0.02
# Spectra are smooth, so they are judged on a small grid, which is then the same for every tile.
_GRID = (96, 96)


@dataclass(frozen=True)
class Stage:
    """Patches are matched once by each of `searches`, and each of the `rounds` averages their filters.

    P is `damping` times the Wiener filter's.
    """

    searches: tuple[Search, ...]
    rounds: int
    damping: float


def non_local(
    problem: Problem, start: FloatArray, floor: float, stages: Sequence[Stage], strength: float = 1.0
) -> FloatArray:
    """The scene, from a `start` that is nearly free of noise."""
    blur, level, scene, previous = problem.blur, _noise_level(problem, start), start, start
    rounds = sum(stage.rounds for stage in stages)
    scale = (_CORRELATED_MARGIN if any(problem.calibration.coloured) else 1) / strength**0.5
    thresholds = (scale * np.geomspace(_LAST_THRESHOLD, _FIRST_THRESHOLD, rounds)).tolist()
    for stage in stages:
        step = _Step(problem, stage.damping / strength)
        groups = [matched(scene, search, periodic=blur.periodic) for search in stage.searches]
        for _ in range(stage.rounds):
            progress.report(1 - len(thresholds) / rounds)
            noisy, threshold = step(scene + _MOMENTUM * (scene - previous)), thresholds.pop()
            previous, scene = scene, np.zeros_like(scene)
            for each in groups:
                # Each basis removes the traces of the other. The last is the one that leaves no blocks.
                basis = (steps if len(thresholds) % 2 else cosines)(each.search.side)
                variances = band_variances(basis, step.noise_spectrum, _GRID)
                scene += filtered(noisy, each, basis, threshold * variances, level)
            np.maximum(scene / len(groups), floor, out=scene)
    return scene


def _noise_level(problem: Problem, scene: FloatArray) -> FloatArray | None:
    """The variance of photon noise over the scene's grid."""
    blur, noise = problem.blur, problem.measurement.noise
    if not noise.gain:
        return None
    level = np.ones_like(scene)
    level[blur.field_of_view] = np.maximum(noise.variance(blur.forward(scene)), _LEAST_VARIANCE)
    return level


class _Step:
    """The step back to the data. `noise_spectrum` is that of the noise which it adds, on `_GRID`."""

    def __init__(self, problem: Problem, damping: float) -> None:
        calibration, laplacian = problem.calibration, fourier.laplacian(_GRID, np.float32)
        mtf2 = fourier.power(fourier.otf_of(problem.blur.local_psf(), _GRID, np.float32))
        noise = calibration.white + tabulated(np.array(calibration.coloured), np.sqrt(laplacian))
        ratio = problem.noise_to_scene_at(laplacian.astype(np.float64))
        # P has only three terms, so it is fitted where it matters: where the noise rivals the scene.
        rivalry = np.sqrt(mtf2 * ratio) / (mtf2 + ratio) + 1e-12
        typical = np.exp(np.average(np.log(ratio), weights=rivalry**2))
        wanted = damping * ratio * (typical / ratio) ** _FLATTENING / noise
        terms = np.column_stack([(laplacian**order * rivalry / wanted).ravel() for order in range(3)])
        identity, gradient, hessian = optimize.nnls(terms, rivalry.ravel())[0].tolist()
        weights = NormalWeights(1 / calibration.white, gradient, hessian, identity, problem.measurement.noise.coloured)
        self._problem, self._linear = problem, problem.blur.normal_solver(weights)
        damped = mtf2 + noise * weights.of_prior(laplacian)
        self.noise_spectrum: FloatArray = noise / damped * (mtf2 / damped + _DOUBT * (1 - mtf2 / damped) ** 2)

    def __call__(self, scene: FloatArray) -> FloatArray:
        measurement, change = self._problem.measurement, np.zeros_like(scene)
        residual = measurement.data - self._problem.blur.forward(scene)
        if measurement.saturated is not None:  # such a pixel can only ask for more
            np.maximum(residual, 0, out=residual, where=measurement.saturated)
        unexplained = self._linear.blurred(change)
        unexplained[self._linear.frame] = residual if measurement.mask is None else residual * measurement.mask
        self._linear.solve(change, unexplained)
        change += scene
        return change
