"""From a napari image layer to pixels with axes, spacing and optics."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_deblur import io
from napari_deblur.errors import DeblurError
from napari_deblur.io.image_data import ImageData
from napari_deblur.io.units import known, micrometres, positive, shown_unit
from napari_deblur.pipeline.axes import SPATIAL_AXES

METADATA_KEY = "napari_deblur"

_AXIS_WORDS = {"time": "T", "frame": "T", "channel": "C", "depth": "Z", "slice": "Z", "row": "Y", "column": "X"}
# Of the formats that napari's own reader opens, only these can hold a voxel size or optics.
_DESCRIBED_SUFFIXES = (".tif", ".tiff", ".zarr")


def image_data_of(data: Any, attributes: Mapping[str, Any]) -> ImageData:
    """The image in a layer's `data` and `attributes`, as napari hands them to a writer."""
    array, *levels = data if attributes.get("multiscale") else [data]
    notes = (attributes.get("metadata") or {}).get(METADATA_KEY, {})
    colour = "S" * bool(attributes.get("rgb"))
    axes = _axes(len(array.shape) - len(colour), notes.get("axes", ""), attributes.get("axis_labels") or ())
    units = [str(unit) for unit in attributes.get("units") or ["pixel"] * len(axes)]
    scale = attributes.get("scale")
    return ImageData(
        array,
        axes + colour,
        {} if scale is None else _spacing(axes, scale, units),
        attributes.get("name") or "image",
        channel_names=tuple(notes.get("channel_names", ())),
        optics=tuple(notes.get("optics") or ()),
        inverted=bool(notes.get("inverted")),
        record=notes.get("record"),
        levels=tuple(levels),
        unit=shown_unit(units[-1]),
    )


def _axes(ndim: int, noted: str, labels: Sequence[str]) -> str:
    """The noted axes if they still fit, else those that the labels spell, else a stack of planes."""
    spelt = "".join(_AXIS_WORDS.get(word, word if len(word) == 1 else "?") for word in map(str.lower, labels))
    for axes in (noted.removesuffix("S"), spelt.upper()):
        if axes.isalpha() and len(axes) == len(set(axes)) == ndim and len(set(axes) & set(SPATIAL_AXES)) >= 2:
            return axes
    return "TZYX"[-ndim:] if ndim < 5 else "ABDEFGHIJKLMNOPQRTCZYX"[-ndim:]


def _spacing(axes: str, scale: Sequence[float], units: Sequence[str]) -> dict[str, float]:
    steps = {letter: (abs(step), unit) for letter, step, unit in zip(axes, scale, units, strict=True)}
    spatial = {letter: steps[letter] for letter in axes if letter in SPATIAL_AXES}
    if any(unit != "pixel" for _, unit in spatial.values()):
        return known({letter: micrometres(*step) for letter, step in spatial.items()})
    # A scale with no unit is by custom in micrometres, unless it only gives the voxel's proportions.
    return {} if scale[-1] == 1 else known({letter: positive(step) for letter, (step, _) in spatial.items()})


def layer_image(layer: Any) -> ImageData:
    """The image in `layer`. What napari's own reader dropped is looked up in the layer's file."""
    data, attributes, _ = layer.as_layer_data_tuple()
    image = image_data_of(data, attributes)
    path = Path(layer.source.path or "")
    if METADATA_KEY in layer.metadata or path.suffix.lower() not in _DESCRIBED_SUFFIXES or not path.exists():
        return image
    shape = _without_ones(image.array.shape)
    for stored_shape, stored in _described_scenes(path, path.stat().st_mtime_ns):
        if _without_ones(stored_shape) == shape:
            if len(stored.axes) == len(image.axes) and ("S" in stored.axes) == ("S" in image.axes):
                image = with_axes(image, stored.axes)
            spacing = image.spacing or {letter: s for letter, s in stored.spacing.items() if letter in image.axes}
            optics = stored.optics if "C" in image.axes else stored.optics[:1]
            return replace(image, spacing=spacing, optics=optics, channel_names=stored.channel_names)
    return image


def with_axes(image: ImageData, axes: str) -> ImageData:
    """`image` with its axes renamed. Each keeps its step if it is still spatial."""
    renamed = dict(zip(image.axes, axes, strict=True))
    spacing = {renamed[old]: step for old, step in image.spacing.items() if renamed[old] in SPATIAL_AXES}
    return replace(image, axes=axes, spacing=spacing)


def _without_ones(shape: Sequence[int]) -> list[int]:
    return [size for size in shape if size != 1]


@functools.lru_cache(maxsize=64)
def _described_scenes(path: Path, modified: int) -> list[tuple[tuple[int, ...], ImageData]]:
    """The shape and description of each scene in a file, without its pixels."""
    try:
        return [(scene.array.shape, replace(scene, array=None, levels=())) for scene in io.read(path, lazy=True)]
    except DeblurError:
        return []
