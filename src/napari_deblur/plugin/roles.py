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


def likely_psf(image: Any, layers: Sequence[Any]) -> Any:
    """The first PSF layer named after `image`, else the first that belongs to no other image, else None."""
    names = {layer.name for layer in layers}
    owners = {
        layer: match[1] if (match := _PSF_NAME.fullmatch(layer.name)) else None
        for layer in layers
        if role_of(layer) == "psf" and layer is not image and layer.ndim <= image.ndim
    }
    own = [layer for layer, owner in owners.items() if owner == image.name]
    return next(iter(own or [layer for layer, owner in owners.items() if owner not in names]), None)
