"""Constant fill, as deskewing, registration and rotation leave around the data.

A truly black ground is constant too, but blurred light fades into it, and faint light keeps falling back to it.
At the edge of fill the data start at once, at their full level.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_deblur.backend.arrays import AnyArray, BoolArray, FloatArray

DEPTH = 6
"""How many pixels beyond an edge are looked at."""
# Noise gives no run of equal values this long. A gap narrower than the second is a bad line.
_LONG_RUN, _NARROWEST = 12, 4
_LINES = {1: 1, 2: 24}
_VOLUME_LINES = 10
_MOST_VALUES = 3
_LEAST_EDGES = 4
# A blur that leaves more than this in one line of pixels lets the scene's own edges start at once.
_SHARP = 0.5


class Edges(NamedTuple):
    """Where lines along `axis` leave areas of one `value`."""

    value: float
    axis: int
    profiles: FloatArray
    """The pixels that follow, less the value."""
    reaches: FloatArray
    """How far it is to the next such area: infinite if there is none."""
    at_border: bool


class Fill(NamedTuple):
    value: float
    rim: int
    """How many pixels next to it were blended with it."""


def edges_in(image: AnyArray) -> list[Edges]:
    """The edges of the commonest constants, on a lattice of lines that includes the borders."""
    count = _LINES.get(image.ndim, _VOLUME_LINES)
    picks = [np.unique(np.linspace(0, size - 1, count).astype(np.intp)) for size in image.shape]
    lattices = {
        axis: np.moveaxis(image, axis, -1)[np.ix_(*picks[:axis], *picks[axis + 1 :])].reshape(-1, size)
        for axis, size in enumerate(image.shape)
        if size > DEPTH
    }
    constants = [_in_long_runs(lines) for lines in lattices.values()]
    values, counts = np.unique(np.concatenate([np.empty(0), *constants]), return_counts=True)
    commonest = values[np.argsort(-counts, kind="stable")[:_MOST_VALUES]]
    return [_edges(lines, float(value), axis) for value in commonest for axis, lines in lattices.items()]


def _in_long_runs(lines: AnyArray) -> FloatArray:
    same = lines[:, 1:] == lines[:, :-1]
    for span in (1, 2, 4, _LONG_RUN - 9):
        same = same[:, span:] & same[:, :-span]
    values = lines[:, : same.shape[1]][same].astype(np.float64)
    return np.asarray(values[np.isfinite(values)])


def _edges(lines: AnyArray, value: float, axis: int) -> Edges:
    lines = np.concatenate([lines, lines[:, ::-1]]).astype(np.float64) - value
    size = lines.shape[1]
    line, place = np.nonzero(np.diff(lines == 0, axis=1, prepend=False, append=False))
    line, start, stop = line[::2], place[::2], place[1::2]
    is_area = (stop - start >= _NARROWEST) | (start == 0) | (stop == size)
    line, start, stop = line[is_area], start[is_area], stop[is_area]
    reaches = np.where(np.roll(line, -1) == line, np.roll(start, -1) - stop, np.inf)
    reaches[(reaches < 0) | (reaches > size / 3)] = np.inf
    kept = stop + DEPTH <= size
    profiles = lines[line[kept, None], stop[kept, None] + np.arange(DEPTH)]
    finite = np.isfinite(profiles).all(axis=1)
    return Edges(value, axis, profiles[finite], reaches[kept][finite], bool((start == 0).any()))


def fills_among(edges: Sequence[Edges], psf: FloatArray) -> tuple[Fill, ...]:
    """Those constants that are fill, in an image whose parts have these `edges`."""
    if not edges:
        return ()
    spreads = [np.moveaxis(psf, axis, 0).reshape(size, -1).sum(axis=1) for axis, size in enumerate(psf.shape)]
    found = []
    for value in sorted({each.value for each in edges}):
        own = [each for each in edges if each.value == value]
        telling = [each for each in own if spreads[each.axis].max() < _SHARP]
        own = telling if sum(len(each.profiles) for each in telling) >= _LEAST_EDGES else own
        # A lone point's image can start at once too, under a blur with a hard edge.
        widths = [np.count_nonzero(spreads[each.axis] > 0.1 * spreads[each.axis].max()) for each in own]
        is_wide = np.concatenate([each.reaches > 3 * width for each, width in zip(own, widths, strict=True)])
        if is_wide.sum() >= max(_LEAST_EDGES, len(is_wide) / 2):
            profiles = np.concatenate([each.profiles for each in own])
            rim = _rim(profiles, at_border=any(each.at_border for each in own), may_blend=own is telling)
            found += [] if rim is None else [Fill(value, rim)]
    return tuple(found)


def _rim(profiles: FloatArray, *, at_border: bool, may_blend: bool) -> int | None:
    """The `Fill.rim` of an area with these `Edges.profiles`, or None if it is no fill."""
    steps = np.abs(np.diff(profiles, axis=1))
    heights, roughness = np.median(np.abs(profiles), axis=0), float(steps[:, 2:].mean())
    is_far = heights[2] > max(4 * roughness, 8 * steps.min(where=steps > 0, initial=np.inf))
    # Where the data are as flat as the area, it is a part of a drawing or of a coarsely stored picture.
    is_data = np.mean(steps[:, 2:] == 0) < (0.9 if is_far else 0.2) and np.mean(profiles[:, 1:] == 0) < 0.2
    if not is_data or not (at_border or is_far):
        return None
    # Clipped light falls away from its flat top, however steeply.
    if np.mean(profiles < 0) > 0.95 and (not at_border or np.mean(profiles[:, 1] > profiles[:, 2]) > 0.8):
        return None
    # No light fades into a level from both sides at once, so fill at the background needs less to show.
    is_amid = 0.15 < np.mean(profiles[:, 0] > 0) < 0.85
    is_full = heights > (0.4 if is_amid else 0.8) * heights[3]
    if not (is_full[0] or (may_blend and is_far and heights[1] > 0.9 * heights[3:].max())) or not is_full[1:3].all():
        return None
    # Interpolation blends the first pixel with the fill, and a spline's overshoot spoils the next ones too.
    unevenness = np.quantile(steps, 0.75, axis=0)
    return int(np.cumprod(unevenness[:3] > 2 * unevenness[3:].mean()).sum())


def fill_mask(image: FloatArray, fills: Sequence[Fill]) -> BoolArray | None:
    """Where the fill is, with its rim. Data that have its value by chance lie apart from its long runs."""
    mask = None
    for value, rim in fills:
        equal = image == value
        areas, count = ndimage.label(equal, np.ones((3,) * image.ndim))
        is_fill = np.zeros(count + 1, bool)
        for axis in range(max(image.ndim - 2, 0), image.ndim):
            runs = np.moveaxis(equal, axis, -1)
            for span in (1, 2, 4):
                runs = runs[..., span:] & runs[..., :-span]
            is_fill[np.moveaxis(areas, axis, -1)[..., : runs.shape[-1]][runs]] = True
        if is_fill.any():
            own = is_fill[areas]
            # A stack is resampled plane by plane, or sheared along them.
            own = ndimage.maximum_filter(own, 2 * rim + 1, axes=(-2, -1)[-image.ndim :]) if rim else own
            mask = own if mask is None else mask | own
    return mask
