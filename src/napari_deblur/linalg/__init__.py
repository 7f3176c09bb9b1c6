"""Pseudoinverse and polynomial GCD solvers, and Kronecker factors. Nothing here knows of images."""

from napari_deblur.linalg.gcd import polynomial_gcd
from napari_deblur.linalg.pinv import toeplitz_pinv
from napari_deblur.registry import import_modules

import_modules(__name__)

__all__ = ["polynomial_gcd", "toeplitz_pinv"]
