"""A recipe put into the controls."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_deblur.errors import DeblurError, warn
from napari_deblur.plugin.channel_recipes import Channels, split_recipe
from napari_deblur.plugin.channels import channel_axis
from napari_deblur.plugin.layer_data import LayerData, frame_layer_data
from napari_deblur.plugin.layers import make_layer
from napari_deblur.plugin.optics import PER_CHANNEL, VOXEL
from napari_deblur.plugin.psf_layers import psf_layer_data
from napari_deblur.plugin.restoration import ready_psfs
from napari_deblur.plugin.source import Source
from napari_deblur.widgets.channel_table import TICK, Channel
from napari_deblur.widgets.corrections import Corrections
from napari_deblur.widgets.fields import as_text
from napari_deblur.widgets.method_chooser import MethodChooser
from napari_deblur.widgets.psf_chooser import PsfChooser
from napari_deblur.workflows.recipe import Recipe


def apply_recipe(
    recipe: Recipe, name: str, viewer: Any, psf: PsfChooser, method: MethodChooser, corrections: Corrections
) -> None:
    """Set the controls for the present image. The recipe's PSFs, frames and mask become hidden layers."""
    source, recipe = Source.of(psf.images.required()), recipe.loaded()
    has_channel_axis = len(psf.images.channels) == 1 and "C" in (recipe.axes or source.image.axes)
    if has_channel_axis:
        _set_axes(psf, source, recipe.axes)
    parts = dict(
        zip(
            psf.channels,
            split_recipe(recipe, _layout(psf, source, recipe), [c.optics for c in psf.channels]),
            strict=True,
        )
    )
    used = {channel: part for channel, part in parts.items() if part is not None}
    if not used:
        raise DeblurError("The recipe restores none of this image's channels.")
    first = next(iter(used.values()))
    if not has_channel_axis:
        _set_axes(psf, source, first.axes)
        parts = dict(zip(psf.channels, parts.values(), strict=True))
    _set_psf(psf, parts, name, viewer)
    whole = recipe if has_channel_axis else first
    for role, box in corrections.frames.items():
        frame = getattr(whole, role)
        box.pick(
            None if frame is None else _hidden(viewer, frame_layer_data(frame, f"{name} {role}", source.attributes))
        )
    corrections.marks.pick(None if whole.mask is None else _hidden(viewer, _mask_layer_data(whole.mask, name, source)))
    corrections.use.setCurrentIndex(corrections.use.findData("mask"))
    if whole.mask is not None and not whole.keep_masked:
        warn("The recipe fills in the pixels outside its mask. Here they are left as they are.")
    each = [recipe] if has_channel_axis else [part or first for part in parts.values()]
    method.set_method(recipe.method, *(part.parameters for part in each))


def _layout(psf: PsfChooser, source: Source, recipe: Recipe) -> Channels:
    """The image as the recipe sees it: with a channel axis, whether its channels are layers or not."""
    image = psf.image(psf.images.required())
    own = Channels(image.axes, image.array.shape)
    if "C" not in image.axes:
        own = channel_axis(image, source.inherited, len(psf.channels))
    return own.relabelled(recipe.axes)


def _set_axes(psf: PsfChooser, source: Source, axes: str | None) -> None:
    """Axes that only rename z mean plane by plane."""
    own, axes = source.image.axes, axes or source.image.axes
    source.described_by(Recipe(None, axes=axes))  # refuses axes that do not fit
    renamed = [letter for letter, other in zip(own, axes, strict=True) if letter != other]
    by_plane = renamed == ["Z"] and "C" not in set(axes) - set(own)
    psf.axes.set_values({"axes": axes if renamed and not by_plane else None})
    psf.by_plane.setChecked(by_plane)


def _set_psf(psf: PsfChooser, parts: dict[Channel, Recipe | None], name: str, viewer: Any) -> None:
    used = {channel: part for channel, part in parts.items() if part is not None}
    first = next(iter(used.values()))
    for channel in parts:
        psf.typed.values.setdefault(channel.key, {})[TICK] = channel in used
    voxel = {key: first.spacing.get(letters[-1]) for key, letters in VOXEL.items()}
    optics = [dict(next(iter(part.optics), {})) for part in used.values()]
    shared = [{key: value for key, value in each.items() if key not in PER_CHANNEL} for each in optics]
    is_one_text = all(isinstance(part.psf, str) and part.psf == first.psf for part in used.values())
    psf.measured.set_values({})
    if is_one_text and all(each == shared[0] for each in shared):
        psf.set_text(first.psf, voxel | shared[0])
        for channel, own in zip(used, optics, strict=True):
            in_text = psf.typed.values.get(channel.key, {})
            psf.set_own(channel, {key: as_text(value) for key, value in own.items()} | in_text)
    else:
        layers = _psf_layers(psf, list(used.items()), name, viewer)
        psf.voxel.set_values(voxel)
        psf.box.pick(layers[0])
        for channel, layer in zip(used, layers, strict=True):
            psf.typed.choose(channel.key, layer)
    psf.load()


def _psf_layers(psf: PsfChooser, used: Sequence[tuple[Channel, Recipe]], name: str, viewer: Any) -> list[Any]:
    """One for each channel, ready for use."""
    layers = []
    for channel, part in used:
        source = Source.of(channel.layer).with_axes(psf.image(channel.layer).axes)
        alone = source.channel(channel.index).described_by(part)
        ((weights, attributes, kind),) = psf_layer_data([(alone, ready_psfs(alone, part))])
        label = f" {channel.label}" * (len(used) > 1)
        layers.append(_hidden(viewer, (weights, attributes | {"name": f"{name}{label} PSF"}, kind)))
    return layers


def _mask_layer_data(mask: Any, name: str, source: Source) -> LayerData:
    marked = np.broadcast_to(mask, source.image.array.shape[-max(np.ndim(mask), 2 + source.attributes["rgb"]) :])
    marked = marked[..., 0] if source.attributes["rgb"] else marked
    placed = {key: list(source.attributes[key])[-marked.ndim :] for key in ("scale", "translate", "units")}
    return (marked != 0).astype(np.uint8), placed | {"name": f"{name} mask"}, "labels"


def _hidden(viewer: Any, layer_data: LayerData) -> Any:
    layer = viewer.add_layer(make_layer(layer_data))
    layer.visible = False
    return layer
