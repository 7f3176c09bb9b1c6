"""The live preview, which follows the view and the controls."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtGui import QHideEvent
from qtpy.QtWidgets import QCheckBox

from napari_deblur.backend.arrays import Region
from napari_deblur.plugin.excerpt import Excerpt, focus
from napari_deblur.plugin.psf_memo import PsfMemo
from napari_deblur.plugin.regions import overlaps, within
from napari_deblur.plugin.restoration import Restoration
from napari_deblur.plugin.source import Source
from napari_deblur.registry import lookup
from napari_deblur.widgets.fields import STRENGTH, hidden_values
from napari_deblur.widgets.layer_box import ImageBox, RegionBox
from napari_deblur.widgets.layout import Column, labelled
from napari_deblur.widgets.outcome import Outcome
from napari_deblur.widgets.preview_layer import PreviewLayer
from napari_deblur.widgets.runner import Runner, debounced, in_words
from napari_deblur.workflows.recipe import Recipe

_DRAFT_METHOD = "wiener"
_QUICK_SECONDS = 0.6


@dataclass(frozen=True, eq=False)
class _Calibration:
    """What a method measured on `core`. It holds nearby and at any strength, and spares most of the time."""

    recipe: Recipe
    core: Region
    values: dict[str, Any]

    def suits(self, recipe: Recipe, core: Region) -> bool:
        ours, theirs = ({**each.parameters, STRENGTH: None} for each in (self.recipe, recipe))
        return self.recipe.method == recipe.method and ours == theirs and overlaps(self.core, core)


class Preview(Column):
    """A switch and a region. While it is on, a change drops the run in progress and starts another.

    Where a slow method would leave the view waiting, a Wiener filter's draft is shown first.
    """

    drafted = Signal(str)
    shown = Signal(Outcome, list)
    """With the warnings that were given."""
    failed = Signal(str)

    def __init__(self, viewer: Any, images: ImageBox, memo: PsfMemo, job: Callable[[], tuple[Source, Recipe]]) -> None:
        super().__init__()
        self._images, self._memo, self._job = images, memo, job
        self._picture = PreviewLayer(viewer)
        self._excerpt: Excerpt | None = None
        self._asked: Region | None = None
        self._calibration: _Calibration | None = None
        self._psf_warnings: list[str] = []
        self._seconds: dict[str, float] = {}
        self.switch = QCheckBox()
        self.region = RegionBox(viewer, images)
        self.runner = Runner(self)
        tip = "Restore a small region as you pan and change the controls. Automatic values are chosen for that region."
        self.add(labelled("Live preview", tip, self.switch), self.region)
        self.region.hide()

        self._timer = debounced(self, self._update)
        self.switch.toggled.connect(self._toggle)
        self.region.changed.connect(self._schedule)
        self.runner.failed.connect(self._fail)
        self.runner.busy_changed.connect(self._show_busy)
        self.runner.progressed.connect(self._show_progress)
        camera, dims = viewer.scene.camera.events, viewer.dims.events
        for event in (camera.center, camera.zoom, dims.point, dims.order, dims.ndisplay):
            event.connect(self._schedule)
        viewer.layers.events.removed.connect(self._on_removed, position="last")

    def restart(self) -> None:
        """The image or its PSF has changed."""
        self._excerpt = self._calibration = None
        self.refresh()

    def refresh(self) -> None:
        """The method or its options have changed."""
        self._asked = None
        self.runner.cancel()
        self._schedule()

    def hideEvent(self, event: QHideEvent) -> None:
        if not event.spontaneous():  # closed, as opposed to minimised
            self.switch.setChecked(False)

    def _schedule(self, _event: object = None) -> None:
        if self.switch.isChecked():
            self._timer.start()

    def _toggle(self, is_on: bool) -> None:
        self.region.setVisible(is_on)
        self.restart()
        if not is_on:
            self._timer.stop()
            self._picture.remove()

    def _update(self) -> None:
        try:
            (source, recipe), region = self._job(), self.region.region()
        except Exception as error:
            self.runner.cancel()
            self._fail(in_words(error))
            return
        assert region is not None
        held, asked, self._asked = self._excerpt, self._asked, region
        if held is not None and within(focus(region, held.psfs[0].ndim, source.shape), held.core) is not None:
            if asked is None:
                self._refine(held, recipe)
        elif region != asked:
            self._read(source, recipe, region)

    def _read(self, source: Source, recipe: Recipe, region: Region) -> None:
        memo = self._memo
        needs_draft = recipe.method != _DRAFT_METHOD and self._seconds.get(recipe.method, math.inf) > _QUICK_SECONDS
        draft = Recipe(None, _DRAFT_METHOD, {STRENGTH: recipe.parameters.get(STRENGTH, 1)})

        def work() -> tuple[Excerpt, Restoration | None]:
            psfs = memo.psfs(source, recipe)
            excerpt = Excerpt.of(source, recipe, psfs, focus(region, psfs[0].ndim, source.shape))
            return excerpt, excerpt.restored(draft) if needs_draft else None

        def deliver(made: tuple[Excerpt, Restoration | None]) -> None:
            self._excerpt, self._psf_warnings = made[0], self.runner.warnings
            if made[1] is not None:
                self._picture.show(made[1])
                self.drafted.emit(f"This is a quick draft by {_DRAFT_METHOD}. The preview by {recipe.method} follows.")
            self._refine(made[0], recipe)

        self._excerpt = None
        self.runner.start(work, deliver)

    def _refine(self, excerpt: Excerpt, recipe: Recipe) -> None:
        known = self._calibration if self._calibration and self._calibration.suits(recipe, excerpt.core) else None
        quicker = replace(recipe, parameters={**(known.values if known else {}), **recipe.parameters})

        def deliver(outcome: Outcome) -> None:
            measured = hidden_values(lookup("method", recipe.method), outcome.restoration.parameters)
            self._calibration = known or _Calibration(recipe, excerpt.core, measured)
            self._seconds[recipe.method] = outcome.seconds
            self._picture.show(outcome.restoration)
            self.shown.emit(outcome, [*self._psf_warnings, *self.runner.warnings])

        self.runner.start(lambda: Outcome.of(lambda: excerpt.restored(quicker)), deliver)

    def _show_busy(self, busy: bool) -> None:
        self.switch.setText("working…" if busy else "")

    def _show_progress(self, fraction: float) -> None:
        self.switch.setText(f"working… {fraction:.0%}")

    def _fail(self, message: str) -> None:
        self._asked = None
        self._picture.hide()
        self.failed.emit(message)

    def _on_removed(self, event: Any) -> None:
        if event.value is self._picture.layer or self._images.value is None:
            self.switch.setChecked(False)
