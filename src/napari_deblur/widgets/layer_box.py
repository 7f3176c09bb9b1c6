"""Drop-down lists that follow the viewer's layers."""

from collections.abc import Callable, Sequence
from typing import Any

from napari.layers import Image, Shapes
from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtWidgets import QComboBox

from napari_deblur.backend.arrays import Region
from napari_deblur.errors import DeblurError
from napari_deblur.plugin.regions import drawn_region, visible_region
from napari_deblur.plugin.roles import likely_image, role_of
from napari_deblur.widgets.layout import Column, button, labelled, narrowed, tooltip

Entry = tuple[str, Any, str]
"""The text, value and tooltip of one line of a list."""


def is_image(layer: Any) -> bool:
    """Whether `layer` is an image that is there to stay."""
    return isinstance(layer, Image) and role_of(layer) not in ("preview", "comparison")


class LayerBox(QComboBox):
    """The layers that `accepts`, top one first, between fixed entries. It keeps its choice as layers come and go."""

    changed = Signal()

    def __init__(
        self,
        viewer: Any,
        accepts: Callable[[Any], bool] = is_image,
        *,
        before: Sequence[Entry] = (),
        after: Sequence[Entry] = (),
    ) -> None:
        super().__init__()
        narrowed(self)
        self._viewer, self._accepts, self._before, self._after = viewer, accepts, before, after
        self._values: list[Any] = []
        self._reported: Any = None
        self._suggested: Any = None
        self.refill()
        self.activated.connect(self._note_pick)
        self.currentIndexChanged.connect(self._report)
        events = viewer.layers.events
        for event in (events.inserted, events.removed, events.reordered, events.renamed):
            event.connect(self.refill)

    @property
    def value(self) -> Any:
        return self._values[self.currentIndex()] if self._values else None

    @value.setter
    def value(self, value: Any) -> None:
        self.setCurrentIndex(self._values.index(value))

    @property
    def layers(self) -> list[Any]:
        return [layer for layer in reversed(self._viewer.layers) if self._accepts(layer)]

    def fallback(self) -> Any:
        """The choice when there was none, or its layer is gone."""
        return self._values[0]

    def refill(self, _event: object = None) -> None:
        kept = self.value
        entries = [*self._before, *((layer.name, layer, layer.name) for layer in self.layers), *self._after]
        self._values = [value for _, value, _ in entries]
        with QSignalBlocker(self):
            self.clear()
            for index, (text, _, tip) in enumerate(entries):
                self.addItem(text)
                self.setItemData(index, tooltip(tip), Qt.ItemDataRole.ToolTipRole)
            if kept in self._values:
                self.value = kept
            elif entries:
                self.value = self._suggested = self.fallback()
        self._report()

    def suggest(self, value: Any) -> None:
        """Choose `value`, unless the present choice is the user's own."""
        if self.value is self._suggested:
            self._suggested = value
            self.value = value

    def pick(self, value: Any) -> None:
        """Choose `value` as the user would."""
        self._note_pick()
        self.value = value

    def _note_pick(self) -> None:
        self._suggested = None

    def _report(self) -> None:
        if self.value is not self._reported:
            self._reported = self.value
            self.changed.emit()


class ImageBox(LayerBox):
    """The image to work on. Until the user picks one, it moves on to each image that is opened."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.setPlaceholderText("Open an image")
        viewer.layers.events.inserted.connect(self._follow)

    def fallback(self) -> Any:
        return likely_image(self.layers, self._viewer.layers.selection.active)

    def required(self) -> Any:
        if self.value is None:
            raise DeblurError("Open an image first, or try one from File > Open Sample > Deblur.")
        return self.value

    def _follow(self, event: Any) -> None:
        self.refill()
        if is_image(event.value) and role_of(event.value) == "image":
            self.suggest(event.value)


class OptionalLayerBox(LayerBox):
    """An image layer, or none."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer, before=[("None", None, "")])


class RegionBox(Column):
    """Where to work: the visible region, a drawn rectangle or, if `whole`, the whole image."""

    changed = Signal()

    def __init__(self, viewer: Any, images: ImageBox, *, whole: bool = False) -> None:
        super().__init__()
        self._viewer, self._images = viewer, images
        fixed = [("Whole image", "whole", ""), ("Visible region", "visible", "What is on screen.")]
        self.box = LayerBox(viewer, lambda layer: isinstance(layer, Shapes), before=fixed if whole else fixed[1:])
        self.draw_button = button("Draw", "Add a shapes layer, then drag a rectangle on the image.", self._draw)
        tip = "The part of the image to use. A shapes layer stands for the box around the shape drawn last."
        self.add(labelled("Region", tip, self.box, self.draw_button))
        self.box.changed.connect(self._watch)

    def _watch(self) -> None:
        if isinstance(self.box.value, Shapes):
            self.box.value.events.data.connect(self._on_drawn)
        self.changed.emit()

    def _on_drawn(self, _event: object) -> None:
        self.changed.emit()

    def region(self) -> Region | None:
        """The chosen pixels of the image, one thick along the sliders, or None for all of it."""
        image, choice = self._images.required(), self.box.value
        if isinstance(choice, Shapes):
            return drawn_region(self._viewer, image, choice)
        return visible_region(self._viewer, image) if choice == "visible" else None

    def _draw(self) -> None:
        image = self._images.value
        if image is None:
            return
        if not isinstance(self.box.value, Shapes):
            # Two axes only, so that the rectangle stays on screen from plane to plane.
            axes = 2 if min(self._viewer.dims.displayed) >= self._viewer.dims.ndim - 2 else image.ndim
            self.box.value = self._viewer.add_shapes(
                name="Deblur region",
                ndim=axes,
                scale=image.scale[-axes:],
                units=image.units[-axes:],
                axis_labels=image.axis_labels[-axes:],
                edge_color="yellow",
                face_color="transparent",
                edge_width=max(1, max(image.data.shape) / 400),
            )
        self._viewer.layers.selection.active = self.box.value
        self.box.value.mode = "add_rectangle"
