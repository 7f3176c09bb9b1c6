"""What the Deblur and Blind Deblur widgets share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from napari_deblur import progress
from napari_deblur.plugin.layers import make_layer
from napari_deblur.plugin.restoration import Restoration
from napari_deblur.plugin.source import Source
from napari_deblur.psf.kernel import Psf
from napari_deblur.widgets.diagnostics import Diagnostics
from napari_deblur.widgets.layout import Fold
from napari_deblur.widgets.method_chooser import MethodChooser
from napari_deblur.widgets.outcome import Outcome, restore_whole
from napari_deblur.widgets.panel import Panel
from napari_deblur.widgets.store_field import StoreField
from napari_deblur.workflows.recipe import Recipe


class RestoringPanel(Panel):
    """A panel with a method, whose work is to restore the whole image."""

    def __init__(self, viewer: Any, psf_kinds: Sequence[str], tip: str, psf_label: str = "PSF") -> None:
        super().__init__(viewer, psf_kinds, "Run", tip, psf_label)
        self.method = MethodChooser()
        self.store = StoreField(self.image)
        self.diagnostics = Diagnostics(self.viewer)
        self.psf_fold = Fold(f"{psf_label} details", "Its options, and a picture of the PSF.", self.details)
        self.method_fold = Fold("Method and options", "All are worked out from the data unless set.", self.method)
        self.image.changed.connect(self.method.forget_image)

    def restore(self, source: Source, recipe: Recipe, estimate: Callable[[], Sequence[Psf]] | None = None) -> None:
        """Start the work. With `estimate`, its PSFs take the place of the recipe's."""
        layer, store = self.image.required(), self.store.path()

        def work() -> Restoration:
            if estimate is None:
                return restore_whole(source, recipe, store)
            with progress.stage(0, 0.6):
                psfs = tuple(estimate())
            with progress.stage(0.6, 1):
                return restore_whole(source, replace(recipe, psf=psfs), store)

        def deliver(outcome: Outcome) -> None:
            self.viewer.add_layer(make_layer(outcome.layer_data(self.viewer, layer)))
            saved = "" if store is None else f" Saved to {store}."
            self.show_outcome(outcome, f"Done in {outcome.seconds:.1f} s.{saved}", self.bar.runner.warnings)
            self.store.suggest()
            self.finish(outcome)

        self.bar.start(lambda: Outcome.of(work), deliver)

    def finish(self, outcome: Outcome) -> None:
        """Called once the result has been added."""

    def show_outcome(self, outcome: Outcome, opening: str, warnings: Sequence[str]) -> None:
        done = outcome.restoration
        self.status.report(f"{opening} {outcome.summary}", [*outcome.cautions, *warnings])
        self.diagnostics.show_run(outcome)
        self.details.show_psfs(done.source, done.psfs)
        if done.recipe.method == self.method.name:
            self.method.form.show_chosen(done.parameters)
