"""The split of an image's power spectrum into blurred scene and noise.

    P(f) = |H(f)|² S(f) + σ² + c² exp(−l² r²) + ε² S(f)

S is the scene's spectrum, a falling curve in the radius r. σ² is white noise, the third term is correlated
noise (CT, JPEG, demosaicing), and the last is what an error in the PSF leaves unexplained. They are told
apart where the blur passes least.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from napari_deblur.backend.arrays import FloatArray, is_volume
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.noise.periodogram import Periodogram, periodogram
from napari_deblur.noise.quiet import quiet_noise
from napari_deblur.noise.texture import noise_among_texture
from napari_deblur.operators.penalty import Penalty

KNOTS = np.array([0.02, 0.05, 0.1, 0.2, 0.33, 0.5, 0.75, 1.1, 1.6, 2.3, 3.5])
"""The radii at which spectra are tabulated."""

WEIGHTS = np.logspace(-8, 4, 73)
"""The weights that `best_penalty` chooses among."""

_MIDDLE_KNOT = 7
_TABLE_STEPS = 2000
_ORDERS = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0)
# A steeper penalty would leave the low frequencies of a stack's missing cone free to ring across it.
_VOLUME_ORDERS = (0.5, 1.0)
_USUAL_SLOPE = -2.5
_SLOPE_LIMITS = (-12.0, -0.25)
_SLOPE_BEND = 1.0
# No scene is exactly isotropic, so even a pool of many frequencies is trusted only this far.
_MISFIT = 0.08
# Coloured noise can mimic a scene. It is believed only if it removes this share of the misfit, and its
# correlation length is at most this. Stacks are far less isotropic, which it would otherwise soak up.
_COLOUR_LIMITS = (0.4, 2.0)
_VOLUME_COLOUR_LIMITS = (0.75, 1.1)
# A first coloured fit that does no better than this leaves nothing for a second to find.
_PROMISING = 0.95
_MILD = 0.04
_OUTLASTING = 10
_MOST_CORRELATED = 0.6
_WHITE_SHARE = 0.25
# Power below this share of the mean is rounding and the window's leakage.
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class SpectralModel:
    """Power spectra at `KNOTS`, in squared image units."""

    pools: Periodogram
    scene: FloatArray
    white: float
    coloured: FloatArray
    orders: Sequence[float] = _ORDERS
    """Those that `best_penalty` chooses among."""

    def scene_at(self, radius: FloatArray) -> FloatArray:
        return tabulated(self.scene, radius)

    def noise_at(self, radius: FloatArray) -> FloatArray:
        return self.white + tabulated(self.coloured, radius)

    @property
    def trust(self) -> FloatArray:
        """For each pool, the share of its power that is scene."""
        signal = self.pools.mtf2 * self.scene_at(self.pools.radius)
        return signal / (signal + self.noise_at(self.pools.radius))

    @property
    def resolved_share(self) -> float:
        """The share of frequencies at which the scene stands above the noise."""
        return float(np.average(self.trust, weights=self.pools.count))

    @property
    def effective_noise(self) -> float:
        """The noise's standard deviation where it matters: at frequencies where it rivals the scene."""
        trust = self.trust
        weights = self.pools.count * trust * (1 - trust) * np.sqrt(self.scene_at(self.pools.radius)) + 1e-300
        return float(np.exp(np.average(np.log(self.noise_at(self.pools.radius)), weights=weights) / 2))

    def expected_errors(self, weights: FloatArray, order: float) -> FloatArray:
        """The mean squared error of the Wiener filter under a `Penalty` of each of `weights`."""
        pools = self.pools
        penalty = weights[:, None] * pools.radius ** (2 * order)
        errors = self.scene_at(pools.radius) * penalty**2 + pools.mtf2 * self.noise_at(pools.radius)
        means: FloatArray = (errors / (pools.mtf2 + penalty) ** 2) @ pools.count / pools.count.sum()
        return means

    @one_blas_thread()
    def best_penalty(self, order: float | None = None) -> Penalty:
        """The penalty, of this order or any, with the least expected error."""
        orders = self.orders if order is None else [order]
        errors = np.array([self.expected_errors(WEIGHTS, each) for each in orders])
        row, column = np.unravel_index(np.argmin(errors), errors.shape)
        return Penalty(float(WEIGHTS[column]), float(orders[int(row)]))


def tabulated(values: FloatArray, radius: FloatArray) -> FloatArray:
    """A spectrum given at `KNOTS`, interpolated as power laws."""
    if not np.any(values):
        return np.zeros_like(radius)
    # A fine table, read by index, is many times faster than interpolating at every frequency.
    table = np.log(np.maximum(np.arange(int(radius.max() * _TABLE_STEPS) + 2) / _TABLE_STEPS, KNOTS[0]))
    table = np.exp(np.interp(table, np.log(KNOTS), np.log(np.maximum(values, np.finfo(radius.dtype).tiny ** 0.6))))
    looked_up: FloatArray = table.astype(radius.dtype)[(radius * _TABLE_STEPS + 0.5).astype(np.intp)]
    return looked_up


