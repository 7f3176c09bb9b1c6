"""Which experts `auto` uses on an image, after checking that the PSF can be believed."""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray, is_volume
from napari_deblur.methods.auto.candidates import candidates_for, restorations
from napari_deblur.methods.auto.weights import sure_weights
from napari_deblur.solvers.calibration import Calibration
from napari_deblur.solvers.observation import Observation
from napari_deblur.solvers.unclipping import calibrate_unclipped

# A residual this many times the noise is not the noise's doing.
_MISMATCH = 2.0
# Sharpening makes flat areas up to about three times busier. Ghosts make them far more so, and visibly.
_RINGING_RATIO, _RINGING_CONTRAST = 8.0, 0.005
_RINGING_PSF_ERROR = 0.03


def with_weights(
    sample: FloatArray,
    psf: FloatArray,
    states: NDArray[np.uint8],
    calibration: Calibration,
    background: float,
    *,
    check_mismatch: bool,
) -> tuple[Calibration, dict[str, FloatArray]]:
    """`calibration` with the best blend for `sample`, and those experts' scenes that are already made.

    With `check_mismatch`, signs of a wrong PSF raise the noise: chasing its error would only make specks and ghosts.
    """
    seen = Observation(sample, psf, states, calibration)
    with progress.stage(0, 0.5):
        scenes = dict(restorations(seen, background, candidates_for(sample.shape)))
    with progress.stage(0.5, 1):
        if check_mismatch and (mismatch := math.sqrt(min(map(seen.misfit, scenes.values())))) > _MISMATCH:
            raised = calibrate_unclipped(sample, psf, states, mismatch * calibration.noise, None)
            # Data with no noise to speak of also leave a residual above it, but one too small to see.
            raised = dataclasses.replace(raised, poor_fit=bool(raised.noise > _RINGING_CONTRAST * np.ptp(sample)))
            return with_weights(sample, psf, states, raised, background, check_mismatch=False)
        if check_mismatch and _has_ringing(seen, scenes["adaptive-variation"]):
            # The risk estimate cannot see ghosts, which the blur hides. This prior tolerates them least.
            coloured = np.add(calibration.coloured, _RINGING_PSF_ERROR**2 * np.array(calibration.scene)).tolist()
            return dataclasses.replace(
                calibration, coloured=coloured, blend={"adaptive-variation": 1.0}, poor_fit=True
            ), {}
        if any(calibration.coloured) and not is_volume(sample.shape):
            # It would take the larger grains of correlated noise for detail, and sharpen them into specks.
            del scenes["adaptive-variation"]
        return dataclasses.replace(calibration, blend=sure_weights(seen, background, scenes)), scenes


def _has_ringing(seen: Observation, scene: FloatArray) -> bool:
    """Whether `scene` has structure where the image is flat: the echoes that a slightly wrong PSF leaves."""
    if seen.data.ndim != 2 or min(seen.data.shape) < 2 * max(seen.psf.shape):
        return False
    before, after = (ndimage.gaussian_gradient_magnitude(image, 2) for image in (seen.data, scene[seen.frame]))
    nearby = ndimage.maximum_filter(before, max(seen.psf.shape))
    flat = nearby <= np.median(nearby)
    bound = max(_RINGING_RATIO * np.quantile(nearby[flat], 0.995), _RINGING_CONTRAST * np.ptp(seen.data))
    return bool(np.quantile(after[flat], 0.995) > bound)
