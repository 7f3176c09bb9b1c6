"""Contrast limits for a restored image."""

import math

import numpy as np

from napari_deblur.backend.arrays import AnyArray, FloatArray, Region, looks_like_colour
from napari_deblur.pipeline.source import is_lazy
from napari_deblur.plugin.regions import capped, resized, whole

_SAMPLE_SIZE = 1 << 18
_FLOOR = 0.05
# What stands this far from the median towards the top is the specimen, of which so much must not burn out.
_SPECIMEN_LEVEL, _SHOWN_SHARE = 0.25, 0.99
_UNSEEN_SHIFT, _NOTICED_SHIFT = 0.05, 0.25
_BURNT_ON_PURPOSE = 0.01


def spread(region: Region) -> Region:
    """Evenly spaced pixels of `region`, few enough to look at quickly."""
    sides = [part.stop - part.start for part in region]
    steps = (math.ceil(side / kept) for side, kept in zip(sides, capped(sides, _SAMPLE_SIZE), strict=True))
    return tuple(slice(part.start, part.stop, step) for part, step in zip(region, steps, strict=True))


def sampled(array: AnyArray) -> FloatArray:
    """Some finite values of `array`, from all over it."""
    values = np.asarray(array[spread(whole(array.shape))], dtype=np.float64).ravel()
    return values[np.isfinite(values)]


def matching_limits(limits: tuple[float, float], before: AnyArray, after: AnyArray) -> tuple[float, float]:
    """The source's `limits`, so that the two compare fairly, unless the specimen would burn out in them.

    Deconvolution gathers a fluorescence stack's haze into peaks several times as bright, most of all in the planes
    that are in focus.
    """
    shape = tuple(after.shape)
    region = resized(whole(shape), capped(shape, _SAMPLE_SIZE), shape) if is_lazy(after) else spread(whole(shape))
    old, new = (np.asarray(array[region], dtype=np.float64) for array in (before, after))
    finite = np.isfinite(old) & np.isfinite(new)
    if not finite.any():
        return limits
    low, high = limits
    middle, top = np.quantile(old[finite], (0.5, 0.9995))
    specimen = finite & (old >= middle + _SPECIMEN_LEVEL * (top - middle)) & (old <= high)
    bright = _brightest_shown(new, specimen) if specimen.any() else high
    # A window that cuts off the brightest things, as for soft tissue in CT, is kept for longer.
    allowed = _NOTICED_SHIFT if np.mean(old[finite] > high) > _BURNT_ON_PURPOSE else _UNSEEN_SHIFT
    # Only a dark frame moves the floor so far. Undershoot beside a bright spot must not.
    floor_shift = float(np.quantile(new[finite], _FLOOR) - np.quantile(old[finite], _FLOOR))
    floor = low + floor_shift * (abs(floor_shift) > _NOTICED_SHIFT * (high - low))
    ceiling = bright if bright > high + allowed * (high - low) else high
    return (floor, ceiling) if floor < ceiling else limits


def _brightest_shown(values: FloatArray, specimen: AnyArray) -> float:
    """The limit that suits the worst of the planes that show much of the specimen."""
    plane_size = math.prod(values.shape[-3:] if looks_like_colour(values.shape) else values.shape[-2:])
    planes, marks = values.reshape(-1, plane_size), specimen.reshape(-1, plane_size)
    counts = marks.sum(1)
    full = np.flatnonzero(counts >= counts.max() / 4)
    return max(float(np.quantile(planes[at][marks[at]], _SHOWN_SHARE)) for at in full)
