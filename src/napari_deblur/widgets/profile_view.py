"""The line profile through each channel, before and after."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QApplication

from napari_deblur.plugin.profiles import Line, first_line
from napari_deblur.plugin.results import Pair
from napari_deblur.widgets.layout import Column
from napari_deblur.widgets.plots import Chart, Plots
from napari_deblur.widgets.region_box import add_shapes_on
from napari_deblur.widgets.runner import Runner, debounced
from napari_deblur.widgets.status import Status

LAYER_NAME = "Deblur profile"


def _chart(label: str, lines: dict[str, Line]) -> Chart:
    line = lines["after"]
    values = {name: each.values(line.count) for name, each in lines.items()}
    distances = np.linspace(0, line.length, line.count)
    return Chart(distances, values, f"distance ({line.unit})", label, scales=("linear", "linear"))


class ProfileView(Column):
    """It follows the line and the sliders. A new line takes the place of the last."""

    closed = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer = viewer
        self._pairs: Sequence[Pair] = ()
        self.shapes: Any = None
        self.plots, self.status, self.runner = Plots(viewer, height=130), Status(), Runner(self)
        self.add(self.plots, self.status)
        self._timer = debounced(self, self._measure)
        self.runner.failed.connect(self.status.fail)
        viewer.dims.events.point.connect(self._schedule)
        viewer.layers.events.removed.connect(self._on_removed, position="last")

    def profile(self, pairs: Sequence[Pair]) -> None:
        """Plot `pairs` along the line, which is drawn if there is none. With no pairs, take it away."""
        self._pairs = [pair for pair in pairs if pair.after is not None]
        self.setVisible(bool(self._pairs))
        if not self._pairs:
            self.runner.cancel()
            shapes, self.shapes = self.shapes, None
            if shapes is not None and shapes in self._viewer.layers:
                self._viewer.layers.remove(shapes)
            return
        if self.shapes is None:
            self._viewer.dims.ndisplay = 2
            layer = self._pairs[0].after
            self.shapes = add_shapes_on(self._viewer, layer, LAYER_NAME)
            with self.status.catching():
                self.shapes.add_lines([first_line(self._viewer, layer)[:, -self.shapes.ndim :]])
            self.shapes.events.data.connect(self._schedule)
            self.shapes.mode = "add_line"
        self._schedule()

    def _schedule(self, _event: object = None) -> None:
        if self._pairs:
            self._timer.start()

    def _measure(self) -> None:
        if not self._pairs:
            return
        with self.status.catching():
            if len(self.shapes.data) > 1:
                self._drop_earlier_lines()
            lines = [
                (
                    pair.label if len(self._pairs) > 1 else "value",
                    {
                        name: Line.of(self._viewer, layer, self.shapes)
                        for name, layer in (("before", pair.before), ("after", pair.after))
                        if layer is not None
                    },
                )
                for pair in self._pairs
            ]
            self.status.say("Drag across the image for another line.")
            self.runner.start(lambda: [_chart(*each) for each in lines], self.plots.plot)

    def _drop_earlier_lines(self) -> None:
        if QApplication.mouseButtons() == Qt.MouseButton.NoButton:
            self.shapes.data = [(self.shapes.data[-1], self.shapes.shape_type[-1])]

    def _on_removed(self, event: Any) -> None:
        if event.value is self.shapes:
            self.closed.emit()
