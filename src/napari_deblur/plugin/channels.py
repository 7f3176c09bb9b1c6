"""The layers that are the channels of one image, and that image."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_deblur.backend.arrays import AnyArray
from napari_deblur.errors import DeblurError
from napari_deblur.io.image_data import ImageData
from napari_deblur.pipeline.source import is_lazy
from napari_deblur.plugin.channel_recipes import Channels
from napari_deblur.plugin.layer_image import notes_of
from napari_deblur.plugin.records import joined_record
from napari_deblur.plugin.roles import role_of

_ADDED_TO_NAMES = re.compile(r" restored( \(.*\))?( \[\d+\])?$")


def channel_layers(layer: Any, layers: Sequence[Any]) -> list[Any]:
    """`layer` with those of the image `layers` that are other channels of its image, in the file's order."""
    family = _family(layer)
    kin = [each for each in layers if each is not layer and family is not None and _family(each) == family]
    # Of a channel and its duplicate, only one counts.
    fitting = [each for each in kin if role_of(each) == "psf" or on_one_grid(each, layer)]
    by_channel = {_place_in_family(each): each for each in [*reversed(fitting), layer]}
    found = list(by_channel.values())
    return sorted(found, key=_place_in_family if "channel" in notes_of(layer) else [*layers, layer].index)


def _family(layer: Any) -> Hashable:
    """What the channels of an image share. For other readers' layers that is their file, or the array they view."""
    notes = notes_of(layer)
    if "channel" in notes:
        return notes["channel"]["group"], role_of(layer), notes.get("run", {}).get("id")
    if notes or getattr(layer, "rgb", True):  # only images have that
        return None
    base = getattr(layer.data, "base", None)
    return layer.source.path or layer.source.sample or (id(base) if isinstance(base, np.ndarray) else None)


def _place_in_family(layer: Any) -> Any:
    return notes_of(layer).get("channel", {}).get("index", layer.colormap.name)


def on_one_grid(layer: Any, other: Any) -> bool:
    return (
        (layer.data.shape, layer.rgb, layer.units) == (other.data.shape, other.rgb, other.units)
        and np.allclose(layer.scale, other.scale)
        and (np.allclose(layer.translate, other.translate) or "channel" in notes_of(layer))
    )


def channel_label(name: str, notes: Mapping[str, Any]) -> str:
    """The file's name for the channel in the layer `name`, unless the user has given the layer another."""
    known = [notes.get("channel", {}).get("label"), *notes.get("channel_names", ())[:1]]
    return next((str(label) for label in known if label and label in name), _ADDED_TO_NAMES.sub("", name))


def channel_axis(first: ImageData, notes: Mapping[str, Any], count: int) -> Channels:
    """`count` images like `first`, along an axis that lies where its file had it, or else after time."""
    at = min(notes.get("channel", {}).get("axis", int(first.axes.startswith("T"))), len(first.axes.rstrip("S")))
    shape = tuple(first.array.shape)
    return Channels(first.axes[:at] + "C" + first.axes[at:], (*shape[:at], count, *shape[at:]))


def merged(images: Sequence[ImageData], notes: Sequence[Mapping[str, Any]]) -> ImageData:
    """The images of layers with these `notes` as the channels of one. It is lazy if any of them is."""
    first = images[0]
    for image in images:
        if "C" in image.axes:
            raise DeblurError(f"{image.name!r} has channels of its own, so it cannot be one. Save it by itself.")
        if tuple(image.array.shape) != tuple(first.array.shape):
            raise DeblurError(f"{first.name!r} and {image.name!r} differ in shape, so they are not one image.")
    # A channel that was not restored lacks a voxel size or axes that were typed for the others.
    described = [image for image in images if image.record] or images
    first = described[0]
    if other := next((each for each in described if (each.axes, each.spacing) != (first.axes, first.spacing)), None):
        raise DeblurError(f"{first.name!r} and {other.name!r} differ in axes or voxel size, so they are not one image.")
    channels = channel_axis(first, notes[0], len(images))
    mask = None
    if any(image.mask is not None for image in images):
        masks = [np.asarray(True if image.mask is None else image.mask) for image in images]
        shape = np.broadcast_shapes((1,) * len(first.axes), *(each.shape for each in masks))
        mask = np.stack([np.broadcast_to(each, shape) for each in masks], channels.axis)
    return replace(
        first,
        array=_stacked([image.array for image in images], channels.axis),
        axes=channels.axes,
        name=notes[0].get("channel", {}).get("image", first.name),
        channel_names=tuple(channel_label(image.name, own) for image, own in zip(images, notes, strict=True)),
        channel_colors=tuple(next(iter(image.channel_colors), None) for image in images),
        optics=tuple(next(iter(image.optics), {}) for image in images),
        record=joined_record([image.record for image in images], channels),
        levels=(),
        mask=mask,
    )


def _stacked(arrays: Sequence[AnyArray], axis: int) -> AnyArray:
    if not any(map(is_lazy, arrays)):
        return np.stack(arrays, axis)
    import dask.array

    return dask.array.stack([dask.array.asarray(array) for array in arrays], axis)
