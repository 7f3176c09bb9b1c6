"""napari's writer hooks."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from napari_deblur.backend.arrays import AnyArray
from napari_deblur.plugin.layer_data import LayerData, notes_in
from napari_deblur.plugin.saving import PNG, TIFF, ZARR, save_layers, with_ending


def write_channels(path: str, layers: Sequence[LayerData], ending: str = TIFF) -> list[str]:
    """Save image layers of one shape as the channels of one image: those of one file in that file's order."""
    places = [notes_in(attributes).get("channel", {}) for _, attributes, _ in layers]
    if all(places) and len({place["group"] for place in places}) == 1:
        layers = sorted(layers, key=lambda layer: notes_in(layer[1])["channel"]["index"])
    target = with_ending(path, ending)
    # The save dialog has asked whether to replace a file, but only under the name as it was typed.
    save_layers(target, layers, overwrite=target == Path(path))
    return [str(target)]


def write_image(path: str, data: AnyArray, attributes: Mapping[str, Any], ending: str = TIFF) -> list[str]:
    """Save one image layer."""
    return write_channels(path, [(data, dict(attributes), "image")], ending)


def write_png(path: str, data: AnyArray, attributes: Mapping[str, Any]) -> list[str]:
    """Save a restored plane in its source's type. Any other layer is saved as napari would without this plugin."""
    if "dtype" in notes_in(attributes):
        return write_image(path, data, attributes, PNG)
    from napari_builtins.io import napari_write_image  # type: ignore[import-untyped]

    written = napari_write_image(str(with_ending(path, PNG)), data, dict(attributes))
    return [written] if written else []


write_zarr = functools.partial(write_image, ending=ZARR)
write_zarr_channels = functools.partial(write_channels, ending=ZARR)
