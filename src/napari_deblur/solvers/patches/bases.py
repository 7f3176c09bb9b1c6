"""Orthonormal bases for square patches, and the noise that each of their coefficients holds."""

import numpy as np
from scipy import fft

from napari_deblur.backend import fourier
from napari_deblur.backend.arrays import FloatArray, Shape


def cosines(side: int) -> FloatArray:
    """The DCT's matrix, which suits textures."""
    basis: FloatArray = fft.dct(np.eye(side), axis=0, norm="ortho").astype(np.float32)
    return basis


def steps(side: int) -> FloatArray:
    """The Haar matrix, which suits edges."""
    basis = np.ones((1, 1))
    while len(basis) < side:
        basis = np.vstack([np.kron(basis, [1, 1]), np.kron(np.eye(len(basis)), [1, -1])]) / np.sqrt(2)
    return basis.astype(np.float32)


def band_variances(basis: FloatArray, noise_spectrum: FloatArray, grid: Shape) -> FloatArray:
    """The variance of each of a patch's coefficients under noise with this half spectrum on `grid`."""
    rows, columns = (fourier.power(fft.fft(basis, max(size, len(basis)))) / size for size in grid)
    columns = columns[:, : noise_spectrum.shape[1]]
    columns[:, 1:] *= 2
    variances: FloatArray = rows @ noise_spectrum @ columns.T + np.float32(1e-10)
    return variances
