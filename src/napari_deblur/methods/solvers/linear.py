"""The Wiener filter on a periodic image."""

from collections.abc import Sequence

import numpy as np

from napari_deblur.arrays import ComplexArray, FloatArray
from napari_deblur.imaging import fourier
from napari_deblur.imaging.spectrum import Penalty
from napari_deblur.parallel import kernel, split


def circular_wiener(
    image: FloatArray, psf: FloatArray, penalty: Penalty, keep: Sequence[int] | None = None
) -> FloatArray:
    """The scene that best fits a periodic image under a quadratic penalty, or its first `keep` pixels."""
    spectrum = fourier.forward(image)
    transfer = fourier.transfer_function(psf, image.shape, image.dtype)
    penalised = penalty.on(image.shape, image.dtype)
    arrays = (array.reshape(-1) for array in (spectrum, transfer, penalised))
    split(_filter, spectrum.size, *arrays, image.dtype.type(np.finfo(image.dtype).eps ** 1.5))
    return fourier.inverse(spectrum, image.shape, keep)


@kernel
def _filter(
    start: int, stop: int, spectrum: ComplexArray, transfer: ComplexArray, penalised: FloatArray, least: float
) -> None:
    y, h, r = spectrum[start:stop], transfer[start:stop], penalised[start:stop]
    for i in range(stop - start):
        y[i] *= np.conj(h[i]) * (np.float32(1) / (h[i].real * h[i].real + h[i].imag * h[i].imag + r[i] + least))
