"""The noise as the quietest parts of an image show it.

Noise that went through the instrument's own blur (CT, X-ray detectors, processed stacks) has the spectrum of
a blurred scene, so the whole image's spectrum cannot give it away. But it is there where the scene is not.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import BoolArray, FloatArray

_PATCH = 32
_MOST_PATCHES = 250
_LEAST_PATCHES = 16
# The very quietest may be partly masked, so they are passed over.
_QUIET_RANKS = (0.1, 0.4)
_FEWEST_FLAT, _SAME_NOISE, _PATTERN = 5, 2.5, 30.0
_LOW, _MIDDLE = 0.4, 0.8
_MOST_KURTOSIS = 4.0
_RING_WIDTH = 0.2
# From the low radius to the middle one, a scene's power falls at least this much before it is blurred.
_SCENE_FALL = 4.0


def quiet_noise(image: FloatArray, psf: FloatArray, radii: FloatArray) -> FloatArray | None:
    """The in-plane noise spectrum at `radii`, or None if even the quietest patches look like scene."""
    if image.ndim < 2 or min(image.shape[-2:]) < 2 * _PATCH:
        return None
    planes = image.reshape(-1, *image.shape[-2:])
    windows = sliding_window_view(planes, (_PATCH, _PATCH), (1, 2))[:, :: _PATCH // 2, :: _PATCH // 2]
    count = math.prod(windows.shape[:3])
    patches = windows[np.unravel_index(np.arange(0, count, 1 + count // _MOST_PATCHES), windows.shape[:3])]
    # Air in CT, masks and clipped areas are flat, and say nothing of the noise.
    patches = patches[(patches[..., 1:] == patches[..., :-1]).mean(axis=(1, 2)) < 0.4].astype(np.float64)
    if len(patches) < _LEAST_PATCHES:
        return None

    taper = np.outer(*[np.hanning(_PATCH + 2)[1:-1]] * 2)
    powers = fourier.power(fft.rfft2(_levelled(patches, image.ndim) * taper)) / np.square(taper).sum()
    radius = np.sqrt(fourier.laplacian((_PATCH, _PATCH)))

    def ring(spectrum: FloatArray, at: float) -> float:
        return float(spectrum[np.abs(radius - min(at, 2.6)) < _RING_WIDTH / 2 * (1 + at)].mean())

    busyness = powers[:, (radius > 0.3) & (radius < 1.6)].mean(axis=1)
    even = np.flatnonzero(_is_even(patches))
    if len(even) < _LEAST_PATCHES:
        return None
    ranked = even[np.argsort(busyness[even])]
    quiet = powers[ranked[_quiet_ranks(busyness[ranked], image.ndim)]].mean(axis=0)
    in_plane = psf.reshape(-1, *psf.shape[-2:]).sum(axis=0)
    mtf2 = fourier.power(fourier.otf_of(in_plane, (_PATCH, _PATCH)))
    scene_fall = _SCENE_FALL * min(ring(mtf2, _LOW) / (ring(mtf2, _MIDDLE) + 1e-12), 2)
    low, middle = ring(quiet, _LOW), ring(quiet, _MIDDLE)
    # A fine, even texture can be flat in frequency too, but then the rest of the image is no busier.
    if middle <= 0 or scene_fall <= 2 or ring(powers.mean(axis=0), _LOW) < 3 * low:
        return None
    noise_share = min(1 - (low / middle - 1) / (scene_fall - 1), 1)
    if noise_share < 0.4:
        return None
    return np.array([min(ring(quiet, max(at, _MIDDLE)), noise_share * middle) for at in radii])


def _levelled(patches: FloatArray, ndim: int) -> FloatArray:
    """The patches less their means and, in a plane, their slopes: a radiograph's shading would pass for scene."""
    level: FloatArray = patches - patches.mean(axis=(1, 2), keepdims=True)
    if ndim == 2:
        for ramp in np.indices(level.shape[1:]) - (_PATCH - 1) / 2:
            level -= np.average(level * ramp, axis=(1, 2), keepdims=True) / np.mean(ramp**2) * ramp
    return level


def _quiet_ranks(busyness: FloatArray, ndim: int) -> slice:
    """Which of the even patches, in order of `busyness`, show the noise."""
    first, last = (round(share * len(busyness)) for share in _QUIET_RANKS)
    # Bars and grids are even too. Where they outnumber the flat patches, those still stand far below them.
    lowest = busyness[_FEWEST_FLAT // 2]
    flat = int(np.sum(busyness < _SAME_NOISE * lowest))
    has_bars = ndim == 2 and flat >= _FEWEST_FLAT and busyness[last] > _PATTERN * lowest
    return slice(1, flat) if has_bars else slice(first, last)


def _is_even(patches: FloatArray) -> BoolArray:
    """Which patches have their power spread as noise has. That of an edge or a point lies in a few pixels."""
    steps = patches[..., 2:] - patches[..., :-2]
    squares = np.square(steps - steps.mean(axis=(1, 2), keepdims=True))
    even: BoolArray = np.square(squares).mean(axis=(1, 2)) < _MOST_KURTOSIS * np.square(squares.mean(axis=(1, 2)))
    return even
