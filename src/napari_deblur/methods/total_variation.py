"""Total-variation restoration."""

from typing import Any

import numpy as np

from napari_deblur.backend.arrays import BoolArray, FloatArray
from napari_deblur.methods.contract import Background, Iterations, Noise, Regularization, Restored, Saturation, Strength
from napari_deblur.noise.background import estimate_background
from napari_deblur.noise.sample import sample_region
from napari_deblur.operators.boundary import Boundary
from napari_deblur.registry import register
from napari_deblur.solvers.admm import TotalVariation, automatic_weights
from napari_deblur.solvers.calibration import NoiseKind, recalled
from napari_deblur.solvers.frame import Frame
from napari_deblur.solvers.observation import Observation, masked_counts, screened
from napari_deblur.solvers.unclipping import calibrate_unclipped

_ITERATIONS = 30
# With no floor to stop it, ringing goes further than in `auto`.
_PADDING = 80


@register("method", "total-variation", working_arrays=36)
def total_variation(
    image: FloatArray,
    psf: FloatArray,
    *,
    strength: Strength = 1.0,
    regularization: Regularization = None,
    curvature: Regularization = None,
    iterations: Iterations = None,
    nonnegative: bool = False,
    noise: Noise = None,
    noise_model: NoiseKind | None = None,
    background: Background = None,
    saturation: Saturation = None,
    boundary: Boundary = "unknown",
    calibration: dict[str, Any] | None = None,
    valid: BoolArray | None = None,
    choosing_only: bool = False,
) -> Restored:
    """Keeps edges sharp and smooth areas quiet, and fills in missing, hot and saturated pixels.

    Minimises ½‖H x − y‖² + λ₁ Σ |∇x| + λ₂ Σ |∇²x|, or the same with the Poisson misfit.

    Parameters
    ----------
    strength
        Below 1 is gentler than the automatic choice, above 1 sharper.
    regularization
        The weight λ₁ on the gradient, in image units. More gives flatter patches.
    curvature
        The weight λ₂ on second differences, in image units. More gives smoother ramps. It follows the
        regularization if only that is given.
    iterations
        The number of solver steps.
    nonnegative
        Keep the result at or above zero and the background.
    noise
        The standard deviation of the noise. If given, the noise is taken as uncorrelated.
    noise_model
        `gaussian` noise is the same everywhere; `poisson` (photon) noise grows with the signal.
    background
        The level under which the scene does not go, if it is kept non-negative.
    saturation
        Pixels at or above this value are taken as clipped by the detector.
    boundary
        What lies beyond the frame. `unknown` solves for it.
    calibration
        What an earlier run measured, from its parameters, to treat this image in just the same way.
    """
    region = sample_region(image, psf.shape)
    image, states, saturation = screened(image, psf, valid, saturation)
    background = estimate_background(image) if background is None else background
    measured = recalled(calibration, noise, noise_model) or calibrate_unclipped(
        image[region], psf, states[region], noise, noise_model
    )
    first, second = (measured.noise * weight for weight in automatic_weights(measured, image.shape))
    regularization = first if regularization is None else regularization
    curvature = regularization * second / first if curvature is None else curvature
    iterations = iterations or _ITERATIONS
    frame = Frame.around(image, psf, boundary)

    parameters: dict[str, Any] = {"regularization": regularization, "curvature": curvature, "iterations": iterations}
    parameters |= {
        **measured.parameters(),
        "background": background,
        "saturation": saturation,
        "boundary": frame.boundary,
    }
    summary = f"Total variation with weight {regularization / strength:.3g}. {measured.describe_noise()}."
    diagnostics = {"summary": summary, **masked_counts(states, valid)}
    if choosing_only:
        return Restored(image, parameters, diagnostics)

    seen = Observation(frame.continued(image), psf, frame.continued(states), measured, _PADDING)
    floor = max(background, 0.0) if nonnegative else None
    weights = [weight / measured.noise / strength for weight in (regularization, curvature)]
    solver = TotalVariation(seen, weights, seen.wiener(strength), None if floor is None else seen.scaled(floor))
    solver.run(iterations)
    restored = frame.cropped(seen.picture(solver.scene))
    if floor is not None:
        np.maximum(restored, floor, out=restored)  # undoes the rounding of the change of units
    return Restored(restored, parameters, diagnostics)
