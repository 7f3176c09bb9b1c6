"""A curtain across the view: before on its left, after on its right."""

import math
from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QLabel, QSlider

from napari_deblur.errors import DeblurError
from napari_deblur.pipeline.source import is_lazy
from napari_deblur.plugin.layer_data import LayerData
from napari_deblur.plugin.regions import shown_axes, visible_region
from napari_deblur.plugin.results import Pair
from napari_deblur.plugin.source import Source
from napari_deblur.widgets.layout import Column, row, tooltip
from napari_deblur.widgets.overlay import Overlay
from napari_deblur.widgets.runner import debounced

_STEPS = 200


def _left_part(pair: Pair, axis: int, share: float) -> LayerData:
    source = Source.of(pair.before)
    levels = [source.image.array, *source.image.levels]
    if is_lazy(levels[0]):
        import dask.array

        levels = [dask.array.asarray(level) for level in levels]  # slicing a zarr array would read it
    cut = [level[(slice(None),) * axis + (slice(max(math.ceil(share * level.shape[axis]), 1)),)] for level in levels]
    return source.layer_data(cut, f"Before: {pair.label}", "preview")


class SplitView(Column):
    """The slider places the curtain within whatever is on screen, so panning never loses it."""

    closed = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer, self._overlay = viewer, Overlay(viewer)
        self._pairs: Sequence[Pair] = ()
        self._cut: tuple[int, float] | None = None
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(0, _STEPS)
        self.slider.setValue(_STEPS // 2)
        self.slider.setToolTip(tooltip("Move the line between before and after."))
        self.add(row(QLabel("Before"), self.slider, QLabel("After")))
        self.slider.valueChanged.connect(self._draw)
        self._timer = debounced(self, self._draw)
        for event in (viewer.scene.camera.events.center, viewer.scene.camera.events.zoom, viewer.dims.events.order):
            event.connect(self._schedule)
        viewer.dims.events.ndisplay.connect(self._give_up)
        viewer.layers.events.removed.connect(self._on_removed, position="last")

    def split(self, pairs: Sequence[Pair]) -> None:
        """Cover the left with the sources of `pairs`. With none, take the curtain away."""
        self._pairs, self._cut = (), None
        self._overlay.remove()
        if pairs:
            self._viewer.dims.ndisplay = 2
        self._pairs = [pair for pair in pairs if pair.before is not None and pair.best.visible]
        self.setVisible(bool(self._pairs))
        self._draw()

    def _schedule(self, _event: object) -> None:
        if self._pairs:
            self._timer.start()

    def _draw(self) -> None:
        if not self._pairs:
            return
        layer = self._pairs[0].before
        axis = shown_axes(self._viewer, layer)[-1]
        try:
            seen = visible_region(self._viewer, layer)[axis]
        except DeblurError:  # panned away from the image
            return
        column = round(seen.start + (seen.stop - seen.start) * self.slider.value() / _STEPS)
        if (cut := (axis, column / layer.data.shape[axis])) != self._cut:
            self._cut = cut
            self._overlay.show([_left_part(pair, *cut) for pair in self._pairs])

    def _give_up(self, _event: object = None) -> None:
        if self._pairs:
            self.closed.emit()

    def _on_removed(self, event: Any) -> None:
        if event.value in self._overlay.layers:
            self._give_up()
