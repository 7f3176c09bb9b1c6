"""Images to napari's layer data, and back."""

import itertools
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from napari_deblur.backend.arrays import AnyArray
from napari_deblur.io.image_data import ImageData, guess_axes
from napari_deblur.io.units import known, micrometres, positive, shown_unit

LayerData: TypeAlias = tuple[AnyArray, dict[str, Any], str]

METADATA_KEY = "napari_deblur"
# More channels than this, as in a spectral scan, stay on a slider.
_MOST_CHANNEL_LAYERS = 8
_COLORMAPS = ("green", "magenta", "cyan", "yellow", "red", "blue")
_AXIS_NAMES = {"time": "T", "channel": "C", "channels": "C"}


def to_layer_data(image: ImageData) -> list[LayerData]:
    """One image layer for each channel, with scale, units and axis labels."""
    count = image.array.shape[image.axes.index("C")] if "C" in image.axes else 1
    if count > _MOST_CHANNEL_LAYERS or len(image.axes.replace("S", "")) < 3:
        return [_layer(image)]
    layers = [_layer(channel) for channel in image.channels()]
    if count > 1:
        labels = image.channel_names if len(set(image.channel_names)) == count else [f"C{i + 1}" for i in range(count)]
        for (_, attributes, _), label, colormap in zip(layers, labels, itertools.cycle(_COLORMAPS)):
            attributes.update(name=f"{image.name} {label}", blending="additive")
            if not attributes["rgb"]:
                attributes["colormap"] = colormap
    return layers


def _layer(image: ImageData) -> LayerData:
    arrays, axes = [image.array, *image.levels], image.axes
    if len(axes) == 1:  # napari shows nothing of fewer than two axes
        arrays, axes = [array[None] for array in arrays], ("X" if axes == "Y" else "Y") + axes
    rgb = axes.endswith("S") and image.array.shape[-1] in (3, 4)
    shown = axes[:-1] if rgb else axes
    per_unit = micrometres(1, image.unit) or 1
    attributes = {
        "name": image.name,
        "rgb": rgb,
        "multiscale": len(arrays) > 1,
        "axis_labels": tuple(shown.lower()),
        "scale": tuple(image.spacing.get(letter, per_unit) / per_unit for letter in shown),
        "units": tuple(image.unit if letter in image.spacing else "pixel" for letter in shown),
        "metadata": {
            METADATA_KEY: {
                "axes": axes,
                "optics": [dict(optics) for optics in image.optics],
                "channel_names": list(image.channel_names),
                "inverted": image.inverted,
                "record": image.record,
            }
        },
    }
    if image.inverted and not rgb:
        attributes["colormap"] = "gray_r"
    if image.window and not rgb:
        attributes["contrast_limits"] = image.window
    return arrays if len(arrays) > 1 else arrays[0], attributes, "image"


def from_layer_data(data: AnyArray, attributes: Mapping[str, Any]) -> ImageData:
    """Any image layer as an image, from the first two parts of its `as_layer_data_tuple()`."""
    array, *levels = list(data) if attributes.get("multiscale") or isinstance(data, list | tuple) else [data]
    own = (attributes.get("metadata") or {}).get(METADATA_KEY) or {}
    axes = _axes_of(tuple(array.shape), attributes, own.get("axes"))
    rank = len(axes) - bool(attributes.get("rgb"))
    scale = np.abs(np.broadcast_to(attributes.get("scale", 1.0), rank))
    units = [str(unit or "pixel") for unit in attributes.get("units") or [None] * rank]
    # A scale without units is in micrometres by custom, but one that ends in 1 only sets an aspect ratio.
    by_custom = set(units) == {"pixel"} and scale[-1] != 1
    spacing = {
        letter: positive(step) if by_custom else micrometres(step, unit)
        for letter, step, unit in zip(axes, scale, units, strict=False)
        if letter in "ZYX"
    }
    return ImageData(
        array,
        axes,
        known(spacing) or dict(own.get("spacing") or {}),
        attributes.get("name") or "image",
        tuple(own.get("channel_names", ())),
        tuple(own.get("optics", ())),
        bool(own.get("inverted")),
        own.get("record"),
        tuple(levels),
        shown_unit(units[-1]),
    )


def _axes_of(shape: tuple[int, ...], attributes: Mapping[str, Any], stored: str | None) -> str:
    """From the layer's labels, which the user can edit, else from what the reader noted, else a guess."""
    colour = "S" if attributes.get("rgb") else ""
    labels = [str(label).lower() for label in attributes.get("axis_labels") or ()]
    labelled = "".join(_AXIS_NAMES.get(label, label.upper() if len(label) == 1 else "?") for label in labels)
    for axes in (labelled + colour, stored or ""):
        if axes.isalpha() and len(set(axes)) == len(axes) == len(shape) and set(axes) & set("ZYX"):
            return axes
    return guess_axes(shape, colour=bool(colour))
