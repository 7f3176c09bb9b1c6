"""A separable PSF as one kernel an axis."""

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.linalg.kronecker import nearest_kronecker_sum

# A separable kernel typed to three or four decimals is off by up to this much.
_LARGEST_ERROR = 3e-3


def separable_kernels(psf: FloatArray) -> list[FloatArray]:
    """The kernels, each summing to 1, whose outer product is `psf`. Any other PSF is refused."""
    nearest = nearest_kronecker_sum(psf, 1)
    if nearest.error > _LARGEST_ERROR:
        raise DeblurError(
            f"The PSF is not separable: the nearest product of one blur along each axis is {nearest.error:.1%} off. "
            "Use the method 'kronecker-tsvd', which takes any PSF."
        )
    kernels = [np.where(np.abs(kernel) > 1e-14 * np.abs(kernel).max(), kernel, 0) for kernel in nearest.leading]
    return [kernel / kernel.sum() for kernel in kernels]


def is_sharp(kernel: FloatArray) -> bool:
    """Whether `kernel` leaves its axis as it is."""
    return np.flatnonzero(kernel).tolist() == [len(kernel) // 2]
