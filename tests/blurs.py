"""A small instance of every operator class, with its matrix built from numpy alone."""

from functools import partial

import numpy as np
import pytest
from dense import blur_matrix, matrix_of, random_psf
from scipy import ndimage

from napari_deblur.backend.arrays import into, whole_region
from napari_deblur.operators.boundary import BOUNDARIES
from napari_deblur.operators.bounded import BlurOperator
from napari_deblur.operators.convolution import Convolution
from napari_deblur.operators.grid import Padding
from napari_deblur.operators.iterative import IterativeSolver, inverted_iteratively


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


def bounded(boundary):
    psf = random_psf((3, 4))
    return BlurOperator(psf, (6, 7), boundary), blur_matrix(psf, (6, 7), boundary)


BLURS = [
    pytest.param(vignetted, id="vignetted"),
    pytest.param(partial(convolution, (11,), (4,), Padding.USUAL), id="line"),
    pytest.param(partial(convolution, (6, 7), (3, 4), Padding.USUAL), id="plane"),
    pytest.param(partial(convolution, (6, 7), (3, 4), Padding.NONE), id="periodic"),
    pytest.param(partial(convolution, (4, 5, 6), (3, 2, 3), Padding.SUPPORT), id="stack"),
]
LINEAR_BLURS = [*BLURS, *(pytest.param(partial(bounded, name), id=f"bounded-{name}") for name in BOUNDARIES)]
