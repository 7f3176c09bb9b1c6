"""A small instance of every operator class, with its matrix built from numpy alone."""

from functools import partial

import numpy as np
import pytest
from dense import blur_matrix, matrix_of, random_psf
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator

from napari_deblur.backend.arrays import into, whole_region
from napari_deblur.operators.boundary import BOUNDARIES
from napari_deblur.operators.bounded import BlurOperator
from napari_deblur.operators.convolution import Convolution
from napari_deblur.operators.grid import Padding
from napari_deblur.operators.iterative import IterativeSolver, inverted_iteratively
from napari_deblur.operators.kernel_grid import KernelGrid
from napari_deblur.operators.product import ProductConvolution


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


def bounded(boundary):
    psf = random_psf((3, 4))
    return BlurOperator(psf, (6, 7), boundary), blur_matrix(psf, (6, 7), boundary)


BLURS = [
    pytest.param(vignetted, id="vignetted"),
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
