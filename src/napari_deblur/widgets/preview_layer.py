"""The one layer that shows the live preview."""

from typing import Any

from napari.layers import Image

from napari_deblur.plugin.layer_data import LayerData
from napari_deblur.plugin.layers import make_layer
from napari_deblur.plugin.restoration import Restoration

LAYER_NAME = "Deblur preview"


class PreviewLayer:
    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.layer: Any = None

    def show(self, done: Restoration) -> None:
        layer_data = done.layer_data(LAYER_NAME, "preview", blending="translucent", opacity=1.0)
        array, attributes, _ = layer_data
        if self.layer is not None and (self.layer.data.ndim, self.layer.rgb) != (array.ndim, attributes["rgb"]):
            self.remove()
        if self.layer is None:
            self._add(layer_data)
            return
        self.layer.data = array
        for name in attributes.keys() - {"name", "rgb", "multiscale"}:
            setattr(self.layer, name, attributes[name])
        self.layer.visible = True

    def hide(self) -> None:
        if self.layer is not None:
            self.layer.visible = False

    def remove(self) -> None:
        layer, self.layer = self.layer, None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def _add(self, layer_data: LayerData) -> None:
        """Above the images and below any shapes, without taking the selection from the layer being drawn in."""
        layers = self._viewer.layers
        active = layers.selection.active
        mode = None if active is None else active.mode
        self.layer = make_layer(layer_data)
        self.layer.bounding_box.update({"points": False, "line_color": "orange", "visible": True})
        layers.insert(max(at for at, layer in enumerate(layers) if isinstance(layer, Image)) + 1, self.layer)
        if active is not None:
            layers.selection.active = active
            active.mode = mode
