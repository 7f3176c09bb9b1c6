"""White noise told from fine texture by where it lies, for a blur too mild to tell them apart by frequency.

Noise is the same all over, but texture comes and goes, at fine scales together with coarser ones. So the fine
power of small blocks is followed down, as their coarser power falls, to where the two are equal: that is noise.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.noise.periodogram import lowest_power

_BLOCK, _STEP = 8, 3
_LEAST_BLOCKS = 150
_LEVELS = 4
# The ranks of the two sets of blocks. The very quietest may be partly masked, so they are passed over.
_QUIET, _BUSIER = (0.02, 0.2), (0.3, 0.7)
_MOST_SLOPE = 0.6
_LEAST_SHARE = 0.05
# Blocks whose coarse power is up to this many times their fine power count as free of texture.
_PLAIN = 2.0
_CAUTION = 3.0


def noise_among_texture(image: FloatArray, least_mtf: float) -> float | None:
    """The typical variance of a plane's white noise, or None if the plane is too small to show it.

    `least_mtf` is the blur's gain at the frequency that it passes least.
    """
    if image.ndim != 2 or min(image.shape) < _BLOCK:
        return None
    blocks = sliding_window_view(image, (_BLOCK, _BLOCK))[::_STEP, ::_STEP].reshape(-1, _BLOCK, _BLOCK)
    # Masks and clipped areas are flat, and say nothing of the noise.
    blocks = blocks[(blocks[..., 1:] == blocks[..., :-1]).mean(axis=(1, 2)) < 0.7].astype(np.float64)
    if len(blocks) < _LEAST_BLOCKS:
        return None
    coefficients = fft.dctn(blocks, axes=(1, 2), norm="ortho")
    # Photon noise is least in the dark, so each range of brightness has its own say.
    levels = np.array_split(np.argsort(coefficients[:, 0, 0]), min(_LEVELS, len(blocks) // _LEAST_BLOCKS))
    typical = float(np.median([_noise_in(np.square(coefficients[level]), least_mtf) for level in levels]))
    # A weave is the same all over too, but it leaves most frequencies empty.
    return min(typical, lowest_power(image))


def _noise_in(powers: FloatArray, least_mtf: float) -> float:
    order = np.add.outer(np.arange(_BLOCK), np.arange(_BLOCK))
    # Blocks are ranked by other coefficients than are then measured, or the quietest would owe their rank to chance.
    ranked = powers[np.argsort(powers[:, np.isin(order, (3, 5, 7))].mean(axis=1))]
    (coarse, fine), (more_coarse, more_fine) = (
        (part[:, np.isin(order, (4, 6))].mean(), np.median(part[:, order >= 10].mean(axis=0)))
        for part in (ranked[slice(*(round(rank * len(ranked)) for rank in ranks))] for ranks in (_QUIET, _BUSIER))
    )
    if coarse <= fine or more_coarse <= coarse:
        return float(fine)
    slope = np.clip((more_fine - fine) / (more_coarse - coarse), 0, _MOST_SLOPE)
    most = max((fine - slope * coarse) / (1 - slope), _LEAST_SHARE * fine)
    # If even the quiet blocks are textured, that is only a bound, and too much noise would wipe the texture out.
    # Assuming too little is safe as far as the blur is so slight that undoing it hardly raises the noise.
    least = min(max(_CAUTION * (1 - least_mtf), _LEAST_SHARE), 1)
    return float(most * np.clip((_PLAIN * fine / coarse) ** 3, least, 1))
