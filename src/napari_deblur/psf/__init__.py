"""PSF models, and the centring, cropping and resampling of measured ones."""

from napari_deblur.registry import import_modules

import_modules(__name__)
