"""The level under which no scene goes: camera offset, dark current and even stray light."""

import numpy as np

from napari_deblur.arrays import AnyArray, FloatArray

_BLOCK_SIZE = 64
_PLATEAU_SHARE = 0.05


def block_means(image: AnyArray) -> FloatArray:
    """The means of blocks of about 64 pixels, flat. Those of several tiles can be joined."""
    long_axes = max(1, sum(size >= 8 for size in image.shape))
    side = round(_BLOCK_SIZE ** (1 / long_axes))
    means = np.asarray(image)
    for axis, size in enumerate(image.shape):
        step = min(side, size)
        kept = means[(slice(None),) * axis + (slice(size - size % step),)]
        blocks = kept.reshape(*kept.shape[:axis], -1, step, *kept.shape[axis + 1 :])
        means = blocks.mean(axis + 1, dtype=np.result_type(means.dtype, np.float32))
    return means.ravel()


def background_level(means: FloatArray) -> float:
    """The level of the dark plateau among `block_means`, or a safe floor where there is no plateau."""
    means = means[np.isfinite(means)]
    if means.size == 0:
        return 0.0
    lowest, plateau, highest = map(float, np.quantile(means, [0, _PLATEAU_SHARE, 1]))
    span = highest - lowest
    if span > 0 and plateau - lowest <= 0.02 * span:
        return plateau
    # Deblurring deepens the dark details, so a scene with no plateau needs room below its darkest block.
    floor = lowest - 0.5 * span
    return 0.0 if lowest >= 0 else floor


def estimate_background(image: FloatArray) -> float:
    """The background level of a whole image."""
    return background_level(block_means(image))
