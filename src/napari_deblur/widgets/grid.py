"""Layers side by side in napari's grid, and the viewer put back as it was."""

from collections.abc import Sequence
from typing import Any

from napari_deblur.plugin.layer_data import LayerData
from napari_deblur.plugin.layers import make_layer


class Grid:
    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.layers: list[Any] = []
        self._hidden: list[Any] = []
        self._view: tuple[dict[str, Any], dict[str, Any]] | None = None

    def open(self, pictures: Sequence[LayerData]) -> None:
        """Show only `pictures`, each under its name, and all but the first in the same contrast."""
        self.close()
        viewer, grid, camera = self._viewer, self._viewer.canvas.grid, self._viewer.scene.camera
        self._view = grid.model_dump(), {"center": camera.center, "zoom": camera.zoom}
        self._hidden = [layer for layer in viewer.layers if layer.visible]
        self.layers = [viewer.add_layer(make_layer(picture)) for picture in pictures]
        for layer in self._hidden:
            layer.visible = False
        for layer in self.layers:
            layer.name_overlay.visible = True
        for layer in self.layers[2:]:
            layer.contrast_limits = self.layers[1].contrast_limits
        grid.update({"stride": 1, "shape": (-1, -1), "spacing": 4, "enabled": True})
        shown = list(viewer.dims.displayed)[-2:]
        corners = viewer.layers.get_extent(self.layers).world[:, [axis - viewer.dims.ndim for axis in shown]]
        if viewer.dims.ndisplay == 2:
            camera.center = tuple(corners.mean(0))
            camera.zoom = 0.97 * min(viewer.canvas.viewbox_size(viewer.layers) / (corners[1] - corners[0]))

    def close(self) -> None:
        if self._view is None:
            return
        viewer, (grid, camera), self._view = self._viewer, self._view, None
        for layer in self._hidden:
            layer.visible = True
        viewer.canvas.grid.update(grid)
        for layer in self.layers:
            if layer in viewer.layers:
                viewer.layers.remove(layer)
        viewer.scene.camera.update(camera)
        self.layers, self._hidden = [], []
