"""The Wiener filter, on a periodic image or on one whose scene goes on beyond the frame."""

from collections.abc import Sequence

import numpy as np

from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import ComplexArray, FloatArray, is_volume
from napari_deblur.backend.parallel import kernel, split
from napari_deblur.operators.boundary import is_mirror_symmetric
from napari_deblur.operators.penalty import Penalty
from napari_deblur.solvers.margins import periodic_extension
from napari_deblur.solvers.open_volume import OpenVolume

_OBLIQUE_PADDING = 32


def open_wiener(image: FloatArray, psf: FloatArray, penalty: Penalty, rim: int = 0) -> FloatArray:
    """The scene in the frame. The outer `rim` pixels have no say in it, and get back all that they show beyond it."""
    if is_volume(image.shape):
        solved = OpenVolume(image, psf, penalty, rim, tight=True)
        scene = solved.scene(image.shape)
        return scene + image - solved.extended(image.shape) if rim else scene
    padding = 0 if image.ndim != 2 or is_mirror_symmetric(psf) else _OBLIQUE_PADDING
    extended = periodic_extension(image, psf, penalty, rim, tight=True, padding=padding)
    scene = circular_wiener(extended, psf, penalty, image.shape)
    if rim:
        scene += image - extended[tuple(map(slice, image.shape))]
    return scene


def open_scene(image: FloatArray, psf: FloatArray, penalty: Penalty, rim: int, padding: int) -> FloatArray:
    """The scene on all the grid of `extended_shape`. Only a picture can have `padding` slack."""
    if is_volume(image.shape):
        return OpenVolume(image, psf, penalty, rim).scene()
    return circular_wiener(periodic_extension(image, psf, penalty, rim, padding=padding), psf, penalty)


def circular_wiener(
    image: FloatArray, psf: FloatArray, penalty: Penalty, keep: Sequence[int] | None = None
) -> FloatArray:
    """The scene that best fits a periodic image under a quadratic penalty, or its first `keep` pixels."""
    spectrum = fourier.forward(image)
    otf = fourier.otf_of(psf, image.shape, image.dtype)
    penalised = penalty.on(image.shape, image.dtype)
    arrays = (array.reshape(-1) for array in (spectrum, otf, penalised))
    split(_filter, spectrum.size, *arrays, image.dtype.type(np.finfo(image.dtype).eps ** 1.5))
    return fourier.inverse(spectrum, image.shape, keep)


@kernel
def _filter(
    start: int, stop: int, spectrum: ComplexArray, otf: ComplexArray, penalised: FloatArray, least: float
) -> None:
    y, h, r = spectrum[start:stop], otf[start:stop], penalised[start:stop]
    for i in range(stop - start):
        y[i] *= np.conj(h[i]) * (np.float32(1) / (h[i].real * h[i].real + h[i].imag * h[i].imag + r[i] + least))
