"""The likelihood of an image's power spectrum under a blur.

The expected power is scene × |transfer|² + noise. The scene follows a power law that varies smoothly with
direction, and the noise is nearly white. Whittle's likelihood compares that with Welch's estimate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, special

from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray, Shape
from napari_deblur.estimators import welch

Kernel = Callable[[FloatArray], FloatArray]

SECTORS = 32
"""Enough directions to follow the straight lines of a scene."""

# As a share of the image's standard deviation. It hides what leaks through the window of a noise-free image.
_NOISE_FLOOR = 1e-3
_LOWEST_CYCLES = 2.5
_PIVOT_FREQUENCY = 0.08
_DIFFERENCE_STEP = 0.02
_RINGS = (0.04, 0.1, 0.18, 0.27, 0.37, 0.48, 0.6, 0.71)
_ODD_SCENE = 6e-3
_FEW_FREQUENCIES = 40
# What a photograph's cost exceeds that of pure chance by is under this. Bars and grids exceed it several times.
_PATTERN_COST = 0.12

# Gaussian priors on the coefficients: a mean, and a weight against the mean cost of a frequency.
_FREE = (0.0, 0.0)
_SLOPE = (-2.5, 2e-3)
_SOFTNESS = (0.25, 0.02)  # the variance, in px², of the blur that a sharp picture has
_DIRECTION, _LOOSE = (0.0, 2e-3), (0.0, 2e-4)
_NOISE_COLOUR = (0.0, 0.02)


@dataclass(frozen=True)
class Fit:
    """A blur's parameters with the coefficients of scene and noise that suit it."""

    blur: FloatArray
    coefficients: FloatArray
    cost: float
    """The negative log likelihood, for each frequency."""


