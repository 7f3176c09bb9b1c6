"""`auto` under a round PSF: one prior on curvature, eased where there is detail, above the background."""

from dataclasses import dataclass, replace

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.methods.preparation import Prepared
from napari_deblur.methods.stack_preparation import calibrated, stack_problem
from napari_deblur.solvers.frame import Frame
from napari_deblur.solvers.stack import StackProblem

# Found on the specimens of tests/microscope.py: the weight when this share of the frequencies is resolved.
_WEIGHT, _USUAL_RESOLVED = 0.08, 0.06
_SOFTNESS, _LEAST_WEIGHT = 0.7, 0.5
_FIRST_ADAPTATION, _ROUND = 10, 5
_FEWEST_STEPS, _MOST_STEPS = 20, 40
# It has converged when a round of steps changes the picture by this share of its spread.
_SETTLED = 0.08


@dataclass(frozen=True, eq=False)
class RestoredStack:
    """The scene of a `problem`. `ready` has the number of steps in its calibration."""

    ready: Prepared
    frame: Frame
    problem: StackProblem
    scene: FloatArray

    def picture(self) -> FloatArray:
        return self.frame.cropped(self.problem.picture(self.scene))

    def predicted(self) -> FloatArray:
        """The image that the scene would give without noise, in image units."""
        return self.frame.cropped(self.problem.in_image_units(self.problem.blur.forward(self.scene)))


def stack_of(ready: Prepared, frame: Frame, strength: float) -> RestoredStack:
    """The stack restored in as many steps as its sample takes to converge."""
    ready, size, choosing = calibrated(ready), ready.measurement.data.size, 0.0
    if ready.calibration.iterations is None:
        sample = ready.measurement[ready.region]
        is_final = sample.data.size == size and strength == 1 and frame.boundary == "unknown"
        choosing = 1 if is_final else sample.data.size / (sample.data.size + size)
        problem = StackProblem(ready.blur.restrict(ready.region), sample, ready.calibration, ready.background)
        with progress.stage(0, choosing, "Restoring" if is_final else "Trying it on a sample"):
            scene, steps = _solved(problem, 1.0, None)
        settled = replace(ready.calibration, iterations=steps, blend={"adaptive-variation": 1.0}, poor_fit=False)
        ready = replace(ready, calibration=settled)
        if is_final:
            return RestoredStack(ready, frame, problem, scene)
    problem = stack_problem(ready, frame)
    with progress.stage(choosing, 1, "Restoring"):
        return RestoredStack(ready, frame, problem, _solved(problem, strength, ready.calibration.iterations)[0])


def _solved(problem: StackProblem, strength: float, steps: int | None) -> tuple[FloatArray, int]:
    """The scene after `steps`, or once it has settled, and how many steps that took."""
    calibration = problem.calibration
    weight = _WEIGHT * (calibration.resolved / _USUAL_RESOLVED) ** 0.85 * (calibration.mismatch or 1) / strength
    solver = problem.admm(0, [0, weight / calibration.detail[1]])
    before, most = None, steps or _MOST_STEPS
    for done in range(most):
        progress.report(done / most)
        if done >= _FIRST_ADAPTATION and done % _ROUND == 0:
            if steps is None:
                now = solver.x[problem.blur.field_of_view]
                if done >= _FEWEST_STEPS and before is not None and np.std(now - before) <= _SETTLED * np.std(now):
                    return solver.finished(), done
                before = now
            solver.adapt(_SOFTNESS, usual=1, least=_LEAST_WEIGHT)
        solver.step()
    return solver.finished(), most
