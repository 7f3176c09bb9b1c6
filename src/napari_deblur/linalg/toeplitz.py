"""The banded Toeplitz matrix of a blur along one axis."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_deblur.backend.arrays import FloatArray


def toeplitz_matrix(h: FloatArray, m: int) -> FloatArray:
    """The m × (m + len(h) − 1) matrix whose row i holds `h` from column i, as a read-only view."""
    return sliding_window_view(np.pad(h, m - 1), m + len(h) - 1)[::-1]
