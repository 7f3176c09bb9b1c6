"""What is done with a result: looking at it beside its source, and saving it."""

from contextlib import suppress
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtGui import QHideEvent
from qtpy.QtWidgets import QPushButton

from napari_deblur.plugin.results import Pair, pairs_of, show, shows_before, source_of
from napari_deblur.plugin.roles import role_of
from napari_deblur.widgets.layer_box import ImageBox, is_image
from napari_deblur.widgets.layout import Column, button, row
from napari_deblur.widgets.profile_view import ProfileView
from napari_deblur.widgets.save_bar import SaveBar
from napari_deblur.widgets.split_view import SplitView

KEY = "B"


def _flip_selected(viewer: Any) -> None:
    """The key's action. It holds no widget, and so may outlive them."""
    layers = list(getattr(viewer, "__wrapped__", viewer).layers)
    selected = [layer for layer in layers if layer in viewer.layers.selection and is_image(layer)]
    results = [layer for layer in layers if role_of(layer) == "result"]
    for layer in reversed([*results, *selected]):
        if pairs := pairs_of(layer, layers):
            show(pairs, layers, before=not shows_before(pairs))
            return


def _switch(text: str, tip: str) -> QPushButton:
    made = button(text, tip, lambda: None)
    made.setCheckable(True)
    return made


class ResultBar(Column):
    """It is shown while the image has a result: the selected one, or else the top one."""

    looked = Signal()
    """The user has asked to see the result, so nothing should cover it."""

    def __init__(self, viewer: Any, images: ImageBox) -> None:
        super().__init__()
        self._viewer, self._images = viewer, images
        self.pairs: list[Pair] = []
        self.flip_button = button(
            "", f"Switch all channels between before and after. The key {KEY} does too.", self.flip
        )
        self.split_button = _switch("Split view", "Show before on the left and after on the right.")
        self.profile_button = _switch("Line profile", "Plot the values along a line, before and after.")
        self.split, self.profile, self.saving = SplitView(viewer), ProfileView(viewer), SaveBar()
        self.add(row(self.flip_button, self.split_button, self.profile_button), self.split, self.saving, self.profile)
        for part in (self.split, self.profile, self):
            part.hide()
        self.split_button.toggled.connect(self._show_split)
        self.profile_button.toggled.connect(self._show_profile)
        self.split.closed.connect(self.split_button.toggle)
        self.profile.closed.connect(self.profile_button.toggle)
        images.regrouped.connect(self.refresh)
        for event in (viewer.layers.selection.events.changed, viewer.layers.events.removed):
            event.connect(self.refresh, position="last")
        with suppress(ValueError):  # the key is taken: by another of these widgets, or by the user
            viewer.bind_key(KEY, _flip_selected)

    def refresh(self, _event: object = None) -> None:
        layers, channels = list(self._viewer.layers), self._images.channels
        selected = [each for each in layers if each in self._viewer.layers.selection and role_of(each) == "result"]
        held = [pair.after for pair in self.pairs if pair.after in layers]
        ours = [each for each in [*selected, *held] if source_of(each, layers) in (None, *channels)]
        pairs = next((found for layer in [*ours, *channels] if (found := pairs_of(layer, layers))), [])
        if pairs == self.pairs:
            return
        # A source whose result is deleted must not stay hidden.
        for pair in self.pairs:
            if pair.after is not None and pair.after not in layers and pair.after.visible and pair.before in layers:
                next((new.best for new in pairs if new.before is pair.before), pair.before).visible = True
        self.pairs = pairs
        self.setVisible(bool(pairs))
        self.split_button.setChecked(False)
        if not pairs:
            self.profile_button.setChecked(False)
        elif self.profile_button.isChecked():
            self.profile.profile(pairs)
        self.saving.offer(pairs)
        for pair in pairs:
            pair.best.events.visible.connect(self._show_state)
        has_source = any(pair.before is not None and pair.after is not None for pair in pairs)
        for each in (self.flip_button, self.split_button):
            each.setEnabled(has_source)
        self._show_state()

    def show_layers(self, *, before: bool) -> None:
        show(self.pairs, list(self._viewer.layers), before=before)

    def flip(self) -> None:
        before = not shows_before(self.pairs)
        self.looked.emit()
        self.split_button.setChecked(False)
        self.show_layers(before=before)

    def hideEvent(self, event: QHideEvent) -> None:
        if not event.spontaneous():  # closed, as opposed to minimised
            self.split_button.setChecked(False)
            self.profile_button.setChecked(False)

    def _show_state(self, _event: object = None) -> None:
        is_before = shows_before(self.pairs)
        self.flip_button.setText(f"Show {'after' if is_before else 'before'} ({KEY})")
        if is_before:
            self.split_button.setChecked(False)

    def _show_split(self, is_on: bool) -> None:
        if is_on:
            self.looked.emit()
            self.show_layers(before=False)
        self.split.split(self.pairs if is_on else ())

    def _show_profile(self, is_on: bool) -> None:
        self.profile.profile(self.pairs if is_on else ())
        if self.profile.shapes is not None:  # a shapes layer has its own use for the key
            viewer = self._viewer
            self.profile.shapes.bind_key(KEY, lambda _: _flip_selected(viewer), overwrite=True)
