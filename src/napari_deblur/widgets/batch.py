"""The Batch widget."""

import os
import queue
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QCheckBox, QFileDialog, QLineEdit

from napari_deblur import progress
from napari_deblur.errors import DeblurError
from napari_deblur.plugin.activity import working_on
from napari_deblur.plugin.saving import TIFF, ZARR
from napari_deblur.plugin.wording import listed
from napari_deblur.widgets.batch_table import BatchTable
from napari_deblur.widgets.deblur import RECIPE_FILES, DeblurWidget
from napari_deblur.widgets.docking import DockedPage
from napari_deblur.widgets.layout import ElidingBox, button, labelled, tooltip
from napari_deblur.widgets.runner import Runner, debounced
from napari_deblur.widgets.save_bar import FORMATS
from napari_deblur.widgets.status import RunBar
from napari_deblur.workflows.batch import Batch, Outcome
from napari_deblur.workflows.listing import Item, items_of
from napari_deblur.workflows.recipe import Recipe, load_recipe

_SUBFOLDER = "restored"


class BatchWidget(DockedPage):
    """Restores every image in a folder as the command line does, with a row for each."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.folder, self.recipe, self.output = QLineEdit(), QLineEdit(), QLineEdit()
        self.folder.setPlaceholderText("needed")
        self.recipe.setPlaceholderText("as set in Deblur")
        self.output.setPlaceholderText(f"its subfolder “{_SUBFOLDER}”")
        self.format, self.kind, self.overwrite = ElidingBox(), ElidingBox(), QCheckBox()
        for ending in (TIFF, ZARR):
            self.format.addItem(FORMATS[ending], ending.lstrip("."))
        for text, dtype in (("Float", None), ("16-bit", "uint16"), ("16-bit, signed", "int16"), ("8-bit", "uint8")):
            self.kind.addItem(text, dtype)
        self.kind.setToolTip(tooltip("Float keeps every value. Whole numbers are rounded, and clipped with a caution."))
        self.table = BatchTable(self._open)
        self.bar = RunBar(button("Run", "Restore each file that is not finished yet.", self.run))
        self.status = self.bar.status
        self._lister = Runner(self)
        self._news: queue.SimpleQueue[list[Item] | Outcome] = queue.SimpleQueue()
        self.add(
            self._path_row("Folder", "The folder of images to restore.", self.folder, self._ask_for_folder),
            self._path_row(
                "Settings",
                "A recipe or a restored file. Left empty, the present settings of the Deblur widget are used.",
                self.recipe,
                lambda: QFileDialog.getOpenFileName(self, "Choose a recipe", "", RECIPE_FILES)[0],
            ),
            self._path_row("Save in", "The folder for the results.", self.output, self._ask_for_folder),
            labelled("Save as", "OME-TIFF opens in Fiji. OME-Zarr suits large images.", self.format, self.kind),
            labelled("Start afresh", "Restore finished files again, and replace the results there.", self.overwrite),
            self.bar,
        )
        self.fill_with(self.table)
        self._timer = debounced(self, self._list)
        self.folder.textChanged.connect(self._on_folder)
        self._lister.failed.connect(self.status.fail)
        self.bar.runner.progressed.connect(self._take_news)
        self.bar.runner.busy_changed.connect(self._show_busy)
        self.bar.runner.cancelled.connect(self._show_stopped)

    def run(self) -> None:
        with self.status.catching():
            self._timer.stop()
            self._lister.cancel()
            recipe, overwrite, dtype = self._recipe(), self.overwrite.isChecked(), self.kind.currentData()
            listing = self._listing(recipe.files())
            news = self._news = queue.SimpleQueue()  # its own, so that a cancelled run is not heard from again

            def work() -> None:
                batch = Batch(recipe, overwrite=overwrite, dtype=dtype)
                news.put(items := listing())
                for done, item in enumerate(items):
                    news.put(Outcome(item, "running"))
                    share = done / len(items), (done + 1) / len(items)
                    with working_on(f"File {done + 1} of {len(items)}"), progress.stage(*share):
                        for outcome in batch.restore(item):
                            news.put(outcome)

            self.bar.start(work, lambda _: self._show_done())

    def _recipe(self) -> Recipe:
        if typed := self.recipe.text().strip():
            return load_recipe(typed)
        deblur = next(
            (each for each in self.viewer.window.dock_widgets.values() if isinstance(each, DeblurWidget)), None
        )
        if deblur is None or deblur.image.value is None:
            raise DeblurError("Set up one of the images in the Deblur widget first, or choose a recipe as Settings.")
        return deblur.recipe()

    def _listing(self, others: list[Path]) -> Callable[[], list[Item]]:
        if not (typed := self.folder.text().strip()):
            raise DeblurError("Choose the folder of images.")
        folder, extension = Path(typed).expanduser(), self.format.currentData()
        if not folder.is_dir():
            raise DeblurError(f"There is no folder {folder}.")
        output = folder / Path(self.output.text().strip() or _SUBFOLDER).expanduser()
        return lambda: items_of([folder], f"{output}{os.sep}", extension, others)

    def _on_folder(self) -> None:
        self._timer.start()

    def _list(self) -> None:
        self.table.list_items([])
        self.status.say("")
        self._lister.cancel()
        if self.folder.text().strip() and Path(self.folder.text().strip()).expanduser().is_dir():
            self._lister.start(self._listing([]), self.table.list_items)

    def _take_news(self) -> None:
        while not self._news.empty():
            news = self._news.get()
            if isinstance(news, Outcome):
                self.table.show_outcome(news)
            else:
                self.table.list_items(news)

    def _show_busy(self, busy: bool) -> None:
        for control in self.findChildren(QLineEdit):
            if (line := control.parentWidget()) is not None:
                line.setEnabled(not busy)
        for other in (self.format, self.kind, self.overwrite):
            other.setEnabled(not busy)
        self._take_news()

    def _show_stopped(self) -> None:
        self.table.show_stopped()
        self.overwrite.setChecked(False)  # or resuming would do the finished files again
        self.status.say("Stopped. Press Run to go on: finished files are skipped.")

    def _show_done(self) -> None:
        outcomes = self.table.outcomes
        tally, doubted = Counter(each.state for each in outcomes), sum(bool(each.cautions) for each in outcomes)
        counts = {"restored": tally["restored"], "finished before": tally["skipped"], "failed": tally["failed"]}
        words = f"{listed(f'{count} {state}' for state, count in counts.items() if count)}."
        if doubted or tally["failed"]:
            words += f" {doubted} with cautions." * bool(doubted) + " Select a row to read more."
        level = "error" if tally["failed"] == len(outcomes) else "caution" if doubted or tally["failed"] else "good"
        self.status.say(words, level)

    def _open(self, path: Path) -> None:
        with self.status.catching():
            self.viewer.open(path, plugin="napari-deblur")

    def _path_row(self, label: str, tip: str, field: QLineEdit, ask: Callable[[], str]) -> Any:
        return labelled(label, tip, field, button("…", f"Browse. {tip}", lambda: field.setText(ask() or field.text())))

    def _ask_for_folder(self) -> str:
        return QFileDialog.getExistingDirectory(self, "Choose a folder", self.folder.text())
