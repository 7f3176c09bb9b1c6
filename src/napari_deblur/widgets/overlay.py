"""Passing layers, one for each channel, that together cover a part of the view."""

from collections.abc import Sequence
from typing import Any

from napari.layers import Image

from napari_deblur.plugin.layer_data import LayerData
from napari_deblur.plugin.layers import make_layer

_FIXED = ("name", "rgb", "multiscale")


class Overlay:
    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.layers: list[Any] = []
        self._form: list[Any] = []

    def show(self, pictures: Sequence[LayerData]) -> None:
        """The first picture hides what lies under it, and the others add to that."""
        pictures = [
            (array, attributes | {"blending": "additive" if at else "translucent_no_depth", "opacity": 1.0}, kind)
            for at, (array, attributes, kind) in enumerate(pictures)
        ]
        form = [(len(attributes["scale"]), *(attributes[name] for name in _FIXED)) for _, attributes, _ in pictures]
        if form != self._form or any(layer.multiscale for layer in self.layers):
            self.remove()
            self._form = form
            self._add(pictures)
            return
        for layer, (array, attributes, _) in zip(self.layers, pictures, strict=True):
            layer.data = array
            for name in attributes.keys() - _FIXED:
                setattr(layer, name, attributes[name])
            layer.visible = True

    def hide(self) -> None:
        for layer in self.layers:
            layer.visible = False

    def remove(self) -> None:
        layers, self.layers, self._form = self.layers, [], []
        for layer in layers:
            if layer in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def _add(self, pictures: Sequence[LayerData]) -> None:
        """Above the images and below any shapes, without taking the selection from the layer being drawn in."""
        layers = self._viewer.layers
        selected, active = list(layers.selection), layers.selection.active
        mode = None if active is None else active.mode
        self.layers = [make_layer(picture) for picture in pictures]
        self.layers[-1].bounding_box.update({"points": False, "line_color": "orange", "visible": True})
        for layer in self.layers:
            layers.insert(max(at for at, each in enumerate(layers) if isinstance(each, Image)) + 1, layer)
        layers.selection = selected
        if active is not None:
            active.mode = mode
