"""PSFs as layers, and back."""

import uuid
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_deblur.errors import DeblurError
from napari_deblur.io.psf_files import psf_of
from napari_deblur.io.psf_images import psf_image
from napari_deblur.plugin.layer_data import METADATA_KEY, LayerData
from napari_deblur.plugin.layer_image import layer_image, notes_of
from napari_deblur.plugin.source import Source
from napari_deblur.psf.kernel import Psf
from napari_deblur.psf.varying import VaryingPsf


def psf_layer_data(made: Sequence[tuple[Source, Sequence[Psf]]]) -> list[LayerData]:
    """A layer for each PSF of each source. Several are the channels of one image, and so are chosen together."""
    layers = [
        _layer(source, psf, f"{source.image.name} PSF" + f" {number}" * (len(psfs) > 1))
        for source, psfs in made
        for number, psf in enumerate(psfs, start=1)
    ]
    group = uuid.uuid4().hex
    for index, (_, attributes, _) in enumerate(layers if len(layers) > 1 else ()):
        attributes["metadata"][METADATA_KEY]["channel"] = {"group": group, "index": index, "axis": 0}
    return layers


def _layer(source: Source, psf: Psf, name: str) -> LayerData:
    """On the grid of `source`: at its top left, with the focus at its middle plane. A varying PSF is a mosaic."""
    picture = psf_image([psf])
    weights = np.atleast_2d(np.array(picture.array))
    axes = source.blurred_axes(Psf(weights))
    depth = source.shape[axes[0]] // 2 - len(weights) // 2
    placed = source.shifted([depth * (len(axes) == 3 and axis == axes[0]) for axis in range(len(source.shape))])
    attributes: dict[str, Any] = {
        key: [placed.attributes[key][axis] for axis in axes] for key in ("scale", "translate", "units", "axis_labels")
    }
    letters = "".join(source.image.axes[axis] for axis in axes)
    notes = {
        "role": "psf",
        "source": source.inherited.get("source"),
        "psf": psf,
        "optics": list(picture.optics),
        "axes": letters,
        "labels": attributes["axis_labels"],
        "spacing": {letter: step for letter, step in source.image.spacing.items() if letter in letters},
        "scale": np.abs(attributes["scale"]).tolist(),
    }
    look = {"rgb": False, "colormap": "magma", "gamma": 0.6, "contrast_limits": (0, float(weights.max()))}
    return weights, attributes | look | {"name": name, "metadata": {METADATA_KEY: notes}}, "image"


def layer_psfs(layer: Any) -> tuple[Psf, ...]:
    """The PSF in `layer`, or one for each of its channels."""
    try:
        psfs = [psf_of(channel) for channel in layer_image(layer).channels()]
    except DeblurError as error:
        raise DeblurError(f"Cannot use {layer.name!r} as a PSF. {error}") from error
    notes = notes_of(layer)
    if (made := notes.get("psf")) is None or isinstance(made, VaryingPsf):
        return tuple(psfs)
    # The PSF itself knows more than its picture: a microscope's has the whole haze.
    is_untouched = np.array_equal(layer.data, made.array) and np.abs(layer.scale).tolist() == notes["scale"]
    if is_untouched and made.spacing is not None:
        return (made,)
    # Under its maker's name, a PSF is not searched for a camera offset as a measured one is.
    return tuple(Psf(psf.array, psf.spacing, name=made.name, parameters=made.parameters) for psf in psfs)
