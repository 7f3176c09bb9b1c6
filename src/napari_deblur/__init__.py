"""Restore blurred microscopy and X-ray images. Importing this loads neither Qt nor napari."""

from importlib import metadata

from napari_deblur import degrade, io, linalg, metrics
from napari_deblur import estimators as _estimators  # noqa: F401  (registers the built-in strategies)
from napari_deblur.errors import DeblurError, DeblurWarning
from napari_deblur.methods.contract import Restored
from napari_deblur.options import Range, Unit
from napari_deblur.pipeline.blur import blur
from napari_deblur.pipeline.estimate import estimate_psf
from napari_deblur.pipeline.restore import restore
from napari_deblur.pipeline.result import Result
from napari_deblur.plugin.layers import restore_layer
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.models import make_psf
from napari_deblur.psf.varying import VaryingPsf
from napari_deblur.registry import available, register

__version__ = metadata.version("napari-deblur")

__all__ = [
    "DeblurError",
    "DeblurWarning",
    "Psf",
    "Range",
    "Restored",
    "Result",
    "Unit",
    "VaryingPsf",
    "available",
    "blur",
    "degrade",
    "estimate_psf",
    "io",
    "linalg",
    "make_psf",
    "metrics",
    "register",
    "restore",
    "restore_layer",
]
