"""Where the PSF comes from: a layer, a model or an estimator, with the values that were typed for the image."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox

from napari_deblur.errors import DeblurError
from napari_deblur.io.image_data import ImageData
from napari_deblur.options import parse_spec
from napari_deblur.pipeline.psfs import BLIND
from napari_deblur.plugin.channels import channel_layers
from napari_deblur.plugin.layer_image import layer_image
from napari_deblur.plugin.optics import OPTICS, PER_CHANNEL, VOXEL, is_instrument
from napari_deblur.registry import Strategy, lookup
from napari_deblur.widgets import psf_choices
from napari_deblur.widgets.channel_table import Channel, ChannelTable, channels_in, is_ticked
from napari_deblur.widgets.fields import as_text
from napari_deblur.widgets.form import FormStack, OptionForm
from napari_deblur.widgets.layer_box import ImageBox, LayerBox, is_image
from napari_deblur.widgets.layout import Column, labelled
from napari_deblur.widgets.typed import Typed, typed_for
from napari_deblur.workflows.recipe import Recipe
from napari_deblur.workflows.restoring import as_described

SHARED = "image"
"""Where the values are kept that hold for the image under any model: its optics, voxel size and axes."""
_BY_PLANE = "by_plane"


class PsfChooser(Column):
    """The options of the PSF that is chosen in `row`. Its owner places that and the `table` apart from them."""

    changed = Signal()

    def __init__(self, viewer: Any, images: ImageBox, kinds: Sequence[str], label: str = "PSF") -> None:
        """`kinds` are `layer`, `psf` for the models and `estimator`, in the order to list them."""
        super().__init__()
        self.images, self.kinds = images, tuple(kinds)
        self.typed = Typed()
        self.channels: list[Channel] = []
        self._is_loading = False
        entries = [entry for kind in kinds if kind != "layer" for entry in psf_choices.entries(kind)]
        self.box = LayerBox(viewer, lambda layer: "layer" in kinds and is_image(layer), after=entries)
        tip = "The point spread function: the picture that the instrument makes of a single point."
        self.table = ChannelTable(viewer)
        self.row = Column(labelled(label, tip, self.box), self.table)
        self.forms = FormStack(psf_choices.form_of)
        self.measured = OptionForm([psf_choices.PSF_BACKGROUND])
        self.voxel = OptionForm(psf_choices.VOXEL_OPTIONS)
        self.axes = OptionForm([psf_choices.AXES])
        self.by_plane = QCheckBox()
        tip = "Treat each plane as a picture of its own, as for CT slices, and not as part of a volume."
        self._by_plane_row = labelled("Plane by plane", tip, self.by_plane)
        self.add(self.forms, self.measured, self.voxel, self.axes, self._by_plane_row)

        self.box.changed.connect(self._on_choice)
        self.box.activated.connect(self._on_choice)
        for changed in (self.forms.changed, self.measured.changed, self.voxel.changed):
            changed.connect(self._on_typed)
        self.axes.changed.connect(self._on_axes)
        self.by_plane.toggled.connect(self._on_axes)
        self.table.changed.connect(self.changed)
        images.regrouped.connect(self.load)
        events = viewer.layers.events
        for event in (events.inserted, events.removed, events.renamed):
            event.connect(self._on_layers, position="last")
        self.load()

    @property
    def strategy(self) -> Strategy | None:
        """The chosen model or estimator, or None for a layer."""
        return self.box.value if isinstance(self.box.value, Strategy) else None

    @property
    def form(self) -> OptionForm:
        return self.forms.current

    @property
    def ticked(self) -> list[Channel]:
        return [channel for channel in self.channels if len(self.channels) == 1 or is_ticked(channel, self.typed)]

    def image(self, layer: Any) -> ImageData:
        """The image in `layer`, with the axes that were typed if they fit it."""
        image = layer_image(layer)
        try:
            return as_described(image, Recipe(None, axes=self.typed.values.get(SHARED, {}).get("axes", "").strip()))
        except DeblurError:
            return image

    def psf_layers(self) -> list[Any]:
        """One for each channel, if a layer is chosen. The channels of a PSF go with the image's in their order."""
        if self.strategy is not None or self.box.value is None:
            return []
        kin, own = channel_layers(self.box.value, self.box.layers[::-1]), self.images.kin
        usual = dict.fromkeys(self.channels, self.box.value)
        if len(kin) == len(own) > 1:
            usual |= {each: kin[own.index(each.layer)] for each in self.channels if each.layer in own}
        for channels in (self.channels, self.ticked):
            usual |= dict(zip(channels, kin, strict=True)) if len(kin) == len(channels) > 1 else {}
        chosen = [self.typed.choice(each.key) if len(self.channels) > 1 else None for each in self.channels]
        return [psf if self.box.offers(psf) else usual[each] for psf, each in zip(chosen, self.channels, strict=True)]

    def set_text(self, text: str, optics: Mapping[str, Any]) -> None:
        """Choose the model or estimator in `text`, with `optics` for the options that it leaves out."""
        name, options = parse_spec(text)
        strategy = lookup("estimator", options.pop("method", "auto")) if name == BLIND else lookup("psf", name)
        values = {key: value for key, value in optics.items() if key in (*strategy.options, *VOXEL)} | options
        self.box.pick(strategy)
        self._on_choice()
        self.voxel.set_values({key: values.pop(key) for key in VOXEL if key in values})
        self.form.set_values(values)
        for channel in self.channels:
            self.set_own(channel, {key: as_text(values[key]) for key in PER_CHANNEL if key in values})
        self.load()

    def set_own(self, channel: Channel, values: Mapping[str, Any]) -> None:
        """Replace the wavelengths that were typed for `channel`. `load` shows them."""
        _replace(self.typed.values.setdefault(channel.key, {}), PER_CHANNEL, values)

    def load(self) -> None:
        """Show what was typed and chosen for the present image."""
        if self._is_loading:
            return
        with self._loading():
            self.typed = typed_for(self.images.kin)
            shared = self.typed.values.get(SHARED, {})
            for form in (self.measured, self.voxel, self.axes):
                form.set_typed(shared)
            self.by_plane.setChecked(shared.get(_BY_PLANE, False))
            self._show_channels()
        self.changed.emit()

    @contextmanager
    def _loading(self) -> Iterator[None]:
        """Controls that are set inside are not taken to be typed."""
        self._is_loading = True
        try:
            yield
        finally:
            self._is_loading = False

    def _show_channels(self) -> None:
        self.channels = [each for layer in self.images.channels for each in channels_in(layer, self.image(layer))]
        self._choose()
        self.forms.switch_to(self.strategy)
        kept = self.typed.values
        self.form.set_typed(
            {name: v for name in self.form.options if (v := kept.get(self._home(name), {}).get(name)) is not None}
        )
        in_table = [name for name in PER_CHANNEL if name in self.form.options and len(self.channels) > 1]
        self.table.fill(self.channels, self.typed, [self.form.options[name] for name in in_table], self.psf_layers())
        self.form.show_known(self._from_file() if is_instrument(self.strategy) else {}, unused=in_table)
        self.measured.setVisible(self.strategy is None)
        self._show_geometry()

    def _choose(self) -> None:
        if self.box.offers(chosen := self.typed.choice(self.kinds)):
            self.box.pick(chosen)
        else:
            self.box.suggest(psf_choices.suited_psf(self.channels, self.box.layers, self.kinds))

    def _from_file(self) -> dict[str, Any]:
        """The optics that are known for every channel that is to be restored."""
        optics = [channel.optics for channel in self.ticked] or [{}]
        return {name: [each[name] for each in optics] for name in set.intersection(*map(set, optics))}

    def _show_geometry(self) -> None:
        image = self.image(self.channels[0].layer) if self.channels else None
        axes, spacing = (image.axes, image.spacing) if image else ("YX", {})
        is_volume = set("ZYX") <= set(axes)
        self.axes.show_chosen({"axes": axes} if image else {})
        self.axes.setVisible(len(axes.replace("S", "")) > 2)
        self._by_plane_row.setVisible(is_volume)
        known = {name: spacing[letters[-1]] for name, letters in VOXEL.items() if letters[-1] in spacing}
        needed = [
            name for name in VOXEL if self.strategy and is_instrument(self.strategy) and name in self.strategy.options
        ]
        needed = needed[:1] if is_volume and self.by_plane.isChecked() else needed
        self.voxel.show_known(known, needed, unused=() if "Z" in axes else ["z_step"])

    def _home(self, name: str) -> Hashable:
        """Where the value of the form's option `name` is kept."""
        if not is_instrument(self.strategy) or name not in OPTICS:
            return self.strategy
        return self.channels[0].key if name in PER_CHANNEL and len(self.channels) == 1 else SHARED

    def _on_choice(self) -> None:
        if not self._is_loading:
            self.typed.choose(self.kinds, self.box.value if self.box.is_users else None)
            for channel in self.channels:
                self.typed.choose(channel.key, None)
            self.load()

    def _on_typed(self) -> None:
        if self._is_loading:
            return
        typed, kept = self.form.typed(), self.typed.values
        for name in self.form.options:
            _replace(kept.setdefault(self._home(name), {}), [name], typed)
        for form in (self.measured, self.voxel, self.axes):
            _replace(kept.setdefault(SHARED, {}), list(form.options), form.typed())
        kept[SHARED][_BY_PLANE] = self.by_plane.isChecked()
        self.changed.emit()

    def _on_axes(self) -> None:
        if not self._is_loading:
            self._on_typed()
            with self._loading():
                self._show_channels()

    def _on_layers(self, event: Any) -> None:
        """A PSF layer that comes or goes may be the one that suits."""
        if event.type == "renamed" or not is_image(event.value):
            is_outdated = event.type == "renamed"
        else:
            suited = psf_choices.suited_psf(self.channels, self.box.layers, self.kinds)
            is_outdated = self.strategy is None or (not self.box.is_users and suited is not self.box.value)
        if is_outdated:
            self.load()


def _replace(kept: dict[str, Any], names: Sequence[str], values: Mapping[str, Any]) -> None:
    for name in names:
        kept.pop(name, None)
    kept.update({name: values[name] for name in names if name in values})
