"""The options of strategies: described by their signatures, and checked as people type them."""

from napari_deblur.options.option import REQUIRED, Choices, Option, PerPlane, Range, Unit
from napari_deblur.options.signatures import read_options
from napari_deblur.options.spec import parse_spec, write_spec

__all__ = ["REQUIRED", "Choices", "Option", "PerPlane", "Range", "Unit", "parse_spec", "read_options", "write_spec"]
