"""Which experts `auto` uses on an image, after checking that the PSF can be believed."""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_deblur import progress
from napari_deblur.arrays import FloatArray, is_volume
from napari_deblur.methods.solvers.blend import best_blend
from napari_deblur.methods.solvers.calibration import Calibration
from napari_deblur.methods.solvers.experts import experts_for, restorations
from napari_deblur.methods.solvers.observation import Observation
from napari_deblur.methods.solvers.unclipping import calibrate_unclipped

# A residual this many times the noise is not the noise's doing.
_MISMATCH = 2.0
# Sharpening makes flat areas up to about three times busier. Ghosts make them far more so, and visibly.
_GHOST_RATIO, _GHOST_CONTRAST = 8.0, 0.005
_GHOSTLY_PSF_ERROR = 0.03


def with_blend(
    sample: FloatArray,
    psf: FloatArray,
    states: NDArray[np.uint8],
    known: Calibration,
    background: float,
    *,
    doubt: bool,
) -> tuple[Calibration, dict[str, FloatArray]]:
    """`known` with the best blend for `sample`, and those experts' scenes that are already made.

    With `doubt`, signs of a wrong PSF raise the noise: chasing its error would only make specks and ghosts.
    """
    seen = Observation(sample, psf, states, known)
    with progress.stage(0, 0.5):
        scenes = dict(restorations(seen, background, experts_for(sample.shape)))
    with progress.stage(0.5, 1):
        if doubt and (mismatch := math.sqrt(min(map(seen.misfit, scenes.values())))) > _MISMATCH:
            raised = calibrate_unclipped(sample, psf, states, mismatch * known.noise, None)
            # Data with no noise to speak of also leave a residual above it, but one too small to see.
            raised = dataclasses.replace(raised, poor_fit=bool(raised.noise > _GHOST_CONTRAST * np.ptp(sample)))
            return with_blend(sample, psf, states, raised, background, doubt=False)
        if doubt and _has_ghosts(seen, scenes["adaptive-variation"]):
            # The risk estimate cannot see ghosts, which the blur hides. This prior tolerates them least.
            coloured = np.add(known.coloured, _GHOSTLY_PSF_ERROR**2 * np.array(known.scene)).tolist()
            return dataclasses.replace(known, coloured=coloured, blend={"adaptive-variation": 1.0}, poor_fit=True), {}
        if any(known.coloured) and not is_volume(sample.shape):
            # It would take the larger grains of correlated noise for detail, and sharpen them into specks.
            del scenes["adaptive-variation"]
        return dataclasses.replace(known, blend=best_blend(seen, background, scenes)), scenes


def _has_ghosts(seen: Observation, scene: FloatArray) -> bool:
    """Whether `scene` has structure where the image is flat: the echoes that a slightly wrong PSF leaves."""
    if seen.data.ndim != 2 or min(seen.data.shape) < 2 * max(seen.psf.shape):
        return False
    before, after = (ndimage.gaussian_gradient_magnitude(image, 2) for image in (seen.data, scene[seen.frame]))
    nearby = ndimage.maximum_filter(before, max(seen.psf.shape))
    flat = nearby <= np.median(nearby)
    bound = max(_GHOST_RATIO * np.quantile(nearby[flat], 0.995), _GHOST_CONTRAST * np.ptp(seen.data))
    return bool(np.quantile(after[flat], 0.995) > bound)