@one_blas_thread()
def fit_spectrum(image: FloatArray, psf: FloatArray, noise: float | None = None) -> SpectralModel:
    """Fit the model to `image`. Given `noise`, it is white with that standard deviation."""
    pools = periodogram(image, psf) if image.size > 1 else Periodogram(*np.array([[1.0], [1.0], [0.0], [1.0]]))
    unit = float(np.average(pools.power, weights=pools.count))
    if unit <= 0:
        return SpectralModel(pools, np.full(len(KNOTS), 1e-300), (noise or 0) ** 2 + 1e-300, np.zeros(len(KNOTS)))
    evidence, longest = _VOLUME_COLOUR_LIMITS if is_volume(image.shape) else _COLOUR_LIMITS
    fit = _Fit(pools, unit, None if noise is None else noise**2 / unit, longest)
    best = fit.solve(fit.start())
    floor = best.x[-1]
    # Every instrument leaves some white noise, if only from rounding. An image with none was computed.
    seek_colour = noise is None and floor > math.log(3 * _NEGLIGIBLE)
    if seek_colour:
        for start in (np.r_[fit.start()[:-1], floor - 1, floor + 3, 0.7], np.r_[best.x, floor, 1.0, -6.0]):
            rival = fit.solve(start)
            if rival.cost > _PROMISING * best.cost:
                break
            if rival.cost < (1 - evidence) * best.cost - 5 and fit.shows_colour(rival.x):
                best = rival
    scene, white, correlated, psf_error = (term * unit for term in fit.terms(best.x, KNOTS, _basis(KNOTS)))

    quiet = quiet_noise(image, psf, KNOTS) if seek_colour else None
    if quiet is not None and _was_taken_for_scene(quiet, white + correlated + psf_error, pools):
        refit = _Fit(pools, unit, tabulated(quiet, pools.radius) / unit, longest)
        scene = unit * refit.terms(refit.solve(refit.start()).x, KNOTS, _basis(KNOTS))[0]
        white, correlated, psf_error = quiet.min(), quiet - quiet.min(), 0 * quiet
    elif noise is None and not correlated.any() and (found := _noise_under_mild_blur(image, pools)):
        return fit_spectrum(image, psf, math.sqrt(found))
    correlated = correlated * min(1.0, _MOST_CORRELATED * _share_that_fits(correlated, pools))
    # Under the scene, the correlated noise is only extrapolated. Letting it fade to nothing would have every
    # ripple at high frequencies restored as detail, so a share of it is taken as white.
    white = max(float(white), _WHITE_SHARE * float(correlated[0]))
    coloured = (1 - _WHITE_SHARE) * correlated + psf_error
    return SpectralModel(pools, scene, white, coloured, _VOLUME_ORDERS if is_volume(image.shape) else _ORDERS)


def _noise_under_mild_blur(image: FloatArray, pools: Periodogram) -> float | None:
    """The white variance, if the blur passes the highest frequencies so well that their power could be the scene's."""
    high = pools.mtf2[pools.radius > 1]
    is_mild = high.size and high.min() > _MILD * high.max()
    return noise_among_texture(image, math.sqrt(high.min())) if is_mild else None


def _was_taken_for_scene(quiet: FloatArray, fitted: FloatArray, pools: Periodogram) -> bool:
    """Whether the `quiet` patches show correlated noise well above the `fitted` noise."""
    # An even texture is silenced at the PSF's zeros, which noise would fill.
    judged = (pools.count >= 20) & (pools.radius < 1.6)
    fills_zeros = np.all(pools.power[judged] > 0.3 * tabulated(quiet, pools.radius[judged]))
    return bool(fills_zeros and quiet[-1] < quiet[0] / 2 and quiet[_MIDDLE_KNOT] > 1.5 * fitted[_MIDDLE_KNOT])


def _share_that_fits(noise: FloatArray, pools: Periodogram) -> float:
    """The image's power over that of `noise`, at middle frequencies. No noise can be more than all of it."""
    middle = (pools.radius > 0.7) & (pools.radius < 1.6)
    claimed = float(tabulated(noise, pools.radius)[middle] @ pools.count[middle])
    return float(pools.power[middle] @ pools.count[middle]) / claimed if claimed else math.inf


