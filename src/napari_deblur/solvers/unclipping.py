"""Calibration of an image with saturated pixels, whose flat tops would pass for noise."""

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.noise.statistics import pixel_noise
from napari_deblur.solvers.admm import TotalVariation, automatic_weights
from napari_deblur.solvers.calibration import Calibration, NoiseKind, calibrate
from napari_deblur.solvers.observation import Observation, Pixel

_ITERATIONS = 25


def calibrate_unclipped(
    sample: FloatArray, psf: FloatArray, states: NDArray[np.uint8], noise: float | None, kind: NoiseKind | None
) -> Calibration:
    """`calibrate`, after a rough restoration has put back what the detector clipped."""
    measured, clipped = states == Pixel.MEASURED, states == Pixel.AT_LEAST
    if clipped.any():
        rough = calibrate(sample, psf, measured, noise or pixel_noise(sample), "gaussian")
        seen = Observation(sample, psf, states, rough)
        solver = TotalVariation(seen, automatic_weights(rough, sample.shape), seen.wiener(), None)
        solver.run(_ITERATIONS)
        sample = np.where(clipped, seen.picture(seen.blurred(solver.scene)), sample)
    return calibrate(sample, psf, measured, noise, kind)
