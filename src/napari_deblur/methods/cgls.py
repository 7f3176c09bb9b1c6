"""Conjugate gradients for least squares, regularised by stopping early."""

import math
from typing import Literal

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import BoolArray, FloatArray, whole_region
from napari_deblur.methods.contract import Iterations, Noise, Restored
from napari_deblur.noise.measurement import Measurement
from napari_deblur.noise.sample import sample_region
from napari_deblur.noise.spectrum import fit_spectrum
from napari_deblur.operators.base import Blur, LinearBlur
from napari_deblur.operators.boundary import Boundary
from napari_deblur.operators.bounded import BlurOperator
from napari_deblur.operators.grid import Padding
from napari_deblur.registry import register
from napari_deblur.solvers.cgls import Cgls
from napari_deblur.solvers.curve import curve

_MOST_AUTOMATIC_ITERATIONS = 300
# An iteration that removes less than this share of the squared residual is fitting the noise.
_STALL = 0.01
_UNSEEN = 1e-3


@register("method", "cgls", tileable=False, working_arrays=11)
def cgls(
    image: FloatArray,
    psf: FloatArray,
    *,
    iterations: Iterations = None,
    noise: Noise = None,
    boundary: Boundary = "unknown",
    start: Literal["smooth", "zero"] | None = None,
    blur: Blur,
    valid: BoolArray | None = None,
) -> Restored:
    """Conjugate gradients on ‖H f − g‖², stopped when the residual has fallen to the noise.

    Parameters
    ----------
    iterations
        More is sharper and noisier.
    noise
        The standard deviation of the noise, which sets the automatic stop.
    boundary
        What lies beyond the frame. `unknown` solves for it.
    start
        The first guess: a smoothed copy of the image, which counts as one iteration, or the textbook's zero.
        Automatic is `smooth` for the boundary `unknown`, where a start from zero leaves the edges dark.
    """
    start = start or ("smooth" if boundary == "unknown" else "zero")
    if iterations is None and noise is None:
        noise = _residual_noise(image, psf)
    bounded: LinearBlur = blur.restrict(whole_region(image.shape), Padding.SUPPORT)
    if boundary != "unknown":
        bounded = BlurOperator(blur.local_psf(np.divide(image.shape, 2).tolist()), image.shape, boundary, image.dtype)
    # The sums of squares of very large or very small values would leave the range of float32.
    unit = float(np.abs(image).max()) or 1.0
    data = image / unit
    scene = np.zeros(bounded.input_shape, image.dtype) if start == "zero" else _smooth_start(data, bounded, blur)
    solver = Cgls(bounded, Measurement(data, valid), scene)

    residuals = [solver.residual * unit] if start == "smooth" else []
    while not solver.is_exact and (len(residuals) < iterations if iterations else not _is_done(residuals, noise or 0)):
        progress.report(len(residuals) / (iterations or len(residuals) + 20))
        solver.step()
        residuals.append(solver.residual * unit)

    done = len(residuals)
    diagnostics = {
        "summary": f"{done} iterations of CGLS left a residual of {residuals[-1]:.3g}.",
        "curve": curve(np.arange(1, done + 1), residuals, x_label="iteration", y_label="residual", chosen=done),
    }
    if iterations is None and noise and residuals[-1] > 1.5 * noise:
        diagnostics["caution"] = "The residual did not fall to the noise. The PSF or the boundary may be wrong."
    parameters = {"iterations": iterations or done, "noise": noise, "start": start}
    return Restored(solver.x[bounded.field_of_view] * unit, parameters, diagnostics)


def _residual_noise(image: FloatArray, psf: FloatArray) -> float:
    """The residual to stop at. Correlated noise can disturb more than its deviation says, but leaves only that."""
    model = fit_spectrum(image[sample_region(image, psf.shape)], psf)
    variance = np.average(model.noise_at(model.pools.radius), weights=model.pools.count)
    return min(model.effective_noise, math.sqrt(variance))


def _smooth_start(image: FloatArray, bounded: LinearBlur, blur: Blur) -> FloatArray:
    """Hᵀg / Hᵀ1, which also undoes the shift of a lopsided PSF, and the mean where the frame sees nothing."""
    if bounded.input_shape == image.shape:
        free = blur.restrict(whole_region(image.shape), Padding.SUPPORT)
        if free.input_shape != image.shape:
            return np.array(_smooth_start(image, free, blur)[free.field_of_view])
    level = image.mean()
    seen = np.abs(bounded.adjoint(np.ones_like(image))) + _UNSEEN
    start: FloatArray = bounded.adjoint(image - level) / seen + level
    return start


def _is_done(residuals: list[float], noise: float) -> bool:
    stalled = len(residuals) > 3 and residuals[-1] ** 2 > (1 - _STALL) ** 3 * residuals[-4] ** 2
    return (bool(residuals) and residuals[-1] <= noise) or stalled or len(residuals) == _MOST_AUTOMATIC_ITERATIONS
