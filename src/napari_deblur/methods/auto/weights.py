"""The mix of experts with the least error, found without the true scene.

Stein's unbiased risk estimate gives the error of a mix from its residual and from how it follows a probe of
noise added to the image. The residual is first put through a mild inverse filter, so that the error is that
of the scene and not that of the blurred scene.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import BoolArray, FloatArray, is_volume
from napari_deblur.methods.auto.candidates import LUCY_STOPS, restorations
from napari_deblur.solvers.observation import Observation, Pixel

_PROBE_SIZE = 0.2
# A common seed could repeat the very noise of a simulated image, which would void the estimate.
_PROBE_SEED = 0x5D1E_C0DE_B10B
_INVERSE_DAMPING = 0.1
_LUCY_TOLERANCE = 0.2
_LEAST_SHARE = 0.08


def sure_weights(seen: Observation, background: float, scenes: Mapping[str, FloatArray]) -> dict[str, float]:
    """The share of each useful expert among `scenes`, largest first."""
    models = {name: seen.blurred(scene)[seen.frame] for name, scene in scenes.items()}
    probe = _noise_like(seen, models["total-variation"])
    inverse = _mild_inverse(seen)
    measured = seen.states == Pixel.MEASURED

    def inverted(frame: FloatArray) -> FloatArray:
        return (fourier.forward(frame * measured, seen.grid) * inverse).ravel().view(np.float32).astype(np.float64)

    inverted_probe, following = inverted(probe), {}
    for name, scene in restorations(seen.with_data(seen.data + _PROBE_SIZE * probe), background, scenes):
        following[name] = inverted(seen.blurred(scene)[seen.frame] - models[name]) @ inverted_probe / _PROBE_SIZE
    residuals = np.array([inverted(seen.data - model) for model in models.values()])
    products, followed = residuals @ residuals.T, np.array([following[name] for name in scenes])
    # Richardson-Lucy's noise reaches frequencies that the estimate cannot see, so it must be good on
    # its own. Stacks try only short runs of it.
    risks, is_lucy = products.diagonal() + 2 * followed, np.array([name in LUCY_STOPS for name in scenes])
    allowed = (
        ~is_lucy
        | is_volume(seen.data.shape)
        | (risks < risks[~is_lucy].min() + _LUCY_TOLERANCE * following["total-variation"])
    )
    shares = _least_risk(products, followed, allowed)
    ranked = sorted(zip(scenes, shares.tolist(), strict=True), key=lambda pair: -pair[1])
    return {name: share for name, share in ranked if share > 0}


def _mild_inverse(seen: Observation) -> FloatArray:
    """The filter's gain on the half spectrum, in which all but the first column stand for two frequencies."""
    mtf2 = fourier.power(seen.otf)
    damped = mtf2 + _INVERSE_DAMPING * seen.noise_to_scene
    # In a stack a full inverse would rest on a few low frequencies, and the estimate would be mostly chance.
    inverse: FloatArray = np.sqrt(mtf2) / damped ** (0.75 if is_volume(seen.data.shape) else 1)
    inverse[..., 1:] *= np.sqrt(2)
    return inverse


def _noise_like(seen: Observation, level: FloatArray) -> FloatArray:
    random = np.random.default_rng(_PROBE_SEED)
    variance = np.maximum(seen.gain * (level - seen.offset), 0) if seen.gain else seen.calibration.white
    noise: FloatArray = random.standard_normal(level.shape, np.float32) * np.sqrt(variance, dtype=np.float32)
    if seen.coloured_noise.any():
        spectrum = fourier.forward(random.standard_normal(seen.grid, np.float32)) * np.sqrt(seen.coloured_noise)
        noise += fourier.inverse(spectrum, seen.grid, level.shape)
    return noise


def _least_risk(products: FloatArray, following: FloatArray, allowed: BoolArray) -> FloatArray:
    """Shares s ≥ 0 that sum to 1 and minimise sᵀ `products` s + 2 sᵀ `following`. Small ones are not worth a run."""
    # Where the shares sum to 1, the linear term and any constant fold into the quadratic one.
    risk = products + following + following[:, None]
    risk -= risk.diagonal().min()
    candidates = [np.eye(len(risk))[index] for index in np.flatnonzero(allowed)]
    # There are so few experts that every subset can be tried, each with its unconstrained optimum.
    for size in range(2, len(candidates) + 1):
        for subset in map(list, itertools.combinations(np.flatnonzero(allowed), size)):
            first, rest = subset[0], subset[1:]
            slopes = risk[first, rest] - risk[first, first]
            curvature = risk[np.ix_(rest, rest)] - risk[first, first] - slopes - slopes[:, None]
            shares = np.zeros(len(risk))
            shares[rest] = -np.linalg.lstsq(curvature, slopes)[0]
            shares[first] = 1 - shares.sum()
            if shares[subset].min() >= _LEAST_SHARE:
                candidates.append(shares)
    # Rounded, so that an image scaled or stored otherwise gets the same blend.
    best: FloatArray = min(candidates, key=lambda shares: float(shares @ risk @ shares)).round(2)
    return best / float(best.sum())
