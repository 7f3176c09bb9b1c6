"""Total-variation restoration."""

from typing import Any

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import BoolArray, FloatArray
from napari_deblur.methods.contract import Background, Iterations, Noise, Regularization, Restored, Saturation, Strength
from napari_deblur.methods.preparation import prepared
from napari_deblur.methods.stack_preparation import calibrated, stack_problem
from napari_deblur.operators.axial import AxialBlur, is_hazy
from napari_deblur.operators.base import Blur
from napari_deblur.operators.boundary import Boundary
from napari_deblur.operators.grid import Padding
from napari_deblur.registry import register
from napari_deblur.solvers.admm import automatic_weights
from napari_deblur.solvers.base import advance
from napari_deblur.solvers.calibration import NoiseKind
from napari_deblur.solvers.frame import Frame
from napari_deblur.solvers.stack import StackProblem

_ITERATIONS = 30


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
    blur: Blur,
    valid: BoolArray | None = None,
    saturated: BoolArray | None = None,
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
        Keep the result at or above zero and the background. Under a widefield model it always stays above the
        background, since nothing else says where haze comes from.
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
    with progress.stage(0, 0.1):
        ready = prepared(
            image,
            blur,
            valid,
            saturated,
            noise=noise,
            noise_model=noise_model,
            background=background,
            saturation=saturation,
            calibration=calibration,
        )
    is_stack = isinstance(blur, AxialBlur)
    ready = calibrated(ready) if is_stack else ready
    measured = ready.calibration
    first, second = (measured.noise * weight for weight in automatic_weights(measured, image.shape))
    regularization = first if regularization is None else regularization
    curvature = regularization * second / first if curvature is None else curvature
    iterations = iterations or _ITERATIONS
    frame = Frame.around(image, psf, boundary)

    parameters: dict[str, Any] = {"regularization": regularization, "curvature": curvature, "iterations": iterations}
    parameters |= ready.parameters(frame)
    summary = f"Total variation with weight {regularization / strength:.3g}. {measured.describe_noise()}."
    diagnostics = {"summary": summary}
    if choosing_only:
        return Restored(image, parameters, diagnostics)

    problem = stack_problem(ready, frame) if is_stack else ready.problem(frame, Padding.WIDE)
    floor = max(ready.background, 0.0) if nonnegative else ready.background if is_hazy(blur) else None
    weights = [weight / measured.noise / strength for weight in (regularization, curvature)]
    with progress.stage(0.1, 1, "Restoring"):
        lowest = None if floor is None else problem.scaled(floor)
        if isinstance(problem, StackProblem):
            solver = problem.admm(lowest, weights)
        else:
            solver = problem.admm(problem.wiener(strength), lowest, weights)
        advance(solver, iterations)
    restored = frame.cropped(problem.picture(solver.finished()))
    if floor is not None:
        np.maximum(restored, floor, out=restored)  # undoes the rounding of the change of units
    return Restored(restored, parameters, diagnostics)
