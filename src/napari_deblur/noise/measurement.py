"""What a detector recorded: the values, which of them count, and how noisy they are."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import BoolArray, FloatArray, Region


@dataclass(frozen=True)
class NoiseModel:
    """The variance of a pixel is `gain` × (value − `offset`), or `white` if there is no gain."""

    white: float = 1.0
    gain: float = 0.0
    offset: float = 0.0
    coloured: Callable[[FloatArray], FloatArray] | None = None
    """The spectrum of any correlated noise besides, as a function of the radial frequency."""

    def variance(self, level: FloatArray) -> FloatArray | float:
        return np.maximum(self.gain * (level - self.offset), 0) if self.gain else self.white


@dataclass(frozen=True, eq=False)
class Measurement:
    """An image with no grid around it. `data` is finite, and holds a harmless guess wherever `mask` is false."""

    data: FloatArray
    mask: BoolArray | None = None
    """True where there is data. None is true everywhere."""
    saturated: BoolArray | None = None
    """Where the true value is at least the recorded one."""
    noise: NoiseModel = field(default_factory=NoiseModel)

    @property
    def exact(self) -> BoolArray | None:
        """Where the value is the blurred scene's but for the noise. None is everywhere."""
        if self.saturated is None:
            return self.mask
        return ~self.saturated if self.mask is None else self.mask & ~self.saturated

    def only(self, mask: BoolArray | None) -> "Measurement":
        """This, less the pixels outside `mask`."""
        return self if mask is None else replace(self, mask=mask if self.mask is None else self.mask & mask)

    def mapped(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> "Measurement":
        """This, with the same change of shape made to the data and the masks."""
        mask, saturated = (None if each is None else change(each) for each in (self.mask, self.saturated))
        return Measurement(change(self.data), mask, saturated, self.noise)

    def __getitem__(self, region: Region) -> "Measurement":
        return self.mapped(lambda array: array[region])

    def as_lines(self) -> tuple[FloatArray, BoolArray, BoolArray]:
        """The data, the mask and the saturated pixels for a compiled loop. A mask that is None has no lines."""
        width, none = self.data.shape[-1], np.zeros((0, 0), bool)
        data, mask, saturated = (
            none if each is None else np.require(each, requirements=("C", "W")).reshape(-1, width)
            for each in (self.data, self.mask, self.saturated)
        )
        return data, mask, saturated  # type: ignore[return-value]
