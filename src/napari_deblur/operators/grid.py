"""The periodic grid on which a frame and its margins lie."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray, Region, Shape, along, is_volume
from napari_deblur.operators.boundary import is_mirror_symmetric
from napari_deblur.operators.support import rings_far

RESAMPLED_RIM = 3
"""Whatever correlates the noise (resampling, demosaicing) also makes up about this many pixels at the edge."""

_BETWEEN_EDGES = 6


class Padding(Enum):
    """How much room a solver needs around the frame, so that an edge does not depend on the opposite one."""

    NONE = auto()
    """The scene is periodic."""
    SUPPORT = auto()
    """Only the pixels that blur into the frame, for a solver with no prior to carry anything further."""
    TIGHT = auto()
    """For a direct filter, whose few transforms may be of a slower length."""
    USUAL = auto()
    WIDE = auto()
    """For a prior with no floor, under which ringing goes further."""


def grid_shape(shape: Sequence[int], psf: FloatArray, padding: Padding) -> Shape:
    """The grid for a frame of `shape`, which lies at its start."""
    match padding:
        case Padding.NONE:
            return tuple(shape)
        case Padding.SUPPORT:
            return fourier.padded_shape(shape, psf.shape)
        case Padding.TIGHT if is_volume(tuple(shape)):  # two planes, between which the scene may jump
            return fourier.tight_shape([n + taps - 1 + 2 * (n > 1) for n, taps in zip(shape, psf.shape, strict=True)])
        case Padding.TIGHT:
            is_oblique = len(shape) == 2 and not is_mirror_symmetric(psf)
            return extended_shape(shape, psf.shape, tight=True, extra=32 * is_oblique)
    rings = len(shape) == 2 and rings_far(psf)
    return extended_shape(shape, psf.shape, extra=rings * (80 if padding is Padding.WIDE else 24))


def extended_shape(shape: Sequence[int], psf_shape: Sequence[int], *, tight: bool = False, extra: int = 0) -> Shape:
    """A fast shape with room for the PSF's support, and padding that keeps opposite edges apart."""
    # A volume pays for its margins three times over, so it gets the least padding.
    gaps = [_BETWEEN_EDGES + extra + (min(taps, 32) // 2 if len(shape) < 3 else 0) for taps in psf_shape]
    least = [size + taps - 1 + gap * (size > 1) for size, taps, gap in zip(shape, psf_shape, gaps, strict=True)]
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
