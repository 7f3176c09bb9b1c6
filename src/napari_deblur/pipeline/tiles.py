"""Overlapping tiles, sized from the PSF and the memory budget."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import Region, Shape, along
from napari_deblur.errors import DeblurError
from napari_deblur.operators.axial import matrix_bytes
from napari_deblur.operators.grid import extended_shape
from napari_deblur.operators.support import usual_halo
from napari_deblur.pipeline.memory import size_text
from napari_deblur.pipeline.varying import every_kernel, extra_arrays, follows_the_field
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.operator import is_axial, is_hazy_model
from napari_deblur.registry import Strategy

# Automatic tiles are multiples of this, so that a store's chunks can divide them.
_STEP = 16
# What starting a tile costs, in pixels of work.
_START_COST = 1 << 14
# Larger tiles are used only if they save a good part of the work: smaller ones run side by side.
_COMFORTABLE_BYTES = 10**9
_WORTHWHILE_SAVING = 1.25
_HAZY_MARGINS = (24, 64, 64)
# The axial operator pads a stack as a kernel of this shape would, and under it no method needs more arrays than this.
_LIKE_AXIAL_PADDING, _MOST_AXIAL_ARRAYS = (11, 23, 23), 23


@dataclass(frozen=True)
class Tile:
    """`window` is read and restored; of that only `core` is kept. Both index the plane."""

    position: tuple[int, ...]
    core: Region
    window: Region

    @classmethod
    def around(cls, position: tuple[int, ...], core: Region, margins: Shape, shape: Shape) -> Self:
        """The tile with `margins` around `core`, as far as a plane of `shape` goes."""
        spans = zip(core, margins, shape, strict=True)
        return cls(position, core, tuple(slice(max(c.start - m, 0), min(c.stop + m, size)) for c, m, size in spans))

    @property
    def kept(self) -> Region:
        """The core as an index of the window."""
        return tuple(slice(c.start - w.start, c.stop - w.start) for c, w in zip(self.core, self.window, strict=True))


@dataclass(frozen=True)
class Tiling:
    """A plane of `shape` cut into cores of `tile_shape`, each with `margins` around it."""

    shape: Shape
    tile_shape: Shape
    margins: Shape

    @property
    def counts(self) -> Shape:
        return tuple(math.ceil(size / side) for size, side in zip(self.shape, self.tile_shape, strict=True))

    @property
    def is_whole(self) -> bool:
        return self.tile_shape == self.shape

    @property
    def cut_axes(self) -> list[int]:
        """The axes along which some window ends before the plane does."""
        spans = enumerate(zip(self.counts, self.tile_shape, self.margins, strict=True))
        return [axis for axis, (count, side, margin) in spans if margin < (count - 1) * side]

    @property
    def window_shape(self) -> Shape:
        """The shape of the largest window."""
        return tuple(map(_widest_window, self.shape, self.tile_shape, self.margins))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Tile]:
        return map(self.at, itertools.product(*map(range, self.counts)))

    def at(self, position: tuple[int, ...]) -> Tile:
        spans = zip(position, self.tile_shape, self.shape, strict=True)
        core = tuple(slice(index * side, min((index + 1) * side, size)) for index, side, size in spans)
        return Tile.around(position, core, self.margins, self.shape)


def whole(shape: Shape) -> Tiling:
    return Tiling(shape, shape, (0,) * len(shape))


def _widest_window(size: int, side: int, margin: int) -> int:
    """That of the first tile with a whole margin before it, or of the tile before that."""
    first = math.ceil(margin / side)
    starts = (side * index for index in (max(first - 1, 0), first) if side * index < size)
    return max((min(start + side + margin, size) - max(start - margin, 0) for start in starts), default=size)


@dataclass(frozen=True)
class Footprint:
    """The memory that a method needs, by the shape of what it restores."""

    psf_shape: Shape
    pixel_bytes: int
    """For each pixel of the padded grid, over all working arrays."""
    has_matrices: bool = False

    @classmethod
    def of(cls, method: Strategy, psfs: Sequence[Psf], itemsize: int) -> "Footprint":
        """The window is one more array: it is read or copied."""
        restored = [psf for psf in psfs if psf.array.size > 1]
        if restored and follows_the_field(method) and all(map(is_axial, restored)):
            return cls(_LIKE_AXIAL_PADDING, (min(method.working_arrays, _MOST_AXIAL_ARRAYS) + 1) * itemsize, True)
        return cls(
            tuple(map(max, zip(*(psf.shape for psf in psfs), strict=True))),
            (method.working_arrays + 1 + extra_arrays(psfs)) * itemsize,
        )

    def __call__(self, shape: Sequence[int]) -> int:
        return self.pixel_bytes * math.prod(extended_shape(shape, self.psf_shape)) + self.of_matrices(shape[0])

    def of_matrices(self, depth: int) -> int:
        return matrix_bytes(depth) if self.has_matrices else 0


def first_margins(psf: Psf) -> Shape:
    """The overlap before any trial. Haze has no end, and each tile solves for what comes from beyond it."""
    if is_hazy_model(psf):
        return _HAZY_MARGINS
    return tuple(map(max, zip(*map(usual_halo, every_kernel([psf])), strict=True)))


def checked_tile_shape(tile_shape: Any, plane_shape: Shape) -> Shape:
    """One side for each axis of a plane, from one for all or one for each of the last axes."""
    sides = list(tile_shape) if np.ndim(tile_shape) == 1 else [tile_shape] * len(plane_shape)
    if not 0 < len(sides) <= len(plane_shape) or not all(isinstance(s, int | np.integer) and s > 0 for s in sides):
        raise DeblurError(
            f"tile_shape={tile_shape!r} must be positive whole numbers, one for each of the PSF's "
            f"{len(plane_shape)} axes."
        )
    return tuple(map(min, plane_shape, [*plane_shape[: -len(sides)], *map(int, sides)]))


def workable_tiling(shape: Shape, tile_shape: Shape, margins: Shape) -> Tiling:
    """Tiles of `tile_shape`, enlarged where nearly all the work would go into their margins."""
    sides = (max(side, _least_side(margin)) for side, margin in zip(tile_shape, margins, strict=True))
    cut = (size if side + margin >= size else side for size, side, margin in zip(shape, sides, margins, strict=True))
    return Tiling(shape, tuple(cut), margins)


def _least_side(margin: int) -> int:
    return max(1, _STEP * math.ceil(margin / _STEP))


def fitted_tiling(shape: Shape, margins: Shape, footprint: Footprint, budget: int) -> Tiling:
    """The tiles that take the least work among those that fit in `budget`."""
    choices = list(map(_candidate_sides, shape, margins))
    lines = [
        np.array([_line_cost(size, side, margin, taps, len(shape)) for side in sides], dtype=float)
        for size, sides, margin, taps in zip(shape, choices, margins, footprint.psf_shape, strict=True)
    ]
    count, padded, work = (_outer([line[:, column] for line in lines]) for column in range(3))
    matrices = [footprint.of_matrices(_widest_window(shape[0], side, margins[0])) for side in choices[0]]
    need, work = padded * footprint.pixel_bytes + along(np.array(matrices), 0, len(shape)), work + _START_COST * count
    if need.min() > budget:
        raise DeblurError(
            f"Even the smallest workable tile needs {size_text(need.min())} with a PSF of shape "
            f"{footprint.psf_shape}, and the memory budget is {size_text(budget)}. Raise `memory`, or crop the PSF."
        )
    # The margins may yet be widened, so some of the budget is kept back.
    fitting = np.where(need <= max(0.75 * budget, need.min()), work, np.inf)
    comfortable = np.where(need <= min(budget / 2, _COMFORTABLE_BYTES), work, np.inf)
    costs = comfortable if comfortable.min() <= _WORTHWHILE_SAVING * fitting.min() else fitting
    best = np.unravel_index(np.argmin(costs), costs.shape)
    return Tiling(shape, tuple(sides[at] for sides, at in zip(choices, best, strict=True)), margins)


def _candidate_sides(size: int, margin: int) -> list[int]:
    counts = np.unique(np.geomspace(1, size, 48).round())
    sides = {max(_STEP * math.ceil(size / count / _STEP), _least_side(margin)) for count in counts}
    return [size, *sorted((side for side in sides if side + margin < size), reverse=True)]


def _line_cost(size: int, side: int, margin: int, taps: int, ndim: int) -> tuple[int, int, int]:
    """Along one axis: the number of tiles, the largest padded window, and the pixels of all of them."""
    count = math.ceil(size / side)
    padded = extended_shape([_widest_window(size, side, margin)] * ndim, [taps] * ndim)[0]
    return count, padded, size + (count - 1) * 2 * margin + count * (taps - 1)


def _outer(lines: Sequence[NDArray[np.float64]]) -> NDArray[np.float64]:
    return functools.reduce(np.multiply.outer, lines)
