"""What the iterative solvers have in common."""

from typing import Protocol

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray


class Solver(Protocol):
    """It takes a blur and a measurement. The caller reports the progress and decides when to stop."""

    @property
    def x(self) -> FloatArray:
        """The scene so far, on the blur's grid."""

    @property
    def residual(self) -> float:
        """The root mean square of the data less the blurred scene, where there is data, as the last step met it."""

    def step(self) -> None: ...


def advance(solver: Solver, steps: int) -> None:
    for done in range(steps):
        progress.report(done / steps)
        solver.step()
