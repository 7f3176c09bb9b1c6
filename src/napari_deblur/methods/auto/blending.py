"""The candidates weighed on a sample of the image, and then blended on all of it."""

from dataclasses import dataclass, replace

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray, lengths
from napari_deblur.methods.auto.candidates import restorations
from napari_deblur.methods.auto.choosing import with_weights
from napari_deblur.methods.auto.effort import Effort
from napari_deblur.methods.preparation import Prepared
from napari_deblur.operators.grid import Padding
from napari_deblur.solvers.frame import Frame
from napari_deblur.solvers.problem import Problem


@dataclass(frozen=True, eq=False)
class Blend:
    """The blended scene of a `problem`. `ready` has the shares in its calibration."""

    ready: Prepared
    frame: Frame
    problem: Problem
    scene: FloatArray

    def picture(self) -> FloatArray:
        return self.frame.cropped(self.problem.picture(self.scene))

    def predicted(self) -> FloatArray:
        """The image that the scene would give without noise, in image units."""
        return self.frame.cropped(self.problem.in_image_units(self.problem.blur.forward(self.scene)))


def blend_of(ready: Prepared, frame: Frame, strength: float, effort: Effort, *, check_mismatch: bool) -> Blend:
    """The candidates blended by the shares in `ready`'s calibration, which are chosen first if it has none."""
    image, region, choosing = ready.measurement.data, ready.region, 0.0
    # A sample that is the whole image has its boundary, and then its candidates are already the final ones.
    is_whole = image.shape == lengths(region) and frame.boundary in ("unknown", "periodic")
    tried: dict[str, FloatArray] = {}
    if not ready.calibration.blend:
        choosing = 2 / (2 + image.size / image[region].size)
        with progress.stage(0, choosing, "Trying ways to restore it"):
            blur = frame.blur(ready.blur, Padding.USUAL) if is_whole else ready.blur.restrict(region)
            sample = (blur, ready.measurement[region], ready.calibration, ready.background, effort)
            weighted, tried = with_weights(*sample, check_mismatch=check_mismatch)
        ready = replace(ready, calibration=weighted)

    problem, blend = ready.problem(frame), ready.calibration.blend
    reusable = tried and strength == 1 and is_whole
    mixed = np.zeros(problem.blur.input_shape, np.float32)
    with progress.stage(choosing, 1, "Restoring"):
        made = tried.items() if reusable else restorations(problem, ready.background, blend, effort, strength)
        for name, scene in made:
            if name in blend:
                mixed += blend[name] * scene
    return Blend(ready, frame, problem, mixed)
