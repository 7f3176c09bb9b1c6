"""The choice of a part of the image."""

from typing import Any

from napari.layers import Shapes
from qtpy.QtCore import Signal

from napari_deblur.backend.arrays import Region
from napari_deblur.plugin.regions import drawn_region, visible_region
from napari_deblur.widgets.layer_box import ImageBox, LayerBox
from napari_deblur.widgets.layout import Column, button, labelled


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
            self.box.value = add_shapes_on(self._viewer, image, "Deblur region")
        self._viewer.layers.selection.active = self.box.value
        self.box.value.mode = "add_rectangle"


def add_shapes_on(viewer: Any, image: Any, name: str) -> Any:
    """An empty shapes layer on the pixels of `image`. It has two axes only, so that it stays from plane to plane."""
    axes = 2 if min(viewer.dims.displayed) >= viewer.dims.ndim - 2 else image.ndim
    placed = {key: getattr(image, key)[-axes:] for key in ("scale", "translate", "units", "axis_labels")}
    width = max(1, max(image.data.shape) / 400)
    return viewer.add_shapes(
        name=name, ndim=axes, edge_color="yellow", face_color="transparent", edge_width=width, **placed
    )