def _basis(radius: FloatArray) -> FloatArray:
    """log S = basis @ (its value at the first knot, the slope of each segment)."""
    knots = np.log(KNOTS)
    lower = np.r_[-np.inf, np.zeros(len(knots) - 2)]
    spans = np.clip(np.log(radius)[:, None] - knots[:-1], lower, np.diff(knots))
    return np.column_stack([np.ones(len(radius)), spans])


class _Fit:
    """Least squares on the log power. The unknowns: S by `_basis`, log σ², then any of log c², l, log ε²."""

    def __init__(self, pools: Periodogram, unit: float, white: FloatArray | float | None, longest: float) -> None:
        self._pools, self._white, self._longest = pools, white, longest
        self._basis = _basis(pools.radius)
        # The log of a mean of n exponential values falls short by about 1 / 2n.
        self._observed = np.log(pools.power / unit + _NEGLIGIBLE) + 0.55 / pools.count
        self._weight = 1 / np.sqrt(2 / pools.count + _MISFIT**2)
        slopes = np.eye(len(KNOTS))[1:]
        self._prior = np.vstack([np.diff(slopes, axis=0) / _SLOPE_BEND, slopes / 4])
        self._usual = np.r_[0, np.full(len(slopes), _USUAL_SLOPE)]

    def start(self) -> FloatArray:
        clear = self._pools.mtf2 >= 0.05 * self._pools.mtf2.max()
        level = np.median((self._observed - np.log(self._pools.mtf2) - self._basis @ self._usual)[clear])
        floor = np.quantile(self._observed, 0.3, weights=self._pools.count, method="inverted_cdf")
        return np.hstack([level, self._usual[1:], floor])

    def terms(
        self, unknowns: FloatArray, radius: FloatArray, basis: FloatArray
    ) -> tuple[FloatArray, Any, FloatArray, FloatArray]:
        """The scene, the white noise, the correlated noise and the PSF's error."""
        scene = np.exp(np.minimum(basis @ unknowns[: len(KNOTS)], 200))
        # Terms that the unknowns leave out are zero.
        white, level, length, error = np.r_[unknowns, [-np.inf, 0, -np.inf][len(unknowns) - len(KNOTS) - 1 :]][-4:]
        white = float(np.exp(white)) if self._white is None else self._white + _NEGLIGIBLE
        return scene, white, np.exp(level - (length * radius) ** 2), np.exp(error) * scene

    def shows_colour(self, unknowns: FloatArray) -> bool:
        """Whether the coloured noise stands out where the blur has silenced a scene of the same spectrum.

        If it does not, it only fades as the blur does, and is the scene under another name.
        """
        scene, white, correlated, psf_error = self.terms(unknowns, self._pools.radius, self._basis)
        stands_out = correlated + psf_error > self._pools.mtf2 * scene + white
        outlasts_blur = correlated > _OUTLASTING * self._pools.mtf2 * correlated.max()
        return bool(np.any(stands_out & (outlasts_blur | (psf_error > correlated))))

    def _residuals(self, unknowns: FloatArray) -> FloatArray:
        scene, white, correlated, psf_error = self.terms(unknowns, self._pools.radius, self._basis)
        model = self._pools.mtf2 * scene + white + correlated + psf_error
        misfit = self._weight * (np.log(model) - self._observed)
        return np.hstack([misfit, self._prior @ (unknowns[: len(KNOTS)] - self._usual)])

    def _jacobian(self, unknowns: FloatArray) -> FloatArray:
        radius = self._pools.radius
        scene, white, correlated, psf_error = self.terms(unknowns, radius, self._basis)
        with_scene = self._pools.mtf2 * scene + psf_error
        columns = [self._basis * with_scene[:, None], np.full_like(scene, white if self._white is None else 0)]
        if len(unknowns) > len(KNOTS) + 1:
            columns += [correlated, -2 * unknowns[len(KNOTS) + 2] * radius**2 * correlated, psf_error]
        misfit = (
            np.column_stack(columns)[:, : len(unknowns)] * (self._weight / (with_scene + white + correlated))[:, None]
        )
        return np.vstack([misfit, np.pad(self._prior, [(0, 0), (0, len(unknowns) - len(KNOTS))])])

    def solve(self, start: FloatArray) -> optimize.OptimizeResult:
        least = np.log(_NEGLIGIBLE)
        limits = [(-80.0, 80.0), *[_SLOPE_LIMITS] * (len(KNOTS) - 1), (least, 2.0)]
        lower, upper = np.array([*limits, (least, 5.0), (0.3, self._longest), (least, -5.0)][: len(start)]).T
        inside = np.clip(start, lower + 1e-3, upper - 1e-3)
        return optimize.least_squares(
            self._residuals, inside, self._jacobian, (lower, upper), ftol=1e-3, xtol=1e-4, max_nfev=40
        )
