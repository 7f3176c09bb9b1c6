"""What a solver may ask of a blur.

    data = noise(H x + background), known only where the mask is true

The scene x lies on a grid that is larger than the frame, so what lies beyond the frame is just more mask.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from napari_deblur.backend.arrays import FloatArray, Region, Shape
from napari_deblur.operators.grid import Padding
from napari_deblur.operators.penalty import Penalty


@dataclass(frozen=True)
class NormalWeights:
    """The weights of HᵀWH + P, where P = `identity` + `gradient` L + `hessian` L² and L = DᵀD.

    W is 1 / (1 / `data` + C). C is the spectrum of the correlated noise, as a function of the root of L.
    """

    data: float
    gradient: float = 0.0
    hessian: float = 0.0
    identity: float = 0.0
    coloured: Callable[[FloatArray], FloatArray] | None = None
    axial: float = 1.0
    """What each difference along the first axis is multiplied by in D."""

    def of_data(self, laplacian: FloatArray) -> FloatArray | float:
        return self.data if self.coloured is None else 1 / (1 / self.data + self.coloured(laplacian**0.5))

    def of_prior(self, laplacian: FloatArray) -> FloatArray:
        return laplacian * (self.gradient + self.hessian * laplacian) + (self.identity + 1e-12)


class NormalSolver(Protocol):
    """Solves (HᵀWH + P) x = b + HᵀW v, in single precision.

    v lies on a data grid on which that is cheap, and which may go on beyond the frame.
    """

    @property
    def frame(self) -> Region:
        """Where the frame lies in the data grid."""

    def blurred(self, x: FloatArray) -> FloatArray:
        """H x on the data grid, as a new array."""

    def solve(self, b: FloatArray, v: FloatArray) -> None:
        """Overwrite `b` with x, and `v` with H x plus the correlated noise that best explains the rest of it."""


class LinearBlur(Protocol):
    """A blur with its exact adjoint, which is all that Richardson-Lucy and CGLS need."""

    @property
    def input_shape(self) -> Shape:
        """The grid of x, with its margins."""

    @property
    def field_of_view(self) -> Region:
        """Where the frame lies in that grid: `x[field_of_view]` has the image's shape."""

    def forward(self, x: FloatArray, out: FloatArray | None = None) -> FloatArray:
        """H x, of the image's shape."""

    def adjoint(self, y: FloatArray, out: FloatArray | None = None) -> FloatArray:
        """Hᵀ y, of `input_shape`."""


class Blur(LinearBlur, Protocol):
    """A blur of any kind. `operators.iterative` has the two inverses for one that knows no short cut to them."""

    @property
    def periodic(self) -> bool:
        """Whether the grid's opposite ends are neighbours. If not, the scene is mirrored at them."""

    def normal_solver(self, weights: NormalWeights) -> NormalSolver:
        """The linear step of ADMM."""

    def regularized_inverse(self, y: FloatArray, penalty: Penalty, rim: int = 0) -> FloatArray:
        """The x with the least ‖H x − y‖² + penalty. The outer `rim` pixels of y have no say."""

    def local_psf(self, position: Sequence[float] | None = None) -> FloatArray:
        """The kernel at a place in the frame. With no place, one that is typical of the frame, for fits of noise."""

    def restrict(self, region: Region, padding: Padding = Padding.USUAL) -> "Blur":
        """The blur of a part of the frame. The slices have both ends, which may lie beyond the frame."""

    def workspace_bytes(self) -> int:
        """The most memory that it and its normal solver hold."""
