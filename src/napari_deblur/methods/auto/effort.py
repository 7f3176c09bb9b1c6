"""How much time `auto` spends on a plane."""

import math
from typing import Literal, TypeAlias

from napari_deblur.backend.arrays import Shape

Effort: TypeAlias = Literal["quick", "usual", "thorough"]

_LARGE_PLANE = 1200**2


def effort_for(shape: Shape) -> Effort:
    """The automatic effort for a whole plane of `shape`. Its tiles must be given the same."""
    return "usual" if math.prod(shape) <= _LARGE_PLANE else "quick"
