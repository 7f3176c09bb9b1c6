"""What a file says of its pixels, read in parts: one that fails leaves the pixels and the other parts."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from napari_deblur import progress
from napari_deblur.io.image_data import ImageData
from napari_deblur.io.optics import with_transmitted
from napari_deblur.io.units import known, positive

Fields: TypeAlias = Mapping[str, Any]
"""Values for fields of `ImageData`. None leaves a field as it is, and `notes` are added to those it has."""


def described(image: ImageData, **parts: Callable[[], Fields]) -> ImageData:
    """`image` with the fields of each part. A part is named as a user would, with `_` for a space."""
    for name, part in parts.items():
        try:
            fields = known(part())
        except progress.Cancelled:
            raise
        except Exception:  # Odd metadata meets its parsers with errors of every type.
            fields = {"notes": [f"The file's {name.replace('_', ' ')} could not be read. The pixels are unaffected."]}
        notes = (*image.notes, *fields.pop("notes", ()))
        image = replace(image, **fields, notes=notes)
    return image


def consistent(image: ImageData) -> ImageData:
    """`image` without what is unknown, or does not fit its axes and its number of channels."""
    image = replace(image, axes=image.axes.upper())
    count, notes = image.sizes.get("C", 1), list(image.notes)
    if any(image.optics) and len(image.optics) not in (1, count):
        notes.append(f"The file gives optics for {len(image.optics)} channels but holds {count}, so none are used.")

    def fitting(values: Sequence[Any], *lengths: int) -> tuple[Any, ...]:
        return tuple(values) if len(values) in (count, *lengths) and any(values) else ()

    spacing = {letter: step for letter, step in known(image.spacing).items() if letter in image.axes}
    unitless = {
        letter: step
        for letter, step in known(image.unitless_spacing).items()
        if letter in image.axes and letter not in spacing and step != 1
    }
    if set(unitless) & set("ZYX"):
        notes.append("The file's pixel size has no unit. It is kept, but a PSF model needs it typed in micrometres.")
    origin = known(image.origin)
    image = replace(
        image,
        spacing=spacing,
        unitless_spacing=unitless,
        origin=origin if any(origin.values()) else {},
        time_step=image.time_step if "T" in image.axes else None,
        channel_names=tuple(str(name or "") for name in fitting(image.channel_names)),
        channel_colors=fitting(image.channel_colors),
        optics=fitting([known(each) for each in image.optics], 1),
        notes=tuple(dict.fromkeys(notes)),
    )
    return with_transmitted(image)


def squeezed(image: ImageData) -> ImageData:
    """`image` without the axes of one step that a format always has."""
    kept = "".join(letter for letter, size in image.sizes.items() if size > 1 or letter == "X")
    index = tuple(slice(None) if letter in kept else 0 for letter in image.axes)
    return replace(image, array=image.array[index], axes=kept, levels=tuple(level[index] for level in image.levels))


def hex_color(color: str | Sequence[float] | None) -> str | None:
    """`#rrggbb`, from hexadecimal RGB or ARGB, or from three values up to 255."""
    if color is None or isinstance(color, str):
        found = re.fullmatch(r"#?(?:[\da-f]{2})?([\da-f]{6})", (color or "").strip().lower())
        return f"#{found[1]}" if found else None
    return "#" + bytes(round(float(value)) for value in color[:3]).hex()


def typical_step(times: Sequence[float]) -> float | None:
    """The usual interval of a series whose frames are stamped one by one."""
    return positive(f"{np.median(np.diff(times)):.9g}") if len(times) > 1 else None
