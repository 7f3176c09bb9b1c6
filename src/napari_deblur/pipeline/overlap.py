"""How far tiles must overlap.

A blur whose spectrum has zeros, as motion, defocus and a widefield objective's do, is undone from pixels far
beyond its own reach, and the further the less noise there is. So the PSF gives first margins, and trials on a
small tile widen them.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_deblur.backend.arrays import FloatArray, Region, Shape, lengths
from napari_deblur.pipeline.source import PlaneSource
from napari_deblur.pipeline.tiles import Tile, Tiling

# Past these, tiles would be nearly all overlap.
_MOST_TILE_SIDES, _MOST_MARGIN = 3, 1024
# What a wider margin may still change, as shares of the picture and of what restoring it changed.
_PICTURE_TOLERANCE, _CHANGE_TOLERANCE, _ROUNDING = 0.002, 0.02, 3e-4
_PICTURE_SIDE, _PICTURE_MISMATCH = 64, 0.01

_VOLUME_DEPTH, _VOLUME_MISMATCH = 24, 0.005
# A wider trial is less at the mercy of one bright object, but only a large volume can afford it.
_VOLUME_SIDES, _LARGE_VOLUME = (32, 64), 1 << 25
# A cut's error falls at least as 1 / margin, so up to this many times the tolerance, doubling mends it.
_MENDED_BY_DOUBLING = 4
# However large the tiles, their seams must stay faint.
_LEAST_SEAM_SHARE = 0.125


@dataclass(frozen=True)
class Overlap:
    """The margins for a plane."""

    margins: Shape
    is_cramped: bool = False
    """Whether more memory might have widened them."""
    mismatch: float = 0.0
    """If they fall short, about how much the tiles differ, as a share of the picture."""


@dataclass(frozen=True)
class Trials:
    """Small parts of `source` near `place`, restored as its tiles will be. `fits` judges a window's memory."""

    source: PlaneSource
    place: Region
    restore: Callable[[Region], FloatArray]
    fits: Callable[[Shape], bool]

    def span(self, axis: int, length: int) -> slice:
        """That many pixels about the middle of `place`, as far as the plane has them."""
        size, place = self.source.shape[axis], self.place[axis]
        start = max(min((place.start + place.stop - length) // 2, size - length), 0)
        return slice(start, min(start + length, size))


def tried_overlap(tiling: Tiling, trials: Trials) -> Overlap:
    """The narrowest margins, from those of `tiling` up, with which its tiles match the whole."""
    if not tiling.cut_axes:
        return Overlap(tiling.margins)
    return (_picture_overlap if len(tiling.shape) <= 2 else _volume_overlap)(tiling, trials)


def _limit(tiling: Tiling, axis: int) -> int:
    return max(tiling.margins[axis], min(_MOST_TILE_SIDES * tiling.tile_shape[axis], _MOST_MARGIN))


def _judged(change: FloatArray, restored: FloatArray, given: FloatArray) -> tuple[float, float]:
    """What a wider margin changed, as a share of the picture and as a multiple of what is tolerated."""
    step, size = _rms(change), _rms(restored)
    tolerated = min(_PICTURE_TOLERANCE * size, max(_CHANGE_TOLERANCE * _rms(restored - given), _ROUNDING * size))
    return (step / max(size, step), step / max(tolerated, _ROUNDING * step)) if step else (0.0, 0.0)


def _rms(values: FloatArray) -> float:
    return float(np.sqrt(np.mean(np.square(np.where(np.isfinite(values), values, 0), dtype=np.float64))))


def _picture_overlap(tiling: Tiling, trials: Trials) -> Overlap:
    """Double the margins around a small tile until it stops changing."""
    useful = [tiling, *_doublings(tiling)]
    fitting = [each for each in useful if trials.fits(each.window_shape)]
    core = tuple(trials.span(axis, _PICTURE_SIDE) for axis in range(len(tiling.shape)))
    # One step beyond the budget is tried too, to learn whether the widest margins that fit are enough.
    tried = useful[: len(fitting) + 1]
    windows = [Tile.around((), core, each.margins, each.shape) for each in tried]

    @functools.cache
    def restored(at: int) -> FloatArray:
        return trials.restore(windows[at].window)[windows[at].kept]

    share = 0.0
    for at, (narrower, wider) in enumerate(itertools.pairwise(windows)):
        grown = np.subtract(lengths(wider.window), lengths(narrower.window))
        # A trial that outgrows the plane shows less of the change, or none, while the tiles at its edges are still cut.
        shown = min(
            grown[axis] / (tried[at + 1].margins[axis] - tried[at].margins[axis]) for axis in tried[at].cut_axes
        )
        if not shown:
            continue
        share, excess = _judged(restored(at + 1) - restored(at), restored(at + 1), trials.source[core])
        if excess <= min(shown, 1):
            return Overlap(tried[at].margins)
    falls_short = share > _PICTURE_MISMATCH and bool(fitting[-1].cut_axes)
    return Overlap(fitting[-1].margins, len(tried) > len(fitting), share * falls_short)


def _doublings(tiling: Tiling) -> Iterator[Tiling]:
    """`tiling` with its margins doubled again and again, until one is at its limit or no cut is left."""
    while tiling.cut_axes and all(tiling.margins[axis] < _limit(tiling, axis) for axis in tiling.cut_axes):
        margins = tuple(min(2 * margin, _limit(tiling, axis)) for axis, margin in enumerate(tiling.margins))
        yield (tiling := replace(tiling, margins=margins))


@dataclass(frozen=True)
class _Need:
    """How many times its first margins a group of axes needs, and the share by which tiles then differ."""

    axes: Sequence[int]
    widening: float
    share: float
    is_cramped: bool = False

    def share_with(self, tiling: Tiling, first: Tiling) -> float:
        """The share by which the tiles of `tiling` differ."""
        granted = [tiling.margins[axis] / first.margins[axis] for axis in self.axes if axis in tiling.cut_axes]
        return float(min(self.share * self.widening / min(granted), 1)) if granted else 0.0


def _volume_overlap(tiling: Tiling, trials: Trials) -> Overlap:
    """A volume pays for its margins three times over, so they are cut to measure, and apart for its depth."""
    groups = [[axis for axis in tiling.cut_axes if (axis > 0) == lateral] for lateral in (False, True)]
    needs = [_need(tiling, axes, trials) for axes in groups if axes]
    wanted = np.array(tiling.margins, float)
    for need in needs:
        wanted[need.axes] = [min(need.widening * tiling.margins[axis], _limit(tiling, axis)) for axis in need.axes]
    steps = np.ceil(np.linspace(wanted, tiling.margins, 17)).astype(int).tolist()
    candidates = [replace(tiling, margins=tuple(margins)) for margins in steps]
    granted = next((each for each in candidates if trials.fits(each.window_shape)), tiling)
    share = math.hypot(*(need.share_with(granted, tiling) for need in needs))
    is_cramped = granted != candidates[0] or any(need.is_cramped for need in needs)
    return Overlap(granted.margins, is_cramped, min(share, 1) * (share > _VOLUME_MISMATCH))


def _need(tiling: Tiling, axes: Sequence[int], trials: Trials) -> _Need:
    """Cut a small block short along `axes`, on one side, and see what twice the margin changes."""
    side = _VOLUME_SIDES[math.prod(tiling.shape) > _LARGE_VOLUME]
    near_seams = np.mean([2 * (tiling.counts[axis] - 1) * side / tiling.shape[axis] for axis in axes])
    dilution = math.sqrt(max(float(near_seams), _LEAST_SEAM_SHARE))
    kept = tuple(slice(side if axis in axes else None) for axis in range(len(tiling.shape)))

    def block(widening: int) -> Region:
        sides = [_VOLUME_DEPTH, *[_PICTURE_SIDE] * (len(tiling.shape) - 1)]
        for axis in axes:
            sides[axis] = side + widening * tiling.margins[axis]
        return tuple(itertools.starmap(trials.span, enumerate(sides)))

    need, widening = _Need(axes, 1, 0), 1
    while all(widening * tiling.margins[axis] <= _limit(tiling, axis) for axis in axes):
        if not trials.fits(lengths(block(2 * widening))):
            return replace(need, is_cramped=True)
        wide, narrow = block(2 * widening), lengths(block(widening))
        if narrow == lengths(wide):  # such a margin leaves next to no cut
            return _Need(axes, widening, 0)
        shorter = tuple(slice(span.start, span.start + side) for span, side in zip(wide, narrow, strict=True))
        restored = trials.restore(wide)
        change = dilution * (restored[kept] - trials.restore(shorter)[kept])
        share, excess = _judged(change, restored, trials.source[wide])
        further = min(max(excess, 1), 2)
        need = _Need(axes, widening * further, share / further)
        if excess <= _MENDED_BY_DOUBLING:
            break
        widening *= 2
    return need
