"""The quadratic prior."""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy.typing import DTypeLike

from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray


@dataclass(frozen=True)
class Penalty:
    """A quadratic prior: `weight` times the Laplacian to the power `order`. Order 1 is the squared gradient."""

    weight: float
    order: float

    def on(self, shape: Sequence[int], dtype: DTypeLike) -> FloatArray:
        """Its values on the half spectrum of an image of `shape`."""
        values = fourier.laplacian(shape, dtype)
        values **= self.order
        values *= self.weight
        return values
