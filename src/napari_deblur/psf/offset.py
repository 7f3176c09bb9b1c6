"""The camera offset and the noise under a measured PSF."""

import numpy as np
from scipy import ndimage

from napari_deblur.arrays import BoolArray, FloatArray, along

_RIM_SHARE = 0.3
_SMALLEST_MEASURED = 9
_SMOOTHING_WIDTHS = (1, 2, 4)
_SIGNIFICANCE = 4.0


def spread(values: FloatArray) -> float:
    """The standard deviation, heedless of outliers. Unlike the median deviation, it suits whole-number counts."""
    deviations = np.abs(values - np.median(values)).ravel()
    typical = deviations[deviations <= 2.5 * np.quantile(deviations, 0.8)]
    return float(np.sqrt(np.mean(np.square(typical, dtype=np.float64))))


def _rim(shape: tuple[int, ...]) -> BoolArray:
    """The pixels farthest from the optical axis. Along that axis, light from out of focus never dies away."""
    lateral = shape[-2:]
    distances = sum(along(np.linspace(-1, 1, size) ** 2, axis, len(lateral)) for axis, size in enumerate(lateral))
    return np.broadcast_to(distances >= np.quantile(distances, 1 - _RIM_SHARE), shape)


def rim_level(psf: FloatArray) -> float:
    """The mean of the rim, without outliers. A median of counts may be half a count off, in every voxel."""
    rim = psf[_rim(psf.shape)]
    return float(rim[np.abs(rim - np.median(rim)) <= 3.5 * spread(rim)].mean(dtype=np.float64))


def camera_offset(psf: FloatArray) -> float | None:
    """The level of the even floor on which a measured spot stands, or None if this is no such spot."""
    if any(1 < size < _SMALLEST_MEASURED for size in psf.shape[-2:]) or psf.size < _SMALLEST_MEASURED:
        return None
    rim = _rim(psf.shape)
    level, unevenness = rim_level(psf), spread(psf[rim])
    axis = psf.ndim - 1 if psf.shape[-1] > 1 else int(np.argmax(psf.shape))
    noise = spread(ndimage.correlate1d(psf, [1, -2, 1], axis)[rim]) / np.sqrt(6)
    is_noisy = noise > 0.3 * unevenness and noise > 1e-9 * psf.max()
    # The tails of a model keep falling, and a box or a nearly flat kernel has no spot.
    is_even = unevenness <= 2 * noise + 0.03 * level
    has_spot = psf.max() - level > max(10 * unevenness, (0.2 if is_noisy else 1) * level)
    has_offset = level > max(2 * noise, 1e-5 * psf.max())
    was_subtracted = is_noisy and np.mean(psf[rim] < 0) > 0.2
    return level if is_even and has_spot and (has_offset or was_subtracted) else None


def without_floor(psf: FloatArray, level: float) -> FloatArray:
    """`psf` less `level`, never negative, with its noise removed scale by scale.

    Merely clipping at zero would leave half the noise as a haze, which in a stack outweighs the spot.
    """
    rim = _rim(psf.shape)
    signal = finer = psf - level
    kept = np.zeros_like(signal)
    if spread(np.diff(signal[rim], 2) if np.count_nonzero(rim) > 2 else signal) <= 1e-6 * signal.max():
        return np.maximum(signal, 0)
    for width in _SMOOTHING_WIDTHS:
        coarser = ndimage.gaussian_filter(signal, width)
        kept += _significant(finer - coarser, rim, grown=True)
        finer = coarser
    cleaned: FloatArray = np.maximum(kept + _significant(finer, rim, grown=False), 0)
    return cleaned


def _significant(layer: FloatArray, rim: BoolArray, *, grown: bool) -> FloatArray:
    """`layer` where it stands out of its noise, and zero elsewhere."""
    strength = np.abs(layer)
    if grown:  # the zero crossings between strong values belong to the spot too
        strength = ndimage.maximum_filter(strength, 3)
    return np.where(strength > _SIGNIFICANCE * spread(layer[rim]), layer, 0)
