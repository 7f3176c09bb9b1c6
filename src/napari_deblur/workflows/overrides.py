"""An image as a recipe describes it: the file's own axes, spacing and optics, with the recipe's over them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from napari_deblur.backend.arrays import checked_axes
from napari_deblur.errors import DeblurError, warn
from napari_deblur.io.image_data import ImageData
from napari_deblur.io.units import finite
from napari_deblur.workflows.recipe import Recipe

# A typed value is a rounded one.
_SAME_VALUE = 0.02
_WORDS = {
    "na": "NA",
    "wavelength": "emission wavelength",
    "excitation": "excitation wavelength",
    "immersion_index": "immersion medium's refractive index",
    "sample_index": "specimen's refractive index",
}


def as_described(image: ImageData, recipe: Recipe) -> ImageData:
    """`image` with the axes, spacing and optics that `recipe` overrides."""
    axes = checked_axes(recipe.axes or image.axes, tuple(image.array.shape))
    channels = image.array.shape[axes.index("C")] if "C" in axes else 1
    own, given = _by_channel(image, recipe, channels)
    spacing = {letter: step for letter, step in {**image.spacing, **recipe.spacing}.items() if letter in axes}
    # A position without a unit counted in the steps that now have one.
    scaled = {letter: step / image.unitless_spacing.get(letter, 1) for letter, step in spacing.items()}
    origin = {
        letter: start * (scaled[letter] if letter in spacing and letter in image.unitless_spacing else 1)
        for letter, start in image.origin.items()
    }
    return replace(
        image,
        axes=axes,
        spacing=spacing,
        unitless_spacing={letter: step for letter, step in image.unitless_spacing.items() if letter not in spacing},
        origin=origin,
        optics=tuple({**stated, **typed} for stated, typed in zip(own, given, strict=True)),
        channel_names=image.channel_names if len(image.channel_names) == channels else (),
        channel_colors=image.channel_colors if len(image.channel_colors) == channels else (),
    )


def _by_channel(image: ImageData, recipe: Recipe, channels: int) -> tuple[list[Mapping[str, Any]], ...]:
    """The file's optics and the recipe's, equally many. The recipe may leave out transmitted light."""
    own = list(image.optics) if len(image.optics) in (1, channels) else []
    given = list(recipe.optics)
    lit = [not each.get("transmitted") for each in own]
    if 1 < len(given) == sum(lit) < channels:
        given = [given.pop(0) if is_lit else {} for is_lit in lit]
    if len(given) not in (0, 1, channels):
        raise DeblurError(
            f"Optics are given for {len(given)} channels, but the image has {channels}. "
            "A comma parts the values of channels: write decimals with a point."
        )
    count = max(len(own), len(given))
    return tuple([each[at % len(each)] if each else {} for at in range(count)] for each in (own, given))


def warn_of_contradictions(image: ImageData, recipe: Recipe) -> None:
    """A recipe made for one objective is easily run on the files of another."""
    axes = (recipe.axes or image.axes).upper()
    own, given = _by_channel(image, recipe, image.array.shape[axes.index("C")] if "C" in axes else 1)
    found: dict[str, list[int]] = {}
    for channel, (stated, typed) in enumerate(zip(own, given, strict=True), 1):
        for name in typed:
            if _differ(stated.get(name), typed[name]):
                words = (
                    f"{_WORDS.get(name, name.replace('_', ' '))} {float(typed[name]):g} in place of {stated[name]:g}"
                )
                found.setdefault(words, []).append(channel)
    differences = [
        words + (f" (channel {', '.join(map(str, where))})" if len(where) < len(own) else "")
        for words, where in found.items()
    ]
    differences += [
        f"{letter.lower()} step {step:g} µm in place of {image.spacing[letter]:g}"
        for letter, step in recipe.spacing.items()
        if _differ(image.spacing.get(letter), step)
    ]
    if differences:
        warn(f"The settings override what {image.name} states: {'; '.join(differences)}.")


def _differ(stated: Any, typed: Any) -> bool:
    one, other = (None if isinstance(value, bool) else finite(value) for value in (stated, typed))
    return one is not None and other is not None and not math.isclose(one, other, rel_tol=_SAME_VALUE)
