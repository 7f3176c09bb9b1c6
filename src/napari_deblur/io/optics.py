"""What files say of a microscope, in the terms of the PSF models."""

import re
from dataclasses import replace
from typing import Any

from napari_deblur.io.image_data import ImageData
from napari_deblur.io.units import micrometres, positive

MEDIA = {"Oil": 1.515, "Water": 1.333, "Glycerol": 1.46, "Silicone": 1.406, "Air": 1.0, "Dry": 1.0}
_MODES = {
    "two-photon": "multiphoton|twophoton",
    "confocal": "confocal|spinningdis",
    "light-sheet": "spim|lightsheet",
    "widefield": "widefield",
}
_TRANSMITTED_METHOD = re.compile(r"transmit|brightfield|phase|^dic$|dicontrast|hoffman|oblique|polarized|darkfield|^tl")
# Whole names only: tdTomato and trans-Golgi are fluorescent.
_TRANSMITTED_NAME = re.compile(
    r"(tl)?(bf|brightfield|dic|phase(contrast)?|trans(mitted|mission)?(light)?|tpmt|td|esid)(t?\d{1,2})?"
)
# Beyond these, the file means another diameter than the physical pinhole's, or none.
_LIKELY_PINHOLES = (0.2, 20.0)


def _bare(text: str | None) -> str:
    return re.sub(r"[\W_]", "", text or "").lower()


def nanometres(value: Any, unit: str = "nm") -> float | None:
    length = micrometres(value, unit)
    return None if length is None else round(length * 1e3, 6)


def immersion_index(stated: Any, medium: str | None) -> float | None:
    """The stated refractive index, else the usual one of the named medium."""
    return positive(stated) or next((n for name, n in MEDIA.items() if _bare(medium)[:3] == _bare(name)[:3]), None)


def model_for(*modes: str | None) -> str | None:
    """The PSF model for a maker's words for the mode of acquisition."""
    return next((model for model, words in _MODES.items() if any(re.search(words, _bare(m)) for m in modes)), None)


def is_transmitted(*methods: str | None) -> bool | None:
    """True if a maker's words for the illumination or the contrast say so. Otherwise it is unknown."""
    return any(_TRANSMITTED_METHOD.search(_bare(method)) for method in methods) or None


def airy_units(
    diameter: float | None, magnification: float | None, na: float | None, wavelength: float | None
) -> float | None:
    """A pinhole's diameter in Airy units, if the objective is all that magnifies the sample onto it."""
    if not (diameter and magnification and na and wavelength):
        return None
    size = diameter / magnification / (1.22e-3 * wavelength / na)
    return round(size, 2) if _LIKELY_PINHOLES[0] <= size <= _LIKELY_PINHOLES[1] else None


def with_transmitted(image: ImageData) -> ImageData:
    """`image` with the transmitted-light channels marked that lie among fluorescent ones.

    Beside what the file states, a channel's name tells, or that it alone is grey and has no wavelength.
    An image of nothing else stays unmarked: whoever restores it means those channels.
    """
    count = image.sizes.get("C", 1)
    optics = [dict(each) for each in image.optics * (count // max(len(image.optics), 1))] or [{} for _ in range(count)]
    names, colors, notes = image.channel_names or ("",) * count, image.channel_colors or (None,) * count, []
    some_emit = any("wavelength" in each for each in optics)
    for number, (each, name, color) in enumerate(zip(optics, names, colors, strict=True), 1):
        is_grey = color is not None and color[1:3] == color[3:5] == color[5:]
        is_unlit = some_emit and is_grey and not {"wavelength", "excitation"} & each.keys()
        if "transmitted" not in each and (is_unlit or _TRANSMITTED_NAME.fullmatch(_bare(name))):
            each["transmitted"] = True
            reason = "it is grey and has no wavelength" if is_unlit else "its name says so"
            notes.append(f"Channel {number}{f' ({name})' if name else ''} is taken for transmitted light: {reason}.")
    if all(each.get("transmitted") for each in optics):
        unmarked = tuple({key: value for key, value in each.items() if key != "transmitted"} for each in image.optics)
        return replace(image, optics=unmarked if any(unmarked) else ())
    return replace(image, optics=tuple(optics), notes=(*image.notes, *notes)) if notes else image
