"""Truncated SVD through a Kronecker product approximation (Lv, Huang, Xu and Zhao, 2012)."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.linalg.kronecker import KroneckerSum
from napari_deblur.methods.contract import Noise, Restored
from napari_deblur.methods.kronecker_tsvd.published import truncated_svd
from napari_deblur.methods.kronecker_tsvd.svd import approximate_blur, singular_expansion
from napari_deblur.methods.pilot import Pilot, doubt_of
from napari_deblur.operators.boundary import Boundary
from napari_deblur.options import Range
from napari_deblur.registry import register
from napari_deblur.solvers.spectral.expansion import fourier_expansion
from napari_deblur.solvers.spectral.frame import noise_and_frame
from napari_deblur.solvers.spectral.ranks import Truncations

_DOUBTFUL_ERROR = 0.1
_SOLVERS = {"SVD": "kronecker-svd", "FFT": "fft", "DCT-I": "dct", "DCT-II": "dct", "antireflective": "dst"}
_CHOSEN_BY = {
    "given": "was given",
    "gcv": "is that of the least GCV",
    "discrepancy": "makes the residual equal the noise",
    "noise-guard": "was set by what stands above the noise, since the rule was misled",
    "wiener-guard": "was held to the picture nearest the Wiener filter's",
}


@dataclass(frozen=True)
class _Truncated:
    picture: FloatArray
    rank: int
    chosen_by: str
    truncations: Truncations
    transforms: list[str]
    noise: float | None
    rings: bool = False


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
    as_published: bool = False,
) -> Restored:
    """Truncated SVD of the blur, made affordable by writing it as a sum of separable blurs.

    K ≈ Σ Aₖ ⊗ Bₖ. The singular vectors are those of the first term, and the singular values are the diagonal
    that they leave of the sum. Where an FFT or a DCT diagonalises the blur, as under the default boundary, its
    eigenvectors take their place.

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
    as_published
        Run the paper's algorithm: true singular vectors, exactly `rank` of them, and GCV with no guard. The
        boundary `unknown` becomes `whole-sample`.
    """
    rule = rule or ("gcv" if noise is None or as_published else "discrepancy")
    boundary = "whole-sample" if as_published and boundary == "unknown" else boundary
    blur = approximate_blur(psf, image.shape, boundary, terms)
    found = (_published if as_published else _guarded)(image, psf, blur, boundary, rank, rule, noise)

    is_svd = "SVD" in found.transforms
    counted = f"{blur.terms} Kronecker term{'s' * (blur.terms > 1)}"
    source = counted if is_svd or blur.error else "the exact blur"
    values = "singular values" if is_svd else f"eigenvalues ({', '.join(dict.fromkeys(found.transforms))})"
    diagnostics = {
        "summary": f"Kept {found.rank} of {found.truncations.ranks[-1]} {values} of {source}, with the boundary "
        f"{boundary}. The rank {_CHOSEN_BY[found.chosen_by]}.",
        "solver": ", ".join(dict.fromkeys(_SOLVERS[name] for name in found.transforms)),
        "rank_chosen_by": found.chosen_by,
        "approximation_error": blur.error,
        "transforms": found.transforms,
        "curve": found.truncations.plotted(found.truncations.gcv, "GCV", found.rank),
    }
    if blur.error > _DOUBTFUL_ERROR:
        diagnostics["caution"] = f"The Kronecker sum is {blur.error:.0%} off the blur. Use more terms."
    elif found.rings:
        outcome = "the rank was held down against ringing" if rule == "gcv" else "the picture may ring"
        diagnostics["caution"] = (
            f"The boundary {boundary!r} suits this scene or PSF poorly, so {outcome}. 'unknown' will do better."
        )
    elif as_published and rank is None:
        diagnostics |= doubt_of(found.picture, image, psf, noise)
    terms = terms or (None if boundary == "unknown" else blur.terms)
    parameters = {"boundary": boundary, "terms": terms, "rank": found.rank, "rule": rule, "noise": found.noise}
    return Restored(found.picture, parameters, diagnostics)


def _published(
    image: FloatArray,
    psf: FloatArray,
    blur: KroneckerSum,
    boundary: str,
    rank: int | None,
    rule: str,
    noise: float | None,
) -> _Truncated:
    energy = None
    if rule == "discrepancy":
        noise, _ = noise_and_frame(image, psf, noise, boundary)
        energy = image.size * noise**2
    with progress.stage(0, 0.8):
        expansion, transforms = singular_expansion(image.astype(np.float64), blur, boundary, dense=True)
    picture, kept, truncations = truncated_svd(expansion, rank, energy)
    return _Truncated(picture, kept, rule if rank is None else "given", truncations, transforms, noise)


def _guarded(
    image: FloatArray,
    psf: FloatArray,
    blur: KroneckerSum,
    boundary: str,
    rank: int | None,
    rule: str,
    noise: float | None,
) -> _Truncated:
    with progress.stage(0, 0.6):
        noise, framed = noise_and_frame(image, psf, noise, boundary)
        if boundary in ("unknown", "periodic"):
            expansion, transforms = fourier_expansion(framed, blur.kernel, image.shape), ["FFT"] * image.ndim
        else:
            expansion, transforms = singular_expansion(image, blur, boundary)
    shells = expansion.shells()
    truncations = Truncations.of(shells)
    if rank is not None:
        picture = expansion.truncated(expansion.threshold_of(rank))
        return _Truncated(picture, rank, "given", truncations, transforms, noise)

    index, unguarded = truncations.by_gcv(shells.component_variance(noise)), truncations.least_gcv
    if rule == "discrepancy":
        unguarded = int(truncations.by_discrepancy(image.size * noise**2))
        # With little noise, the error of the margins that were solved for outweighs it. GCV sees both.
        index = min(unguarded, index) if boundary == "unknown" else unguarded
    threshold, chosen_by = float(truncations.thresholds[index]), rule if index == unguarded else "noise-guard"
    safer = None
    if boundary != "unknown" and noise > 0:
        with progress.stage(0.6, 0.9):
            safer = Pilot(image, psf, noise).safer_threshold(expansion, threshold)
    if safer is not None and rule == "gcv":
        threshold, chosen_by = safer, "wiener-guard"
    picture, rank = expansion.truncated(threshold), expansion.rank_at(threshold)
    return _Truncated(picture, rank, chosen_by, truncations, transforms, noise, rings=safer is not None)
