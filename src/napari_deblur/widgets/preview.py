"""The live preview, which follows the view and the controls."""

import math
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtGui import QHideEvent
from qtpy.QtWidgets import QCheckBox

from napari_deblur.backend.arrays import Region
from napari_deblur.plugin.jobs import Job, Outcome
from napari_deblur.plugin.previews import DRAFT_METHOD, Calibration, Excerpts
from napari_deblur.plugin.psf_memo import PsfMemo
from napari_deblur.plugin.wording import cautions_in, no_blur
from napari_deblur.widgets.layer_box import ImageBox
from napari_deblur.widgets.layout import Column, labelled
from napari_deblur.widgets.overlay import Overlay
from napari_deblur.widgets.region_box import RegionBox
from napari_deblur.widgets.runner import Runner, debounced, in_words

LAYER_NAME = "Deblur preview"
_QUICK_SECONDS = 1.0


class Preview(Column):
    """A switch and a region. While it is on, a change drops the run in progress and starts another.

    Where a slow method would leave the view waiting, a Wiener filter's draft is shown first, unless it is noise.
    """

    said = Signal(str, str)
    """Words for the status line, with their level."""
    shown = Signal(Outcome)

    def __init__(self, viewer: Any, images: ImageBox, memo: PsfMemo, job: Callable[[], Job]) -> None:
        super().__init__()
        self._images, self._memo, self._job = images, memo, job
        self._overlay = Overlay(viewer)
        self._excerpts: Excerpts | None = None
        self._asked: Region | None = None
        self._calibration: Calibration | None = None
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
        self._excerpts = self._calibration = None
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
            self._overlay.remove()

    def _update(self) -> None:
        try:
            job, region = self._job(), self.region.region()
        except Exception as error:
            self.runner.cancel()
            self._fail(in_words(error))
            return
        assert region is not None
        held, asked, self._asked = self._excerpts, self._asked, region
        if held is not None and held.serve(job, region):
            if asked is None:
                self._refine(held, job)
        elif region != asked:
            self._read(job, region)

    def _read(self, job: Job, region: Region) -> None:
        memo, method = self._memo, job.tasks[0].recipe.method
        needs_draft = method != DRAFT_METHOD and self._seconds.get(method, math.inf) > _QUICK_SECONDS

        def work() -> tuple[Excerpts, Outcome | None]:
            excerpts = Excerpts.of(job, memo, region)
            return excerpts, excerpts.draft() if needs_draft and excerpts.parts else None

        def deliver(made: tuple[Excerpts, Outcome | None]) -> None:
            excerpts, draft = made
            if not excerpts.parts:
                self._overlay.hide()
                self.said.emit(no_blur(excerpts.found.unblurred), "caution")
                return
            self._excerpts = excerpts
            if draft is not None:
                self._show_draft(draft)
            self._refine(excerpts, job)

        self._excerpts = None
        self.runner.start(work, deliver)

    def _show_draft(self, draft: Outcome) -> None:
        if any(each.is_noise for part in draft.parts for each in part.sharpenings):
            self._overlay.hide()
            self.said.emit("A quick draft came out as noise, and is not shown. The preview follows.", "caution")
            return
        self._show(draft)
        if cautions_in(*(part.done.diagnostics for part in draft.parts)):
            self.said.emit("This quick draft has noise or ringing in it. Wait for the preview.", "caution")
        else:
            self.said.emit("This is a quick, rough draft. The preview follows.", "plain")

    def _refine(self, excerpts: Excerpts, job: Job) -> None:
        known = self._calibration if self._calibration and self._calibration.suits(job, excerpts) else None

        def deliver(outcome: Outcome) -> None:
            self._calibration = known or Calibration.of(job, excerpts, outcome)
            self._seconds[job.tasks[0].recipe.method] = outcome.seconds
            self._show(outcome)
            self.shown.emit(outcome)

        self.runner.start(lambda: excerpts.restored(job, known), deliver)

    def _show(self, outcome: Outcome) -> None:
        self._overlay.show(
            [part.done.layer_data(f"{LAYER_NAME} {part.label}".strip(), "preview") for part in outcome.parts]
        )

    def _show_busy(self, busy: bool) -> None:
        self.switch.setText("working…" if busy else "")

    def _show_progress(self, fraction: float, _activity: str) -> None:
        self.switch.setText(f"working… {fraction:.0%}")

    def _fail(self, message: str) -> None:
        self._asked = None
        self._overlay.hide()
        self.said.emit(message, "error")

    def _on_removed(self, event: Any) -> None:
        if event.value in self._overlay.layers or self._images.value is None:
            self.switch.setChecked(False)
