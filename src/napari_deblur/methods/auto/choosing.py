"""Which candidates `auto` uses on an image, after checking that the PSF can be believed."""

import dataclasses
import math

import numpy as np
from scipy import ndimage

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray, is_volume
from napari_deblur.methods.auto.candidates import candidates_for, restorations
from napari_deblur.methods.auto.effort import Effort
from napari_deblur.methods.auto.weights import sure_weights
from napari_deblur.noise.measurement import Measurement
from napari_deblur.operators.base import Blur
from napari_deblur.solvers.calibration import Calibration
from napari_deblur.solvers.problem import Problem
from napari_deblur.solvers.unclipping import calibrate_unclipped

# A residual this many times the noise is not the noise's doing.
_MISMATCH = 2.0
# Sharpening makes flat areas up to about three times busier. Ringing makes them far more so, and visibly.
_RINGING_RATIO, _RINGING_CONTRAST = 8.0, 0.005
_RINGING_PSF_ERROR = 0.03


def with_weights(
    blur: Blur,
    sample: Measurement,
    calibration: Calibration,
    background: float,
    effort: Effort,
    *,
    check_mismatch: bool,
) -> tuple[Calibration, dict[str, FloatArray]]:
    """`calibration` with the best blend for `sample`, and those candidates' scenes that are already made.

    With `check_mismatch`, signs of a wrong PSF raise the noise: chasing its error would only make specks and ringing.
    """
    problem = Problem(blur, sample, calibration)
    with progress.stage(0, 0.5):
        scenes = dict(restorations(problem, background, candidates_for(sample.data.shape), effort))
    with progress.stage(0.5, 1):
        if check_mismatch and (mismatch := math.sqrt(min(map(problem.misfit, scenes.values())))) > _MISMATCH:
            raised = calibrate_unclipped(blur, sample, mismatch * calibration.noise, None)
            # Data with no noise to speak of also leave a residual above it, but one too small to see.
            raised = dataclasses.replace(raised, poor_fit=bool(raised.noise > _RINGING_CONTRAST * np.ptp(sample.data)))
            return with_weights(blur, sample, raised, background, effort, check_mismatch=False)
        if check_mismatch and _has_ringing(problem, scenes["adaptive-variation"]):
            # The risk estimate cannot see ringing, which the blur hides. This prior tolerates it least.
            coloured = np.add(calibration.coloured, _RINGING_PSF_ERROR**2 * np.array(calibration.scene)).tolist()
            return dataclasses.replace(
                calibration, coloured=coloured, blend={"adaptive-variation": 1.0}, poor_fit=True
            ), {}
        if any(calibration.coloured) and not is_volume(sample.data.shape):
            # It would take the larger grains of correlated noise for detail, and sharpen them into specks.
            del scenes["adaptive-variation"]
        return dataclasses.replace(calibration, blend=sure_weights(problem, background, scenes, effort)), scenes


def _has_ringing(problem: Problem, scene: FloatArray) -> bool:
    """Whether `scene` has structure where the image is flat: the echoes that a slightly wrong PSF leaves."""
    side = max(problem.blur.local_psf().shape)
    if problem.data.ndim != 2 or min(problem.data.shape) < 2 * side:
        return False
    before, after = (
        ndimage.gaussian_gradient_magnitude(image, 2) for image in (problem.data, scene[problem.blur.field_of_view])
    )
    nearby = ndimage.maximum_filter(before, side)
    flat = nearby <= np.median(nearby)
    bound = max(_RINGING_RATIO * np.quantile(nearby[flat], 0.995), _RINGING_CONTRAST * np.ptp(problem.data))
    return bool(np.quantile(after[flat], 0.995) > bound)
