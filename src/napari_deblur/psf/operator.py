"""The one place that picks the operator for a PSF."""

from napari_deblur.backend.arrays import Region, Shape, lengths
from napari_deblur.operators.base import Blur
from napari_deblur.operators.convolution import Convolution
from napari_deblur.operators.product import ProductConvolution
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.varying import VaryingPsf


def blur_of(psf: Psf, shape: Shape, window: Region) -> Blur:
    """The blur of `window`, which lies in a plane or stack of `shape`. Nothing is allocated until it is used."""
    if isinstance(psf, VaryingPsf):
        return ProductConvolution(psf.grid, shape).restrict(window)
    return Convolution(psf.array, lengths(window))
