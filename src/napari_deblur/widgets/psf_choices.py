"""The entries of the PSF list, their forms, and the one that suits an image."""

from collections.abc import Mapping, Sequence
from typing import Any

from napari_deblur.options import Option, Range
from napari_deblur.plugin.optics import VOXEL
from napari_deblur.plugin.roles import likely_psf, own_psf
from napari_deblur.registry import Strategy, available, lookup
from napari_deblur.widgets.channel_table import Channel
from napari_deblur.widgets.form import OptionForm
from napari_deblur.widgets.layer_box import Entry

_ALWAYS_SHOWN = {"immersion_index", "sample_index", "diameter", "grid"}
_FIRST_SHOWN = 4
_LENGTH: dict[str, Any] = {"automatic": True, "range": Range(1e-9), "unit": "µm"}

VOXEL_OPTIONS = (
    Option("pixel_size", float, None, "The width of a pixel in the sample. It is saved with the result.", **_LENGTH),
    Option("z_step", float, None, "The distance between planes. It is saved with the result.", **_LENGTH),
)
AXES = Option(
    "axes",
    str,
    None,
    "One letter for each axis of the layer: T time, C channel, Z, Y, X, and S colour. The blur acts along Z, Y and X.",
    automatic=True,
)
PSF_BACKGROUND = Option(
    "psf_background", float, None, "The camera's offset in a measured PSF.", automatic=True, unit="counts"
)


def entries(kind: str) -> list[Entry]:
    strategies = [lookup(kind, name) for name in available(kind)]
    if kind == "psf":
        return [(f"Model: {each.name}", each, each.summary) for each in strategies]
    return [
        ("Estimate from the image" if each.name == "auto" else f"Estimate: {each.name}", each, each.summary)
        for each in strategies
    ]


def form_of(strategy: Strategy) -> OptionForm:
    """Without the voxel size, which is the image's whatever the PSF."""
    options = [option for option in strategy.options.values() if option.name not in VOXEL]
    first = 0 if strategy.name == "beads" else _FIRST_SHOWN
    folded = [each.name for each in options[first:] if not each.required and each.name not in _ALWAYS_SHOWN]
    return OptionForm(options, folded if len(folded) > 1 else ())


def model_in(optics: Mapping[str, Any]) -> Strategy | None:
    """The model that a file calls for."""
    name = optics.get("model", "widefield" if "na" in optics else None)
    return lookup("psf", name) if name in available("psf") and not optics.get("transmitted") else None


def suited_psf(channels: Sequence[Channel], layers: Sequence[Any], kinds: Sequence[str]) -> Any:
    """The image's own PSF layer, else its file's model, else a PSF layer of no other image, else the first choice."""
    suited = [own_psf(channel.layer, layers) for channel in channels]
    suited += [model_in(channel.optics) for channel in channels if "psf" in kinds]
    suited += [likely_psf(channel.layer, layers) for channel in channels[:1]]
    kind = next(kind for kind in kinds if kind != "layer")
    plain = lookup(kind, "gaussian" if kind == "psf" else available(kind)[0])
    return next((each for each in suited if each is not None), plain)
