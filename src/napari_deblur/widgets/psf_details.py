"""The PSF's options with its picture, and what can be said of them before a run."""

from collections.abc import Callable, Sequence
from typing import Any

from qtpy.QtGui import QShowEvent

from napari_deblur.errors import DeblurError
from napari_deblur.pipeline.psfs import PASSED_THROUGH
from napari_deblur.plugin.jobs import Job, Outcome, Task, with_psfs
from napari_deblur.plugin.layer_image import layer_image
from napari_deblur.plugin.optics import is_instrument
from napari_deblur.plugin.psf_memo import PsfMemo, is_estimate
from napari_deblur.plugin.wording import by_channel
from napari_deblur.psf.kernel import Psf
from napari_deblur.widgets.layout import Column, button
from napari_deblur.widgets.microscope_box import MicroscopeBox
from napari_deblur.widgets.psf_chooser import PsfChooser
from napari_deblur.widgets.psf_settings import contradictions, return_to_file
from napari_deblur.widgets.psf_view import PsfView
from napari_deblur.widgets.runner import Runner, debounced, in_words
from napari_deblur.widgets.status import Status


class PsfDetails(Column):
    """A model or a layer is pictured as soon as it is chosen. An estimate is slow, and waits for a run.

    Its owner places `advice` above the Run button.
    """

    def __init__(self, viewer: Any, chooser: PsfChooser, job: Callable[[], Job]) -> None:
        super().__init__()
        self.chooser, self._job = chooser, job
        self.microscopes = MicroscopeBox(chooser)
        self.view = PsfView()
        self.memo = PsfMemo()
        self.runner = Runner(self)
        self.check = Status()
        tip = "Forget what you typed wherever the file states a value."
        self.return_button = button("Use the file's values", tip, lambda: return_to_file(chooser))
        self.advice = Column(self.check, self.return_button)
        self.add(self.microscopes, chooser, self.view)
        self.return_button.hide()
        self._is_stale = True
        self._timer = debounced(self, self._build)
        chooser.changed.connect(self._go_stale)
        self.runner.failed.connect(self._fail)
        viewer.layers.events.removed.connect(self.memo.forget)
        self._go_stale()

    def doubts(self) -> list[str]:
        """Where the controls contradict the file, and any PSF layer whose voxel size is unknown."""
        chooser = self.chooser
        layers = dict.fromkeys(
            psf for psf, each in zip(chooser.psf_layers(), chooser.channels, strict=False) if each in chooser.ticked
        )
        is_calibrated = bool(chooser.voxel.typed()) or any(chooser.image(each.layer).spacing for each in chooser.ticked)
        return contradictions(chooser) + [
            f"The PSF {layer.name!r} has no voxel size, so it is taken to have the image's. If it was measured with "
            "another, type that in Make PSF and measure it again."
            for layer in layers
            if is_calibrated and not layer_image(layer).spacing
        ]

    def show_psfs(self, made: Sequence[tuple[Task, Sequence[Psf]]]) -> None:
        """Picture the PSFs that were made for the tasks, and show the values that were chosen for them."""
        self._is_stale = False
        named = [
            (task.label or (f"Channel {number}" if len(psfs) > 1 else ""), psf)
            for task, psfs in made
            for number, psf in enumerate(psfs, start=1)
            if psf.name != PASSED_THROUGH
        ]
        if named:
            task, first = made[0][0], named[0][1]
            self.view.show_psfs(named, task.source.described_by(task.recipe).image.steps)
            self.chooser.form.show_chosen(first.parameters)
            self.chooser.measured.show_chosen({"psf_background": first.parameters.get("background")})

    def give_way(self) -> None:
        """A run has begun, whose own report repeats any doubt."""
        self._timer.stop()
        self.runner.cancel()
        self.check.say("")

    def showEvent(self, event: QShowEvent) -> None:
        if self._is_stale:
            self._timer.start()

    def _go_stale(self) -> None:
        # Where a file has no optics the PSF starts as an estimate, and that is when a saved microscope is wanted.
        self.microscopes.setVisible("layer" in self.chooser.kinds or is_instrument(self.chooser.strategy))
        self._is_stale = True
        self.runner.cancel()
        self._timer.start()

    def _build(self) -> None:
        self.view.say("")
        self.check.say("")
        self.return_button.hide()
        if self.chooser.images.value is None:
            return
        try:
            tasks, doubts = self._job().tasks, self.doubts()
        except DeblurError as error:
            self.check.say(in_words(error), "caution")
            return
        self.return_button.setVisible(bool(contradictions(self.chooser)))
        self.check.report("", doubts)
        if not is_estimate(tasks[0].recipe.psf) and (self.isVisible() or is_instrument(self.chooser.strategy)):
            memo = self.memo
            self.runner.start(lambda: with_psfs(tasks, memo), lambda made: self._show_built(made[0], made[1], doubts))

    def _show_built(self, tasks: Sequence[Task], outcome: Outcome, doubts: list[str]) -> None:
        made = [(task, task.psfs) for task in tasks]
        self.show_psfs(made)
        sampling = [psf.diagnostics["sampling"] for _, psfs in made for psf in psfs if "sampling" in psf.diagnostics]
        coarse = [each["summary"] for each in sampling if not each["adequate"]]
        warnings = by_channel(outcome.warnings, [task.label for task in tasks])
        is_adequate = sampling and not coarse
        self.check.report("The sampling is adequate." if is_adequate else "", [*doubts, *coarse[:1], *warnings])

    def _fail(self, message: str) -> None:
        self.check.fail(message)
