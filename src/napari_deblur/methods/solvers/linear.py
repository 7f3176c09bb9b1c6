"""The Wiener filter on a periodic image."""

from collections.abc import Sequence

import numpy as np

from napari_deblur.arrays import FloatArray
from napari_deblur.imaging import fourier
from napari_deblur.imaging.spectrum import Penalty


def circular_wiener(
    image: FloatArray, psf: FloatArray, penalty: Penalty, keep: Sequence[int] | None = None
) -> FloatArray:
    """The scene that best fits a periodic image under a quadratic penalty, or its first `keep` pixels."""
    # Rounding errors of a large mean would be amplified with the detail.
    level = image[(slice(None, None, 4),) * image.ndim].mean(dtype=np.float64).astype(image.dtype)
    spectrum = fourier.forward(image - level)
    transfer = fourier.transfer_function(psf, image.shape, image.dtype)
    divisor = penalty.on(image.shape, image.dtype)
    divisor += fourier.power(transfer)
    divisor += np.finfo(image.dtype).eps ** 1.5
    spectrum *= np.conjugate(transfer, out=transfer)
    spectrum *= np.reciprocal(divisor, out=divisor)
    restored = fourier.inverse(spectrum, image.shape, keep)
    restored += level
    return restored
