"""The one place that picks the operator for a PSF."""

from napari_deblur.backend.arrays import FloatArray, Region, Shape, lengths
from napari_deblur.operators.axial import AxialBlur
from napari_deblur.operators.base import Blur
from napari_deblur.operators.convolution import Convolution
from napari_deblur.operators.product import ProductConvolution
from napari_deblur.operators.round_otf import RoundOtf
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.microscope import spot_of
from napari_deblur.psf.roundness import round_otf
from napari_deblur.psf.varying import VaryingPsf
from napari_deblur.psf.whole import whole_otf

# Half the sides of the kernel on which a stack's noise is measured. The haze beyond tells nothing of it.
_CORE = (12, 24, 24)


def is_axial(psf: Psf) -> bool:
    """Whether `psf` gets an `AxialBlur`, whose cost does not depend on its size."""
    return not isinstance(psf, VaryingPsf) and (has_model(psf) or round_otf(psf) is not None)


def has_model(psf: Psf) -> bool:
    """Whether `psf` is only the visible core of a microscope model, which goes on beyond it."""
    return psf.ndim == 3 and not isinstance(psf, VaryingPsf) and isinstance(psf.diagnostics.get("model"), dict)


def is_hazy_model(psf: Psf | None) -> bool:
    """Whether its operator `is_hazy`."""
    return (
        psf is not None
        and has_model(psf)
        and spot_of(psf.diagnostics["model"]["name"], psf.diagnostics["model"]["options"]).is_hazy
    )


def blur_of(psf: Psf, shape: Shape, window: Region) -> Blur:
    """The blur of `window`, which lies in a plane or stack of `shape`. Nothing is allocated until it is used."""
    if isinstance(psf, VaryingPsf):
        return ProductConvolution(psf.grid, shape).restrict(window)
    otf = whole_otf(psf.diagnostics["model"], steps_of(psf), shape[0]) if has_model(psf) else round_otf(psf)
    if otf is None:
        return Convolution(psf.array, lengths(window))
    return AxialBlur(otf, (psf.array, _core(psf.array, otf, shape[0])), lengths(window), window[0].start)


def steps_of(psf: Psf) -> tuple[float, ...]:
    """The voxel size of the image that a model's PSF is for."""
    return psf.spacing or tuple(psf.diagnostics["model"]["steps"])


def _core(kernel: FloatArray, otf: RoundOtf, planes: int) -> FloatArray:
    """On the operator's scale, so that a weight which is fitted with it suits the operator."""
    scale = 1 / (planes * kernel[len(kernel) // 2].sum()) if otf.is_hazy else 1
    halves = zip(kernel.shape, (min(_CORE[0], planes // 2), *_CORE[1:]), strict=True)
    core: FloatArray = scale * kernel[tuple(slice(max(n // 2 - half, 0), n // 2 + half + 1) for n, half in halves)]
    return core
