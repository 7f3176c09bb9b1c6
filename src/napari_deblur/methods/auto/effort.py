"""How much time `auto` spends on a plane."""

import math
from typing import Literal, TypeAlias

from napari_deblur.backend.arrays import Shape
from napari_deblur.solvers.non_local import Stage
from napari_deblur.solvers.patches.matching import Search

Effort: TypeAlias = Literal["quick", "usual", "thorough"]

_SPARSE, _LARGE, _SMALL = Search(side=8, step=6, radius=11), Search(8, 4, 11), Search(4, 3, 7)
STAGES: dict[Effort, tuple[Stage, ...]] = {
    "quick": (Stage((_SPARSE,), rounds=3, damping=1.0),),
    "usual": (Stage((_SPARSE, _SMALL), 3, 0.4), Stage((_LARGE, _SMALL), 2, 1.2)),
    "thorough": (
        Stage((_LARGE, _SMALL), 3, 0.4),
        Stage((Search(8, 4, 18), _SMALL), 3, 0.8),
        Stage((Search(8, 3, 18), Search(4, 2, 9)), 2, 1.6),
    ),
}
"""Those of the non-local prior."""

_LARGE_PLANE = 1200**2


def effort_for(shape: Shape) -> Effort:
    """The automatic effort for a whole plane of `shape`. Its tiles must be given the same."""
    return "usual" if math.prod(shape) <= _LARGE_PLANE else "quick"
