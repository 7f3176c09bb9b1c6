"""Pseudoinverse and polynomial GCD solvers. Nothing here knows of images."""

from napari_deblur.registry import import_modules

import_modules(__name__)
