"""An image made ready for the iterative solvers."""

import copy
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import BoolArray, FloatArray
from napari_deblur.noise.defects import saturation_level, without_spikes
from napari_deblur.noise.spectrum import tabulated
from napari_deblur.operators.grid import RESAMPLED_RIM, extended_shape, inside_rim
from napari_deblur.operators.penalty import Penalty
from napari_deblur.operators.support import rings_far
from napari_deblur.solvers.calibration import Calibration
from napari_deblur.solvers.wiener import open_scene

# Correlated noise cannot be told from fine texture such as bone, so this share of the residual is left in.
_GRAIN_KEPT = 0.5
_PADDING = 24


class Pixel(IntEnum):
    """What a pixel says of the blurred scene."""

    MEASURED = 0
    AT_LEAST = 1
    MISSING = 2
    ON_RIM = 3


def screened(
    image: FloatArray, psf: FloatArray, valid: BoolArray | None, saturation: float | None
) -> tuple[FloatArray, NDArray[np.uint8], float | None]:
    """`image` without hot and dead pixels, each pixel's `Pixel` state, and the saturation level if any."""
    image, spikes = without_spikes(image, psf)
    states = np.zeros(image.shape, np.uint8)
    saturation = saturation_level(image) if saturation is None else saturation
    if saturation is not None:
        states[image >= saturation] = Pixel.AT_LEAST
    for missing in (spikes, None if valid is None else ~valid):
        if missing is not None:
            states[missing] = Pixel.MISSING
    return image, states, saturation


def masked_counts(states: NDArray[np.uint8], valid: BoolArray | None) -> dict[str, int]:
    """How many pixels `screened` set aside, for the diagnostics."""
    not_finite = 0 if valid is None else np.count_nonzero(~valid)
    return {
        "hot_pixels": int(np.count_nonzero(states == Pixel.MISSING) - not_finite),
        "saturated_pixels": int(np.count_nonzero(states == Pixel.AT_LEAST)),
    }


class Observation:
    """The image in single precision, less its mean and in units of its noise, with the blur on a periodic grid.

    Scenes live on that grid, with the frame at its start. A picture whose blur rings far gets `padding` slack
    on it, so that an edge does not depend on the opposite one.
    """

    def __init__(
        self,
        image: FloatArray,
        psf: FloatArray,
        states: NDArray[np.uint8],
        calibration: Calibration,
        padding: int = _PADDING,
    ) -> None:
        self.psf, self.calibration = psf, calibration
        self._padding = padding if image.ndim == 2 and rings_far(psf) else 0
        self._rim = RESAMPLED_RIM * any(calibration.coloured)
        inside = inside_rim(image.shape, self._rim)
        self.states = np.full(image.shape, Pixel.ON_RIM, np.uint8)
        self.states[inside] = states[inside]
        self._level, self._dtype = float(image.mean(dtype=np.float64)), image.dtype
        self.data = ((image - self._level) / calibration.noise).astype(np.float32, copy=False)
        self.frame = tuple(map(slice, image.shape))
        self.grid = extended_shape(image.shape, psf.shape, padding=self._padding)
        self.otf = fourier.otf_of(psf, self.grid, np.float32)
        self.gain = calibration.gain / calibration.noise
        self.offset = self.scaled(calibration.offset)

    def scaled(self, value: float) -> float:
        """A value in image units, in those of `data`."""
        return (value - self._level) / self.calibration.noise

    def picture(self, scene: FloatArray) -> FloatArray:
        """The part of `scene` in the frame, in image units."""
        shown = scene[self.frame]
        if self._rim:
            # The rim had no say in the scene, so it gets back all that it showed beyond that.
            returned = np.choose(self.states, np.array([_GRAIN_KEPT, 0, 0, 1], np.float32))
            shown = shown + returned * (self.data - self.blurred(scene)[self.frame])
        return self._in_image_units(shown)

    def completed(self, scene: FloatArray) -> FloatArray:
        """The image, with the pixels that were clipped or missing as `scene` would have them."""
        lost = (self.states == Pixel.AT_LEAST) | (self.states == Pixel.MISSING)
        values = np.where(lost, self.blurred(scene)[self.frame], self.data) if lost.any() else self.data
        return self._in_image_units(values)

    def _in_image_units(self, values: FloatArray) -> FloatArray:
        picture: FloatArray = np.multiply(values, self.calibration.noise, dtype=self._dtype)
        picture += self._level
        return picture

    def with_data(self, data: FloatArray) -> "Observation":
        other = copy.copy(self)
        other.data = data
        return other

    @cached_property
    def laplacian(self) -> FloatArray:
        return fourier.laplacian(self.grid, np.float32)

    def spectrum(self, values: list[float]) -> FloatArray:
        """One of the calibration's spectra on the grid."""
        return tabulated(np.array(values), np.sqrt(self.laplacian))

    @cached_property
    def coloured_noise(self) -> FloatArray:
        return self.spectrum(self.calibration.coloured)

    @cached_property
    def noise_to_scene(self) -> FloatArray:
        return (self.calibration.white + self.coloured_noise) / self.spectrum(self.calibration.scene)

    def blurred(self, scene: FloatArray) -> FloatArray:
        """H `scene`, on the whole grid."""
        spectrum = fourier.forward(scene)
        spectrum *= self.otf
        return fourier.inverse(spectrum, self.grid)

    def misfit(self, scene: FloatArray) -> float:
        """The mean squared residual of the measured pixels. It is about 1 if only noise is left."""
        residual = (self.data - self.blurred(scene)[self.frame]) * (self.states == Pixel.MEASURED)
        return float(np.mean(np.square(residual), dtype=np.float64))

    def wiener(self, strength: float = 1.0) -> FloatArray:
        weight, order = self.calibration.penalty
        return open_scene(self.data, self.psf, Penalty(weight / strength, order), self._rim, self._padding)
