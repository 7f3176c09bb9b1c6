"""How noisy an image is: white noise, photon noise, and what is correlated or due to the PSF."""

import math

import numpy as np
from scipy import ndimage

from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import BoolArray, FloatArray, is_volume
from napari_deblur.noise.sample import sample_region
from napari_deblur.noise.spectrum import SpectralModel, fit_spectrum
from napari_deblur.operators.grid import bridged

_LEVEL_BINS = 16
# Photon noise is assumed once the variance grows by this share of its mean from dark to bright.
_PHOTON_EVIDENCE = 0.5


def estimate_noise(image: FloatArray, psf: FloatArray) -> float:
    """The standard deviation of white noise that would disturb a restoration as much as the real noise."""
    return fit_spectrum(image[sample_region(image, psf.shape)], psf).effective_noise


def pixel_noise(image: FloatArray) -> float:
    """A quick, robust standard deviation from the differences between neighbours. Correlated noise escapes it."""
    lines = np.moveaxis(image, int(np.argmax(image.shape)), -1)
    lines = lines[
        (slice(None, None, 1 + int((image.size / 2**15) ** (1 / max(image.ndim - 1, 1)))),) * (image.ndim - 1)
    ]
    if lines.shape[-1] < 3:
        return 0.0
    return 1.4826 * float(np.median(np.abs(np.diff(lines.astype(np.float64), 2)))) / math.sqrt(6)


def white_variance(band: FloatArray, model: SpectralModel) -> float:
    """The model's white noise, raised towards what the quieter half of `noise_band` shows.

    Where the blur is mild no frequency is free of the scene, and the spectrum alone can read too low.
    """
    quiet = (1.4826 * float(np.median(np.abs(band)))) ** 2
    return float(np.clip(quiet, model.white, 1.7 * model.white))


def photon_statistics(
    image: FloatArray, band: FloatArray, model: SpectralModel, valid: BoolArray, *, force: bool = False
) -> tuple[float, float]:
    """The gain and offset of variance = gain × (value − offset), or zeros where the variance is constant.

    `band` is the image's `noise_band`. `force` assumes photon noise.
    """
    # About 25 pixels either way. More would smear bright objects over their dark surroundings, and bend the line.
    level = ndimage.uniform_filter(image, 3 if is_volume(image.shape) else 5)
    inner = tuple(slice(2, -2) if size > 8 else slice(None) for size in image.shape)
    used = valid[inner]
    levels, squares = level[inner][used], np.square(band)[inner][used]
    if levels.size >= 64 * _LEVEL_BINS and np.ptp(levels) > 0 and squares.any():
        means, variances, counts = _variance_by_level(levels, squares)
        if len(means) >= 3 and variances.min() > 0:
            # Where the band holds some scene, busy levels stray from the line, so few counts are trusted.
            weights = 1 / (variances * np.sqrt(20 / counts + 0.05**2))
            slope, intercept = np.polyfit(means - means[0], variances, 1, w=weights)
            misfit = np.sqrt(np.mean((weights * (intercept + slope * (means - means[0]) - variances)) ** 2))
            rise = slope * (means[-1] - means[0])
            if slope > 0 and (force or (rise > _PHOTON_EVIDENCE * model.white and misfit < 3)):
                return float(slope), float(means[0] - intercept / slope)
    if not force:
        return 0.0, 0.0
    offset = min(0.0, float(level.min()))
    return model.white / max(float(level.mean()) - offset, 1e-30), offset


def noise_band(image: FloatArray, psf: FloatArray, model: SpectralModel) -> FloatArray:
    """`image` filtered to the frequencies that are nearly all noise, and scaled to keep white noise's variance."""
    padded = np.pad(image - image.mean(), [(0, min(size - 1, 8)) for size in image.shape], "symmetric")
    padded = bridged(padded, fourier.fast_shape([size + 8 * (size > 1) for size in padded.shape]))
    radius = np.sqrt(fourier.laplacian(padded.shape))
    mtf2 = fourier.power(fourier.otf_of(psf, padded.shape, image.dtype))
    clarity = mtf2 * model.scene_at(radius) / model.noise_at(radius)
    limit = max(0.05, float(np.quantile(clarity.ravel()[::7], 0.2)))
    band = (radius**2 / (radius**2 + 0.5) / (1 + (clarity / limit) ** 2)).astype(image.dtype)
    band /= np.sqrt(np.mean(np.square(band))) + 1e-30
    return fourier.inverse(fourier.forward(padded) * band, padded.shape, image.shape)


def _variance_by_level(levels: FloatArray, squares: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Bins that are part even in count and part even in level, so that rare bright pixels get some too."""
    few = levels[:: 1 + levels.size // 20_000]
    by_count = np.quantile(few, np.linspace(0, 1, _LEVEL_BINS // 2 + 1)[1:-1])
    bins = np.searchsorted(
        np.unique(np.r_[by_count, np.linspace(few.min(), few.max(), _LEVEL_BINS // 2 + 1)[1:-1]]), levels
    )
    counts = np.bincount(bins)
    used = counts >= 50
    means, variances = (np.bincount(bins, values)[used] / counts[used] for values in (levels, squares))
    return means, variances, counts[used].astype(float)
