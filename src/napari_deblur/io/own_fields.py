"""What a saved image has that its format has no field for. It is kept as JSON beside the format's own."""

from collections.abc import Mapping
from typing import Any

from napari_deblur.io.image_data import ImageData
from napari_deblur.io.json_values import plain
from napari_deblur.io.metadata import Fields

_ALWAYS = ("optics", "inverted", "window", "record")
_TYPES: Mapping[str, Any] = {
    "optics": lambda channels: tuple(map(dict, channels)),
    "inverted": bool,
    "record": dict,
    "time_step": float,
    **dict.fromkeys(("window", "channel_names", "channel_colors"), tuple),
    **dict.fromkeys(("spacing", "unitless_spacing", "origin"), lambda by: {k: float(v) for k, v in by.items()}),
    "unit": str,
}
EVERYTHING = tuple(_TYPES)


def packed(image: ImageData, *more: str) -> dict[str, Any]:
    """The axes, optics, polarity, window and record of `image`, and `more` of its fields."""
    return {name: plain(getattr(image, name)) for name in ("axes", *_ALWAYS, *more)}


def unpacked(stored: Mapping[str, Any]) -> Fields:
    """The fields that `packed` stored, but for the axes, which go with the pixels."""
    return {name: kind(stored[name]) for name, kind in _TYPES.items() if stored.get(name) is not None}
