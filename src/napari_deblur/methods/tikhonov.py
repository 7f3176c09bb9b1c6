"""Tikhonov regularisation."""

import math
from typing import Any, Literal

import numpy as np
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator, cg

from napari_deblur import progress
from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray, Shape, along
from napari_deblur.backend.parallel import workers
from napari_deblur.linalg.kronecker import multiply_axes
from napari_deblur.methods.contract import Noise, Regularization, Restored
from napari_deblur.noise.sample import sample_region
from napari_deblur.operators.boundary import Boundary
from napari_deblur.operators.bounded import BlurOperator
from napari_deblur.operators.convolution import Convolution
from napari_deblur.operators.grid import Padding
from napari_deblur.operators.penalty import Penalty
from napari_deblur.registry import register
from napari_deblur.solvers.spectral.expansion import fourier_expansion
from napari_deblur.solvers.spectral.frame import noise_and_frame
from napari_deblur.solvers.spectral.weights import choose_weight
from napari_deblur.solvers.wiener import wiener_picture

_MOST_ITERATIONS = 2000


@register("method", "tikhonov", working_arrays=30)
def tikhonov(
    image: FloatArray,
    psf: FloatArray,
    *,
    regularization: Regularization = None,
    rule: Literal["gcv", "discrepancy", "l-curve"] | None = None,
    penalty: Literal["gradient", "identity"] = "gradient",
    noise: Noise = None,
    boundary: Boundary = "unknown",
) -> Restored:
    """Least squares with a penalty on roughness, weighted by one of the classical rules.

    f minimises ‖H f − g‖² + λ ‖D f‖².

    Parameters
    ----------
    regularization
        The weight λ of the penalty.
    rule
        How the weight is chosen: by generalised cross-validation, so that the residual equals the noise, or at
        the corner of the L-curve. Automatic is `discrepancy` if the noise is given.
    penalty
        What D measures: the steps between pixels, or the pixels themselves. `identity` darkens the picture.
    noise
        The standard deviation of the noise.
    boundary
        What lies beyond the frame. `unknown` solves for it.
    """
    order = 1 if penalty == "gradient" else 0
    diagnostics: dict[str, Any] = {}
    if regularization is None:
        rule = rule or ("gcv" if noise is None else "discrepancy")
        sample = image[sample_region(image, psf.shape)]
        is_periodic = boundary == "periodic" and sample.shape == image.shape
        noise, periodic = noise_and_frame(sample, psf, noise, "periodic" if is_periodic else "unknown")
        expansion = fourier_expansion(periodic.astype(np.float64), psf, sample.shape)
        ratios = fourier.power(expansion.values) / (Penalty(1, order).on(periodic.shape, np.float64) + 1e-30)
        regularization, diagnostics["curve"] = choose_weight(expansion.shells(ratios, bits=6), noise, rule)

    if boundary == "periodic" or (boundary == "unknown" and penalty == "gradient"):
        blur = Convolution(psf, image.shape, Padding.NONE if boundary == "periodic" else Padding.TIGHT)
        picture = wiener_picture(blur, image, Penalty(regularization, order))
    else:
        picture, converged = _solved_iteratively(image, psf, Penalty(regularization, order), boundary)
        if not converged:
            diagnostics["caution"] = "The solver stopped short of the exact solution. Raise the regularization."
    diagnostics["summary"] = f"Tikhonov regularization of the {penalty} with weight {regularization:.3g}."
    return Restored(picture, {"regularization": regularization, "rule": rule, "noise": noise}, diagnostics)


def _solved_iteratively(image: FloatArray, psf: FloatArray, penalty: Penalty, boundary: str) -> tuple[FloatArray, bool]:
    """Conjugate gradients on (HᵀH + λDᵀD) f = Hᵀg, preconditioned by the cosine transform."""
    blur = BlurOperator(psf, image.shape, boundary)
    shape, threads = blur.input_shape, workers(image.size)
    eigenvalues = _cosine_eigenvalues(psf, shape, penalty)

    def normal(flat: FloatArray) -> FloatArray:
        progress.checkpoint()
        scene = flat.reshape(shape)
        roughness = -ndimage.laplace(scene, mode="nearest") if penalty.order else scene
        product: FloatArray = blur.adjoint(blur.forward(scene)) + penalty.weight * roughness
        return product.ravel()

    def preconditioned(flat: FloatArray) -> FloatArray:
        spectrum = fft.dctn(flat.reshape(shape), norm="ortho", workers=threads) / eigenvalues
        scene: FloatArray = fft.idctn(spectrum, norm="ortho", overwrite_x=True, workers=threads)
        return scene.ravel()

    square = (math.prod(shape),) * 2
    solution, unfinished = cg(
        LinearOperator(square, normal, dtype=np.float64),
        blur.adjoint(image.astype(np.float64)).ravel(),
        rtol=1e-11 if image.dtype == np.float64 else 1e-8,
        maxiter=_MOST_ITERATIONS,
        M=LinearOperator(square, preconditioned, dtype=np.float64),
    )
    return solution.reshape(shape)[blur.field_of_view], not unfinished


def _cosine_eigenvalues(psf: FloatArray, shape: Shape, penalty: Penalty) -> FloatArray:
    """Those of HᵀH + λDᵀD under the half-sample boundary: exact for a symmetric PSF, and near for any other."""
    autocorrelation = BlurOperator(psf, psf.shape).adjoint(psf)
    angles = [np.pi * np.arange(size) / size for size in shape]
    cosines = [np.cos(np.outer(line, np.arange(1 - taps, taps))) for line, taps in zip(angles, psf.shape, strict=True)]
    laplacian = sum(along(2 - 2 * np.cos(line), axis, len(shape)) for axis, line in enumerate(angles))
    eigenvalues: FloatArray = multiply_axes(autocorrelation, cosines) + penalty.weight * laplacian**penalty.order
    return np.maximum(eigenvalues, 1e-10)
