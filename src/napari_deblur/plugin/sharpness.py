"""How much sharper a result is, measured on the image's own detail in a way that noise cannot flatter.

The clearest edges, and the clearest spots and lines, are found in the input alone. Their profiles are averaged,
before and after, so that noise cancels, and the widths of the two means are compared. A change of brightness does
not alter that ratio, and any growth of the noise counts against it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_deblur.backend.arrays import BoolArray, FloatArray
from napari_deblur.plugin.features import Features, blocks, find_features, quiet_level
from napari_deblur.psf.widths import line_fwhm

_SHORTEST_AXIS = 10
_REACH = 40
# An edge's rise is measured from this share of its step to as near the top.
_TAIL = 0.15
# A profile is looked at so many of its widths to each side.
_WINDOW_WIDTHS = 1.2
_SUBSAMPLES = 50
# Noise that has grown counts so many times against a feature's slope. Past this share of it, nothing is claimed.
_DOUBTS, _MOST_DOUBT = 2, 0.25
# A result is noise if its calmest parts vary by this share of the whole, and that share has so multiplied.
_NOISY_SHARE, _NOISY_GROWTH = 0.4, 2.0


@dataclass(frozen=True)
class Sharpening:
    """Factors from before to after, or None where nothing stands clear enough of the noise."""

    lateral: float | None = None
    axial: float | None = None
    """By these, edges or spots became narrower: whichever gained more, since a thin line has no edges to speak of."""
    contrast: float | None = None
    """The height of those features over their surroundings."""
    grain: float | None = None
    """The variation in the calmer half of the input."""
    is_noise: bool = False


class _Size(NamedTuple):
    width: float
    height: float


def sharpening(before: FloatArray, after: FloatArray, *, axial: bool = False) -> Sharpening:
    """Compare a plane or a stack with its restoration. With `axial`, the first of three axes is measured too."""
    known = np.isfinite(before) & np.isfinite(after)
    if before.ndim < 2 or min(before.shape[-2:]) < 2 or not known.any():
        return Sharpening()
    old, new = (np.where(known, each - each[known].mean(), 0).astype(np.float32) for each in (before, after))
    usable = known if known.all() else ndimage.minimum_filter(known, 9)
    # Noise is judged where features are found, at a scale of a few pixels.
    noises = [quiet_level(np.diff(ndimage.gaussian_filter(each, 1))) for each in (old, new)]
    across = [gain for axis in (-2, -1) if (gain := _gain(old, new, usable, axis, noises))]
    lateral, contrast = np.exp(np.log(across).mean(0)).tolist() if across else (None, None)
    deep = _gain(old, new, usable, 0, noises) if axial and old.ndim == 3 else None
    return Sharpening(lateral, deep[0] if deep else None, contrast, *_grain(old, new))


def _gain(
    before: FloatArray, after: FloatArray, usable: BoolArray, axis: int, noises: list[float]
) -> tuple[float, float] | None:
    """The narrowing along `axis`, and the growth in contrast."""
    if before.shape[axis] < _SHORTEST_AXIS:
        return None
    old, new = np.moveaxis(before, axis, -1), np.moveaxis(after, axis, -1)
    gains = []
    for features in find_features(old, np.moveaxis(usable, axis, -1)):
        means = [_mean_profile(image, features) for image in (old, new)]
        measure = (_edge_measure if features.are_edges else _peak_measure)(means[0], features.stray)
        was, now = map(measure, means)
        if min(*was, *now) > 0:
            # Noise reaches from the lines that a feature was found by into the measured one, and does not average out.
            doubt = _DOUBTS * was.width * max(noises[1] / now.height - noises[0] / was.height, 0)
            if doubt < _MOST_DOUBT:
                gains.append((was.width / now.width / (1 + doubt), now.height / was.height / (1 + doubt)))
    return max(gains, default=None)


def _mean_profile(image: FloatArray, features: Features) -> FloatArray:
    """With the features' place at index `_REACH`, and the sign that makes them rise."""
    *lines, at = (index[:, None] for index in features.places)
    along = np.clip(at + np.arange(-_REACH, _REACH + 2), 0, image.shape[-1] - 1)
    return np.asarray(np.mean(image[(*lines, along)] * features.signs[:, None], 0, dtype=np.float64))


def _top(values: FloatArray, stray: int) -> int:
    return _REACH - stray + int(values[_REACH - stray : _REACH + stray + 1].argmax())


def _edge_measure(blurred: FloatArray, stray: int) -> Callable[[FloatArray], _Size]:
    """The distance in which a profile climbs the middle of its step, within the stretch that `blurred` needs."""
    from scipy.interpolate import PchipInterpolator

    top = _top(np.diff(blurred), stray)
    reach = max(math.ceil(_WINDOW_WIDTHS * line_fwhm(np.diff(blurred), top)), 2)

    def measure(profile: FloatArray) -> _Size:
        near = profile[max(top - reach, 0) : top + reach + 2]
        fine = PchipInterpolator(np.arange(len(near)), near)(np.arange(0, len(near) - 1, 1 / _SUBSAMPLES))
        fine = fine[int(fine[: len(fine) // 2 + _SUBSAMPLES].argmin()) :]
        fine = fine[: int(fine.argmax()) + 1] - fine[0]
        if fine[-1] <= 0:
            return _Size(0, 0)
        first, last = np.flatnonzero(fine > _TAIL * fine[-1])[0], np.flatnonzero(fine < (1 - _TAIL) * fine[-1])[-1]
        return _Size(max(int(last - first) + 1, 1) / _SUBSAMPLES, float(fine[-1]))

    return measure


def _peak_measure(blurred: FloatArray, stray: int) -> Callable[[FloatArray], _Size]:
    """The full width at half maximum of a profile, above its level where `blurred` has fallen off."""

    def measure(profile: FloatArray, reach: int) -> _Size:
        top = _top(profile, stray)
        start = max(top - reach, 0)
        near = profile[start : top + reach + 1]
        near = near - max(near[: top - start + 1].min(), near[top - start :].min())
        return _Size(line_fwhm(near, top - start), float(near[top - start]))

    reach = max(math.ceil(_WINDOW_WIDTHS * measure(blurred, 5 * stray).width), 3)
    return lambda profile: measure(profile, reach)


def _grain(before: FloatArray, after: FloatArray) -> tuple[float | None, bool]:
    old, new = blocks(before).std(1), blocks(after).std(1)
    if not old.any():
        return None, False
    calm = (old > 0) & (old <= np.quantile(old[old > 0], 0.5))
    was, now = (float(np.sqrt(np.mean(each[calm] ** 2))) for each in (old, new))
    share = now / (float(after.std()) or 1)
    return now / was, share > _NOISY_SHARE and share > _NOISY_GROWTH * was / float(before.std())
