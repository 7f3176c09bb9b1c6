"""A channel's colour as a colormap, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_deblur.io.image_data import ImageData

_NAMED = {
    "#00ff00": "green",
    "#ff00ff": "magenta",
    "#00ffff": "cyan",
    "#ffff00": "yellow",
    "#ff0000": "red",
    "#0000ff": "blue",
}
WHITE = "#ffffff"


def colormap_of(channel: ImageData, index: int | None = None) -> str | None:
    """The file's choice. Failing that, channel `index` of several gets a colour of its own."""
    color = next((color.lower() for color in channel.channel_colors[:1] if color), None)
    if channel.inverted and color in (None, WHITE):
        return "gray_r"
    if color == WHITE or (color is None and any(optics.get("transmitted") for optics in channel.optics)):
        return "gray"
    if color not in (None, "#000000"):
        return _NAMED.get(str(color), color)
    return None if index is None else list(_NAMED.values())[index % len(_NAMED)]


def color_of(colormap: Any) -> str | None:
    """`#rrggbb` if `colormap` runs straight from black to that. It is one of napari's, its name or its fields."""
    from napari.utils.colormaps import ensure_colormap

    if colormap is None:
        return None
    colors = np.asarray(colormap["colors"] if isinstance(colormap, Mapping) else ensure_colormap(colormap).colors)
    ramp = np.linspace(0, 1, len(colors))[:, None] * colors[-1, :3]
    if not np.allclose(colors[:, :3], ramp, atol=0.02):
        return None
    return "#" + bytes(np.rint(255 * colors[-1, :3]).astype(np.uint8)).hex()
