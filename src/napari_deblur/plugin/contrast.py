"""Contrast limits for a restored image."""

import math

import numpy as np

from napari_deblur.backend.arrays import AnyArray, FloatArray
from napari_deblur.pipeline.source import is_lazy
from napari_deblur.plugin.regions import capped, resized, whole

_SAMPLE_SIZE = 1 << 18
_FLOOR = 0.05
_BURNT_SHARE = 0.2
_MOST_SHOWN = 0.9998
_NOTICED_SHIFT = 0.25


def sampled(array: AnyArray, *, in_one_piece: bool = False) -> FloatArray:
    """Some finite values of `array`, from all over it or from its middle."""
    shape = tuple(array.shape)
    if in_one_piece:
        part = array[resized(whole(shape), capped(shape, _SAMPLE_SIZE), shape)]
    else:
        steps = (math.ceil(size / kept) for size, kept in zip(shape, capped(shape, _SAMPLE_SIZE), strict=True))
        part = array[tuple(slice(None, None, step) for step in steps)]
    values = np.asarray(part, dtype=np.float64).ravel()
    return values[np.isfinite(values)]


def matching_limits(limits: tuple[float, float], before: AnyArray, after: AnyArray) -> tuple[float, float]:
    """The source's `limits`, so that the two compare fairly, unless much of the result would burn out.

    Deconvolution gathers a fluorescence stack's haze into peaks several times as bright.
    """
    old, new = (sampled(array, in_one_piece=is_lazy(after)) for array in (before, after))
    if not (old.size and new.size):
        return limits
    low, high = limits
    noticed = _NOTICED_SHIFT * (high - low)
    # As many pixels may burn out as did before, and a few of those that came close.
    shown = np.mean(old <= high) - _BURNT_SHARE * np.mean((old <= high) & (old > high - noticed))
    bright = float(np.quantile(new, min(shown, _MOST_SHOWN)))
    # Only a dark frame moves the floor so far. Undershoot beside a bright spot must not.
    floor_shift = float(np.quantile(new, _FLOOR) - np.quantile(old, _FLOOR))
    low, high = low + floor_shift * (abs(floor_shift) > noticed), bright if bright > high + noticed else high
    return (low, high) if low < high else limits
