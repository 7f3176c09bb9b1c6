"""Ways to find a PSF from an image, one a file. Each sees one clean float array."""

from napari_deblur.registry import import_modules

import_modules(__name__)
