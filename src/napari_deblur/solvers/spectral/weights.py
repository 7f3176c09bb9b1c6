"""Rules for the weight of Tikhonov regularisation, in closed form on a Fourier expansion."""

from typing import Any

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.solvers.curve import curve
from napari_deblur.solvers.spectral.expansion import Shells
from napari_deblur.solvers.spectral.ranks import FALSE_MINIMUM

_WEIGHTS = np.logspace(-8, 4, 145)


def choose_weight(shells: Shells, noise: float, rule: str) -> tuple[float, dict[str, Any]]:
    """The weight λ and the curve it was chosen on. The `shells` are keyed by r = |H|² / |D|².

    A component is then fitted by the share r / (r + λ), and the rest of it is left in the residual.
    """
    left = _WEIGHTS[:, None] / (shells.levels + _WEIGHTS[:, None])
    residuals = left**2 @ shells.energies
    spread = np.sqrt(residuals / shells.pixels)
    values: FloatArray
    nearest_to_noise = np.argmin(np.abs(spread - noise))
    if rule == "gcv":
        freedom, variance = left @ shells.counts, shells.component_variance(noise)
        label, values = "GCV", residuals / freedom**2
        index = np.argmin(values)
        if residuals[index] < FALSE_MINIMUM * variance * freedom[index]:
            # Correlated noise is weak where the blur passes least. Mallows's criterion is told the noise instead.
            index = np.maximum(index, np.argmin(residuals - 2 * variance * freedom))
    elif rule == "discrepancy":
        label, values, index = "residual", spread, nearest_to_noise
    else:
        penalties = left * (1 - left) @ shells.energies / _WEIGHTS
        label, values = "curvature of the L-curve", _curvature(residuals, penalties)
        # The curve has false corners where the weight fits most of the noise, or little of the scene.
        plausible = (spread >= 0.5 * noise) & (spread <= 1.2 * noise)
        index = np.argmax(np.where(plausible, values, -np.inf)) if plausible.any() else nearest_to_noise
    weight = float(_WEIGHTS[index])
    return weight, curve(_WEIGHTS, values, x_label="regularization", y_label=label, chosen=weight)


def _curvature(residuals: FloatArray, penalties: FloatArray) -> FloatArray:
    """The signed curvature of log penalty against log residual, whose peak is the corner of the L."""
    dx, dy = (np.gradient(np.log(values + 1e-300)) for values in (residuals, penalties))
    curvature: FloatArray = (dx * np.gradient(dy) - dy * np.gradient(dx)) / (np.hypot(dx, dy) ** 3 + 1e-6)
    return curvature
