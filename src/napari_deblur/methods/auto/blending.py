"""The candidates weighed on a sample of the image, and then blended on all of it."""

from dataclasses import replace

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray, lengths
from napari_deblur.methods.auto.candidates import restorations
from napari_deblur.methods.auto.choosing import with_weights
from napari_deblur.methods.preparation import Prepared
from napari_deblur.solvers.frame import Frame


def blended(ready: Prepared, frame: Frame, strength: float, *, check_mismatch: bool) -> tuple[FloatArray, Prepared]:
    """The picture, and `ready` with the blend in its calibration."""
    image, region, choosing = ready.measurement.data, ready.region, 0.0
    tried: dict[str, FloatArray] = {}
    if not ready.calibration.blend:
        choosing = 2 / (2 + image.size / image[region].size)
        with progress.stage(0, choosing, "Trying ways to restore it"):
            sample = (ready.blur.restrict(region), ready.measurement[region], ready.calibration, ready.background)
            weighted, tried = with_weights(*sample, check_mismatch=check_mismatch)
        ready = replace(ready, calibration=weighted)

    problem, blend = ready.problem(frame), ready.calibration.blend
    reusable = tried and strength == 1 and frame.boundary == "unknown" and image.shape == lengths(region)
    mixed = np.zeros(problem.blur.input_shape, np.float32)
    with progress.stage(choosing, 1, "Restoring"):
        for name, scene in tried.items() if reusable else restorations(problem, ready.background, blend, strength):
            if name in blend:
                mixed += blend[name] * scene
    return frame.cropped(problem.picture(mixed)), ready
