"""The noise of one pixel, measured on small patches before anything is known of the defects or the blur.

    variance = dark + gain × (level − floor)

Photon counts obey this patch by patch, however few they are, so the gain shows even in an even, faint glow.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from napari_deblur.backend.arrays import AnyArray, FloatArray, Region, Shape

PATCH = 8
_MOST_PATCHES = 512
_LEAST_LIT = 4
# A patch's pixels that a track or a column through it can take.
_SPOILT = PATCH + 1
_TOWERING = 20
# In an image without noise, differences below this share of its range are rounding errors.
_ROUNDING = 1e-5


@dataclass(frozen=True)
class Camera:
    floor: float
    dark: float
    """The level of the darkest parts, and the variance there."""
    gain: float
    step: float
    """The least difference between two values: one count, where they are counts."""

    def variance(self, level: float) -> float:
        return self.dark + self.gain * max(level - self.floor, 0)

    def averaged(self, count: int) -> "Camera":
        """That of the mean of `count` pixels."""
        return replace(self, dark=self.dark / count, gain=self.gain / count, step=self.step / min(count**0.5, 5))


def patches_in(part: AnyArray, window: Region, core: Region, shape: Shape) -> FloatArray:
    """Those of a plane's patches that start in `core`, from the pixels of `window`. Any tiling finds the same."""
    if len(shape) < 2 or min(shape[-2:]) < PATCH:
        return np.empty((0, PATCH, PATCH))
    cells = (*shape[:-2], shape[-2] // PATCH, shape[-1] // PATCH)
    total = math.prod(cells)
    count = min(total, _MOST_PATCHES)
    # Golden steps within equal shares, so that the patches line up with no pattern in the image.
    picked = ((np.arange(count) + np.arange(count) * 0.618034 % 1) * (total / count)).astype(np.intp)
    starts = np.array(np.unravel_index(picked, cells))
    starts[-2:] *= PATCH
    inside = np.all([(at >= span.start) & (at < span.stop) for at, span in zip(starts, core, strict=True)], axis=0)
    index = [(at[inside] - span.start)[:, None, None] for at, span in zip(starts, window, strict=True)]
    within = np.arange(PATCH)
    return np.asarray(part[(*index[:-2], index[-2] + within[:, None], index[-1] + within)], np.float64)


def camera_of(patches: FloatArray) -> Camera | None:
    """The model that fits most `patches`, or None if they are too few. Those with a NaN are passed over."""
    patches = patches[np.isfinite(patches).all(axis=(1, 2))]
    if len(patches) < 2:
        return None
    ranked = np.sort(patches.reshape(len(patches), -1), axis=1)
    gaps = np.diff(ranked, axis=1)
    # One patch's least gap may be chance, and a lone defect's is no count.
    least_gaps = gaps.min(axis=1, where=gaps > 0, initial=np.inf)
    varied = np.isfinite(least_gaps)
    step = float(np.quantile(least_gaps[varied], 0.25)) if varied.sum() >= max(2, 0.02 * len(patches)) else 0.0
    step = max(step, _ROUNDING * float(np.ptp(ranked[:, _SPOILT:-_SPOILT])))

    # A flat patch is true black if it is the darkest. Otherwise it is clipped, and says nothing of the noise.
    used = varied | (ranked[:, 0] <= ranked[:, _SPOILT].min())
    ranked, means = ranked[used], ranked[used].mean(axis=1)
    variances = np.square(np.diff(np.diff(patches[used], 2, axis=1), 2, axis=2)).mean(axis=(1, 2)) / 36
    typical = ranked[:, _SPOILT:-_SPOILT].mean(axis=1)
    darkest = typical <= np.quantile(typical, 0.25)
    floor, dark = float(np.median(means[darkest])), float(np.median(variances[darkest]))

    glow = ranked[:, -_SPOILT - 1] - floor - math.sqrt(dark)
    # A pixel that towers over the rest of its patch may be a defect, and would pass for a huge gain.
    bulk = ranked[:, -_SPOILT - 1] - ranked[:, _SPOILT] + math.sqrt(dark) + step
    is_spoilt = (
        np.maximum(ranked[:, -1] - ranked[:, -_SPOILT - 1], ranked[:, _SPOILT] - ranked[:, 0]) > _TOWERING * bulk
    )
    lit = (glow > 0) & (means > floor) & ~is_spoilt
    if lit.sum() < _LEAST_LIT:
        return Camera(floor, dark, 0.0, step)
    weights = np.minimum(glow[lit], 20 * (math.sqrt(dark) + step))
    gain = np.quantile((variances[lit] - dark) / (means[lit] - floor), 0.5, weights=weights, method="inverted_cdf")
    return Camera(floor, dark, max(float(gain), 0.0), step)
