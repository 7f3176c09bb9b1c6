"""How noisy an image is."""

import numpy as np

from napari_deblur.arrays import FloatArray
from napari_deblur.imaging.sample import sample_region


def estimate_noise(image: FloatArray, psf: FloatArray) -> float:
    """The standard deviation of white noise that would disturb a restoration as much as the real noise."""
    detail = np.asarray(image[sample_region(image, psf.shape)], dtype=np.float64)
    for axis in range(image.ndim):
        if detail.shape[axis] > 2:
            detail = np.diff(detail, 2, axis) / np.sqrt(6)
    return float(np.sqrt(np.mean(detail**2)))
