"""The level under which no scene goes: camera offset, dark current and even stray light."""

import numpy as np

from napari_deblur.backend.arrays import AnyArray, FloatArray

BLOCK_SIZE = 64
# A plateau is this share of the blocks lying within this share of their range.
_PLATEAU_SHARE = 0.2
_PLATEAU_FLATNESS = 0.05
# The haze at the darkest place of a crowded stack, as a share of the mean light above that.
_HAZE_SHARE = 0.7


def block_means(image: AnyArray) -> FloatArray:
    """The means of blocks of about 64 pixels, flat. Those of several tiles can be joined."""
    long_axes = max(1, sum(size >= 8 for size in image.shape))
    side = round(BLOCK_SIZE ** (1 / long_axes))
    means = np.asarray(image)
    for axis, size in enumerate(image.shape):
        step = min(side, size)
        kept = means[(slice(None),) * axis + (slice(size - size % step),)]
        blocks = kept.reshape(*kept.shape[:axis], -1, step, *kept.shape[axis + 1 :])
        means = blocks.mean(axis + 1, dtype=np.result_type(means.dtype, np.float32))
    return means.ravel()


def background_level(means: FloatArray, *, is_hazy: bool = False) -> float:
    """The level of the dark plateau among `block_means`, or a safe floor where there is no plateau.

    Under a blur that `is_hazy` an even glow cannot be told from an offset, so the floor lies close under the image.
    """
    means = means[np.isfinite(means)]
    if means.size == 0:
        return 0.0
    lowest, level, plateau_top, highest = map(float, np.quantile(means, [0, 0.01, _PLATEAU_SHARE, 1]))
    span, spread = highest - lowest, plateau_top - level
    nothing_below = level - lowest <= 2 * spread + 0.005 * span
    if span > 0 and spread <= _PLATEAU_FLATNESS * span and nothing_below:
        return level
    if is_hazy:
        floor = level - _HAZE_SHARE * (float(means.mean(dtype=np.float64)) - level)
        return max(floor, 0.0) if lowest >= 0 else floor
    # Deblurring deepens the dark details, so a scene with no plateau needs room below its darkest block.
    return 0.0 if lowest >= 0 else lowest - 0.5 * span


def estimate_background(image: FloatArray) -> float:
    """The background level of a whole image."""
    return background_level(block_means(image))
