"""Total variation on a stack under an `AxialBlur`.

The data say little of how coarse detail is spread along z (the missing cone), so the floor and the prior decide it.
The scene is therefore counted from the background, and its differences are weighed by their true lengths.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.noise.measurement import Measurement, NoiseModel
from napari_deblur.operators.axial import AxialBlur
from napari_deblur.operators.base import Blur
from napari_deblur.operators.differences import magnitudes
from napari_deblur.solvers.admm import Admm, Tuning
from napari_deblur.solvers.calibration import Calibration

# No PSF is truer than about 2%, so a signal-to-noise ratio above this is not believed, up to a point.
_BEST_SNR, _MOST_DISBELIEF = 50.0, 9.0


def calibrated_for(blur: Blur, sample: Measurement, calibration: Calibration) -> Calibration:
    """`calibration` with the detail as this blur restores it, and how far the model falls short of the noise."""
    assert isinstance(blur, AxialBlur)
    image = sample.data
    centred = ((image - image.mean(dtype=np.float64)) / calibration.noise).astype(np.float32)
    pilot = blur.regularized_inverse(centred, calibration.penalty)
    detail = [max(float(each[blur.field_of_view].mean()), 1e-3) for each in magnitudes(pilot, periodic=False)]
    darkest, brightest = np.quantile(image[:, ::2, ::2], [0.001, 0.999])
    squared_snr = ((brightest - darkest) / calibration.noise) ** 2
    if calibration.gain:
        squared_snr = (brightest - calibration.offset) / calibration.gain
    # In a coarse pixel, detail that is finer than it passes for detail that is not.
    mismatch = blur.otf.coarseness * float(np.clip(squared_snr / _BEST_SNR**2, 1, _MOST_DISBELIEF))
    return replace(calibration, detail=detail, mismatch=mismatch, intensity=None)


class StackProblem:
    """The stack in single precision, above its background and in units of its noise, which counts as uncorrelated."""

    def __init__(self, blur: Blur, recorded: Measurement, calibration: Calibration, background: float) -> None:
        assert isinstance(blur, AxialBlur)
        self.blur, self.calibration, self._background = blur, calibration, background
        self._dtype = recorded.data.dtype
        data = np.subtract(recorded.data, background).astype(np.float32, copy=False)
        data /= calibration.noise
        noise = NoiseModel(1.0, calibration.gain / calibration.noise, self.scaled(calibration.offset))
        self.measurement = replace(recorded, data=data, noise=noise)

    def scaled(self, value: float) -> float:
        return (value - self._background) / self.calibration.noise

    def in_image_units(self, values: FloatArray) -> FloatArray:
        picture: FloatArray = np.multiply(values, self.calibration.noise, dtype=self._dtype)
        picture += self._background
        return picture

    def picture(self, scene: FloatArray) -> FloatArray:
        return self.in_image_units(scene[self.blur.field_of_view])

    def admm(self, floor: float | None, weights: Sequence[float]) -> Admm:
        threshold = 3 * math.sqrt(self.calibration.mismatch or 1)
        tuning = Tuning(data=0.05, floor=0.7, threshold=threshold, axial=self.blur.otf.axial)
        return Admm(self.blur, self.measurement, None, weights, self.calibration.detail, floor, tuning)
