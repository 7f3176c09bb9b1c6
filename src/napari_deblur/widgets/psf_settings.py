"""What a PSF chooser's controls come to: the arguments of `restore_layer`, and where they depart from the file."""

import math
from collections.abc import Iterator
from typing import Any

from napari_deblur.errors import DeblurError
from napari_deblur.options import write_spec
from napari_deblur.pipeline.psfs import BLIND
from napari_deblur.plugin.channel_recipes import UNCHANGED
from napari_deblur.plugin.layer_image import layer_image
from napari_deblur.plugin.optics import OPTICS, PER_CHANNEL, VOXEL, is_instrument, spacing_in
from napari_deblur.plugin.wording import by_channel, listed
from napari_deblur.registry import Strategy
from napari_deblur.widgets.channel_table import Channel
from napari_deblur.widgets.fields import as_text, label_of
from napari_deblur.widgets.form import ask_for, checked
from napari_deblur.widgets.psf_choices import model_in
from napari_deblur.widgets.psf_chooser import SHARED, PsfChooser

_SAME_WITHIN = 0.005


def psf_arguments(chooser: PsfChooser) -> dict[Any, tuple[Any, dict[str, Any]]]:
    """For each layer with a ticked channel, its PSF and the keywords that go with that."""
    chooser.images.required()
    if not chooser.ticked:
        raise DeblurError("Tick at least one channel.")
    ask_for([*chooser.form.missing(), *_missing_wavelengths(chooser), *chooser.voxel.missing()])
    keywords = (chooser.measured.values() if chooser.strategy is None else {}) | chooser.axes.values()
    if spacing := spacing_in(chooser.voxel.values()):
        keywords["spacing"] = spacing
    arguments = {}
    for layer in dict.fromkeys(channel.layer for channel in chooser.ticked):
        channels = [channel for channel in chooser.channels if channel.layer is layer]
        psfs, optics = [_psf(chooser, each) for each in channels], [_optics(chooser, each) for each in channels]
        own = keywords | _axes(chooser, layer)
        if any(optics):
            own["optics"] = optics[0] if all(each == optics[0] for each in optics) else optics
        arguments[layer] = psfs[0] if all(each == psfs[0] for each in psfs) else psfs, own
    return arguments


def _axes(chooser: PsfChooser, layer: Any) -> dict[str, str]:
    """Plane by plane, z goes under a letter along which nothing is blurred."""
    axes = chooser.image(layer).axes
    if not (chooser.by_plane.isChecked() and set("ZYX") <= set(axes)):
        return {}
    return {"axes": axes.replace("Z", next(letter for letter in "TIJKLMN" if letter not in axes))}


def _strategy(chooser: PsfChooser, channel: Channel) -> Strategy | None:
    """The channels of one file may have been taken in different ways."""
    follows_file = is_instrument(chooser.strategy) and not chooser.box.is_users
    return (model_in(channel.optics) if follows_file else None) or chooser.strategy


def _psf(chooser: PsfChooser, channel: Channel) -> Any:
    """A layer, or a model or an estimator as text such as `gaussian:sigma=2`."""
    if (strategy := _strategy(chooser, channel)) is None:
        layer = chooser.psf_layers()[chooser.channels.index(channel)]
        if layer in chooser.images.channels:
            raise DeblurError("The image is chosen as its own PSF. Choose another layer, a model or an estimate.")
        return layer
    values = {name: value for name, value in chooser.form.values().items() if name in strategy.options}
    if strategy.kind == "estimator":
        return write_spec(BLIND, values if strategy.name == "auto" else {"method": strategy.name, **values})
    return write_spec(strategy.name, {k: v for k, v in values.items() if not (is_instrument(strategy) and k in OPTICS)})


def _optics(chooser: PsfChooser, channel: Channel) -> dict[str, Any]:
    """What overrides the file's optics for `channel`."""
    is_transmitted = channel.optics.get("transmitted")
    if channel not in chooser.ticked:
        return {} if is_transmitted else {UNCHANGED: True}
    optics: dict[str, Any] = {"transmitted": False} if is_transmitted else {}
    if is_instrument(chooser.strategy):
        typed = chooser.form.typed() | chooser.typed.values.get(channel.key, {})
        options = [option for name, option in chooser.form.options.items() if name in OPTICS and name in typed]
        optics |= {each.name: value for each in options if (value := checked(each, typed[each.name])) is not None}
    return optics


def _missing_wavelengths(chooser: PsfChooser) -> Iterator[str]:
    options = [option for name, option in chooser.form.options.items() if name in PER_CHANNEL and option.required]
    for option in options if len(chooser.channels) > 1 else ():
        if lacking := [
            each.label for each in chooser.ticked if option.name not in {**each.optics, **_optics(chooser, each)}
        ]:
            yield f"{label_of(option)} of {listed(lacking)} (untick any that is not fluorescence)"


def contradictions(chooser: PsfChooser) -> list[str]:
    """A sentence for each value that was typed or chosen, where the file states another."""
    found, options = [], chooser.form.options | chooser.voxel.options
    for channel in chooser.ticked:
        spacing = layer_image(channel.layer).spacing
        stated = {**channel.optics, **{name: spacing.get(letters[-1]) for name, letters in VOXEL.items()}}
        for name, value in (_optics(chooser, channel) | chooser.voxel.values()).items():
            known = stated.get(name)
            if name in options and known and value and not math.isclose(value, known, rel_tol=_SAME_WITHIN):
                words = (
                    f"{label_of(options[name])} is set to {as_text(value, 4)}, but the file says {as_text(known, 4)}."
                )
                found.append((channel.label, words))
        used, model = _strategy(chooser, channel), channel.optics.get("model")
        if used is not None and is_instrument(used) and model not in (None, used.name):
            found.append((channel.label, f"The model is {used.name}, but the file says {model}."))
    return by_channel(found, [channel.label for channel in chooser.ticked])


def return_to_file(chooser: PsfChooser) -> None:
    """Forget what was typed or chosen, wherever the file states a value."""
    kept = chooser.typed.values
    for channel in chooser.channels:
        spacing = layer_image(channel.layer).spacing
        for name in [*channel.optics, *(name for name, letters in VOXEL.items() if letters[-1] in spacing)]:
            for home in (SHARED, channel.key):
                kept.get(home, {}).pop(name, None)
        if is_instrument(chooser.strategy) and "model" in channel.optics:
            chooser.typed.choose(chooser.kinds, model_in(channel.optics))
    chooser.load()
