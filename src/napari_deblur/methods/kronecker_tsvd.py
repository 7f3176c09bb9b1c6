"""Truncated SVD through a Kronecker product approximation (Lv, Huang, Xu and Zhao, 2012)."""

import math
from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np

from napari_deblur import progress
from napari_deblur.arrays import FloatArray
from napari_deblur.imaging.boundary import Boundary
from napari_deblur.imaging.operator import BlurOperator
from napari_deblur.methods.contract import Noise, Restored
from napari_deblur.methods.spectral.expansion import Expansion, fourier_expansion
from napari_deblur.methods.spectral.frame import noise_and_frame
from napari_deblur.methods.spectral.kronecker_svd import approximate_blur, singular_expansion
from napari_deblur.methods.spectral.ranks import Truncations
from napari_deblur.options import Range
from napari_deblur.registry import register

_DOUBTFUL_ERROR = 0.1
_DOUBTFUL_MISFIT = 10.0
_THRESHOLD_STEP = 1.5


@register("method", "kronecker-tsvd", tileable=False, working_arrays=12)
def kronecker_tsvd(
    image: FloatArray,
    psf: FloatArray,
    *,
    boundary: Boundary = "unknown",
    terms: Annotated[int | None, Range(1)] = None,
    rank: Annotated[int | None, Range(1)] = None,
    rule: Literal["gcv", "discrepancy"] | None = None,
    noise: Noise = None,
) -> Restored:
    """Truncated SVD of the blur, made affordable by writing it as a sum of separable blurs.

    K ≈ Σ Aₖ ⊗ Bₖ. The singular vectors are those of the first term, and the singular values are the diagonal
    that they leave of the sum.

    Parameters
    ----------
    boundary
        What lies beyond the frame. `unknown` solves for it, and the paper uses `whole-sample`.
    terms
        How many separable blurs make up the PSF. Automatic takes all, which costs no more.
    rank
        How many singular values to keep. More is sharper and noisier. Equal values are kept together.
    rule
        How the rank is chosen: by generalised cross-validation, or so that the residual equals the noise.
        Automatic is `discrepancy` if the noise is given.
    noise
        The standard deviation of the noise.
    """
    rule = rule or ("gcv" if noise is None else "discrepancy")
    with progress.stage(0, 0.8):
        blur = approximate_blur(psf, image.shape, boundary, terms)
        noise, framed = noise_and_frame(image, psf, noise, boundary)
        if boundary in ("unknown", "periodic"):
            expansion, transforms = fourier_expansion(framed, blur.kernel, image.shape), ["FFT"] * image.ndim
        else:
            expansion, transforms = singular_expansion(image, blur, boundary)
    shells = expansion.shells()
    truncations, variance = Truncations.of(shells), shells.component_variance(noise)
    is_exact = blur.error == 0 and (blur.terms == 1 or "SVD" not in transforms)
    if rank is None:
        index = truncations.by_gcv(variance) if rule == "gcv" else truncations.by_discrepancy(image.size * noise**2)
        threshold = float(truncations.thresholds[index])
        if not is_exact and boundary != "unknown":
            threshold = _best_fitting_threshold(expansion, threshold, _misfit_to(image, psf, boundary))
        rank = expansion.rank_at(threshold)
    else:
        threshold = expansion.threshold_of(rank)
    with progress.stage(0.8, 1):
        picture = expansion.truncated(threshold)

    diagnostics = {
        "summary": f"Kept {rank} of {shells.size} singular values, with {blur.terms} Kronecker "
        f"term{'s' * (blur.terms > 1)} and the boundary {boundary}.",
        "approximation_error": blur.error,
        "transforms": transforms,
        "curve": truncations.plotted(truncations.gcv(variance), "GCV", rank),
    }
    if blur.error > _DOUBTFUL_ERROR:
        diagnostics["caution"] = f"The Kronecker sum is {blur.error:.0%} off the blur. Use more terms."
    elif not is_exact and boundary != "unknown":
        expected = max(float(np.interp(rank, truncations.ranks, truncations.residuals)), image.size * noise**2)
        if _misfit_to(image, psf, boundary)(picture) > _DOUBTFUL_MISFIT * expected:
            diagnostics["caution"] = (
                "The approximate SVD suits this PSF poorly, and the picture does not explain the image. "
                "The boundary 'unknown' is exact for any PSF."
            )
    return Restored(picture, {"terms": terms or blur.terms, "rank": rank, "rule": rule, "noise": noise}, diagnostics)


def _misfit_to(image: FloatArray, psf: FloatArray, boundary: str) -> Callable[[FloatArray], float]:
    """‖g − K f‖² with the true blur, for a picture f."""
    operator = BlurOperator(psf, image.shape, boundary, image.dtype)
    return lambda picture: float(np.square(operator.forward(picture) - image).sum(dtype=np.float64))


def _best_fitting_threshold(expansion: Expansion, least: float, misfit: Callable[[FloatArray], float]) -> float:
    """The threshold, from `least` up, whose picture fits the image best.

    In a true SVD that is the least. But the small values of an approximate one can be wrong altogether, which no
    rule that works on the approximation can see.
    """
    least = max(least, expansion.smallest_threshold)
    steps = int(math.log(max(expansion.largest / least, 1), _THRESHOLD_STEP))
    best, lowest = least, math.inf
    for threshold in least * _THRESHOLD_STEP ** np.arange(steps, -1, -1):
        residual = misfit(expansion.truncated(threshold))
        if residual < lowest:
            best, lowest = float(threshold), residual
        elif residual > _DOUBTFUL_MISFIT * lowest:
            break
    return best
