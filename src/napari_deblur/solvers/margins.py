"""An image made periodic, for the methods that work in a Fourier basis."""

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.noise.sample import sample_region
from napari_deblur.noise.spectrum import fit_spectrum
from napari_deblur.operators.grid import extended_shape
from napari_deblur.operators.margins import extended_to
from napari_deblur.operators.penalty import Penalty


def periodic_extension(
    image: FloatArray, psf: FloatArray, regularization: Penalty | float | None = None, *, tight: bool = False
) -> FloatArray:
    """`image` in the first pixels of a larger array of fast shape that is plausibly a circular blur.

    A number for `regularization` weighs the squared gradient. Without one it is chosen from the data.
    """
    if regularization is None:
        regularization = fit_spectrum(image[sample_region(image, psf.shape)], psf).best_penalty()
    penalty = regularization if isinstance(regularization, Penalty) else Penalty(regularization, 1.0)
    return extended_to(image, extended_shape(image.shape, psf.shape, tight=tight), psf, penalty)
