"""The blur by one kernel, on a periodic grid."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from napari_deblur.backend import fourier, inplace
from napari_deblur.backend.arrays import ComplexArray, FloatArray, Region, is_volume, lengths
from napari_deblur.backend.parallel import kernel, split
from napari_deblur.operators.base import NormalWeights
from napari_deblur.operators.grid import Padding, grid_shape
from napari_deblur.operators.margins import extended_to
from napari_deblur.operators.open_volume import OpenVolume
from napari_deblur.operators.penalty import Penalty


class Convolution:
    """A `Blur` that is the same everywhere. The frame lies at the start of the grid, and the margins wrap around."""

    periodic = True

    def __init__(self, psf: FloatArray, shape: Sequence[int], padding: Padding = Padding.USUAL) -> None:
        self._psf, self._shape = psf, tuple(shape)
        self._buffer: ComplexArray | None = None
        self.input_shape = grid_shape(shape, psf, padding)
        self.field_of_view: Region = tuple(slice(0, size) for size in shape)
        self._otfs: dict[np.dtype[np.generic], ComplexArray] = {}

    def otf(self, dtype: DTypeLike) -> ComplexArray:
        if np.dtype(dtype) not in self._otfs:
            self._otfs[np.dtype(dtype)] = fourier.otf_of(self._psf, self.input_shape, dtype)
        return self._otfs[np.dtype(dtype)]

    def forward(self, x: FloatArray, out: FloatArray | None = None) -> FloatArray:
        return self.convolved(x, np.empty(self._shape, x.dtype) if out is None else out)

    def adjoint(self, y: FloatArray, out: FloatArray | None = None) -> FloatArray:
        return self.convolved(y, np.empty(self.input_shape, y.dtype) if out is None else out, conjugate=True)

    def convolved(self, source: FloatArray, target: FloatArray, *, conjugate: bool = False) -> FloatArray:
        """Circular convolution between arrays that stand for the first pixels of the grid."""
        spectrum = self.buffer(source.dtype)
        inplace.forward(source, self.input_shape, spectrum)
        inplace.multiply(spectrum, self.otf(source.dtype), conjugate=conjugate)
        inplace.inverse(spectrum, self.input_shape, target)
        return target

    def buffer(self, dtype: DTypeLike) -> ComplexArray:
        """A spectrum to work in, kept between calls."""
        if self._buffer is None or self._buffer.real.dtype != dtype:
            self._buffer = inplace.spectrum_buffer(self.input_shape, np.dtype(dtype))
        return self._buffer

    def normal_solver(self, weights: NormalWeights) -> "_DiagonalSolver":
        return _DiagonalSolver(self, weights)

    def regularized_inverse(self, y: FloatArray, penalty: Penalty, rim: int = 0) -> FloatArray:
        if self.input_shape == y.shape:
            return circular_wiener(y, self._psf, penalty)
        if is_volume(y.shape):
            return OpenVolume(y, self.input_shape, self._psf, penalty, rim).scene()
        return circular_wiener(extended_to(y, self.input_shape, self._psf, penalty, rim), self._psf, penalty)

    def local_psf(self, position: Sequence[float] | None = None) -> FloatArray:
        return self._psf

    def restrict(self, region: Region, padding: Padding = Padding.USUAL) -> "Convolution":
        return Convolution(self._psf, lengths(region), padding)

    def workspace_bytes(self) -> int:
        return 16 * math.prod(self.input_shape)


class _DiagonalSolver:
    """On the whole periodic grid the normal equations are diagonal in frequency."""

    def __init__(self, blur: Convolution, weights: NormalWeights) -> None:
        self._blur, self._softness = blur, np.float32(1 / weights.data)
        self.frame = blur.field_of_view
        laplacian = fourier.laplacian(blur.input_shape, np.float32)
        self._data_weight = np.full(laplacian.shape, weights.of_data(laplacian), np.float32)
        gain = 1 / (fourier.power(blur.otf(np.float32)) * self._data_weight + weights.of_prior(laplacian))
        self._gain = gain.astype(np.float32, copy=False)
        self._second = inplace.spectrum_buffer(blur.input_shape, np.dtype(np.float32))

    def blurred(self, x: FloatArray) -> FloatArray:
        return self._blur.convolved(x, np.empty_like(x))

    def solve(self, b: FloatArray, v: FloatArray) -> None:
        spectra = self._blur.buffer(np.float32), self._second
        for image, spectrum in zip((b, v), spectra, strict=True):
            inplace.forward(image, b.shape, spectrum)
        arrays = (*spectra, self._blur.otf(np.float32), self._data_weight, self._gain)
        split(_linear_step, self._gain.size, *(array.reshape(-1) for array in arrays), self._softness)
        for image, spectrum in zip((b, v), spectra, strict=True):
            inplace.inverse(spectrum, b.shape, image)


@kernel
def _linear_step(
    start: int,
    stop: int,
    scene: ComplexArray,
    model: ComplexArray,
    otf: ComplexArray,
    data_weight: FloatArray,
    gain: FloatArray,
    softness: float,
) -> None:
    x, v, h, w, g = scene[start:stop], model[start:stop], otf[start:stop], data_weight[start:stop], gain[start:stop]
    for i in range(stop - start):
        x[i] = (x[i] + np.conj(h[i]) * v[i] * w[i]) * g[i]
        v[i] += (h[i] * x[i] - v[i]) * (w[i] * softness)


def circular_wiener(image: FloatArray, psf: FloatArray, penalty: Penalty) -> FloatArray:
    """The scene that best fits a periodic image under a quadratic penalty."""
    spectrum = fourier.forward(image)
    otf = fourier.otf_of(psf, image.shape, image.dtype)
    penalised = penalty.on(image.shape, image.dtype)
    arrays = (array.reshape(-1) for array in (spectrum, otf, penalised))
    split(_filter, spectrum.size, *arrays, image.dtype.type(np.finfo(image.dtype).eps ** 1.5))
    return fourier.inverse(spectrum, image.shape)


@kernel
def _filter(
    start: int, stop: int, spectrum: ComplexArray, otf: ComplexArray, penalised: FloatArray, least: float
) -> None:
    y, h, r = spectrum[start:stop], otf[start:stop], penalised[start:stop]
    for i in range(stop - start):
        y[i] *= np.conj(h[i]) * (np.float32(1) / (h[i].real * h[i].real + h[i].imag * h[i].imag + r[i] + least))
