"""napari's writer hooks. The save dialog has asked already whether to replace a file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from napari_deblur import io
from napari_deblur.backend.arrays import AnyArray
from napari_deblur.io.image_data import stacked
from napari_deblur.plugin.layer_data import LayerData, from_layer_data


def write_image(path: str, data: AnyArray, attributes: Mapping[str, Any]) -> list[str]:
    """Save one image layer."""
    io.write(path, from_layer_data(data, attributes), overwrite=True)
    return [path]


def write_channels(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Save several image layers of one shape as the channels of one image."""
    images = [from_layer_data(data, attributes) for data, attributes, _ in layers]
    records = [image.record for image in images]
    merged = replace(
        stacked(images, "C"),
        channel_names=tuple(image.name for image in images),
        optics=tuple(image.optics[0] if image.optics else {} for image in images),
        record={"channels": records} if any(records) else None,
    )
    io.write(path, merged, overwrite=True)
    return [path]
