"""The Compare widget."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qtpy.QtGui import QHideEvent
from qtpy.QtWidgets import QCheckBox, QGridLayout, QHeaderView, QTableWidget, QTableWidgetItem, QWidget

from napari_deblur import progress
from napari_deblur.errors import DeblurError
from napari_deblur.operators.boundary import BOUNDARIES
from napari_deblur.plugin.comparison import Reference, Trial, compare
from napari_deblur.plugin.excerpt import Excerpt, focus
from napari_deblur.plugin.regions import offset_in, whole
from napari_deblur.plugin.source import Source
from napari_deblur.registry import available, lookup
from napari_deblur.widgets.grid import Grid
from napari_deblur.widgets.layer_box import OptionalLayerBox
from napari_deblur.widgets.layout import Fold, button, labelled, tooltip
from napari_deblur.widgets.panel import Panel
from napari_deblur.widgets.region_box import RegionBox
from napari_deblur.workflows.recipe import Recipe

_FIRST_CHOICE = ("auto", "wiener", "richardson-lucy")
_MOST_PICTURES = 15
_MEASURES = {
    "isnr": ("ISNR", ".2f", "The gain over the input, in dB. Higher is better."),
    "psnr": ("PSNR", ".2f", "The peak signal-to-noise ratio, in dB. Higher is better."),
    "ssim": ("SSIM", ".3f", "The structural similarity, up to 1. Higher is better."),
    "relative_error": ("Error", ".1%", "The error relative to the reference. Lower is better."),
}


class Ticks(QWidget):
    """Check boxes in two columns."""

    def __init__(self, tips: dict[str, str], ticked: Sequence[str] = ()) -> None:
        super().__init__()
        self.boxes = {name: QCheckBox(name.replace("&", "&&")) for name in tips}
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        for place, (name, box) in enumerate(self.boxes.items()):
            box.setToolTip(tooltip(tips[name]))
            box.setChecked(name in ticked)
            layout.addWidget(box, *divmod(place, 2))

    def ticked(self) -> list[str]:
        return [name for name, box in self.boxes.items() if box.isChecked()]


class ScoreTable(QTableWidget):
    """A row for each trial, with its time and measures."""

    def fill(self, trials: Sequence[Trial]) -> None:
        measures = {key: column for key, column in _MEASURES.items() if any(key in trial.scores for trial in trials)}
        headings = [
            ("Method", ""),
            ("Time (s)", "A first run includes start-up."),
            *(m[::2] for m in measures.values()),
        ]
        self.clear()
        self.setColumnCount(len(headings))
        self.setRowCount(len(trials))
        for column, (text, tip) in enumerate(headings):
            self.setHorizontalHeaderItem(column, _item(text, tip))
        for line, trial in enumerate(trials):
            time = "refused" if trial.refusal else "" if trial.seconds is None else f"{trial.seconds:.2f}"
            scores = [format(trial.scores[key], m[1]) if key in trial.scores else "" for key, m in measures.items()]
            for column, text in enumerate([trial.name, time, *scores]):
                self.setItem(line, column, _item(text, trial.refusal or trial.name))
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.verticalHeader().hide()
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.resizeRowsToContents()
        self.show()
        self.setFixedHeight(self.horizontalHeader().height() + self.verticalHeader().length() + 2 * self.frameWidth())


def _item(text: str, tip: str) -> QTableWidgetItem:
    item = QTableWidgetItem(text)
    item.setToolTip(tooltip(tip))
    return item


class CompareWidget(Panel):
    """Runs several methods or boundaries on a region, and shows them side by side with a table."""

    all_channels = False

    def __init__(self, napari_viewer: Any) -> None:
        tip = "Restore the region in each ticked way, and show the results in a grid."
        super().__init__(napari_viewer, ("layer", "estimator", "psf"), "Compare", tip)
        self.region = RegionBox(self.viewer, self.image)
        self.reference = OptionalLayerBox(self.viewer)
        self.methods = Ticks({name: lookup("method", name).summary for name in available("method")}, _FIRST_CHOICE)
        self.boundaries = Ticks({name: f"Try each method with the boundary {name}." for name in BOUNDARIES})
        self.table = ScoreTable()
        self.grid = Grid(self.viewer)
        self.close_button = button("Close comparison", "Remove its layers and go back to the view before.", self.clear)
        tip = "The sharp scene, if you have it. The table then scores each result against it."
        self.add(self.region, labelled("Reference", tip, self.reference), self.methods)
        self.add(Fold("Boundaries", "What each method assumes beyond the region's edge.", self.boundaries))
        self.add(Fold("PSF details", "Its options, and a picture of the PSF.", self.details))
        self.add(self.bar, self.table, self.close_button)
        self.clear()

    def clear(self) -> None:
        self.grid.close()
        self.table.hide()
        self.close_button.hide()
        self.status.say("")

    def hideEvent(self, event: QHideEvent) -> None:
        if not event.spontaneous():  # closed, as opposed to minimised
            self.clear()

    def start(self) -> None:
        self.clear()
        (task,), memo = self.job().tasks, self.details.memo
        source, recipe = task.source.described_by(task.recipe), task.recipe
        region, recipes = self.region.region(), self._recipes(recipe)
        truth = self.reference.value
        reference = None if truth is None else Reference(Source.of(truth), offset_in(self.image.value, truth))

        def work() -> list[Trial]:
            with progress.stage(0, 0.1, "Preparing the PSF"):
                psfs = memo.psfs(source, recipe)
            part = focus(source, region or whole(source.shape), psfs[0])
            with progress.stage(0.1, 1):
                return compare(Excerpt.of(source, recipe, psfs, part, framed=False), recipes, reference)

        self.bar.start(work, self._show)

    def _recipes(self, recipe: Recipe) -> dict[str, Recipe]:
        recipes, boundaries = {}, self.boundaries.ticked()
        for name in self.methods.ticked():
            if boundaries and "boundary" in lookup("method", name).options:
                for boundary in boundaries:
                    recipes[f"{name}, {boundary}"] = replace(recipe, method=name, parameters={"boundary": boundary})
            else:
                recipes[name] = replace(recipe, method=name)
        if not 0 < len(recipes) <= _MOST_PICTURES:
            raise DeblurError(f"Tick from 1 to {_MOST_PICTURES} methods and boundaries together, not {len(recipes)}.")
        return recipes

    def _show(self, trials: Sequence[Trial]) -> None:
        pictures = [trial.layer for trial in trials if trial.layer is not None]
        self.grid.open(pictures)
        self.table.fill(trials)
        self.close_button.show()
        size = " × ".join(str(side) for side in pictures[0][0].shape if side > 1)
        gains = {trial.name: trial.scores["isnr"] for trial in trials if "isnr" in trial.scores}
        best = f" Closest to the reference: {max(gains, key=lambda name: gains[name])}." if gains else ""
        refusals = [f"{trial.name} refused. {trial.refusal}" for trial in trials if trial.refusal]
        self.bar.report(f"Compared on {size} pixels.{best}", refusals)
