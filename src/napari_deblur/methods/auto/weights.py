"""The mix of candidates with the least error, found without the true scene.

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
from napari_deblur.methods.auto.effort import Effort
from napari_deblur.solvers.problem import Problem

_PROBE_SIZE = 0.2
# A common seed could repeat the very noise of a simulated image, which would void the estimate.
_PROBE_SEED = 0x5D1E_C0DE_B10B
_INVERSE_DAMPING = 0.1
_LUCY_TOLERANCE = 0.2
_LEAST_SHARE = 0.08
# If the brightest pixel has fewer, Richardson-Lucy follows each photon in a way that a small probe does not show.
_FEWEST_PHOTONS = 4
# A quick run takes the non-local prior only where it leaves less than this share of the error.
_WORTH_THE_TIME = 0.93
# Near a lens's cut-off, where |H|² is below this, a few percent of error in the aperture change H many times over.
_UNCERTAIN_MTF2 = 0.01
# Under a lens, scenes of bright objects stay below half this tolerance, and photographs above twice it.
_LENS_TOLERANCE, _LENS_LUCY_SHARE = 1.0, 0.6


def sure_weights(
    problem: Problem, background: float, scenes: Mapping[str, FloatArray], effort: Effort
) -> dict[str, float]:
    """The share of each useful candidate among `scenes`, largest first."""
    models = {name: problem.blur.forward(scene) for name, scene in scenes.items()}
    probe = _noise_like(problem)
    has_cutoff = _has_cutoff(problem)
    inverse = _mild_inverse(problem, has_cutoff)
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
    products, followed = residuals @ residuals.T, np.array([following[name] for name in scenes])
    # Richardson-Lucy's noise reaches frequencies that the estimate cannot see, so it must be good on
    # its own. Stacks try only short runs of it.
    risks, is_lucy = products.diagonal() + 2 * followed, np.array([name in LUCY_STOPS for name in scenes])
    tolerance = (_LENS_TOLERANCE if has_cutoff else _LUCY_TOLERANCE) * following["total-variation"]
    allowed = ~is_lucy | is_volume(problem.data.shape) | (risks < risks[~is_lucy].min() + tolerance)
    noise = problem.measurement.noise
    if noise.gain and models["total-variation"].max() - noise.offset < _FEWEST_PHOTONS * noise.gain:
        allowed &= ~is_lucy
    shares = _least_risk(products, followed, allowed)
    if effort == "quick" and (is_slow := np.array([name == "non-local" for name in scenes])).any():
        without = _least_risk(products, followed, allowed & ~is_slow)
        slow, quick = (s @ products @ s + 2 * s @ followed - inverted_probe @ inverted_probe for s in (shares, without))
        if not 0 < slow < _WORTH_THE_TIME * quick:
            shares, allowed = without, allowed & ~is_slow
    if has_cutoff and allowed[is_lucy].any() and (others := shares[~is_lucy].sum()) > 1 - _LENS_LUCY_SHARE:
        # Much of the error lies unseen beyond the cut-off, and on a scene that suits it, it reaches furthest there.
        kept = (1 - _LENS_LUCY_SHARE) / others
        shares = kept * shares + (1 - kept) * _least_risk(products, followed, allowed & is_lucy)
        shares = _rounded(np.where(shares < _LEAST_SHARE, 0, shares))
    ranked = sorted(zip(scenes, shares.tolist(), strict=True), key=lambda pair: -pair[1])
    return {name: share for name, share in ranked if share > 0}


def _has_cutoff(problem: Problem) -> bool:
    """Whether a plane's blur ends abruptly at some frequency, as a lens's does.

    A lens passes 1% at 1.4 times as many frequencies as it passes 10%, a Gaussian at twice as many, and others at more.
    """
    if problem.data.ndim != 2:
        return False
    mtf2 = fourier.power(problem.otf)
    faint, clear = np.mean(mtf2 > 0.01**2), np.mean(mtf2 > 0.1**2)
    return bool(faint < min(1.7 * clear, 0.75))


def _mild_inverse(problem: Problem, has_cutoff: bool) -> FloatArray:
    """The filter's gain on the half spectrum, in which all but the first column stand for two frequencies."""
    mtf2 = fourier.power(problem.otf)
    damped = mtf2 + _INVERSE_DAMPING * problem.noise_to_scene
    # In a stack a full inverse would rest on a few low frequencies, and the estimate would be mostly chance.
    inverse: FloatArray = np.sqrt(mtf2) / damped ** (0.75 if is_volume(problem.data.shape) else 1)
    if has_cutoff:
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


def _least_risk(products: FloatArray, following: FloatArray, allowed: BoolArray) -> FloatArray:
    """Shares s ≥ 0 that sum to 1 and minimise sᵀ `products` s + 2 sᵀ `following`. Small ones are not worth a run."""
    # Where the shares sum to 1, the linear term and any constant fold into the quadratic one.
    risk = products + following + following[:, None]
    risk -= risk.diagonal().min()
    mixes = [np.eye(len(risk))[index] for index in np.flatnonzero(allowed)]
    # There are so few candidates that every subset can be tried, each with its unconstrained optimum.
    for size in range(2, len(mixes) + 1):
        for subset in map(list, itertools.combinations(np.flatnonzero(allowed), size)):
            first, rest = subset[0], subset[1:]
            slopes = risk[first, rest] - risk[first, first]
            curvature = risk[np.ix_(rest, rest)] - risk[first, first] - slopes - slopes[:, None]
            shares = np.zeros(len(risk))
            shares[rest] = -np.linalg.lstsq(curvature, slopes)[0]
            shares[first] = 1 - shares.sum()
            if shares[subset].min() >= _LEAST_SHARE:
                mixes.append(shares)
    return _rounded(min(mixes, key=lambda shares: float(shares @ risk @ shares)))


def _rounded(shares: FloatArray) -> FloatArray:
    """Whole percents that sum to 1, so that an image scaled or stored otherwise gets the same blend."""
    percents = np.round(100 * shares / shares.sum())
    percents[percents.argmax()] += 100 - percents.sum()
    return percents / 100
