"""A PSF moved to a grid of another spacing."""

import math
from collections.abc import Sequence

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError

_LARGEST_PSF = 1 << 26
# No one measures a PSF on a grid this much coarser or finer than the image's. A unit has slipped.
_LARGEST_RATIO = 50
_SAME_STEP = 0.01


def resampled(psf: FloatArray, spacing: Sequence[float], target: Sequence[float]) -> FloatArray:
    """`psf` with each new pixel holding the light that falls on it. Steps within 1% of each other count as equal."""
    from scipy.interpolate import CubicSpline

    ratios = [new / old for old, new in zip(spacing, target, strict=True)]
    size = math.prod(length / ratio for length, ratio in zip(psf.shape, ratios, strict=True))
    if size > _LARGEST_PSF or not all(1 / _LARGEST_RATIO < ratio < _LARGEST_RATIO for ratio in ratios):
        raise DeblurError(
            f"The PSF's spacing ({in_words(spacing)}) is too far from the image's ({in_words(target)}). "
            "Is one of them in the wrong unit?"
        )
    moved = psf
    for axis, (length, ratio) in enumerate(zip(psf.shape, ratios, strict=True)):
        if abs(ratio - 1) <= _SAME_STEP or length == 1:
            continue
        edges = np.arange(length + 1) - length // 2 - 0.5
        support = math.ceil(-edges[0] / ratio - 0.5 - 1e-9)
        new_edges = np.clip((np.arange(-support, support + 2) - 0.5) * ratio, edges[0], edges[-1])
        light_so_far = np.insert(moved.cumsum(axis), 0, 0, axis)
        moved = np.diff(CubicSpline(edges, light_so_far, axis)(new_edges), axis=axis)
    return np.maximum(moved, 0) if moved is not psf and psf.min() >= 0 else moved


def in_words(spacing: Sequence[float]) -> str:
    return " × ".join(f"{step:.4g}" for step in spacing) + " µm"
