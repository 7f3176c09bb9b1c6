"""Truncated SVD through a Kronecker product approximation (Lv, Huang, Xu and Zhao, 2012)."""

from typing import Annotated, Literal

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.methods.contract import Noise, Restored
from napari_deblur.methods.kronecker_tsvd.svd import approximate_blur, singular_expansion
from napari_deblur.methods.pilot import safer_threshold
from napari_deblur.operators.boundary import Boundary
from napari_deblur.options import Range
from napari_deblur.registry import register
from napari_deblur.solvers.spectral.expansion import fourier_expansion
from napari_deblur.solvers.spectral.frame import noise_and_frame
from napari_deblur.solvers.spectral.ranks import Truncations

_DOUBTFUL_ERROR = 0.1


@register("method", "kronecker-tsvd", tileable=False, working_arrays=16)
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
    with progress.stage(0, 0.6):
        blur = approximate_blur(psf, image.shape, boundary, terms)
        noise, framed = noise_and_frame(image, psf, noise, boundary)
        if boundary in ("unknown", "periodic"):
            expansion, transforms = fourier_expansion(framed, blur.kernel, image.shape), ["FFT"] * image.ndim
        else:
            expansion, transforms = singular_expansion(image, blur, boundary)
    shells = expansion.shells()
    truncations, variance = Truncations.of(shells), shells.component_variance(noise)
    safer = None
    if rank is None:
        index = truncations.by_gcv(variance)
        if rule == "discrepancy":
            # With little noise, the error of the margins that were solved for outweighs it. GCV sees both.
            highest = index if boundary == "unknown" else len(truncations.ranks)
            index = min(int(truncations.by_discrepancy(image.size * noise**2)), highest)
        threshold = float(truncations.thresholds[index])
        if boundary != "unknown" and noise > 0:
            with progress.stage(0.6, 0.9):
                safer = safer_threshold(expansion, threshold, image, psf, noise)
        if safer is not None and rule == "gcv":
            threshold = safer
        rank = expansion.rank_at(threshold)
    else:
        threshold = expansion.threshold_of(rank)

    diagnostics = {
        "summary": f"Kept {rank} of {shells.size} singular values, with {blur.terms} Kronecker "
        f"term{'s' * (blur.terms > 1)} and the boundary {boundary}.",
        "approximation_error": blur.error,
        "transforms": transforms,
        "curve": truncations.plotted(truncations.gcv, "GCV", rank),
    }
    if blur.error > _DOUBTFUL_ERROR:
        diagnostics["caution"] = f"The Kronecker sum is {blur.error:.0%} off the blur. Use more terms."
    elif safer is not None:
        outcome = "the rank was held down against ringing" if rule == "gcv" else "the picture may ring"
        diagnostics["caution"] = (
            f"The boundary {boundary!r} suits this scene or PSF poorly, so {outcome}. 'unknown' will do better."
        )
    parameters = {"terms": terms or blur.terms, "rank": rank, "rule": rule, "noise": noise}
    return Restored(expansion.truncated(threshold), parameters, diagnostics)
