"""A thin free-form kernel fitted to the power spectrum.

Edges give a kernel's shape, but add the scene's softness to it, and say little where the scene is all texture. The
spectrum's ripples belong to the blur in all but regular scenes, though they cannot tell a kernel from its mirror
image.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.estimators.multiscale import centred
from napari_deblur.estimators.power_spectrum import SECTORS, PowerSpectrum

_TRACE_SIGMA = 0.45  # px
# Weights, in nats a frequency, of the sum of the kernel's square roots and of its distance from a given kernel.
_SPARSITY, _LOYALTY = 3e-3, 0.01
_FAINTEST = 3e-4
_SEEDING = 0.03
_WEIGHT_SCALE = 3
_SEARCH_SEGMENT, _SEARCH_STEPS = 72, 50
_START_WIDTHS = (0.1, 0.15, 0.2, 0.25)  # as shares of the kernel's size


@dataclass(frozen=True)
class Fitted:
    kernel: FloatArray
    cost: float
    """The negative log likelihood for each frequency, with the penalty on a wide kernel."""


def rival(region: FloatArray, kernel: FloatArray) -> FloatArray | None:
    """A kernel found from the spectrum alone, if that explains it better than `kernel` does."""
    size = len(kernel)
    spectrum = PowerSpectrum(region, max(_SEARCH_SEGMENT, 2 * size + 2), sectors=SECTORS)
    rng, squared_radii = np.random.default_rng(0), np.sum((np.indices(kernel.shape) - size // 2) ** 2, axis=0)
    fits = []
    for done, width in enumerate(_START_WIDTHS):
        progress.report(done / len(_START_WIDTHS))
        cloud = ndimage.gaussian_filter(rng.random(kernel.shape) ** 6, 1) * np.exp(
            -squared_radii / (width * size) ** 2 / 2
        )
        # Wide spots first, among which there are fewer wrong optima.
        rough = refined(
            spectrum, centred(cloud), steps=_SEARCH_STEPS, sigma=2 * _TRACE_SIGMA, sparsity=_SPARSITY / 3, loyalty=0
        )
        fits.append(refined(spectrum, centred(rough.kernel), steps=_SEARCH_STEPS, loyalty=0))
    best = min(fits, key=lambda fit: fit.cost)
    return centred(best.kernel) if best.cost < refined(spectrum, kernel, steps=_SEARCH_STEPS).cost else None


def refined(
    spectrum: PowerSpectrum,
    start: FloatArray,
    *,
    steps: int = 100,
    sigma: float = _TRACE_SIGMA,
    sparsity: float = _SPARSITY,
    loyalty: float = _LOYALTY,
) -> Fitted:
    """The square kernel near `start` that best explains `spectrum`, as a sum of Gaussian spots of width `sigma`."""
    from scipy.optimize import minimize

    spot, coarse = (ndimage.gaussian_filter1d(np.eye(len(start)), width, mode="constant") for width in (sigma, 1))
    stiffness = loyalty / np.sum((coarse @ start @ coarse) ** 2)
    sizes = np.maximum(spectrum.term_sizes, 0.3)

    def objective(numbers: FloatArray) -> tuple[float, FloatArray]:
        progress.checkpoint()
        # The spots' weights are squares, which keeps them positive and lets the faint ones die away.
        roots = numbers[: start.size].reshape(start.shape)
        total = np.sum(roots**2)
        kernel = spot @ roots**2 @ spot / total
        cost, slope, by_coefficient = spectrum.cost_with_slopes(kernel, numbers[start.size :] / sizes)
        widths, change = np.sqrt(kernel + _FAINTEST), coarse @ (kernel - start) @ coarse
        cost += sparsity * np.sum(widths - _FAINTEST**0.5) + stiffness * np.sum(change**2)
        slope = spot @ (slope + sparsity / (2 * widths) + 2 * stiffness * coarse @ change @ coarse) @ spot
        by_root = 2 * roots / total * (slope - np.sum(slope * roots**2) / total)
        return cost, np.r_[by_root.ravel(), by_coefficient / sizes]

    # A weight of zero could never grow.
    seeded = start + _SEEDING * (ndimage.gaussian_filter(start, 2) + 0.3 / start.size)
    first = np.r_[_WEIGHT_SCALE * np.sqrt(seeded).ravel(), spectrum.fit_fixed(start).coefficients * sizes]
    best = minimize(
        objective, first, jac=True, method="L-BFGS-B", options={"maxiter": steps, "ftol": 1e-8, "gtol": 1e-8}
    )
    kernel = spot @ best.x[: start.size].reshape(start.shape) ** 2 @ spot
    return Fitted(kernel / kernel.sum(), float(best.fun))
