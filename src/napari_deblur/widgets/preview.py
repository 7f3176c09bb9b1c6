"""The live preview: one layer that follows the view and the controls."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image
from qtpy.QtCore import Signal
from qtpy.QtGui import QHideEvent
from qtpy.QtWidgets import QCheckBox

from napari_deblur.arrays import Region
from napari_deblur.io.recipe import Recipe
from napari_deblur.plugin.excerpt import Excerpt, focus
from napari_deblur.plugin.layer_data import LayerData
from napari_deblur.plugin.layers import make_layer
from napari_deblur.plugin.psf_memo import PsfMemo
from napari_deblur.plugin.regions import within
from napari_deblur.plugin.source import Source
from napari_deblur.widgets.layer_box import ImageBox, RegionBox
from napari_deblur.widgets.layout import Column, labelled
from napari_deblur.widgets.outcome import Outcome
from napari_deblur.widgets.runner import Runner, debounced, in_words

LAYER_NAME = "Deblur preview"


class Preview(Column):
    """A switch and a region. While it is on, a change drops the run in progress and starts another."""

    shown = Signal(Outcome)
    failed = Signal(str)

    def __init__(self, viewer: Any, images: ImageBox, memo: PsfMemo, job: Callable[[], tuple[Source, Recipe]]) -> None:
        super().__init__()
        self._viewer, self._memo, self._job = viewer, memo, job
        self.layer: Any = None
        self._covers: Callable[[Region], bool] | None = None
        self.switch = QCheckBox()
        self.region = RegionBox(viewer, images)
        self.runner = Runner(self)
        tip = "Restore a small region as you pan and change the controls. Automatic values are chosen for that region."
        self.add(labelled("Live preview", tip, self.switch), self.region)
        self.region.hide()

        self._timer = debounced(self, self._update)
        self.switch.toggled.connect(self._toggle)
        self.region.changed.connect(self._view_moved)
        self.runner.failed.connect(self._fail)
        self.runner.busy_changed.connect(self._show_busy)
        camera, dims = viewer.scene.camera.events, viewer.dims.events
        for event in (camera.center, camera.zoom, dims.point, dims.order, dims.ndisplay):
            event.connect(self._view_moved)
        viewer.layers.events.removed.connect(self._on_removed)

    def refresh(self) -> None:
        """The controls have changed, so what is shown or on its way is stale."""
        self._covers = None
        self.runner.cancel()
        self._view_moved()

    def hideEvent(self, event: QHideEvent) -> None:
        if not event.spontaneous():  # closed, as opposed to minimised
            self.switch.setChecked(False)

    def _view_moved(self, _event: object = None) -> None:
        if self.switch.isChecked():
            self._timer.start()

    def _toggle(self, is_on: bool) -> None:
        self.region.setVisible(is_on)
        self.refresh()
        if not is_on:
            self._timer.stop()
            self._remove_layer()

    def _show_busy(self, busy: bool) -> None:
        self.switch.setText("working…" if busy else "")

    def _update(self) -> None:
        try:
            (source, recipe), region = self._job(), self.region.region()
        except Exception as error:
            self.runner.cancel()
            self._fail(in_words(error))
            return
        assert region is not None
        if self._covers is not None and self._covers(region):
            return
        memo = self._memo

        def work() -> tuple[Region, Outcome]:
            psfs = memo.psfs(source, recipe)
            excerpt = Excerpt.of(source, recipe, psfs, focus(region, psfs[0].ndim, source.shape))
            return excerpt.core, Outcome.of(lambda: excerpt.restored(recipe))

        def deliver(made: tuple[Region, Outcome]) -> None:
            core, done = made[0], made[1].restoration
            self._covers = lambda wanted: within(focus(wanted, done.psfs[0].ndim, source.shape), core) is not None
            self._show(done.layer_data(LAYER_NAME, "preview", blending="translucent", opacity=1.0))
            self.shown.emit(made[1])

        self._covers = lambda wanted: wanted == region
        self.runner.start(work, deliver)

    def _fail(self, message: str) -> None:
        self._covers = None
        if self.layer is not None:
            self.layer.visible = False
        self.failed.emit(message)

    def _show(self, layer_data: LayerData) -> None:
        array, attributes, _ = layer_data
        if self.layer is not None and (self.layer.data.ndim, self.layer.rgb) != (array.ndim, attributes["rgb"]):
            self._remove_layer()
        if self.layer is None:
            self._add_layer(layer_data)
            return
        self.layer.data = array
        for name in attributes.keys() - {"name", "rgb", "multiscale"}:
            setattr(self.layer, name, attributes[name])
        self.layer.visible = True

    def _add_layer(self, layer_data: LayerData) -> None:
        """Above the images and below any shapes, without taking the selection from the layer being drawn in."""
        layers = self._viewer.layers
        active = layers.selection.active
        mode = None if active is None else active.mode
        self.layer = make_layer(layer_data)
        # No outline: in napari 0.9 on Mesa, removing a layer that shows its bounding box crashes a later draw.
        layers.insert(max(at for at, layer in enumerate(layers) if isinstance(layer, Image)) + 1, self.layer)
        if active is not None:
            layers.selection.active = active
            active.mode = mode

    def _remove_layer(self) -> None:
        layer, self.layer = self.layer, None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def _on_removed(self, event: Any) -> None:
        if event.value is self.layer:
            self.switch.setChecked(False)
