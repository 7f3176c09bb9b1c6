"""The field divided into cells, each with a PSF of its own."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from napari_deblur.backend.arrays import FloatArray, Shape
from napari_deblur.errors import DeblurError
from napari_deblur.estimators.bead_search import Spot
from napari_deblur.operators.kernel_grid import grown

_MOST_CELLS = 1024
_SMALLEST_CELL = 4
_MOST_NAMED = 6


@dataclass(frozen=True)
class Cells:
    """An image of `shape` in equal cells, `counts` along each axis. They are numbered row by row."""

    shape: Shape
    counts: Shape

    @classmethod
    def of(cls, grid: int | Sequence[int], shape: Shape) -> Self:
        """One number is for rows and columns alike. A stack is divided in depth only by a third."""
        given = [grid] if isinstance(grid, int) else list(grid)
        given = given * min(len(shape), 2) if len(given) == 1 else given
        if not 0 < len(given) <= len(shape):
            raise DeblurError(f"grid={grid} must give the number of cells along y and x, such as (3, 3).")
        counts = (1,) * (len(shape) - len(given)) + tuple(given)
        if math.prod(counts) > _MOST_CELLS:
            raise DeblurError(f"grid={grid} makes {math.prod(counts)} cells, and there can be {_MOST_CELLS} at most.")
        if any(1 < count > size / _SMALLEST_CELL for count, size in zip(counts, shape, strict=True)):
            raise DeblurError(f"grid={grid} makes cells of an image of {shape} that are too small to hold a bead.")
        return cls(shape, counts)

    @property
    def centres(self) -> FloatArray:
        lines = [
            (np.arange(count) + 0.5) * size / count - 0.5 for count, size in zip(self.counts, self.shape, strict=True)
        ]
        return np.array(list(itertools.product(*lines)))

    def sorted_in(self, beads: Sequence[Spot]) -> dict[int, list[Spot]]:
        """The beads of each cell that has any."""
        cells = defaultdict(list)
        for bead in beads:
            index = np.multiply(bead.peak, self.counts) // self.shape
            cells[int(np.ravel_multi_index(tuple(index), self.counts))].append(bead)
        return dict(sorted(cells.items()))

    def filled(self, measured: Mapping[int, FloatArray]) -> list[FloatArray]:
        """A kernel for every cell. One that was not measured is the mean of its neighbours."""
        indices = np.array(list(np.ndindex(self.counts)))
        adjacent = np.abs(indices[:, None] - indices).sum(-1) == 1
        equations = np.diag(adjacent.sum(1)) - adjacent
        known = list(measured)
        equations[known] = np.eye(len(indices))[known]
        shares = np.linalg.solve(equations, np.eye(len(indices))[:, known]).clip(0)
        shape = np.max([each.shape for each in measured.values()], axis=0).tolist()
        kernels = np.array([grown(each / each.sum(), shape) for each in measured.values()])
        return [measured[at] if at in measured else np.tensordot(row, kernels, 1) for at, row in enumerate(shares)]

    def note_on(self, empty: Sequence[int]) -> str:
        words = ("layer", "row", "column")[-len(self.counts) :]
        names = [
            ", ".join(
                f"{word} {at + 1}"
                for word, at, count in zip(words, np.unravel_index(cell, self.counts), self.counts, strict=True)
                if count > 1
            )
            for cell in empty[:_MOST_NAMED]
        ]
        return (
            f"{len(empty)} of the {math.prod(self.counts)} cells had no usable bead, and "
            f"{'was filled from its' if len(empty) == 1 else 'were filled from their'} neighbours: "
            f"{'; '.join(names)}{' and others' * (len(empty) > _MOST_NAMED)}."
        )
