"""What a restoration and its data say of each other, with no trust in the noise model that made it."""

import math

import numpy as np
from scipy import fft, ndimage

from napari_deblur.backend.arrays import BoolArray, FloatArray

_RINGS = 20
_LEAST_SIDE, _MOST_PLANES = 32, 4
# A scene's spectrum falls, or at most stays level. This rise, with this share of the variance, is amplified noise.
_RISE, _RISEN_SHARE = 8.0, 0.02
_VISIBLE_NOISE, _FILTERED_OUT = 0.02, 0.01
_LEVEL, _MOST_KURTOSIS = 0.5, 8.0
# Any scene's spectrum may pause from one ring to the next.
_LEAST_STRETCH = 3
_DETAIL_SIZE = 15
_SMOOTHING_WIDTHS = (0.7, 1.0, 1.5, 2.5, 4.0)


def amplified_noise(image: FloatArray, picture: FloatArray) -> float | None:
    """If restoring has made the spectrum level off or rise, the level of `image` there, as a white noise's deviation.

    That is noise which was filtered before, or blurred in the detector, and so passed for scene.
    """
    if image.ndim < 2 or min(image.shape[-2:]) < _LEAST_SIDE:
        return None
    (before, _), (after, shares) = _ring_powers(image), _ring_powers(picture)
    rise_before, rise = (powers / np.minimum.accumulate(powers) for powers in (before, after))
    risen = (rise > _RISE * rise_before**2) & (after > _RISE * before)
    if (after * shares)[risen].sum() > _RISEN_SHARE * picture.var(dtype=np.float64):
        return math.sqrt(before[np.argmin(after[: np.argmax(risen)])])
    # With nothing at all at the finest scale, a level stretch is noise too, unless it is points or the whole scene.
    for ring in range(2, len(after) * 2 // 3):
        end = min(max(math.ceil(1.5 * ring), ring + _LEAST_STRETCH), len(after) - 1)
        is_level = after[end] > _LEVEL * after[ring] > _LEVEL * _RISE / 2 * before[ring]
        if is_level and before.min() < _FILTERED_OUT**2 * before[ring] and after[ring] < after[:2].max() / 3:
            return math.sqrt(before[ring - 1]) if is_even(picture - image) else None
    return None


def is_even(values: FloatArray) -> bool:
    """Whether `values` are spread as noise is, and not gathered in a few structures."""
    squares = np.square(values - values.mean(), dtype=np.float64)
    return bool(np.mean(np.square(squares)) <= _MOST_KURTOSIS * np.mean(squares) ** 2)


def is_band_limited(image: FloatArray, noise: float) -> bool:
    """Whether a visible `noise` is all but absent from the finest detail, as no detector leaves it."""
    is_visible = noise > _VISIBLE_NOISE * float(image.std(dtype=np.float64))
    return is_visible and 0 < finest_noise(image) < (_FILTERED_OUT * noise) ** 2


def _ring_powers(image: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The power in rings of lateral frequency, and their shares of all. A median passes over a grating's peaks."""
    planes = image.reshape(-1, *image.shape[-2:])
    planes = planes[len(planes) // (2 * _MOST_PLANES) :: math.ceil(len(planes) / _MOST_PLANES)].astype(np.float64)
    taper = np.outer(*(np.hanning(size + 2)[1:-1] for size in planes.shape[1:]))
    spectra = fft.rfft2((planes - planes.mean(axis=(1, 2), keepdims=True)) * taper)
    power = np.mean(np.square(np.abs(spectra)), axis=0) / np.square(taper).sum()
    count = min(_RINGS, min(taper.shape) // 4)
    rings = (2 * count * np.hypot(fft.fftfreq(len(taper))[:, None], fft.rfftfreq(taper.shape[1]))).astype(np.intp)
    members = [power[rings == ring] for ring in range(count)]
    medians = np.array([np.median(each) for each in members]) / math.log(2) ** (1 / len(planes))
    return medians + 1e-300, np.array([each.size for each in members]) / power.size


def mean_square(values: FloatArray, where: BoolArray | None) -> float:
    counted = values if where is None else values[where]
    return float(np.mean(np.square(counted), dtype=np.float64)) if counted.size else 0.0


def detail_of(residual: FloatArray, known: BoolArray | None) -> FloatArray:
    """`residual` less its local mean. A solver may leave some broad haze unexplained, which erases nothing."""
    weights = np.ones_like(residual) if known is None else known.astype(residual.dtype)
    axes = tuple(range(max(residual.ndim - 2, 0), residual.ndim))
    total, weight = (ndimage.uniform_filter(each, _DETAIL_SIZE, axes=axes) for each in (residual * weights, weights))
    return np.asarray(residual - total / np.maximum(weight, 1e-3))


def finest_noise(image: FloatArray) -> float:
    """The variance of the white noise: what the spectrum shows where it is lowest, or the neighbours' differences."""
    if image.ndim < 2 or min(image.shape[-2:]) < _LEAST_SIDE:
        return mean_square(np.diff(image, 2, int(np.argmax(image.shape))), None) / 6
    return float(_ring_powers(image)[0].min())


def smoothed_error(image: FloatArray, shown: BoolArray, tested: BoolArray) -> float:
    """The mean squared error at the `tested` pixels of the best Gaussian smoothing of those `shown`."""
    axes, errors = tuple(range(max(image.ndim - 2, 0), image.ndim)), []
    for width in _SMOOTHING_WIDTHS:
        light, weight = (
            ndimage.gaussian_filter(each, width, axes=axes)[tested]
            for each in (image * shown, shown.astype(image.dtype))
        )
        errors.append(mean_square(image[tested] - light / np.maximum(weight, 1e-9), None))
    return min(errors)
