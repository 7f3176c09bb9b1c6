"""Where the PSF comes from: a layer, a model or an estimator, with their options."""

from collections.abc import Mapping, Sequence
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox

from napari_deblur.errors import DeblurError
from napari_deblur.io.image_data import ImageData
from napari_deblur.options import Option
from napari_deblur.pipeline.psfs import BLIND
from napari_deblur.plugin.layer_image import layer_image
from napari_deblur.plugin.roles import likely_psf
from napari_deblur.psf.models import parse_model
from napari_deblur.registry import Strategy, available, lookup
from napari_deblur.widgets.fields import as_text
from napari_deblur.widgets.form import FormStack, OptionForm
from napari_deblur.widgets.layer_box import Entry, ImageBox, LayerBox, is_image
from napari_deblur.widgets.layout import Column, labelled

_ALWAYS_SHOWN = {"immersion_index", "pixel_size", "z_step"}
_FIRST_SHOWN = 4
_AXES = Option(
    "axes",
    str,
    None,
    "One letter for each axis of the image: T time, C channel, Z, Y, X, and S colour. The blur acts along Z, Y and X.",
    automatic=True,
)
_PSF_BACKGROUND = Option(
    "psf_background", float, None, "The camera's offset in a measured PSF.", automatic=True, unit="counts"
)


def _entries(kind: str) -> list[Entry]:
    strategies = [lookup(kind, name) for name in available(kind)]
    if kind == "psf":
        return [(f"Model: {each.name}", each, each.summary) for each in strategies]
    return [
        ("Estimate from the image" if each.name == "auto" else f"Estimate: {each.name}", each, each.summary)
        for each in strategies
    ]


def _form(strategy: Strategy) -> OptionForm:
    rest = list(strategy.options.values())[_FIRST_SHOWN:]
    folded = [option.name for option in rest if not option.required and option.name not in _ALWAYS_SHOWN]
    return OptionForm(strategy.options.values(), folded if len(folded) > 1 else ())


def _from_file(image: ImageData) -> dict[str, Any]:
    """The optics that are known for every channel, and the voxel size."""
    names = set.intersection(*map(set, image.optics)) if image.optics else set()
    voxel = {"pixel_size": image.spacing.get("X"), "z_step": image.spacing.get("Z")}
    optics = {name: [channel[name] for channel in image.optics] for name in names}
    return optics | {name: step for name, step in voxel.items() if step}


class PsfChooser(Column):
    """The options of the PSF that is chosen in `row`, which its owner places apart from them."""

    changed = Signal()

    def __init__(self, viewer: Any, images: ImageBox, kinds: Sequence[str], label: str = "PSF") -> None:
        """`kinds` are `layer`, `psf` for the models and `estimator`, in the order to list them."""
        super().__init__()
        self._images, self._kinds = images, kinds
        entries = [entry for kind in kinds if kind != "layer" for entry in _entries(kind)]
        self.box = LayerBox(viewer, lambda layer: "layer" in kinds and is_image(layer), after=entries)
        tip = "The point spread function: the picture that the instrument makes of a single point."
        self.row = labelled(label, tip, self.box)
        self.forms = FormStack(_form)
        self.measured = OptionForm([_PSF_BACKGROUND])
        self.axes = OptionForm([_AXES])
        self.by_plane = QCheckBox()
        tip = (
            "Treat each plane as a picture of its own, as for CT slices or a time series, and not as part of a volume."
        )
        self._by_plane_row = labelled("Plane by plane", tip, self.by_plane)
        self.add(self.forms, self.measured, self.axes, self._by_plane_row)

        self.box.changed.connect(self._refresh)
        self.axes.changed.connect(self._refresh)
        self.by_plane.toggled.connect(self._refresh)
        self.forms.changed.connect(self.changed)
        self.measured.changed.connect(self.changed)
        images.changed.connect(self._adapt)
        for event in (viewer.layers.events.inserted, viewer.layers.events.removed):
            event.connect(self._suggest, position="last")
        self._adapt()

    @property
    def strategy(self) -> Strategy | None:
        """The chosen model or estimator, or None for a layer."""
        return self.box.value if isinstance(self.box.value, Strategy) else None

    @property
    def form(self) -> OptionForm:
        return self.forms.current

    def psf(self) -> Any:
        """The layer, or the model or estimator as text such as `gaussian:sigma=2`."""
        if self.strategy is None:
            if self.box.value is self._images.value:
                raise DeblurError("The image is chosen as its own PSF. Choose another layer, a model or an estimate.")
            return self.box.value
        name, options = self.strategy.name, self.form.values()
        if self.strategy.kind == "estimator":
            name, options = BLIND, options if name == "auto" else {"method": name, **options}
        written = ",".join(f"{key}={as_text(value).replace(', ', ',')}" for key, value in options.items())
        return f"{name}:{written}" if written else name

    def keywords(self) -> dict[str, Any]:
        """What was set beside the PSF, as keywords of `restore_layer`."""
        keywords = (self.measured.values() if self.strategy is None else {}) | self.axes.values()
        axes = self._axes_of(layer_image(self._images.required()))
        if self.by_plane.isChecked() and _is_volume(axes):
            keywords["axes"] = axes.replace("Z", next(letter for letter in "TIJKLMN" if letter not in axes))
        return keywords

    def set_text(self, text: str, optics: Mapping[str, Any]) -> None:
        """Choose the model or estimator in `text`, with `optics` for the options that it leaves out."""
        name, options = parse_model(text)
        strategy = lookup("estimator", options.pop("method", "auto")) if name == BLIND else lookup("psf", name)
        self.box.pick(strategy)
        self.form.set_values({key: value for key, value in optics.items() if key in strategy.options} | options)

    def _axes_of(self, image: ImageData) -> str:
        return str(self.axes.values().get("axes") or image.axes).strip().upper()

    def _adapt(self) -> None:
        self.axes.set_values({})
        self._suggest()
        self._refresh()

    def _suggest(self, _event: object = None) -> None:
        """A PSF layer that goes with the image, else the model that its file calls for, else a plain one."""
        layer = self._images.value
        optics = (layer_image(layer).optics or [{}])[0] if layer is not None else {}
        model = optics.get("model", "widefield" if "na" in optics else None)
        if layer is not None and (paired := likely_psf(layer, self.box.layers)) is not None:
            self.box.suggest(paired)
        elif "psf" in self._kinds and model in available("psf"):
            self.box.suggest(lookup("psf", model))
        else:
            kind = next(kind for kind in self._kinds if kind != "layer")
            self.box.suggest(lookup(kind, "gaussian" if kind == "psf" else available(kind)[0]))

    def _refresh(self) -> None:
        self.forms.switch_to(self.strategy)
        self.measured.setVisible(self.strategy is None)
        image = None if self._images.value is None else layer_image(self._images.value)
        axes = self._axes_of(image) if image else "YX"
        self.axes.show_chosen({"axes": image.axes} if image else {})
        self.axes.setVisible(image is not None and len(image.axes.replace("S", "")) > 2)
        self._by_plane_row.setVisible(_is_volume(axes))
        needed = []
        if "z_step" in self.form.rows:  # a model in physical units
            has_depth = "Z" in axes and not (_is_volume(axes) and self.by_plane.isChecked())
            self.form.rows["z_step"].setVisible(has_depth)
            needed = ["pixel_size", "z_step"] if has_depth else ["pixel_size"]
        is_model = self.strategy is not None and self.strategy.kind == "psf"
        self.form.show_known(_from_file(image) if image and is_model else {}, needed)
        self.changed.emit()


def _is_volume(axes: str) -> bool:
    return set("ZYX") <= set(axes)
