"""What the Deblur and Blind Deblur widgets share."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication

from napari_deblur.backend.arrays import Region
from napari_deblur.io.image_data import ImageData
from napari_deblur.pipeline.result import merged_parameters
from napari_deblur.plugin.jobs import Job, Outcome, Task, run_job
from napari_deblur.plugin.layer_image import layer_image
from napari_deblur.plugin.layers import make_layer
from napari_deblur.plugin.methods_text import methods_text
from napari_deblur.plugin.results import Pair, pairs_of, result_layer_data, show
from napari_deblur.plugin.wording import cautions_of, listed, no_blur, what_was_done
from napari_deblur.widgets.diagnostics import Diagnostics
from napari_deblur.widgets.layout import Fold, button
from napari_deblur.widgets.method_chooser import MethodChooser
from napari_deblur.widgets.panel import Panel
from napari_deblur.widgets.result_bar import ResultBar
from napari_deblur.widgets.store_field import StoreField
from napari_deblur.widgets.typed import typed_for


class RestoringPanel(Panel):
    """A panel with a method, whose work is to restore the whole image."""

    def __init__(self, viewer: Any, psf_kinds: Sequence[str], tip: str) -> None:
        super().__init__(viewer, psf_kinds, "Run", tip)
        self.method = MethodChooser()
        self.store = StoreField(self.image)
        self.result = ResultBar(self.viewer, self.image)
        self.diagnostics = Diagnostics(self.viewer)
        self.psf_fold = Fold(f"{self.psf_label} details", "Its options, and a picture of the PSF.", self.details)
        self.method_fold = Fold("Method and options", "All are worked out from the data unless set.", self.method)
        tip = "Copy a paragraph for a paper, with the version, the optics and the references."
        self.methods_button = button("Copy methods text", tip, self.copy_methods_text)
        self.method.changed.connect(self._remark_on_method)
        self.image.regrouped.connect(self._on_image)
        self.result.profile_button.toggled.connect(self._reveal_profile)
        self._on_image()

    def method_values(self, layer: Any) -> dict[str, Any]:
        return self.method.values(self.image.channels.index(layer))

    def restore(self, job: Job, region: Region | None = None) -> None:
        """Start the work. A blur that is to be estimated is looked for in `region`."""
        store, memo, doubts = self.store.path(), self.details.memo, self.details.doubts()
        passed = [channel.label for channel in self.psf.channels if channel not in self.psf.ticked]
        self.result.split_button.setChecked(False)

        def deliver(outcome: Outcome) -> None:
            if not outcome.parts:
                self.status.say(f"{no_blur(outcome.unblurred)} No layer was added.", "caution")
                return
            self._add_results(job, outcome)
            self.finish(outcome)
            self.show_outcome(outcome, _account(outcome, passed, store), [*doubts, *self.bar.runner.warnings])
            self.store.suggest()

        self.bar.start(lambda: run_job(job, memo, store, region), deliver)

    def _add_results(self, job: Job, outcome: Outcome) -> None:
        for layer_data in result_layer_data(job, outcome, self.viewer.layers):
            self.viewer.add_layer(make_layer(layer_data))
        layers = list(self.viewer.layers)
        show(pairs_of(layers[-1], layers), layers, before=False)
        self.result.refresh()

    def finish(self, outcome: Outcome) -> None:
        """Called once the results have been added."""

    def show_outcome(self, outcome: Outcome, account: str, warnings: Sequence[str] = ()) -> None:
        self.details.give_way()
        self.status.report(account, [*warnings, *cautions_of(outcome)])
        self.diagnostics.show_run(outcome)
        made = [(Task(part.done.source, part.done.recipe, part.label), part.done.psfs) for part in outcome.parts]
        self.details.show_psfs(made)
        if outcome.parts[0].done.recipe.method == self.method.name:
            each = [part.done.parameters for part in outcome.parts]
            self.method.form.show_chosen(each[0] if len(each) == 1 else merged_parameters(each))

    def copy_methods_text(self) -> None:
        with self.status.catching():
            text = methods_text([(pair.label, _as_saved(pair)) for pair in self.result.pairs])
            QApplication.clipboard().setText(text)
            self.status.say("Copied. Paste the paragraph into your manuscript, and check it.")

    def _on_image(self) -> None:
        self.method.load(typed_for(self.image.kin))
        if not self.bar.runner.busy:
            self.status.say("")

    def _remark_on_method(self) -> None:
        self.method_fold.set_remark(self.method.remark)

    def _reveal_profile(self, is_on: bool) -> None:
        if is_on:
            self.reveal(self.result.profile)


def _as_saved(pair: Pair) -> ImageData:
    image = layer_image(pair.best)
    return image if pair.after is not None else replace(image, record=None)


def _account(outcome: Outcome, passed: Sequence[str], store: Path | None) -> str:
    sentences = [what_was_done(outcome)]
    if passed:
        sentences.append(f"{listed(passed)} {'is left as it is' if len(passed) == 1 else 'are left as they are'}.")
    if outcome.unblurred:
        sentences.append(no_blur(outcome.unblurred))
    if store is not None:
        sentences.append(f"Saved to {store}.")
    return " ".join(sentences)
