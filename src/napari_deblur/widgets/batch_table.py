"""The rows of a batch: each file with its state and cautions."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem

from napari_deblur.plugin.wording import advised, duration, in_plain_words
from napari_deblur.widgets.layout import Column, tooltip
from napari_deblur.widgets.status import COLOURS, Status
from napari_deblur.workflows.batch import Outcome
from napari_deblur.workflows.listing import Item

_STATES = {"running": "Working…", "restored": "Done", "skipped": "Done before", "failed": "Failed"}
_DOT = 9


def remarks(outcome: Outcome) -> list[str]:
    """The reason for a failure, in terms of this widget and not of the command line, and the cautions."""
    failure = re.sub(r" \(--[^)]*\)", "", outcome.message)
    failure = failure.replace("Choose another name, or ask to overwrite it", "Save elsewhere, or tick Start afresh")
    return [in_plain_words(failure)] * (outcome.state == "failed") + advised(outcome.cautions)


def _level(outcome: Outcome) -> str:
    return {"running": "plain", "failed": "error"}.get(outcome.state, "caution" if outcome.cautions else "good")


class BatchTable(Column):
    """A file of several scenes gets a row for each. The selected row is told in full under the table."""

    def __init__(self, open_result: Callable[[Path], None]) -> None:
        super().__init__()
        self._rows: list[tuple[Item, Outcome | None]] = []
        self._open_result = open_result
        self.view, self.detail = QTableWidget(0, 3), Status()
        self.view.setHorizontalHeaderLabels(["File", "State", "Cautions"])
        self.view.setToolTip(tooltip("Select a row to read all of it. Double-click a finished one to open its result."))
        self.view.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.view.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.view.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.view.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.view.setWordWrap(False)
        self.view.setMinimumHeight(140)
        self.view.verticalHeader().hide()
        self.view.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 8)
        self.view.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.view.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.add(self.view, self.detail)
        self.view.itemSelectionChanged.connect(self._show_detail)
        self.view.cellDoubleClicked.connect(self._open)

    @property
    def outcomes(self) -> list[Outcome]:
        return [outcome for _, outcome in self._rows if outcome is not None]

    def list_items(self, items: Sequence[Item]) -> None:
        self._rows = [(item, None) for item in items]
        self.view.clearSelection()
        self.view.setRowCount(len(items))
        for at in range(len(items)):
            self._draw(at)

    def show_outcome(self, outcome: Outcome) -> None:
        at = max(at for at, (item, _) in enumerate(self._rows) if item == outcome.item)
        if (earlier := self._rows[at][1]) is not None and earlier.state != "running":
            at += 1
            self._rows.insert(at, (outcome.item, None))
            self.view.insertRow(at)
        self._rows[at] = outcome.item, outcome
        self._draw(at)
        if not self.view.selectedItems():
            self.view.scrollTo(self.view.model().index(at, 0))
        self._show_detail()

    def show_stopped(self) -> None:
        for at, (item, outcome) in enumerate(self._rows):
            if outcome is not None and outcome.state == "running":
                self._rows[at] = item, None
                self._draw(at)

    def _draw(self, at: int) -> None:
        item, outcome = self._rows[at]
        name = item.source.name if outcome is None or outcome.scene is None else outcome.scene
        state = "Waiting" if outcome is None else _STATES[outcome.state]
        said = [] if outcome is None else remarks(outcome)
        cells = [QTableWidgetItem(text) for text in (name, state, str(len(said) or ""))]
        dot = QPixmap(_DOT, _DOT)
        dot.fill(QColor(COLOURS["plain" if outcome is None else _level(outcome)]))
        cells[1].setIcon(QIcon(dot))
        for column, cell in enumerate(cells):
            cell.setToolTip("".join(map(tooltip, [name, *said])))
            self.view.setItem(at, column, cell)

    def _selected(self) -> Outcome | None:
        """Of the selected row, or else of the first that has something to say."""
        if self.view.selectedItems():
            return self._rows[self.view.selectedItems()[0].row()][1]
        return next((outcome for outcome in self.outcomes if outcome.cautions or outcome.state == "failed"), None)

    def _show_detail(self) -> None:
        if (outcome := self._selected()) is None or outcome.state == "running":
            self.detail.say("")
            return
        opening = outcome.scene or outcome.item.source.name
        if outcome.state == "restored" and outcome.output is not None:
            opening += f" became {outcome.output.name} in {duration(outcome.seconds)}."
        else:
            opening += ":" if outcome.state == "failed" else f": {outcome.message}"
        self.detail.say("\n".join([opening, *remarks(outcome)]), _level(outcome))

    def _open(self, at: int) -> None:
        outcome = self._rows[at][1]
        if outcome is not None and outcome.state != "failed" and outcome.output is not None:
            self._open_result(outcome.output)
