"""Restoration methods, one a file. Each sees one clean float array and a PSF of the same rank."""

from napari_deblur.registry import import_modules

import_modules(__name__)
