"""The Deblur widget."""

from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication, QFileDialog

from napari_deblur.errors import DeblurError, collecting_warnings
from napari_deblur.plugin.jobs import Job, Outcome
from napari_deblur.plugin.script import restore_script
from napari_deblur.plugin.wording import findings
from napari_deblur.widgets.corrections import Corrections
from napari_deblur.widgets.layout import Fold, button, row
from napari_deblur.widgets.preview import Preview
from napari_deblur.widgets.psf_settings import psf_arguments
from napari_deblur.widgets.recipes import apply_recipe
from napari_deblur.widgets.restoring_panel import RestoringPanel
from napari_deblur.workflows.recipe import Recipe, load_recipe, save_recipe

RECIPE_FILES = "Recipes and restored images (*.json *.tif *.tiff *.png)"


class DeblurWidget(RestoringPanel):
    """Image, PSF, strength, Run and Save, with the rest folded away."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, ("layer", "estimator", "psf"), "Restore every ticked channel into a new layer.")
        self.corrections = Corrections(self.viewer, self.image)
        self.preview = Preview(self.viewer, self.image, self.details.memo, self._job)
        self.repeat_fold = Fold(
            "Methods text, recipes and Python",
            "Describe this run in a paper, or repeat it on other images.",
            row(
                self.methods_button,
                button("Copy as Python", "Copy the console lines that repeat this run.", self.copy_as_python),
            ),
            row(
                button("Save recipe", "Save the PSF, method and options for later or for a batch.", self._ask_to_save),
                button("Load recipe", "Take the settings of a recipe, or of a restored file.", self._ask_to_load),
            ),
        )
        self.add(self.method.strength_row, self.preview, self.store, self.bar, self.result)
        self.add(self.psf_fold, self.method_fold, self.corrections, self.diagnostics, self.repeat_fold)
        self.result.refresh()

        for changed in (self.psf.changed, self.corrections.changed):
            changed.connect(self.preview.restart)
        self.method.changed.connect(self.preview.refresh)
        self.preview.said.connect(self.status.say)
        self.preview.shown.connect(self._show_preview)
        self.preview.switch.toggled.connect(self._on_preview)
        self.result.looked.connect(self._end_preview)
        self.psf.box.activated.connect(self._open_model)

    def start(self) -> None:
        job = self._job()
        self._end_preview()
        self.restore(job)

    def recipe(self) -> Recipe:
        """The controls, for the image's file as a whole. What is automatic stays so, and suits each image."""
        return self._job().recipe()

    def copy_as_python(self) -> None:
        with self.status.catching():
            store, arguments, calls = self.store.path(), psf_arguments(self.psf), []
            for number, (layer, (psf, own)) in enumerate(arguments.items(), start=1):
                path = store and (store.with_name(f"{number} {store.name}") if len(arguments) > 1 else store)
                keywords = {"method": self.method.name} | own | self._keywords(layer)
                calls.append((layer, psf, keywords | ({"store": str(path)} if path else {})))
            QApplication.clipboard().setText(restore_script(calls))
            self.status.say("Copied. Paste the lines into napari's console.")

    def save_recipe(self, path: str | Path) -> None:
        with self.status.catching():
            typed = Path(path)
            path = typed if typed.suffix.lower() == ".json" else typed.with_name(f"{typed.name}.json")
            save_recipe(path, self.recipe(), overwrite=path == typed)
            self.status.say(f"Saved {path}.")

    def load_recipe(self, path: str | Path) -> None:
        with self.status.catching(), collecting_warnings() as warnings:
            name = Path(path).name.partition(".")[0]
            apply_recipe(load_recipe(path), name, self.viewer, self.psf, self.method, self.corrections)
            self.status.report(f"Loaded {Path(path).name}. Press Run to use it on this image.", warnings)

    def _keywords(self, layer: Any) -> dict[str, Any]:
        return self.method_values(layer) | self.corrections.keywords()

    def _job(self) -> Job:
        self.image.required()
        try:
            psf_arguments(self.psf)
        except DeblurError:
            self._open_model()
            raise
        return self.job(self.method.name, self._keywords)

    def _open_model(self) -> None:
        if self.psf.strategy is not None and self.psf.strategy.kind == "psf":
            self.psf_fold.set_open()

    def _on_preview(self, is_on: bool) -> None:
        if is_on:
            self.result.show_layers(before=True)

    def _end_preview(self) -> None:
        self.preview.switch.setChecked(False)

    def _show_preview(self, outcome: Outcome) -> None:
        account = " ".join(["Preview, inside the orange frame.", *findings(outcome.parts)])
        self.show_outcome(outcome, account, self.details.doubts())

    def _ask_to_save(self) -> None:
        if name := QFileDialog.getSaveFileName(self, "Save recipe", "recipe.json", "Recipes (*.json)")[0]:
            self.save_recipe(name)

    def _ask_to_load(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Load recipe", "", RECIPE_FILES)[0]:
            self.load_recipe(name)
