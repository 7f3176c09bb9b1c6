"""Which options of a PSF model describe the instrument, and so belong to the image."""

from typing import Any

from napari_deblur.options import parse_spec
from napari_deblur.registry import Strategy, available, lookup

OPTICS = (
    *("na", "immersion_index", "sample_index", "depth", "wavelength", "excitation", "pinhole", "sheet_thickness"),
    *("focal_spot", "magnification"),
)
PER_CHANNEL = ("wavelength", "excitation")
VOXEL = {"pixel_size": "YX", "z_step": "Z"}
"""The options for the voxel size, with the axes that each is the step of."""


def is_instrument(strategy: Strategy | None) -> bool:
    """Whether `strategy` models a microscope or an X-ray set, in physical units."""
    return strategy is not None and strategy.kind == "psf" and "pixel_size" in strategy.options


def spacing_in(values: dict[str, Any]) -> dict[str, float]:
    return {letter: values[name] for name, letters in VOXEL.items() if values.get(name) for letter in letters}


def stated_in(psf: Any) -> tuple[dict[str, Any], dict[str, float]]:
    """The optics and the spacing that a PSF states, if it is the text of an instrument's model."""
    name, written = parse_spec(psf) if isinstance(psf, str) else ("", {})
    if name not in available("psf") or not is_instrument(model := lookup("psf", name)):
        return {}, {}
    values = {key: model.options[key].check(text) for key, text in written.items() if key in (*OPTICS, *VOXEL)}
    optics = {key: value for key, value in values.items() if key in OPTICS and value is not None}
    return optics | {"model": name}, spacing_in(values)
