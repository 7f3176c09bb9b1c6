"""What is in an image layer: pixels with their axes, spacing and optics."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_deblur.errors import DeblurError
from napari_deblur.io.image_data import ImageData
from napari_deblur.io.reading import read
from napari_deblur.plugin.layer_data import METADATA_KEY, from_layer_data

# Of the formats that napari's own reader opens, only these can hold a voxel size or optics.
_DESCRIBED_SUFFIXES = (".tif", ".tiff", ".zarr")


def notes_of(layer: Any) -> dict[str, Any]:
    """What this package has noted in the layer's metadata."""
    return dict(layer.metadata.get(METADATA_KEY) or {})


def layer_image(layer: Any) -> ImageData:
    """The image in `layer`. What napari's own reader dropped is looked up in the layer's file."""
    from napari.layers import Image

    if not isinstance(layer, Image):
        raise DeblurError(f"An image layer is needed, not {type(layer).__name__}.")
    image = from_layer_data(*layer.as_layer_data_tuple()[:2])
    path = Path(layer.source.path or "")
    if notes_of(layer) or path.suffix.lower() not in _DESCRIBED_SUFFIXES or not path.exists():
        return image
    for shape, stored in _described_scenes(path, path.stat().st_mtime_ns):
        if _without_ones(shape) == _without_ones(image.array.shape):
            return _completed(image, stored, shape)
    return image


def _completed(image: ImageData, stored: ImageData, stored_shape: Sequence[int]) -> ImageData:
    axes = stored.axes
    if len(axes) != len(image.axes):
        axes = "".join(letter for letter, size in zip(axes, stored_shape, strict=True) if size != 1)
    if len(axes) != len(image.axes):
        axes = image.axes
    spacing = {letter: step for letter, step in (image.spacing or stored.spacing).items() if letter in axes}
    image = replace(image, axes=axes, spacing=spacing, optics=stored.optics, channel_names=stored.channel_names)
    unshown = {
        name: getattr(image, name) or getattr(stored, name) for name in ("origin", "time_step", "channel_colors")
    }
    return replace(image, **unshown)


def _without_ones(shape: Sequence[int]) -> list[int]:
    return [size for size in shape if size != 1]


@functools.lru_cache(maxsize=64)
def _described_scenes(path: Path, modified: int) -> list[tuple[tuple[int, ...], ImageData]]:
    """The shape and description of each scene in a file, without its pixels."""
    try:
        return [(scene.array.shape, replace(scene, array=None, levels=())) for scene in read(path, lazy=True)]
    except DeblurError:
        return []
