"""The Deblur widget."""

from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication, QFileDialog

from napari_deblur.errors import DeblurError
from napari_deblur.plugin.psf_memo import is_estimate
from napari_deblur.plugin.script import restore_script
from napari_deblur.plugin.source import Source
from napari_deblur.widgets.layer_box import OptionalLayerBox
from napari_deblur.widgets.layout import Fold, button, labelled, row
from napari_deblur.widgets.outcome import Outcome
from napari_deblur.widgets.preview import Preview
from napari_deblur.widgets.recipes import apply_recipe
from napari_deblur.widgets.restoring_panel import RestoringPanel
from napari_deblur.workflows.recipe import Recipe, load_recipe, save_recipe


class DeblurWidget(RestoringPanel):
    """Image, PSF, strength and Run, with the rest folded away."""

    def __init__(self, napari_viewer: Any) -> None:
        tip = "Restore the whole image into a new layer."
        super().__init__(napari_viewer, ("layer", "estimator", "psf"), tip)
        self.frames = {name: OptionalLayerBox(self.viewer) for name in ("flat", "dark")}
        self.preview = Preview(self.viewer, self.image, self.details.memo, self._job)
        self.frames_fold = Fold(
            "Flat and dark frames",
            "Take the detector's own pattern out before the blur.",
            labelled("Flat frame", "An exposure with no specimen, or a stack of them.", self.frames["flat"]),
            labelled("Dark frame", "An exposure with no light, or a stack of them.", self.frames["dark"]),
        )
        self.repeat_fold = Fold(
            "Recipes and Python",
            "Repeat this run on other images, in a script or in a batch.",
            row(
                button("Copy as Python", "Copy the console lines that repeat this run.", self.copy_as_python),
                button("Save recipe", "Save the PSF, method and options for later or for a batch.", self._ask_to_save),
                button("Load recipe", "Take the settings of a recipe, or of a restored file.", self._ask_to_load),
            ),
        )
        self.add(self.method.strength_row, self.preview, self.store, self.bar)
        self.add(self.psf_fold, self.method_fold, self.frames_fold, self.diagnostics, self.repeat_fold)

        for changed in (self.psf.changed, *(box.changed for box in self.frames.values())):
            changed.connect(self.preview.restart)
        self.method.changed.connect(self.preview.refresh)
        self.preview.drafted.connect(self.status.say)
        self.preview.shown.connect(self._show_preview)
        self.preview.failed.connect(self.status.fail)
        self.psf.box.activated.connect(self._open_model)

    def start(self) -> None:
        (source, recipe), memo = self._job(), self.details.memo
        self.preview.switch.setChecked(False)
        self.restore(source, recipe, (lambda: memo.psfs(source, recipe)) if is_estimate(recipe.psf) else None)

    def copy_as_python(self) -> None:
        with self.status.catching():
            store = self.store.path()
            keywords = self.psf.keywords() | self._keywords() | ({"store": str(store)} if store else {})
            script = restore_script(self.image.required(), self.psf.psf(), self.method.name, keywords)
            QApplication.clipboard().setText(script)
            self.status.say("Copied. Paste the lines into napari's console.")

    def save_recipe(self, path: str | Path) -> None:
        """Write the controls to `path`. What is automatic stays so, and suits each image that it is run on."""
        with self.status.catching():
            save_recipe(path, self._job()[1], overwrite=True)
            self.status.say(f"Saved {path}.")

    def load_recipe(self, path: str | Path) -> None:
        with self.status.catching():
            left_out = apply_recipe(load_recipe(path), Path(path).name.partition(".")[0], self)
            self.status.report(f"Loaded {path}.", left_out)

    def _keywords(self) -> dict[str, Any]:
        return self.method.values() | {name: box.value for name, box in self.frames.items() if box.value is not None}

    def _job(self) -> tuple[Source, Recipe]:
        self.image.required()
        try:
            self.psf.psf()
        except DeblurError:
            self._open_model()
            raise
        return self.job(self.method.name, **self._keywords())

    def _open_model(self) -> None:
        if self.psf.strategy is not None and self.psf.strategy.kind == "psf":
            self.psf_fold.set_open()

    def _show_preview(self, outcome: Outcome, warnings: list[str]) -> None:
        size = " × ".join(str(side) for side in outcome.restoration.source.shape if side > 1)
        self.show_outcome(outcome, f"Preview of {size} pixels.", warnings)

    def _ask_to_save(self) -> None:
        if name := QFileDialog.getSaveFileName(self, "Save recipe", "recipe.json", "Recipes (*.json)")[0]:
            self.save_recipe(name)

    def _ask_to_load(self) -> None:
        kinds = "Recipes and restored images (*.json *.tif *.tiff)"
        if name := QFileDialog.getOpenFileName(self, "Load recipe", "", kinds)[0]:
            self.load_recipe(name)
