"""Overlapping tiles, sized from the PSF and the memory budget."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_deblur.arrays import FloatArray, Region, Shape
from napari_deblur.errors import DeblurError
from napari_deblur.imaging.fourier import padded_shape
from napari_deblur.pipeline.memory import size_text

# Automatic tiles are multiples of this, so that a store's chunks can divide them.
_STEP = 16
# What starting a tile costs, in pixels of work.
_START_COST = 1 << 14
# Larger tiles are used only if they save a good part of the work: smaller ones run side by side.
_COMFORTABLE_BYTES = 10**9
_WORTHWHILE_SAVING = 1.25


@dataclass(frozen=True)
class Tile:
    """`window` is read and restored; of that only `core` is kept. Both index the plane."""

    position: tuple[int, ...]
    core: Region
    window: Region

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
    def window_shape(self) -> Shape:
        """The shape of the largest window."""
        return tuple(map(_widest_window, self.shape, self.tile_shape, self.margins))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Tile]:
        for position in itertools.product(*map(range, self.counts)):
            cores, windows = zip(*map(_span, position, self.shape, self.tile_shape, self.margins), strict=True)
            yield Tile(position, cores, windows)


def whole(shape: Shape) -> Tiling:
    return Tiling(shape, shape, (0,) * len(shape))


def _span(index: int, size: int, side: int, margin: int) -> tuple[slice, slice]:
    start, stop = index * side, min((index + 1) * side, size)
    return slice(start, stop), slice(max(start - margin, 0), min(stop + margin, size))


def _widest_window(size: int, side: int, margin: int) -> int:
    windows = (_span(index, size, side, margin)[1] for index in range(min(math.ceil(size / side), 3)))
    return max(int(window.stop - window.start) for window in windows)


@dataclass(frozen=True)
class Footprint:
    """The memory that a method needs, by the shape of what it restores."""

    psf_shape: Shape
    pixel_bytes: int
    """For each pixel of the padded grid, over all working arrays."""

    def __call__(self, shape: Sequence[int]) -> int:
        return self.pixel_bytes * math.prod(padded_shape(shape, self.psf_shape))


def margins_of(psf: FloatArray) -> Shape:
    """How far along each axis a cut in the image disturbs its restoration."""
    others = [tuple(other for other in range(psf.ndim) if other != axis) for axis in range(psf.ndim)]
    return tuple(_reach(psf.sum(axes)) for axes in others)


def _reach(profile: FloatArray) -> int:
    """The distance beyond which a strong inverse filter of this 1D blur has next to no weight."""
    if len(profile) == 1:
        return 0
    length = 32 * len(profile)
    transfer = np.fft.rfft(np.roll(np.pad(profile, (0, length - len(profile))), -(len(profile) // 2)))
    inverse = np.fft.irfft(transfer.conj() / (np.abs(transfer) ** 2 + 3e-3), length)
    distance = np.minimum(np.arange(length), length - np.arange(length))
    beyond = np.cumsum(np.bincount(distance, inverse**2)[::-1])[::-1]
    return int(np.clip(np.count_nonzero(beyond > 1e-3 * beyond[0]), 16, max(16, 4 * len(profile))))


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
        np.array([_line_cost(size, side, margin, taps) for side in sides], dtype=float)
        for size, sides, margin, taps in zip(shape, choices, margins, footprint.psf_shape, strict=True)
    ]
    count, padded, work = (_outer([line[:, column] for line in lines]) for column in range(3))
    need, work = padded * footprint.pixel_bytes, work + _START_COST * count
    if need.min() > budget:
        raise DeblurError(
            f"Even the smallest workable tile needs {size_text(need.min())} with a PSF of shape "
            f"{footprint.psf_shape}, and the memory budget is {size_text(budget)}. Raise `memory`, or crop the PSF."
        )
    fitting = np.where(need <= budget, work, np.inf)
    comfortable = np.where(need <= min(budget / 2, _COMFORTABLE_BYTES), work, np.inf)
    costs = comfortable if comfortable.min() <= _WORTHWHILE_SAVING * fitting.min() else fitting
    best = np.unravel_index(np.argmin(costs), costs.shape)
    return Tiling(shape, tuple(sides[at] for sides, at in zip(choices, best, strict=True)), margins)


def _candidate_sides(size: int, margin: int) -> list[int]:
    counts = np.unique(np.geomspace(1, size, 48).round())
    step = _STEP if margin else 1
    sides = {max(step * math.ceil(size / count / step), _least_side(margin)) for count in counts}
    return [size, *sorted((side for side in sides if side + margin < size), reverse=True)]


def _line_cost(size: int, side: int, margin: int, taps: int) -> tuple[int, int, int]:
    """Along one axis: the number of tiles, the largest padded window, and the pixels of all of them."""
    count = math.ceil(size / side)
    (padded,) = padded_shape([_widest_window(size, side, margin)], [taps])
    return count, padded, size + (count - 1) * 2 * margin + count * (taps - 1)


def _outer(lines: Sequence[NDArray[np.float64]]) -> NDArray[np.float64]:
    return functools.reduce(np.multiply.outer, lines)
