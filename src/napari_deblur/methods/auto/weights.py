"""The shares of the candidates: those with the least estimated error, where that estimate can be believed."""

import itertools
from collections.abc import Mapping

import numpy as np

from napari_deblur.backend.arrays import BoolArray, FloatArray, is_volume
from napari_deblur.methods.auto.candidates import LUCY_STOPS
from napari_deblur.methods.auto.effort import Effort
from napari_deblur.methods.auto.risk import Risk, has_cutoff, risk_of
from napari_deblur.solvers.problem import Problem

_LUCY_TOLERANCE = 0.2
_LEAST_SHARE = 0.08
# If the brightest pixel has fewer, Richardson-Lucy follows each photon in a way that a small probe does not show.
_FEWEST_PHOTONS = 4
# A quick run takes the non-local prior only where it leaves less than this share of the error.
_WORTH_THE_TIME = 0.93
# Under a lens, scenes of bright objects stay below half this tolerance, and photographs above twice it.
_LENS_TOLERANCE, _LENS_LUCY_SHARE = 1.0, 0.6


def sure_weights(
    problem: Problem, background: float, scenes: Mapping[str, FloatArray], effort: Effort
) -> dict[str, float]:
    """The share of each useful candidate among `scenes`, largest first."""
    risk, names = risk_of(problem, background, scenes, effort), list(scenes)
    is_lucy, is_slow = np.isin(names, list(LUCY_STOPS)), np.isin(names, ["non-local"])
    allowed = ~is_lucy | _is_believed(problem, scenes, risk, is_lucy)
    shares = _least_risk(risk, allowed)
    if effort == "quick" and shares[is_slow].any():
        without = _least_risk(risk, allowed & ~is_slow)
        if not 0 < risk.of(shares) < _WORTH_THE_TIME * risk.of(without):
            shares = without
    others = shares[~is_lucy].sum()
    if others > 1 - _LENS_LUCY_SHARE and allowed[is_lucy].any() and has_cutoff(problem):
        # Much of the error lies unseen beyond the cut-off, where Richardson-Lucy restores most, if the scene suits it.
        kept = (1 - _LENS_LUCY_SHARE) / others
        shares = kept * shares + (1 - kept) * _least_risk(risk, allowed & is_lucy)
        shares = _rounded(np.where(shares < _LEAST_SHARE, 0, shares))
    ranked = sorted(zip(names, shares.tolist(), strict=True), key=lambda pair: -pair[1])
    return {name: share for name, share in ranked if share > 0}


def _is_believed(problem: Problem, scenes: Mapping[str, FloatArray], risk: Risk, is_lucy: BoolArray) -> BoolArray:
    """Richardson-Lucy's noise reaches frequencies that the estimate cannot see, so it must be good on its own."""
    noise, smooth = problem.measurement.noise, "total-variation"
    if noise.gain and problem.blur.forward(scenes[smooth]).max() - noise.offset < _FEWEST_PHOTONS * noise.gain:
        return np.zeros_like(is_lucy)
    if is_volume(problem.data.shape):  # which tries only short runs of it
        return is_lucy
    alone = np.array([risk.of(shares) for shares in np.eye(len(scenes))])
    tolerance = _LENS_TOLERANCE if has_cutoff(problem) else _LUCY_TOLERANCE
    believed: BoolArray = alone < alone[~is_lucy].min() + tolerance * risk.following[list(scenes).index(smooth)]
    return believed


def _least_risk(estimate: Risk, allowed: BoolArray) -> FloatArray:
    """Shares s ≥ 0 that sum to 1 and minimise the `estimate`. Small ones are not worth a run."""
    # Where the shares sum to 1, the linear term and any constant fold into the quadratic one.
    risk = estimate.products + estimate.following + estimate.following[:, None]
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
    percents: FloatArray = np.round(100 * shares / shares.sum())
    percents[percents.argmax()] += 100 - percents.sum()
    return percents / 100
