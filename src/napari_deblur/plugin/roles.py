"""What each layer is for, and so which image and PSF a user most likely means."""

import re
from collections.abc import Sequence
from typing import Any

from napari_deblur.plugin.layer_image import notes_of

_NAMED_ROLES = {"psf": r"psf|kernel", "frame": r"(?<![a-z])(flat|dark)(?![a-z]|.field)|flat.?field"}
_PSF_NAME = re.compile(r"(.+) PSF( \d+)?( \[\d+\])?")


def role_of(layer: Any) -> str:
    """`image`, `psf`, `frame`, or one of the roles of the layers that the widgets make, such as `result`."""
    notes = notes_of(layer)
    named = (role for role, pattern in _NAMED_ROLES.items() if re.search(pattern, layer.name.lower()))
    return str(notes.get("role") or next(named, "image"))


def likely_image(layers: Sequence[Any], active: Any) -> Any:
    """The selected layer, or else the first one, with raw images ahead of results and PSFs."""
    ranks = {"image": 0, "result": 1}
    return min(layers, key=lambda layer: (ranks.get(role_of(layer), 2), layer is not active), default=None)


def own_psf(image: Any, layers: Sequence[Any]) -> Any:
    """The first PSF layer that was made for `image` or is named after it, else None."""
    names = {image.name, notes_of(image).get("channel", {}).get("image", image.name)}
    for layer in _psf_layers(image, layers):
        named, owner = _PSF_NAME.fullmatch(layer.name), notes_of(layer).get("source")
        if owner == str(image.unique_id) or (owner is None and named and named[1] in names):
            return layer
    return None


def likely_psf(image: Any, layers: Sequence[Any]) -> Any:
    """The image's own PSF layer, else the first that belongs to no other image, open or closed, else None."""
    names = {layer.name for layer in layers}

    def is_free(layer: Any) -> bool:
        named = _PSF_NAME.fullmatch(layer.name)
        is_made = "source" in notes_of(layer) or layer.source.sample is not None
        return not (is_made or (named and named[1] in names))

    own = own_psf(image, layers)
    return next(filter(is_free, _psf_layers(image, layers)), None) if own is None else own


def _psf_layers(image: Any, layers: Sequence[Any]) -> list[Any]:
    return [layer for layer in layers if role_of(layer) == "psf" and layer is not image and layer.ndim <= image.ndim]
