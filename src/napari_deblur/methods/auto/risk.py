"""The error of any mix of candidates, estimated without the true scene.

Stein's unbiased risk estimate gives the error of a mix from its residual and from how it follows a probe of
noise added to the image. The residual is first put through a mild inverse filter, so that the error is that
of the scene and not that of the blurred scene.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray, is_volume
from napari_deblur.methods.auto.candidates import restorations
from napari_deblur.methods.auto.effort import Effort
from napari_deblur.solvers.problem import Problem

_PROBE_SIZE = 0.2
# A common seed could repeat the very noise of a simulated image, which would void the estimate.
_PROBE_SEED = 0x5D1E_C0DE_B10B
_INVERSE_DAMPING = 0.1
# Near a lens's cut-off, where |H|² is below this, a few percent of error in the aperture change H many times over.
_UNCERTAIN_MTF2 = 0.01


@dataclass(frozen=True, eq=False)
class Risk:
    """The `products` of the candidates' residuals, how each is `following` the probe, and the `noise`'s own part."""

    products: FloatArray
    following: FloatArray
    noise: float

    def of(self, shares: FloatArray) -> float:
        return float(shares @ self.products @ shares + 2 * shares @ self.following - self.noise)


def risk_of(problem: Problem, background: float, scenes: Mapping[str, FloatArray], effort: Effort) -> Risk:
    """That of `scenes`, in their order. Each is made a second time, from the data with the probe added."""
    models = {name: problem.blur.forward(scene) for name, scene in scenes.items()}
    probe, inverse = _noise_like(problem), _mild_inverse(problem)
    measured = True if problem.measurement.exact is None else problem.measurement.exact

    def inverted(frame: FloatArray) -> FloatArray:
        return (
            (fourier.forward(frame * measured, problem.blur.input_shape) * inverse)
            .ravel()
            .view(np.float32)
            .astype(np.float64)
        )

    inverted_probe, following = inverted(probe), {}
    for name, scene in restorations(problem.with_data(problem.data + _PROBE_SIZE * probe), background, scenes, effort):
        following[name] = inverted(problem.blur.forward(scene) - models[name]) @ inverted_probe / _PROBE_SIZE
    residuals = np.array([inverted(problem.data - model) for model in models.values()])
    followed = np.array([following[name] for name in scenes])
    return Risk(residuals @ residuals.T, followed, float(inverted_probe @ inverted_probe))


def has_cutoff(problem: Problem) -> bool:
    """Whether a plane's blur ends abruptly at some frequency, as a lens's does.

    A lens passes 1% at 1.4 times as many frequencies as it passes 10%, a Gaussian at twice as many, and others at more.
    """
    if problem.data.ndim != 2:
        return False
    mtf2 = fourier.power(problem.otf)
    faint, clear = np.mean(mtf2 > 0.01**2), np.mean(mtf2 > 0.1**2)
    return bool(faint < min(1.7 * clear, 0.75))


def _mild_inverse(problem: Problem) -> FloatArray:
    """The filter's gain on the half spectrum, in which all but the first column stand for two frequencies."""
    mtf2 = fourier.power(problem.otf)
    damped = mtf2 + _INVERSE_DAMPING * problem.noise_to_scene
    # In a stack a full inverse would rest on a few low frequencies, and the estimate would be mostly chance.
    inverse: FloatArray = np.sqrt(mtf2) / damped ** (0.75 if is_volume(problem.data.shape) else 1)
    if has_cutoff(problem):
        inverse *= mtf2 / np.hypot(mtf2, _UNCERTAIN_MTF2)
    inverse[..., 1:] *= np.sqrt(2)
    return inverse


def _noise_like(problem: Problem) -> FloatArray:
    """For photon noise the estimate is unbiased if the variance follows the data, and not the model."""
    random, level = np.random.default_rng(_PROBE_SEED), problem.data
    variance = problem.measurement.noise.variance(level)
    noise: FloatArray = random.standard_normal(level.shape, np.float32) * np.sqrt(variance, dtype=np.float32)
    if problem.coloured_noise.any():
        spectrum = fourier.forward(random.standard_normal(problem.blur.input_shape, np.float32)) * np.sqrt(
            problem.coloured_noise
        )
        noise += fourier.inverse(spectrum, problem.blur.input_shape, level.shape)
    return noise
