"""An image's voxel size, position and time step as a layer's scale, translation and units, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_deblur.io.image_data import ImageData
from napari_deblur.io.units import micrometres, shown_unit


def placement_of(image: ImageData, letters: str) -> dict[str, Any]:
    """The attributes that put a layer with the axes `letters` where `image` lies."""
    per_unit = micrometres(1, image.unit) or 1
    placed = []
    for letter in letters:
        start = image.origin.get(letter, 0.0)
        if letter in image.spacing:
            placed.append((image.spacing[letter] / per_unit, start / per_unit, image.unit))
        elif letter == "T" and image.time_step:
            placed.append((image.time_step, start, "s"))
        else:
            placed.append((image.unitless_spacing.get(letter, 1.0), start, "pixel"))
    return dict(zip(("scale", "translate", "units"), zip(*placed, strict=True), strict=True))


def geometry_of(letters: str, attributes: Mapping[str, Any], notes: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of an `ImageData` that a layer's placement gives.

    A result lies on its source even if the true geometry was typed, or looked up in the file. That is then in its
    `notes`, and holds until the layer is given another scale.
    """
    scale = np.abs(np.broadcast_to(attributes.get("scale", 1.0), len(letters))).tolist()
    translate = np.broadcast_to(attributes.get("translate", 0.0), len(letters)).tolist()
    units = [str(unit or "pixel") for unit in attributes.get("units") or [None] * len(letters)]
    is_as_noted = list(notes.get("scale", ())) == scale
    # A scale without units is in micrometres by custom, but one that ends in 1 only sets an aspect ratio.
    by_custom = not is_as_noted and scale[-1] != 1 and not any(micrometres(1, unit) for unit in units)
    spacing: dict[str, float] = dict(notes.get("spacing", {})) if is_as_noted else {}
    origin, unitless, time_step = {}, {}, None
    for letter, step, start, unit in zip(letters, scale, translate, units, strict=True):
        factor = _seconds(unit) if letter == "T" else (1.0 if by_custom else micrometres(1, unit))
        if letter == "T" and factor:
            time_step = step * factor
        elif letter not in "ZYX":
            continue
        elif factor:
            spacing.setdefault(letter, step * factor)
        elif letter in spacing:
            factor = spacing[letter] / step
        elif step != 1:
            unitless[letter] = step
        if start:
            origin[letter] = start * (factor or 1)
    if is_as_noted and not origin and list(notes.get("translate", ())) == translate:
        origin = dict(notes["origin"])
    return {
        "spacing": {letter: spacing[letter] for letter in letters if letter in spacing},
        "origin": origin,
        "time_step": time_step or (notes.get("time_step") if "T" in letters else None),
        "unitless_spacing": unitless,
        "unit": shown_unit(units[-1]),
    }


def _seconds(unit: str) -> float | None:
    import pint

    one = pint.get_application_registry().Quantity(1.0, unit)  # type: ignore[no-untyped-call]
    return float(one.to("s").magnitude) if one.check("[time]") else None


def is_upright(attributes: Mapping[str, Any]) -> bool:
    """Whether a positive scale and a translation, which is all that files hold, say where the layer lies."""
    matrices = [np.atleast_2d(attributes[name]) for name in ("rotate", "affine") if attributes.get(name) is not None]
    return (
        all(np.allclose(matrix, np.eye(len(matrix))) for matrix in matrices)
        and not np.any(attributes.get("shear", 0))
        and bool(np.all(np.greater(attributes.get("scale", 1), 0)))
    )
