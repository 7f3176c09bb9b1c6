"""Images to napari's layer data, and back."""

import uuid
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from napari_deblur.backend.arrays import AnyArray
from napari_deblur.io.image_data import ImageData, guess_axes
from napari_deblur.plugin.channel_recipes import UNCHANGED, Channels
from napari_deblur.plugin.colors import WHITE, color_of, colormap_of
from napari_deblur.plugin.geometry import geometry_of, placement_of
from napari_deblur.plugin.records import split_record

LayerData: TypeAlias = tuple[AnyArray, dict[str, Any], str]

METADATA_KEY = "napari_deblur"
# More channels than this, as in a spectral scan, stay on a slider.
_MOST_CHANNEL_LAYERS = 8
_AXIS_NAMES = {"time": "T", "channel": "C", "channels": "C"}


def to_layer_data(image: ImageData) -> list[LayerData]:
    """One image layer for each channel, with its placement and colour, then any flat and dark frames, hidden."""
    if image.notes:
        from napari.utils.notifications import show_info

        show_info(f"{image.name}: {' '.join(image.notes)}")
    count = image.array.shape[image.axes.index("C")] if "C" in image.axes else 1
    if count > _MOST_CHANNEL_LAYERS or len(image.axes.replace("S", "")) < 3:
        layers = [_layer(image)]
    else:
        layers = _channel_layers(image) if count > 1 else [_layer(_without_channel_axis(image))]
    for name, frame in (("flat", image.flat), ("dark", image.dark)):
        if frame is not None:
            array, attributes, kind = frame_layer_data(frame, f"{image.name} {name}", layers[0][1])
            layers.append((array, attributes | {"visible": False}, kind))
    return layers


def _without_channel_axis(image: ImageData) -> ImageData:
    (only,) = image.channels()
    if "C" not in image.axes:
        return only
    return replace(only, record=split_record(image.record, Channels(image.axes, image.array.shape), ())[0])


def _channel_layers(image: ImageData) -> list[LayerData]:
    channels, group = Channels(image.axes, tuple(image.array.shape)), uuid.uuid4().hex
    names = image.channel_names if len(set(image.channel_names)) == channels.count else None
    records = split_record(image.record, channels, image.optics)
    layers = []
    for index, channel in enumerate(image.channels()):
        label = names[index] if names else f"C{index + 1}"
        arrays, attributes, kind = _layer(replace(channel, record=records[index], name=f"{image.name} {label}"), index)
        place = {"group": group, "index": index, "axis": channels.axis, "label": label, "image": image.name}
        attributes["metadata"][METADATA_KEY]["channel"] = place
        layers.append((arrays, attributes | {"blending": "additive"}, kind))
    return layers


def _layer(image: ImageData, channel: int | None = None) -> LayerData:
    arrays, axes = [image.array, *image.levels], image.axes
    if len(axes) == 1:  # napari shows nothing of fewer than two axes
        arrays, axes = [array[None] for array in arrays], ("X" if axes == "Y" else "Y") + axes
    rgb = axes.endswith("S") and image.array.shape[-1] in (3, 4)
    shown = axes[:-1] if rgb else axes
    attributes = {"name": image.name, "rgb": rgb, "multiscale": len(arrays) > 1, "axis_labels": tuple(shown.lower())}
    attributes |= placement_of(image, shown)
    attributes["metadata"] = {METADATA_KEY: notes_for(replace(image, axes=axes), attributes)}
    if not rgb and "C" not in axes and (colormap := colormap_of(image, channel)):
        attributes["colormap"] = colormap
    if image.window and not rgb:
        attributes["contrast_limits"] = image.window
    return arrays if len(arrays) > 1 else arrays[0], attributes, "image"


def frame_layer_data(frame: AnyArray, name: str, image: Mapping[str, Any]) -> LayerData:
    """A layer for a flat or dark frame, on the last axes of the layer with the attributes `image`."""
    rgb = bool(image["rgb"]) and frame.shape[-1] in (3, 4)
    placed = {key: list(image[key])[rgb - frame.ndim :] for key in ("scale", "translate", "units")}
    fits = len(placed["scale"]) == frame.ndim - rgb
    notes = {"name": name, "rgb": rgb, "metadata": {METADATA_KEY: {"role": "frame"}}}
    return frame, notes | (placed if fits else {}), "image"


def notes_for(image: ImageData, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """What a layer with these `attributes` cannot hold of `image`. The axes and spacing hold while those stay."""
    return {
        "axes": image.axes,
        "labels": list(attributes["axis_labels"]),
        "spacing": dict(image.spacing),
        "scale": np.abs(attributes["scale"]).tolist(),
        "optics": [{name: value for name, value in each.items() if name != UNCHANGED} for each in image.optics],
        "channel_names": list(image.channel_names),
        "channel_colors": list(image.channel_colors),
        "inverted": image.inverted,
        "record": image.record,
        "notes": list(image.notes),
        "origin": dict(image.origin),
        "translate": np.asarray(attributes["translate"], dtype=float).tolist(),
        "time_step": image.time_step,
        **{name: value for name in ("mask", "flat", "dark") if (value := getattr(image, name)) is not None},
    }


def notes_in(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """What this package has noted in a layer's metadata."""
    return dict((attributes.get("metadata") or {}).get(METADATA_KEY) or {})


def from_layer_data(data: AnyArray, attributes: Mapping[str, Any]) -> ImageData:
    """Any image layer as an image, from the first two parts of its `as_layer_data_tuple()`."""
    array, *levels = list(data) if attributes.get("multiscale") or isinstance(data, list | tuple) else [data]
    own, rgb = notes_in(attributes), bool(attributes.get("rgb"))
    axes = _axes_of(tuple(array.shape), attributes, own)
    color = None if rgb else color_of(attributes.get("colormap"))
    is_plain = color is None or (color == WHITE and "channel" not in own)
    return ImageData(
        array,
        axes,
        name=attributes.get("name") or "image",
        channel_names=tuple(own.get("channel_names", ())),
        optics=tuple(own.get("optics", ())),
        inverted=bool(own.get("inverted")),
        record=own.get("record"),
        levels=tuple(levels),
        channel_colors=tuple(own.get("channel_colors", ())) if "C" in axes else () if is_plain else (color,),
        notes=tuple(own.get("notes", ())),
        mask=_fitting(own.get("mask"), tuple(array.shape)),
        flat=own.get("flat"),
        dark=own.get("dark"),
        **geometry_of(axes[: len(axes) - rgb], attributes, own),
    )


def _fitting(mask: AnyArray | None, shape: tuple[int, ...]) -> AnyArray | None:
    """`mask`, unless the layer was since cropped or projected."""
    if mask is None or mask.ndim > len(shape):
        return None
    return mask if all(own in (1, size) for own, size in zip(mask.shape[::-1], shape[::-1], strict=False)) else None


def _axes_of(shape: tuple[int, ...], attributes: Mapping[str, Any], notes: Mapping[str, Any]) -> str:
    """From the layer's labels, if they are not those that were noted with its axes, else from those, else a guess."""
    colour = "S" if attributes.get("rgb") else ""
    labels = [str(label) for label in attributes.get("axis_labels") or ()]
    letters = (_AXIS_NAMES.get(label.lower(), label.upper() if len(label) == 1 else "?") for label in labels)
    candidates = ["".join(letters) + colour, notes.get("axes") or ""]
    for axes in reversed(candidates) if notes.get("labels") == labels else candidates:
        if axes.isalpha() and len(set(axes)) == len(axes) == len(shape) and set(axes) & set("ZYX"):
            return str(axes)
    return guess_axes(shape, colour=bool(colour))
