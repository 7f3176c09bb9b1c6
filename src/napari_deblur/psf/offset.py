"""The camera offset and the noise under a measured PSF."""

import numpy as np
from scipy import ndimage

from napari_deblur.backend.arrays import BoolArray, FloatArray, Shape, along

_RIM_SHARE = 0.3
_SMALLEST_MEASURED = 9
# A camera's offset is at least this share of the largest value it can record. A fainter floor is the PSF's own.
_FAINTEST_OFFSET = 1e-3
_SMOOTHING_WIDTHS = (1, 2, 4)
_SIGNIFICANCE = 4.0
_DEEPEST_NOISE = 7
_FAINTEST_ISLAND = 0.02


def spread(values: FloatArray) -> float:
    """The standard deviation, heedless of outliers. Unlike the median deviation, it suits whole-number counts."""
    deviations = np.abs(values - np.median(values)).ravel()
    typical = deviations[deviations <= 2.5 * np.quantile(deviations, 0.8)]
    return float(np.sqrt(np.mean(np.square(typical, dtype=np.float64))))


def clipped_mean(values: FloatArray) -> float:
    """The mean without outliers. A median of counts may be half a count off, and that in every voxel."""
    return float(values[np.abs(values - np.median(values)) <= 3.5 * spread(values)].mean(dtype=np.float64))


def rim_of(shape: Shape) -> BoolArray:
    """The pixels farthest from the optical axis. Along that axis, light from out of focus never dies away."""
    lateral = shape[-2:]
    distances = sum(along(np.linspace(-1, 1, size) ** 2, axis, len(lateral)) for axis, size in enumerate(lateral))
    return np.broadcast_to(distances >= np.quantile(distances, 1 - _RIM_SHARE), shape)


def _white_noise(psf: FloatArray, rim: BoolArray) -> float:
    axis = psf.ndim - 1 if psf.shape[-1] > 1 else int(np.argmax(psf.shape))
    bends = ndimage.correlate1d(psf, [1, -2, 1], axis)[rim]
    noise = spread(bends) / 6**0.5
    # A smooth tail bends too, but mostly one way, and little beside its own unevenness.
    is_noise = min(np.mean(bends < 0), np.mean(bends > 0)) > 0.15 and noise > 0.3 * spread(psf[rim])
    return noise if is_noise and noise > 1e-6 * psf.max() else 0.0


def camera_offset(psf: FloatArray) -> float | None:
    """The level of the even floor on which a measured spot stands, or None if this is no such spot."""
    if any(1 < size < _SMALLEST_MEASURED for size in psf.shape[-2:]) or psf.size < _SMALLEST_MEASURED:
        return None
    rim = rim_of(psf.shape)
    level, unevenness, noise = clipped_mean(psf[rim]), spread(psf[rim]), _white_noise(psf, rim)
    # The tails of a model keep falling, and a box or a nearly flat kernel has no spot.
    is_even = unevenness <= 2 * noise + 0.03 * abs(level)
    has_spot = psf.max() - level > max(10 * unevenness, (0.2 if noise else 1) * level)
    has_offset = level > max(2 * noise, _FAINTEST_OFFSET * psf.max())
    was_subtracted = np.mean(psf[rim] < 0) > 0.2 and psf.min() > -_DEEPEST_NOISE * noise
    return level if is_even and has_spot and (has_offset or was_subtracted) else None


def without_floor(psf: FloatArray, level: float) -> FloatArray:
    """`psf` less `level`, never negative, with its noise removed scale by scale.

    Merely clipping at zero would leave half the noise as a haze, which in a stack outweighs the spot.
    """
    rim = rim_of(psf.shape)
    signal = finer = psf - level
    if max(psf.shape) < _SMALLEST_MEASURED or not _white_noise(signal, rim):
        return signal.clip(0)
    kept = np.zeros_like(signal)
    for width in _SMOOTHING_WIDTHS:
        coarser = ndimage.gaussian_filter(signal, width)
        detail = finer - coarser
        # The zero crossings between strong values belong to the spot too.
        kept += detail * (ndimage.maximum_filter(np.abs(detail), 3) > _SIGNIFICANCE * spread(detail[rim]))
        finer = coarser
    kept += finer * (finer > _SIGNIFICANCE * spread(finer[rim]))
    islands, _ = ndimage.label(kept > 0)
    return np.where(np.isin(islands, islands[kept > _FAINTEST_ISLAND * max(kept.max(), 0)]), kept, 0)
