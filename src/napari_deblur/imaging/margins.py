"""A blurred image continued beyond its frame, so that a circular filter does not ring at the edges."""

import numpy as np

from napari_deblur.arrays import FloatArray, along
from napari_deblur.imaging import fourier


def periodic_extension(image: FloatArray, psf: FloatArray, regularization: float | None = None) -> FloatArray:
    """`image` in the first pixels of a larger array of fast shape that is plausibly a circular blur."""
    shape = fourier.padded_shape(image.shape, [2 * taps - 1 for taps in psf.shape])
    for axis, size in enumerate(shape):
        gap = size - image.shape[axis]
        ramp = along(np.linspace(0, 1, gap + 2, dtype=image.dtype)[1:-1], axis, image.ndim)
        bridge = image.take([-1], axis) * (1 - ramp) + image.take([0], axis) * ramp
        image = np.concatenate([image, bridge], axis)
    return image
