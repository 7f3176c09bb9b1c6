"""A blur and a measurement made ready for the iterative solvers."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import BoolArray, ComplexArray, FloatArray
from napari_deblur.noise.measurement import Measurement, NoiseModel
from napari_deblur.noise.spectrum import tabulated
from napari_deblur.operators.base import Blur
from napari_deblur.operators.grid import RESAMPLED_RIM, inside_rim
from napari_deblur.solvers.admm import Admm, automatic_weights
from napari_deblur.solvers.calibration import Calibration

# Correlated noise cannot be told from fine texture such as bone, so this share of the residual is left in.
_GRAIN_KEPT = 0.5


class Problem:
    """The image in single precision, less its mean and in units of its noise. Scenes are in those units too."""

    def __init__(self, blur: Blur, recorded: Measurement, calibration: Calibration) -> None:
        self.blur, self.calibration, self._recorded = blur, calibration, recorded
        image = recorded.data
        self._level = float(image.mean(dtype=np.float64))
        self._rim = RESAMPLED_RIM * any(calibration.coloured) * (blur.input_shape != image.shape)
        coloured = np.array(calibration.coloured)
        noise = NoiseModel(
            calibration.white,
            calibration.gain / calibration.noise,
            self.scaled(calibration.offset),
            (lambda radius: tabulated(coloured, radius)) if coloured.any() else None,
        )
        data = ((image - self._level) / calibration.noise).astype(np.float32, copy=False)
        self.measurement = replace(recorded.only(self._within_rim()), data=data, noise=noise)

    @property
    def data(self) -> FloatArray:
        return self.measurement.data

    def scaled(self, value: float) -> float:
        """A value in image units, in those of `data`."""
        return (value - self._level) / self.calibration.noise

    def in_image_units(self, values: FloatArray) -> FloatArray:
        picture: FloatArray = np.multiply(values, self.calibration.noise, dtype=self._recorded.data.dtype)
        picture += self._level
        return picture

    def picture(self, scene: FloatArray) -> FloatArray:
        """The part of `scene` in the frame, in image units."""
        shown = scene[self.blur.field_of_view]
        if any(self.calibration.coloured):
            # The rim had no say in the scene, so it gets back all that it showed beyond that.
            returned = np.ones(shown.shape, np.float32)
            returned[inside_rim(shown.shape, self._rim)] = _GRAIN_KEPT
            if (exact := self._recorded.exact) is not None:
                returned *= exact
            shown = shown + returned * (self.data - self.blur.forward(scene))
        return self.in_image_units(shown)

    def with_data(self, data: FloatArray) -> "Problem":
        other = copy.copy(self)
        other.measurement = replace(self.measurement, data=data)
        return other

    def residual(self, scene: FloatArray) -> FloatArray:
        """The data less the blurred scene, and 0 wherever the data are not exact."""
        residual = self.data - self.blur.forward(scene)
        return residual if (exact := self.measurement.exact) is None else residual * exact

    def misfit(self, scene: FloatArray) -> float:
        """The mean squared residual. It is about 1 if only noise is left."""
        return float(np.mean(np.square(self.residual(scene)), dtype=np.float64))

    def wiener(self, strength: float = 1.0) -> FloatArray:
        penalty = self.calibration.penalty
        return self.blur.regularized_inverse(self.data, replace(penalty, weight=penalty.weight / strength), self._rim)

    def admm(self, start: FloatArray, floor: float | None, weights: list[float] | None = None) -> Admm:
        """Total variation from `start`, by default with the automatic weights."""
        weights = weights or automatic_weights(self.calibration, self.data.shape)
        return Admm(self.blur, self.measurement, start, weights, self.calibration.detail, floor)

    @cached_property
    def otf(self) -> ComplexArray:
        """That of the middle of the frame. With the two spectra below it serves filters that need not be exact."""
        return fourier.otf_of(self.blur.local_psf(), self.blur.input_shape, np.float32)

    @cached_property
    def coloured_noise(self) -> FloatArray:
        return tabulated(np.array(self.calibration.coloured), np.sqrt(self._laplacian()))

    @cached_property
    def noise_to_scene(self) -> FloatArray:
        return self.noise_to_scene_at(self._laplacian())

    def noise_to_scene_at(self, laplacian: FloatArray) -> FloatArray:
        radius, known = np.sqrt(laplacian), self.calibration
        return (known.white + tabulated(np.array(known.coloured), radius)) / tabulated(np.array(known.scene), radius)

    def _laplacian(self) -> FloatArray:
        return fourier.laplacian(self.blur.input_shape, np.float32)

    def _within_rim(self) -> BoolArray | None:
        if not self._rim:
            return None
        within = np.zeros(self._recorded.data.shape, bool)
        within[inside_rim(within.shape, self._rim)] = True
        return within
