"""What `preparation` adds for a stack under an `AxialBlur`."""

from dataclasses import replace

from napari_deblur.methods.preparation import Prepared
from napari_deblur.operators.grid import Padding
from napari_deblur.solvers.frame import Frame
from napari_deblur.solvers.stack import StackProblem, calibrated_for


def calibrated(ready: Prepared) -> Prepared:
    """`ready` with a calibration for its blur. One that was stored for a plain kernel is measured again."""
    if ready.calibration.mismatch is not None:
        return ready
    sample = ready.blur.restrict(ready.region), ready.measurement[ready.region]
    return replace(ready, calibration=calibrated_for(*sample, ready.calibration))


def stack_problem(ready: Prepared, frame: Frame) -> StackProblem:
    framed = frame.blur(ready.blur, Padding.USUAL), ready.measurement.mapped(frame.continued)
    return StackProblem(*framed, ready.calibration, ready.background)
