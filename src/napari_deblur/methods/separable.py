"""A separable PSF as one kernel an axis."""

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.linalg.kronecker import nearest_kronecker_sum

# A separable kernel typed to three or four decimals is off by up to the first, and one saved in 8 bits the second.
_ROUNDING_ERROR, _LARGEST_ERROR = 3e-3, 0.02


def separable_kernels(psf: FloatArray, *, as_published: bool = False) -> tuple[list[FloatArray], list[str]]:
    """The kernels, each summing to 1, whose outer product is `psf` or near it, and a note if it is only near."""
    nearest = nearest_kronecker_sum(psf, 1)
    if nearest.error > (_ROUNDING_ERROR if as_published else _LARGEST_ERROR):
        near_enough = ", or leave `as_published` off" if nearest.error <= _LARGEST_ERROR else ""
        raise DeblurError(
            f"The PSF is not separable: the nearest product of one blur along each axis is {nearest.error:.1%} off. "
            f"Use the method 'kronecker-tsvd', which takes any PSF{near_enough}."
        )
    note = f"The PSF is not quite separable, so the nearest separable one was used, which is {nearest.error:.2%} off."
    kernels = [np.where(np.abs(kernel) > 1e-14 * np.abs(kernel).max(), kernel, 0) for kernel in nearest.leading]
    return [kernel / kernel.sum() for kernel in kernels], [note] if nearest.error > _ROUNDING_ERROR / 10 else []


def is_sharp(kernel: FloatArray) -> bool:
    """Whether `kernel` leaves its axis as it is."""
    return np.flatnonzero(kernel).tolist() == [len(kernel) // 2]
