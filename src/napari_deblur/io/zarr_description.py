"""What an OME-Zarr group says of its image, in versions 0.1 to 0.5."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from napari_deblur.backend.arrays import AnyArray
from napari_deblur.errors import DeblurError, warn
from napari_deblur.io import own_fields
from napari_deblur.io.image_data import ImageData, guess_axes
from napari_deblur.io.metadata import Fields, described, hex_color
from napari_deblur.io.units import converted_to, positive, shown_unit
from napari_deblur.io.zarr_metadata import AXIS_TYPES, OWN_KEY, stored_axes


def ome_part(attrs: Mapping[str, Any]) -> Mapping[str, Any]:
    """What a group's attributes say by the OME-Zarr standard: 0.5 has it under one key."""
    part: Mapping[str, Any] = attrs.get("ome", attrs)
    return part


def level_paths(attrs: Mapping[str, Any]) -> list[str]:
    """The arrays of the first pyramid that a group describes, the finest first."""
    ome = ome_part(attrs)
    try:
        (_, *_) = paths = [str(dataset["path"]) for dataset in ome["multiscales"][0]["datasets"]]
    except (KeyError, IndexError, TypeError, ValueError):
        version = ome.get("version", "0.4 or older")
        raise DeblurError(f"it is OME-Zarr {version}, but does not list its arrays as 0.1 to 0.5 do") from None
    return paths


def described_image(attrs: Mapping[str, Any], levels: Sequence[AnyArray], name: str) -> ImageData:
    """The image whose pyramid is `levels`, with all that the group's attributes say of it."""
    ome, own = ome_part(attrs), attrs.get(OWN_KEY)
    multiscale = ome["multiscales"][0]
    image = ImageData(levels[0], _letters(multiscale, levels[0].shape, name), name=name, levels=tuple(levels[1:]))
    image = described(
        image,
        scale_and_position=lambda: _geometry(multiscale, image.axes),
        channel_names=lambda: _channels(ome.get("omero", {}).get("channels", []), own or {}),
    )
    return image if own is None else described(image, record=lambda: _as_saved(image, own))


def _letters(multiscale: Mapping[str, Any], shape: tuple[int, ...], name: str) -> str:
    """Before version 0.3 there were always five axes, and in it they had names only."""
    axes = [each if isinstance(each, Mapping) else {"name": each} for each in multiscale.get("axes") or "tczyx"]
    names = [str(axis.get("name")).upper() for axis in axes]
    kinds = [axis.get("type") or AXIS_TYPES.get(name, "other") for axis, name in zip(axes, names, strict=True)]
    spatial = [name for name, kind in zip(names, kinds, strict=True) if kind == "space"]
    if not set(spatial) <= set("ZYX") or len(set(spatial)) < len(spatial):
        spatial = list("ZYX"[-len(spatial) :])
    free = iter("QABDE")
    letters = "".join(
        spatial.pop(0) if kind == "space" and spatial else {"time": "T", "channel": "C"}.get(kind) or next(free, "Q")
        for kind in kinds
    )
    if len(set(letters)) == len(letters) == len(shape) and set(letters) & set("ZYX"):
        return letters
    warn(f"The axes that {name} names do not fit its pixels, so they are taken as {guess_axes(shape)}.")
    return guess_axes(shape)


def _geometry(multiscale: Mapping[str, Any], letters: str) -> Fields:
    """The finest level's own transformations, followed by those of the whole pyramid."""
    scale, shift = np.ones(len(letters)), np.zeros(len(letters))
    for holder in (multiscale["datasets"][0], multiscale):
        for step in holder.get("coordinateTransformations") or []:
            if step["type"] == "scale":
                scale, shift = scale * step["scale"], shift * step["scale"]
            elif step["type"] == "translation":
                shift = shift + step["translation"]
    axes = multiscale.get("axes") or letters
    units = [axis.get("unit") if isinstance(axis, Mapping) else None for axis in axes]
    steps, unitless, origin = {}, {}, {}
    for letter, size, start, unit in zip(letters, scale.tolist(), shift.tolist(), units, strict=True):
        if letter in "TZYX":
            target = "s" if letter == "T" else "um"
            steps[letter] = positive(converted_to(target, size, unit))
            unitless[letter] = None if steps[letter] else positive(size)
            origin[letter] = converted_to(target, start, unit) if steps[letter] else start
    if not origin.get("T"):
        origin.pop("T", None)
    time_step, unit = steps.pop("T", None), shown_unit(units[-1])
    return {"spacing": steps, "unitless_spacing": unitless, "origin": origin, "time_step": time_step, "unit": unit}


def _channels(channels: Sequence[Mapping[str, Any]], own: Mapping[str, Any]) -> Fields:
    """The standard wants a colour for every channel, so those that were only filled in are dropped again."""
    filled = own.get("filled_colors", {})
    colors = [
        None if filled.get(str(at)) == each.get("color") else each.get("color") for at, each in enumerate(channels)
    ]
    return {"channel_names": [each.get("label") for each in channels], "channel_colors": list(map(hex_color, colors))}


def _as_saved(image: ImageData, own: Mapping[str, Any]) -> Fields:
    """What only this package stores, and the axes as they were before the image was stored."""
    letters, order = stored_axes(own["axes"])
    fields = dict(own_fields.unpacked(own))
    fields["origin"] = own.get("origin_off_axes", {}) | image.origin
    if letters == image.axes:
        back = [order.index(axis) for axis in range(len(order))]
        array, *levels = (level.transpose(back) for level in (image.array, *image.levels))
        fields |= {"array": array, "axes": own["axes"], "levels": tuple(levels)}
    return fields
