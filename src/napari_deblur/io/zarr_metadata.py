"""The OME-Zarr description of an image that is saved, in versions 0.4 and 0.5."""

from collections.abc import Mapping, Sequence
from typing import Any

from yaozarrs import v04, v05

from napari_deblur.backend.arrays import Shape
from napari_deblur.errors import DeblurError
from napari_deblur.io import own_fields
from napari_deblur.io.image_data import ImageData
from napari_deblur.io.metadata import hex_color
from napari_deblur.io.text import encodable

ZARR_FORMATS: Mapping[str, Any] = {"0.4": 2, "0.5": 3}
AXIS_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
OWN_KEY = "napari_deblur"
_ORDER = "TCZYX"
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
    units, steps, starts = zip(*(_along(image, letter) for letter in letters), strict=True)
    axes = [
        {"name": letter.lower(), "type": AXIS_TYPES[letter]} | ({"unit": unit} if unit else {})
        for letter, unit in zip(letters, units, strict=True)
    ]
    datasets = [
        {
            "path": str(level),
            "coordinateTransformations": [
                {"type": "scale", "scale": [step * by for step, by in zip(steps, binning, strict=True)]},
                # The centre of a binned pixel lies among those of the pixels that it covers.
                {
                    "type": "translation",
                    "translation": [at + s * (by - 1) / 2 for at, s, by in zip(starts, steps, binning, strict=True)],
                },
            ],
        }
        for level, binning in enumerate(factors)
    ]
    multiscale = {"name": encodable(image.name), "axes": axes, "datasets": datasets, "type": "mean"}
    channels, filled = _channels(image, ranges)
    model = (v04 if version == "0.4" else v05).Image.model_validate(
        {"multiscales": [multiscale], "omero": {"channels": channels}}
    )
    described: dict[str, Any] = model.model_dump(mode="json", exclude_none=True)
    off_axes = {letter: float(start) for letter, start in image.origin.items() if letter not in image.axes}
    own = own_fields.packed(image) | {"filled_colors": filled, "origin_off_axes": off_axes}
    return (described if version == "0.4" else {"ome": described}) | {OWN_KEY: own}


def _along(image: ImageData, letter: str) -> tuple[str | None, float, float]:
    """The unit of one axis, and its step and start in that unit."""
    start = image.origin.get(letter, 0.0) if letter in image.axes else 0.0
    if letter == "T" and image.time_step:
        return "second", image.time_step, start
    if letter in image.spacing:
        unit, per_unit = ("millimeter", 1e3) if image.unit == "mm" else ("micrometer", 1.0)
        return unit, image.spacing[letter] / per_unit, start / per_unit
    return None, image.unitless_spacing.get(letter, 1.0), start


def _channels(image: ImageData, ranges: Sequence[tuple[float, float]]) -> tuple[list[dict[str, Any]], dict[str, str]]:
    """How to show each channel, and by their numbers the colours that `image` left open."""
    usual = ["FFFFFF"] if len(ranges) == 1 else [*_COLOURS[2::-1], "FFFFFF"] if "S" in image.axes else _COLOURS
    own = {at: stated[1:].upper() for at, color in enumerate(image.channel_colors) if (stated := hex_color(color))}
    filled = {str(at): usual[at % len(usual)] for at in range(len(ranges)) if at not in own}
    channels = [
        {
            "label": encodable(image.channel_names[at]) if at < len(image.channel_names) else None,
            "color": own.get(at) or filled[str(at)],
            "window": {"min": low, "start": low, "end": high, "max": high},
            "active": True,
        }
        for at, (low, high) in enumerate(ranges)
    ]
    return channels, filled
