"""A free-form kernel, such as camera shake or stage drift."""

import math
from typing import Any

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.backend.blas import one_blas_thread
from napari_deblur.estimators import multiscale, spectral_fit
from napari_deblur.estimators.blind import MaxSize, blind_psf, identity, is_slight, no_blur, size_limit, studied_region
from napari_deblur.estimators.power_spectrum import SECTORS, PowerSpectrum
from napari_deblur.estimators.verification import Verifier
from napari_deblur.psf.kernel import Psf
from napari_deblur.registry import register

_USUAL_SIZE = 31
_REGION_SIDE = 360
_KERNELS_A_SIDE = 8
_SEGMENT = 96
_NEGLIGIBLE = 0.01  # as a share of the kernel's peak
# In nats a frequency: what sharper edges are worth, and the gain over no blur that earns a confidence of 63%.
_SPREAD_COST = 0.05
_FAIR_EVIDENCE = 0.02


@register("estimator", "sparse-gradient")
@one_blas_thread()
def sparse_gradient(image: FloatArray, *, max_size: MaxSize = None) -> Psf:
    """A free-form kernel for shake and drift, from the edges and the spectrum of a real picture.

    Of a stack, the plane richest in edges is used.

    Parameters
    ----------
    max_size
        The longest side that the PSF may have. By default 31, or a quarter of a small image.

    References
    ----------
    Levin, Weiss, Durand and Freeman (2011), Efficient marginal likelihood optimization in blind deconvolution.
    """
    side = max(_REGION_SIDE, _KERNELS_A_SIDE * (max_size or _USUAL_SIZE))
    region = studied_region(image, {2: side**2}, stacks=False)
    size = size_limit(region, max_size, _USUAL_SIZE)
    spectrum, verifier = PowerSpectrum(region, max(_SEGMENT, 2 * size + 2), sectors=SECTORS), Verifier(region)
    kernel = _best_kernel(region, size, spectrum, verifier)

    fit, unblurred = spectrum.fit_fixed(kernel), spectrum.fit_fixed(identity(2))
    evidence, looks_sharp = unblurred.cost - fit.cost, spectrum.agreement(identity(2), unblurred)
    if is_slight(kernel) or (evidence < 0 and looks_sharp > 0.6):
        return no_blur(2, looks_sharp, {"max_size": size})
    if not verifier.accepts(kernel, strict=spectrum.is_regular(unblurred) or evidence < _FAIR_EVIDENCE / 4):
        return no_blur(2, looks_sharp, {"max_size": size}, refuted=True)

    confidence = 1 - math.exp(-max(evidence, 0) / _FAIR_EVIDENCE)
    diagnostics: dict[str, Any] = {"curve": spectrum.curve(kernel, fit)}
    if kernel.sum() - kernel[1:-1, 1:-1].sum() > 0.02 and max(kernel.shape) == size:
        diagnostics["caution"] = f"The kernel reaches the edge of its {size} px. Try a larger max_size."
    summary = f"The blur is a free-form kernel of {kernel.shape[0]} × {kernel.shape[1]} px."
    return blind_psf(kernel, summary, confidence, {"max_size": size}, diagnostics)


def _best_kernel(region: FloatArray, size: int, spectrum: PowerSpectrum, verifier: Verifier) -> FloatArray:
    """The edges' kernel, or where the spectrum knows a better, what the edges make of that and its mirror image."""
    with progress.stage(0, 0.45):
        fits = [spectral_fit.refined(spectrum, multiscale.from_nothing(region, size))]
    with progress.stage(0.45, 0.6):
        rival = spectral_fit.rival(region, fits[0].kernel)
    if rival is None:
        return _tidied(fits[0].kernel)
    for guess, span in ((rival, (0.6, 0.8)), (rival[::-1, ::-1], (0.8, 1.0))):
        with progress.stage(*span):
            fits.append(spectral_fit.refined(spectrum, multiscale.from_guess(region, guess)))
    return _tidied(
        min(fits, key=lambda fit: fit.cost + _SPREAD_COST * verifier.trial.outcome(fit.kernel).spread).kernel
    )


def _tidied(kernel: FloatArray) -> FloatArray:
    """`kernel` about its centre of mass, less what is negligible and its empty border."""
    kernel = multiscale.centred(kernel * (kernel > _NEGLIGIBLE * kernel.max()))
    cuts = [min(lit.min(), side - 1 - lit.max()) for lit, side in zip(np.nonzero(kernel), kernel.shape, strict=True)]
    return kernel[tuple(slice(cut, side - cut) for cut, side in zip(cuts, kernel.shape, strict=True))]
