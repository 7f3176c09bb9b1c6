"""OME-Zarr's description of an image, in versions 0.4 and 0.5."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pydantic
from yaozarrs import v04, v05

from napari_deblur.backend.arrays import AnyArray, Shape
from napari_deblur.errors import DeblurError
from napari_deblur.io.image_data import ImageData
from napari_deblur.io.json_values import plain
from napari_deblur.io.units import micrometres, shown_unit

ZARR_FORMATS: Mapping[str, Any] = {"0.4": 2, "0.5": 3}
_ORDER = "TCZYX"
_TYPES = {"T": "time", "C": "channel"}
_OWN_KEY = "napari_deblur"
_COLOURS = ("0000FF", "00FF00", "FF0000", "FF00FF", "00FFFF", "FFFF00")


def stored_axes(axes: str) -> tuple[str, tuple[int, ...]]:
    """The axes as a store has them, and the transposition that gets an image there.

    A store has no colour axis and no unnamed one, so these take the place of channels or time.
    """
    free = [letter for letter in "CT" if letter not in axes.upper()]
    others = sorted((letter for letter in axes.upper() if letter not in _ORDER), key=lambda letter: letter != "S")
    if len(others) > len(free) or sum(letter in "ZYX" for letter in axes.upper()) < 2:
        raise DeblurError(f"OME-Zarr holds two or three spatial axes and up to two others, but the image has {axes}.")
    letters = axes.upper().translate(str.maketrans(dict(zip(others, free, strict=False))))
    ordered = "".join(letter for letter in _ORDER if letter in letters)
    return ordered, tuple(map(letters.index, ordered))


def attributes(
    image: ImageData, factors: Sequence[Shape], ranges: Sequence[tuple[float, float]], version: str
) -> dict[str, Any]:
    """A group's attributes, for levels binned by `factors` and channels whose values span `ranges`."""
    letters, _ = stored_axes(image.axes)
    unit, per_unit = ("millimeter", 1e3) if image.unit == "mm" else ("micrometer", 1.0)
    steps = [image.spacing[letter] / per_unit if letter in image.spacing else 1.0 for letter in letters]
    axes = [
        {"name": letter.lower(), "type": _TYPES.get(letter, "space")}
        | ({"unit": unit} if letter in image.spacing else {})
        for letter in letters
    ]
    datasets = [
        {
            "path": str(level),
            "coordinateTransformations": [
                {"type": "scale", "scale": [step * by for step, by in zip(steps, binning, strict=True)]},
                # The centre of a binned pixel lies among those of the pixels that it covers.
                {
                    "type": "translation",
                    "translation": [s * (by - 1) / 2 for s, by in zip(steps, binning, strict=True)],
                },
            ],
        }
        for level, binning in enumerate(factors)
    ]
    multiscale = {"name": image.name, "axes": axes, "datasets": datasets, "type": "mean"}
    content = {"multiscales": [multiscale], "omero": {"channels": _channels(image, ranges)}}
    model = (v04 if version == "0.4" else v05).Image.model_validate(content)
    described: dict[str, Any] = model.model_dump(mode="json", exclude_none=True)
    own = {name: getattr(image, name) for name in ("axes", "optics", "inverted", "window", "record")}
    return (described if version == "0.4" else {"ome": described}) | {_OWN_KEY: plain(own)}


def _channels(image: ImageData, ranges: Sequence[tuple[float, float]]) -> list[dict[str, Any]]:
    colours = ["FFFFFF"] if len(ranges) == 1 else [*_COLOURS[2::-1], "FFFFFF"] if "S" in image.axes else _COLOURS
    return [
        {
            "label": image.channel_names[channel] if channel < len(image.channel_names) else None,
            "color": colours[channel % len(colours)],
            "window": {"min": low, "start": low, "end": high, "max": high},
            "active": True,
        }
        for channel, (low, high) in enumerate(ranges)
    ]


def ome_part(attrs: Mapping[str, Any]) -> Mapping[str, Any]:
    """What a group's attributes say by the OME-Zarr standard: 0.5 has it under one key."""
    part: Mapping[str, Any] = attrs.get("ome", attrs)
    return part


def multiscale_of(attrs: Mapping[str, Any]) -> Any:
    """The first pyramid that a group describes, validated."""
    entry = dict(ome_part(attrs)["multiscales"][0])
    version = str(entry.pop("version", None) or ome_part(attrs).get("version", "0.4"))
    if version not in ZARR_FORMATS:
        raise DeblurError(f"it is OME-Zarr {version}, and only {' and '.join(ZARR_FORMATS)} are read")
    # Units are left out of the check: many stores spell them in their own way.
    entry["axes"] = [{"name": axis["name"], "type": _axis_type(axis)} for axis in entry["axes"]]
    try:
        return (v04 if version == "0.4" else v05).Multiscale.model_validate(entry)
    except pydantic.ValidationError as error:
        raise DeblurError(f"its OME-Zarr description is invalid: {error.errors()[0]['msg']}") from error


def _axis_type(axis: Mapping[str, Any]) -> str:
    letter = str(axis["name"]).upper()
    return str(axis.get("type") or ("space" if letter in ("Z", "Y", "X") else _TYPES.get(letter, "other")))


def described_image(attrs: Mapping[str, Any], levels: Sequence[AnyArray], name: str) -> ImageData:
    """The image whose pyramid is `levels`, with all that the group's attributes say of it."""
    multiscale, ome = multiscale_of(attrs), ome_part(attrs)
    letters = _letters(multiscale.axes)
    if len(letters) != levels[0].ndim:
        raise DeblurError(f"it names {len(letters)} axes for an array of shape {levels[0].shape}")
    scale = multiscale.datasets[0].coordinateTransformations[0].scale
    common = multiscale.coordinateTransformations[0].scale if multiscale.coordinateTransformations else [1] * len(scale)
    units = [axis.get("unit") for axis in ome["multiscales"][0]["axes"]]
    steps = {letter: micrometres(a * b, unit) for letter, a, b, unit in zip(letters, scale, common, units, strict=True)}
    labels = [channel.get("label") for channel in ome.get("omero", {}).get("channels", [])]
    named = "C" in letters and len(labels) == levels[0].shape[letters.index("C")] and all(labels)
    image = ImageData(
        levels[0],
        letters,
        {letter: step for letter, step in steps.items() if step and letter in "ZYX"},
        name,
        channel_names=tuple(map(str, labels)) if named else (),
        levels=tuple(levels[1:]),
        unit=shown_unit(units[-1]),
    )
    return _with_own(image, attrs[_OWN_KEY]) if _OWN_KEY in attrs else image


def _letters(axes: Sequence[Any]) -> str:
    spatial = [axis.name.upper() for axis in axes if axis.type == "space"]
    if not set(spatial) <= set("ZYX") or len(set(spatial)) < len(spatial):
        spatial = list("ZYX"[-len(spatial) :])
    return "".join({"time": "T", "channel": "C"}.get(axis.type, "Q") for axis in axes[: -len(spatial)]) + "".join(
        spatial
    )


def _with_own(image: ImageData, own: Mapping[str, Any]) -> ImageData:
    """`image` with what only this package stores, and its axes as they were before it was stored."""
    letters, order = stored_axes(own["axes"])
    if letters == image.axes:
        back = [order.index(axis) for axis in range(len(order))]
        array, *levels = (level.transpose(back) for level in (image.array, *image.levels))
        image = replace(image, array=array, axes=own["axes"], levels=tuple(levels))
    window = tuple(own["window"]) if own["window"] else None
    return replace(image, optics=tuple(own["optics"]), inverted=own["inverted"], window=window, record=own["record"])
