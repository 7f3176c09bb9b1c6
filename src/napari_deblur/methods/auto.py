"""The Wiener filter."""

from napari_deblur.arrays import FloatArray
from napari_deblur.imaging import fourier
from napari_deblur.imaging.margins import periodic_extension
from napari_deblur.methods.contract import Regularization, Restored, Strength
from napari_deblur.registry import register


@register("method", "auto", working_arrays=6)
def auto(
    image: FloatArray, psf: FloatArray, *, strength: Strength = 1.0, regularization: Regularization = None
) -> Restored:
    """One linear filter: the fastest method.

    Parameters
    ----------
    strength
        Below 1 is gentler than the automatic choice, above 1 sharper.
    regularization
        The weight of smoothness against the data.
    """
    regularization = 0.01 if regularization is None else regularization
    padded = periodic_extension(image, psf)
    transfer = fourier.transfer_function(psf, padded.shape, image.dtype)
    penalty = regularization / strength**2 * fourier.laplacian(padded.shape, image.dtype)
    spectrum = fourier.forward(padded) * transfer.conj() / (fourier.power(transfer) + penalty)
    return Restored(fourier.inverse(spectrum, padded.shape, image.shape), {"regularization": regularization})
