"""The layers that say which pixels to use and how to even them out: a mask, and flat and dark frames."""

from typing import Any

from napari.layers import Labels, Shapes
from qtpy.QtCore import Signal

from napari_deblur.widgets.layer_box import ImageBox, OptionalLayerBox
from napari_deblur.widgets.layout import ElidingBox, Fold, labelled
from napari_deblur.widgets.typed import Typed, typed_for

_USE = "mask use"


class Corrections(Fold):
    """The choices stay with the image that they were made for."""

    changed = Signal()

    def __init__(self, viewer: Any, images: ImageBox) -> None:
        super().__init__("Mask, flat and dark", "Leave pixels out, and take the detector's own pattern out.")
        self._images = images
        self._typed: Typed | None = None
        self.marks = OptionalLayerBox(viewer, lambda layer: isinstance(layer, Labels | Shapes))
        self.frames = {name: OptionalLayerBox(viewer, nothing="None, or the file's") for name in ("flat", "dark")}
        self._boxes = {"mask": self.marks, **self.frames}
        self.use = ElidingBox()
        self.use.addItem("are left as they are", "leave_out")
        self.use.addItem("alone are restored", "mask")
        self._use_row = labelled("Marked pixels", "Pixels that are left out do not affect the others.", self.use)
        self.content.add(
            labelled("Mask", "A labels or shapes layer. A shape goes through all planes.", self.marks),
            self._use_row,
            labelled("Flat frame", "An exposure with no specimen, or a stack of them.", self.frames["flat"]),
            labelled("Dark frame", "An exposure with no light, or a stack of them.", self.frames["dark"]),
        )
        for box in self._boxes.values():
            box.changed.connect(self._on_choice)
        self.use.currentIndexChanged.connect(self._on_choice)
        images.regrouped.connect(self._load)
        self._load()

    def keywords(self) -> dict[str, Any]:
        """As `restore_layer` takes them."""
        layers = {self.use.currentData(): self.marks.value, **{name: box.value for name, box in self.frames.items()}}
        return {name: layer for name, layer in layers.items() if layer is not None}

    def _load(self) -> None:
        typed, self._typed = typed_for(self._images.kin), None
        for name, box in self._boxes.items():
            box.value = typed.choice(name) if box.offers(typed.choice(name)) else None
        self.use.setCurrentIndex(typed.values.get(_USE, {}).get("index", 0))
        self._typed = typed
        self._on_choice()

    def _on_choice(self) -> None:
        if self._typed is None:
            return
        for name, box in self._boxes.items():
            self._typed.choose(name, box.value)
        self._typed.values[_USE] = {"index": self.use.currentIndex()}
        self._use_row.setVisible(self.marks.value is not None)
        self.set_remark(", ".join(name for name, box in self._boxes.items() if box.value is not None))
        if (mask := self.marks.value) is not None:
            for event in (mask.events.data, getattr(mask.events, "paint", mask.events.data)):
                event.connect(self._on_marked)
        self.changed.emit()

    def _on_marked(self, event: Any) -> None:
        if event.source is self.marks.value:
            self.changed.emit()
