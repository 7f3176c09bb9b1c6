"""A restored stack brought back to the input's total intensity.

The data cannot tell how much of a stack's haze comes from beyond its ends, and the priors would rather put its
source inside, which adds light. The books are balanced in each neighbourhood and not over the stack, so that a
tile needs nothing from the others and a cell's brightness does not depend on what else is in the field.
"""

import numpy as np
from scipy import ndimage

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.operators.support import profiles, usual_halo

_SLACK = 0.006
# In each round, the brightness above which all pixels give up alike, as a multiple of their neighbourhood's.
# The surplus is mostly a faint veil, so bright objects are spared until nothing else is left.
_KNEES = (0.3, 3.0, 100.0)
_TINY = 1e-6


def with_light_of(image: FloatArray, restored: FloatArray, psf: FloatArray, background: float) -> FloatArray:
    """`restored` with each neighbourhood's light within `_SLACK` of `image`'s. None is taken below `background`."""
    sides = [reach // 2 * 2 - 1 for reach in usual_halo(psf)]

    def nearby(values: FloatArray) -> FloatArray:
        """A weighted mean that keeps the total, as any symmetric filter does if the edges reflect."""
        progress.checkpoint()
        mean: FloatArray = ndimage.uniform_filter(ndimage.uniform_filter(values, sides), sides)
        return mean

    light: FloatArray = np.maximum(restored - background, 0)
    wanted, level = np.maximum(nearby(image - background), 0), nearby(_spread(light, psf))
    slack = _SLACK * np.abs(wanted + background)
    surplus = level - wanted
    surplus -= np.clip(surplus, -slack, slack)
    if not surplus.any() or not light.any():
        return restored
    level, rest = np.maximum(level, _TINY * level.max()), restored - light
    for knee in _KNEES:
        shares = light / (light + knee * level)
        taken = shares * nearby(surplus / (nearby(shares) + _TINY))
        given = np.clip(taken, -light, light)
        light -= given
        surplus = nearby(taken - given)
    light += rest
    return light


def _spread(light: FloatArray, psf: FloatArray) -> FloatArray:
    """`light` spread as far as the blur spreads it, with none lost over the edges."""
    for axis, line in enumerate(profiles(psf)):
        centred = np.pad(line, (0, 1 - len(line) % 2))
        light = ndimage.convolve1d(light, (centred + centred[::-1]) / 2, axis)
    return light
