"""The periodic grid on which a frame and its margins lie."""

from collections.abc import Sequence

import numpy as np

from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray, Region, Shape, along

RESAMPLED_RIM = 3
"""Whatever correlates the noise (resampling, demosaicing) also makes up about this many pixels at the edge."""

_PADDING = 6


def extended_shape(shape: Sequence[int], psf_shape: Sequence[int], *, tight: bool = False, padding: int = 0) -> Shape:
    """A fast shape with room for the PSF's reach, and slack that keeps opposite edges apart.

    `tight` accepts somewhat slower transforms for a narrower margin, which pays where there are only a few.
    `padding` is more slack, for a blur that rings from one edge across to the other.
    """
    # A volume pays for its margins three times over, so it gets the least slack.
    paddings = [_PADDING + padding + (min(taps, 32) // 2 if len(shape) < 3 else 0) for taps in psf_shape]
    least = [size + taps - 1 + extra * (size > 1) for size, taps, extra in zip(shape, psf_shape, paddings, strict=True)]
    return fourier.tight_shape(least) if tight else fourier.fast_shape(least)


def bridged(image: FloatArray, shape: Sequence[int]) -> FloatArray:
    """`image` in the first pixels of an array of `shape`, with straight ramps between opposite edges."""
    extended = np.empty(shape, image.dtype)
    extended[tuple(map(slice, image.shape))] = image
    for axis, size in enumerate(image.shape):
        lines = np.moveaxis(extended[(slice(None),) * (axis + 1) + tuple(map(slice, image.shape[axis + 1 :]))], axis, 0)
        ramp = along(np.linspace(0, 1, len(lines) - size + 2, dtype=image.dtype)[1:-1], 0, image.ndim)
        lines[size:] = lines[size - 1] + ramp * (lines[0] - lines[size - 1])
    return extended


def inside_rim(shape: Sequence[int], rim: int) -> Region:
    """All but the outer `rim` pixels. Axes too short to spare them are left whole."""
    return tuple(slice(rim, size - rim) if size >= 12 * rim else slice(0, size) for size in shape)
