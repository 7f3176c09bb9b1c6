"""Conjugate gradients for least squares, regularised by stopping early."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from napari_deblur import progress
from napari_deblur.backend.arrays import FloatArray
from napari_deblur.methods.contract import Iterations, Noise, Restored
from napari_deblur.noise.sample import sample_region
from napari_deblur.noise.spectrum import fit_spectrum
from napari_deblur.operators.boundary import Boundary, frame_region, psf_margins
from napari_deblur.operators.bounded import BlurOperator
from napari_deblur.registry import register
from napari_deblur.solvers.curve import curve

_MOST_AUTOMATIC_ITERATIONS = 300
# An iteration that removes less than this share of the squared residual is fitting the noise.
_STALL = 0.01


@register("method", "cgls", tileable=False, working_arrays=11)
def cgls(
    image: FloatArray,
    psf: FloatArray,
    *,
    iterations: Iterations = None,
    noise: Noise = None,
    boundary: Boundary = "unknown",
    start: Literal["smooth", "zero"] | None = None,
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
    blur = BlurOperator(psf, image.shape, boundary, image.dtype)
    # The sums of squares of very large or very small values would leave the range of float32.
    unit = float(np.abs(image).max()) or 1.0
    data = image / unit
    scene = np.zeros(blur.scene_shape, image.dtype) if start == "zero" else _smooth_start(data, psf, blur)

    residuals: list[float] = []
    for residual in _steps(blur, data, scene, count_start=start == "smooth"):
        residuals.append(residual * unit)
        progress.report(len(residuals) / (iterations or len(residuals) + 20))
        if len(residuals) == iterations or (iterations is None and _has_converged(residuals, noise or 0.0)):
            break

    done = len(residuals)
    diagnostics = {
        "summary": f"{done} iterations of CGLS left a residual of {residuals[-1]:.3g}.",
        "curve": curve(np.arange(1, done + 1), residuals, x_label="iteration", y_label="residual", chosen=done),
    }
    if iterations is None and noise and residuals[-1] > 1.5 * noise:
        diagnostics["caution"] = "The residual did not fall to the noise. The PSF or the boundary may be wrong."
    parameters = {"iterations": iterations or done, "noise": noise, "start": start}
    return Restored(blur.crop(scene) * unit, parameters, diagnostics)


def _residual_noise(image: FloatArray, psf: FloatArray) -> float:
    """The residual to stop at. Correlated noise can disturb more than its deviation says, but leaves only that."""
    model = fit_spectrum(image[sample_region(image, psf.shape)], psf)
    variance = np.average(model.noise_at(model.pools.radius), weights=model.pools.count)
    return min(model.effective_noise, math.sqrt(variance))


def _smooth_start(image: FloatArray, psf: FloatArray, blur: BlurOperator) -> FloatArray:
    """Hᵀg of the image continued by its edge values, which also undoes the shift of a lopsided PSF."""
    continued = np.pad(image, [(taps - 1, taps - 1) for taps in psf.shape], "edge")
    shape = [size + taps - 1 for size, taps in zip(image.shape, psf.shape, strict=True)]
    scene = BlurOperator(np.flip(psf), shape, "unknown", image.dtype).forward(continued)
    return scene if blur.boundary == "unknown" else scene[frame_region(image.shape, psf_margins(psf.shape))]


def _steps(blur: BlurOperator, data: FloatArray, scene: FloatArray, *, count_start: bool) -> Iterator[float]:
    """Improve `scene` in place, and yield each step's root mean square residual, until only rounding is left."""
    residual = data - blur.forward(scene)
    if count_start:
        yield math.sqrt(_energy(residual) / data.size)
    direction, previous = np.zeros_like(scene), math.inf
    rounding = 4 * float(np.finfo(data.dtype).eps)
    while True:
        gradient = blur.adjoint(residual)
        slope = _energy(gradient)
        if slope <= rounding**2 * data.size:
            yield math.sqrt(_energy(residual) / data.size)
            return
        direction *= slope / previous
        direction += gradient
        blurred = blur.forward(direction)
        step, previous = slope / _energy(blurred), slope
        scene += step * direction
        residual -= step * blurred
        yield math.sqrt(_energy(residual) / data.size)


def _has_converged(residuals: list[float], noise: float) -> bool:
    stalled = len(residuals) > 3 and residuals[-1] ** 2 > (1 - _STALL) ** 3 * residuals[-4] ** 2
    return residuals[-1] <= noise or stalled or len(residuals) == _MOST_AUTOMATIC_ITERATIONS


def _energy(values: FloatArray) -> float:
    return float(np.square(values).sum(dtype=np.float64))
