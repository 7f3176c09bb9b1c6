"""A small instance of every operator class, with its matrix built from numpy alone."""

from functools import partial
from unittest import mock

import numpy as np
import pytest
from dense import blur_matrix, matrix_of, random_psf
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator, make_interp_spline

from napari_deblur.backend.arrays import into, whole_region
from napari_deblur.operators.axial import BEYOND, AxialBlur
from napari_deblur.operators.boundary import BOUNDARIES
from napari_deblur.operators.bounded import BlurOperator
from napari_deblur.operators.convolution import Convolution
from napari_deblur.operators.grid import Padding
from napari_deblur.operators.iterative import IterativeSolver, inverted_iteratively
from napari_deblur.operators.kernel_grid import KernelGrid
from napari_deblur.operators.product import ProductConvolution
from napari_deblur.operators.round_otf import RoundOtf


class Vignetted:
    """A blur that the package does not have: a box of 3 x 3, through a lens that dims the picture towards one side."""

    periodic = True
    normal_solver = lambda self, weights: IterativeSolver(self, weights)  # noqa: E731
    regularized_inverse = inverted_iteratively

    def __init__(self, shape):
        self.input_shape, self.field_of_view = (shape[0] + 4, shape[1] + 4), whole_region(shape)
        self.dimming = np.linspace(1, 0.6, shape[1], dtype=np.float32)

    def forward(self, x, out=None):
        return into(out, ndimage.uniform_filter(x, 3, mode="wrap")[self.field_of_view] * self.dimming)

    def adjoint(self, y, out=None):
        return into(out, ndimage.uniform_filter(np.pad(y * self.dimming, (0, 4)), 3, mode="wrap"))

    def local_psf(self, position=None):
        return np.full((3, 3), 1 / 9)


def vignetted():
    blur = Vignetted((6, 7))
    rows = blur_matrix(blur.local_psf(), blur.input_shape, "periodic").reshape(*blur.input_shape, -1)
    return blur, (rows[:6, :7] * blur.dimming[:, None]).reshape(42, -1)


def convolution(shape, psf_shape, padding):
    psf = random_psf(psf_shape)
    blur = Convolution(psf, shape, padding)
    return blur, matrix_of(lambda x: ndimage.convolve(x, psf, mode="wrap")[blur.field_of_view], blur.input_shape)


def kernel_at(nodes, kernels, position):
    held = [np.clip(at, line[0], line[-1]) for at, line in zip(position, nodes, strict=True)]
    return RegularGridInterpolator(nodes, kernels)(held)[0]


def product(shape, psf_shape, nodes, padding):
    """Each column is the kernel of its pixel, and each row then sums to 1."""
    nodes = tuple(np.array(line, float) for line in nodes)
    kernels = np.random.default_rng(1).random((*map(len, nodes), *psf_shape)) + 0.5
    kernels /= kernels.sum(tuple(range(len(shape), kernels.ndim)), keepdims=True)
    blur = ProductConvolution(KernelGrid(nodes, kernels), shape, padding, tolerance=0)
    columns = []
    for pixel in np.ndindex(blur.input_shape):
        point = np.zeros(blur.input_shape)
        point[pixel] = 1
        spans = zip(pixel, shape, blur.input_shape, strict=True)
        position = [at if at < (size + total) / 2 else at - total for at, size, total in spans]
        columns.append(ndimage.convolve(point, kernel_at(nodes, kernels, position), mode="wrap")[blur.field_of_view])
    matrix = np.reshape(columns, (len(columns), -1)).T
    return blur, matrix / matrix.sum(1, keepdims=True)


def axial():
    """Gaussian discs that widen away from the focus, more on one side, and with the source's depth."""
    planes, offsets, frequencies = 3, np.arange(-4, 5), np.linspace(0, 0.75, 600)
    shares, widths = np.exp(-np.abs(offsets) / 2), 1.2 + 0.1 * np.abs(offsets - 1) + np.array([[0], [0.5]])
    values = shares * np.exp(-2 * (np.pi * frequencies[:, None, None] * widths) ** 2)
    otf = RoundOtf(values.astype(np.float32), frequencies, np.array([0.0, 2.0]), (1, 1, 1), knee=0.1)
    with mock.patch("napari_deblur.operators.axial._MARGIN", 1):
        blur = AxialBlur(otf, (np.ones((1, 1, 1)),) * 2, (planes, 6, 4))
    known, sources = np.r_[-BEYOND[::-1], :planes, planes - 1 + BEYOND], np.arange(-4, planes + 4)

    def spread(x):
        frame = np.zeros((planes, *x.shape[1:]))
        for source, plane in zip(sources, make_interp_spline(known, x, 1)(sources), strict=True):
            for z in range(max(source - 4, 0), min(source + 5, planes)) if plane.any() else ():
                discs = [ndimage.gaussian_filter(plane, row[z - source + 4], truncate=6) for row in widths]
                frame[z] += shares[z - source + 4] * (discs[0] + np.clip(source / 2, 0, 1) * (discs[1] - discs[0]))
        return frame[blur.frame]

    return blur, matrix_of(spread, blur.input_shape)


axial.tolerance = 2e-3  # a ring's frequencies share one matrix


def bounded(boundary):
    psf = random_psf((3, 4))
    return BlurOperator(psf, (6, 7), boundary), blur_matrix(psf, (6, 7), boundary)


BLURS = [
    pytest.param(vignetted, id="vignetted"),
    pytest.param(axial, id="axial"),
    pytest.param(partial(convolution, (11,), (4,), Padding.USUAL), id="line"),
    pytest.param(partial(convolution, (6, 7), (3, 4), Padding.USUAL), id="plane"),
    pytest.param(partial(convolution, (6, 7), (3, 4), Padding.NONE), id="periodic"),
    pytest.param(partial(convolution, (4, 5, 6), (3, 2, 3), Padding.SUPPORT), id="stack"),
    pytest.param(partial(product, (300,), (4,), [[-3, 20.5, 50, 290]], Padding.USUAL), id="varying-line"),
    pytest.param(partial(product, (14, 17), (3, 4), [[1, 6.5, 12], [0, 9, 30]], Padding.USUAL), id="varying-plane"),
    pytest.param(partial(product, (6, 7), (3, 4), [[0, 5], [0, 3, 6]], Padding.NONE), id="varying-periodic"),
    pytest.param(partial(product, (4, 5, 6), (3, 2, 3), [[0], [0, 4], [0, 2, 5]], Padding.SUPPORT), id="varying-stack"),
    pytest.param(partial(product, (6, 3, 4), (3, 2, 3), [[0, 3, 5], [1], [0, 3]], Padding.SUPPORT), id="varying-depth"),
]
LINEAR_BLURS = [*BLURS, *(pytest.param(partial(bounded, name), id=f"bounded-{name}") for name in BOUNDARIES)]
