"""Calibration of an image with saturated pixels, whose flat tops would pass for noise."""

import numpy as np

from napari_deblur.noise.measurement import Measurement
from napari_deblur.noise.statistics import pixel_noise
from napari_deblur.operators.base import Blur
from napari_deblur.solvers.base import advance
from napari_deblur.solvers.calibration import Calibration, NoiseKind, calibrate
from napari_deblur.solvers.problem import Problem

_ITERATIONS = 25


def calibrate_unclipped(blur: Blur, sample: Measurement, noise: float | None, kind: NoiseKind | None) -> Calibration:
    """`calibrate`, after a rough restoration has put back what the detector clipped."""
    image, psf = sample.data, blur.local_psf()
    exact = np.ones(image.shape, bool) if sample.exact is None else sample.exact
    if sample.saturated is not None and sample.saturated.any():
        problem = Problem(blur, sample, calibrate(image, psf, exact, noise or pixel_noise(image), "gaussian"))
        solver = problem.admm(problem.wiener(), None)
        advance(solver, _ITERATIONS)
        image = np.where(sample.saturated, problem.in_image_units(blur.forward(solver.x)), image)
    return calibrate(image, psf, exact, noise, kind)