class PowerSpectrum:
    """Welch's estimate of the spectrum of `image`, from segments up to `side` pixels across.

    With `sectors` the scene of a plane has a level of its own in that many directions and in a few rings, and
    the noise any colour. Straight lines and a soft lens then lend no credit to a kernel: only its ripples count.
    """

    def __init__(self, image: FloatArray, side: int, spacing: Sequence[float] | None = None, sectors: int = 0) -> None:
        self._grid: Shape = tuple(min(side, size - 1) for size in image.shape)
        tapers = [np.sin(np.pi * (np.arange(size) + 0.5) / size) for size in self._grid]
        self._lag_window = welch.outer([welch.circular_lags(taper) for taper in tapers])

        frequencies = np.array(np.broadcast_arrays(*fourier.frequencies(self._grid)))
        cycles = np.sqrt(sum((line * size) ** 2 for line, size in zip(frequencies, self._grid, strict=True)))
        self._used = cycles >= _LOWEST_CYCLES
        if sectors:  # these columns of a half spectrum hold each frequency twice
            self._used[:, [0, -1]] = False
        elif image.ndim > 1:  # level and upright lines in a scene pile power onto the axes
            for line, size in zip(frequencies[-2:], self._grid[-2:], strict=True):
                self._used &= np.abs(line) * size > (1.5 if size >= 96 else 0.5)
        frequencies = frequencies[:, self._used]
        # Slopes have a far flatter spectrum than the image, so little leaks from low frequencies to high.
        starts = [welch.segment_starts(size, side) for size, side in zip(image.shape, self._grid, strict=True)]
        power = welch.slope_power(image / (image.std() or 1), welch.outer(tapers), starts)[self._used]
        segments = math.prod(map(welch.independent_count, starts, tapers))
        self._chance_cost = math.log(segments) - float(special.digamma(segments))
        self._power = power / fourier.laplacian(self._grid)[self._used] + _NOISE_FLOOR**2
        self._radius = np.linalg.norm(frequencies, axis=0)
        self._scene_terms = _scene_terms(frequencies, spacing, sectors)
        self._noise_terms = np.array([np.ones_like(self._radius), -4 * self._radius**2])

        softness, other, colour = [_LOOSE] * 3 if sectors else [_SOFTNESS, _DIRECTION, _NOISE_COLOUR]
        priors = [_FREE, _SLOPE, softness, *[other] * (len(self._scene_terms) - 3), _FREE, colour]
        self._prior_mean, self._prior_weight = np.transpose(priors)

    def mtf2(self, kernel: FloatArray) -> FloatArray:
        """The share of the power that `kernel` passes at each frequency, as seen through the window."""
        share: FloatArray = np.maximum(
            self._windowed(fourier.power(fourier.otf_of(kernel, self._grid)))[self._used], 1e-12
        )
        return share

    def _windowed(self, power: FloatArray) -> FloatArray:
        return np.asarray(fft.rfftn(fft.irfftn(power, self._grid) * self._lag_window).real)

    def _first_guess(self, mtf2: FloatArray) -> FloatArray:
        """Coefficients to start a fit from."""
        guess = self._prior_mean.copy()
        low = self._radius <= np.quantile(self._radius, 0.02)
        guess[0] = np.mean(np.log(self._power[low] / mtf2[low]) - guess[:-2] @ self._scene_terms[:, low])
        guess[-2] = np.log(np.quantile(self._power, 0.2))
        return np.asarray(guess)

    def _parts(self, mtf2: FloatArray, coefficients: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The expected power of the blurred scene and of the noise."""
        scene = np.exp(np.clip(coefficients[:-2] @ self._scene_terms, -60, 60))
        return scene * mtf2, np.exp(np.clip(coefficients[-2:] @ self._noise_terms, -60, 60))

    def _cost(self, mtf2: FloatArray, coefficients: FloatArray) -> float:
        signal, noise = self._parts(mtf2, coefficients)
        ratio = self._power / (signal + noise)
        prior = self._prior_weight @ (coefficients - self._prior_mean) ** 2
        return float(np.mean(ratio - np.log(ratio)) - 1 + prior / 2)

    def cost_with_slopes(self, kernel: FloatArray, coefficients: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        """The cost of a 2D `kernel` no larger than a segment, with its gradients by weight and by coefficient."""
        otf = fft.rfft2(kernel, self._grid)
        mtf2 = np.maximum(self._windowed(fourier.power(otf))[self._used], 1e-12)
        signal, noise = self._parts(mtf2, coefficients)
        ratio = self._power / (signal + noise)
        by_power = (1 - ratio) / (signal + noise) / len(ratio)
        by_mtf2 = np.zeros(otf.shape)
        by_mtf2[self._used] = by_power * signal / mtf2
        by_weight = fft.irfft2(self._windowed(by_mtf2) * otf, self._grid, norm="forward")
        pull = self._prior_weight * (coefficients - self._prior_mean)
        cost = np.mean(ratio - np.log(ratio)) - 1 + pull @ (coefficients - self._prior_mean) / 2
        by_coefficient = np.r_[self._scene_terms @ (by_power * signal), self._noise_terms @ (by_power * noise)] + pull
        return float(cost), by_weight[: len(kernel), : kernel.shape[1]], by_coefficient

    @property
    def term_sizes(self) -> FloatArray:
        """How much each coefficient moves the log of the power, as a root mean square."""
        return np.asarray(np.sqrt(np.mean(np.vstack([self._scene_terms, self._noise_terms]) ** 2, axis=1)))

    def agreement(self, kernel: FloatArray, fit: Fit) -> float:
        """From 0 to 1, how usual a scene `fit` needs, and whether it shows above the noise.

        A blur that is wrong or missing is made up for by an odd scene.
        """
        oddness = self._prior_weight[:3] @ (fit.coefficients - self._prior_mean)[:3] ** 2
        signal, noise = self._parts(self.mtf2(kernel), fit.coefficients)
        return float(np.exp(-oddness / _ODD_SCENE) * (1 - np.exp(-np.count_nonzero(signal > noise) / _FEW_FREQUENCIES)))

    def is_regular(self, fit: Fit) -> bool:
        """Whether the spectrum has the peaks of a regular pattern, which even the best `fit` cannot follow."""
        return fit.cost > self._chance_cost + _PATTERN_COST

    def curve(self, kernel: FloatArray, fit: Fit) -> dict[str, Any]:
        """The power against frequency, marked where the blurred scene sinks into the noise."""
        rings = (self._radius * min(self._grid[-2:]) / 2).astype(int)
        counts = np.bincount(rings)
        signal, noise = self._parts(self.mtf2(kernel), fit.coefficients)
        frequency, level, clear = (
            np.bincount(rings, values)[counts > 0] / counts[counts > 0]
            for values in (self._radius, 10 * np.log10(self._power), signal > noise)
        )
        limit = float(frequency[clear > 0.1].max(initial=0))
        labels = {"x_label": "cycles a pixel", "y_label": "power (dB)"}
        return {"x": frequency.tolist(), "y": level.tolist(), **labels, "chosen": limit}

    def fit_fixed(self, kernel: FloatArray) -> Fit:
        """The scene and noise that best explain the spectrum under `kernel`."""
        return self.fit_scene(self.mtf2(kernel))

    def fit_scene(self, mtf2: FloatArray, coefficients: FloatArray | None = None, steps: int = 30) -> Fit:
        """The scene and noise that best explain the spectrum under a blur that passes this much."""
        return self._scored(lambda _: mtf2, np.empty(0), coefficients, steps)

    def fit_blur(self, kernel: Kernel, blur: FloatArray, coefficients: FloatArray | None = None) -> Fit:
        """The best parameters of `kernel` near `blur`, with their scene and noise."""
        return self._scored(lambda numbers: self.mtf2(kernel(numbers)), blur, coefficients, 30)

    def _scored(self, passing: Kernel, blur: FloatArray, coefficients: FloatArray | None, steps: int) -> Fit:
        """Fisher scoring, with shorter steps where a full one does not help."""
        mtf2 = passing(blur)
        coefficients = self._first_guess(mtf2) if coefficients is None else coefficients
        best = Fit(blur, coefficients, self._cost(mtf2, coefficients))
        for _ in range(steps):
            nudged = (best.blur + _DIFFERENCE_STEP * unit for unit in np.eye(len(blur)))
            slopes = [np.log(passing(near) / mtf2) / _DIFFERENCE_STEP for near in nudged]
            step = self._scoring_step(mtf2, best.coefficients, slopes)
            for reach in (1, 0.3, 0.08):
                blur, coefficients = np.split(np.r_[best.blur, best.coefficients] + reach * step, [len(blur)])
                tried = passing(blur)
                if (cost := self._cost(tried, coefficients)) < best.cost:
                    break
            else:
                break
            gain, best, mtf2 = best.cost - cost, Fit(blur, coefficients, cost), tried
            if gain < 1e-6:
                break
        return best

    def _scoring_step(self, mtf2: FloatArray, coefficients: FloatArray, slopes: Sequence[FloatArray]) -> FloatArray:
        signal, noise = self._parts(mtf2, coefficients)
        share = signal / (signal + noise)
        terms = np.vstack(
            [*(slope * share for slope in slopes), self._scene_terms * share, self._noise_terms * (1 - share)]
        )
        weight = np.pad(self._prior_weight, (len(slopes), 0))
        pull = weight * np.pad(self._prior_mean - coefficients, (len(slopes), 0))
        curvature = terms @ terms.T / len(share) + np.diag(weight + 1e-6)
        step: FloatArray = np.linalg.solve(curvature, terms @ (self._power / (signal + noise) - 1) / len(share) + pull)
        return step / max(1, np.abs(step).max() / 2)


def _scene_terms(frequencies: FloatArray, spacing: Sequence[float] | None, sectors: int) -> FloatArray:
    """The terms of the log of the scene's power: level, slope, softness, and those of direction."""
    steps = np.ones(len(frequencies)) if spacing is None else np.divide(spacing, spacing[-1])
    physical = frequencies / steps[:, None]
    radius = np.linalg.norm(physical, axis=0)
    terms = [np.ones_like(radius), np.log(radius / _PIVOT_FREQUENCY), -4 * np.pi**2 * radius**2]
    if sectors:
        places = np.arctan2(*physical) / np.pi * sectors - np.arange(sectors)[:, None]
        terms += list(np.maximum(1 - np.abs((places + 1) % sectors - 1), 0))
        terms += [np.interp(radius, _RINGS, ring) for ring in np.eye(len(_RINGS))]
    elif len(frequencies) > 1:
        angle = np.arctan2(physical[-2], physical[-1])
        lateral = np.hypot(physical[-2], physical[-1]) / radius
        terms += [lateral**order * wave(order * angle) for order in (2, 4) for wave in (np.cos, np.sin)]
    if len(frequencies) > 2:
        axial = (physical[0] / radius) ** 2
        terms += [axial, axial**2]
    return np.array(terms)
