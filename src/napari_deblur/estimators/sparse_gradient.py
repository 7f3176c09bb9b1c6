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
# In nats a frequency: what sharper edges are worth, and the gains over no blur that are more than chance and that
# earn a confidence of 63%.
_SPREAD_COST = 0.05
_LEAST_RIPPLE, _FAIR_EVIDENCE = 0.003, 0.02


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
    verifier = Verifier(region)
    kernel, has_ripples = _best_kernel(region, size, verifier)
    kernel = _trimmed(kernel)

    spectrum = PowerSpectrum(region, max(128, 2 * size + 2))
    fit, unblurred = spectrum.fit_fixed(kernel), spectrum.fit_fixed(identity(2))
    evidence, looks_sharp = unblurred.cost - fit.cost, spectrum.agreement(identity(2), unblurred)
    if is_slight(kernel) or (evidence < 0 and looks_sharp > 0.6):
        return no_blur(2, looks_sharp, {"max_size": size})
    if not verifier.accepts(kernel, strict=spectrum.is_regular(fit) or not has_ripples):
        return no_blur(2, looks_sharp, {"max_size": size}, refuted=True)

    confidence = 1 - math.exp(-max(evidence, 0) / _FAIR_EVIDENCE)
    diagnostics: dict[str, Any] = {"curve": spectrum.curve(kernel, fit)}
    if kernel.sum() - kernel[1:-1, 1:-1].sum() > 0.02 and max(kernel.shape) == size:
        diagnostics["caution"] = f"The kernel reaches the edge of its {size} px. Try a larger max_size."
    summary = f"The blur is a free-form kernel of {kernel.shape[0]} × {kernel.shape[1]} px."
    return blind_psf(kernel, summary, confidence, {"max_size": size}, diagnostics)


def _best_kernel(region: FloatArray, size: int, verifier: Verifier) -> tuple[FloatArray, bool]:
    """The edges' kernel as the spectrum's ripples correct it, and whether there are such ripples.

    Where the spectrum alone finds a better kernel, the edges choose between that and its mirror image.
    """
    spectrum = PowerSpectrum(region, max(_SEGMENT, 2 * size + 2), sectors=SECTORS)
    with progress.stage(0, 0.45):
        from_edges = multiscale.from_nothing(region, size)
        fits = [spectral_fit.refined(spectrum, from_edges)]
    with progress.stage(0.45, 0.6):
        rival = spectral_fit.rival(region, fits[0].kernel)
    if rival is not None:
        for guess, span in ((rival, (0.6, 0.8)), (rival[::-1, ::-1], (0.8, 1.0))):
            with progress.stage(*span):
                fits.append(spectral_fit.refined(spectrum, multiscale.from_guess(region, guess)))
        fits.sort(key=lambda fit: fit.cost + _SPREAD_COST * verifier.trial.outcome(fit.kernel).spread)
    kernel = multiscale.without_halo(fits[0].kernel)
    has_ripples = spectrum.fit_fixed(identity(2)).cost - spectrum.fit_fixed(kernel).cost > _LEAST_RIPPLE
    return kernel if has_ripples else from_edges, has_ripples


def _trimmed(kernel: FloatArray) -> FloatArray:
    """`kernel` less its empty border, about the same centre."""
    cuts = [min(lit.min(), side - 1 - lit.max()) for lit, side in zip(np.nonzero(kernel), kernel.shape, strict=True)]
    return kernel[tuple(slice(cut, side - cut) for cut, side in zip(cuts, kernel.shape, strict=True))]
