"""The Run button with its progress and Cancel, and the line that says what happened."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QProgressBar, QWidget

from napari_deblur.plugin.pace import Pace
from napari_deblur.plugin.wording import advised
from napari_deblur.widgets.layout import Column, button, elided, row, text_label, tooltip
from napari_deblur.widgets.runner import Runner, in_words

COLOURS = {"plain": "#808890", "good": "#3fa66b", "caution": "#e3b617", "error": "#e5484d"}
_MOST_CAUTIONS = 5
_BAR_STEPS = 1000


class Status(Column):
    """A sentence or two, with a bar whose colour says whether to worry."""

    def __init__(self) -> None:
        super().__init__()
        self.level = "plain"
        self._label = text_label()
        self._label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.add(self._label)
        self.hide()

    @property
    def text(self) -> str:
        return self._label.text()

    def say(self, text: str, level: str = "plain") -> None:
        self.level = level
        self._label.setText(text)
        self._label.setToolTip("")
        self._label.setStyleSheet(f"QLabel {{border-left: 3px solid {COLOURS[level]}; padding: 2px 0 2px 4px}}")
        self.setVisible(bool(text))

    def report(self, summary: str, cautions: Iterable[str]) -> None:
        """Say what was done, and each reason not to trust it."""
        doubts = advised(cautions)
        lines = [summary, *(f"Caution: {doubt}" for doubt in doubts[:_MOST_CAUTIONS])]
        if len(doubts) > _MOST_CAUTIONS:
            lines.append(f"There are {len(doubts) - _MOST_CAUTIONS} more. Point here to read them.")
        self.say("\n".join(filter(None, lines)), "caution" if doubts else "good")
        self._label.setToolTip("".join(map(tooltip, doubts[_MOST_CAUTIONS:])))

    def fail(self, text: str) -> None:
        self.say(text, "error")

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Show an error raised inside, in place of a traceback."""
        try:
            yield
        except Exception as error:
            self.fail(in_words(error))


class RunBar(Column):
    """A widget's start button, which gives way to a progress bar and Cancel while the work runs."""

    def __init__(self, start_button: QWidget) -> None:
        super().__init__()
        self.runner = Runner(self)
        self.status = Status()
        self.start_button = start_button
        self.cancel_button = button("Cancel", "Stop now.", self.runner.cancel)
        self._bar = QProgressBar()
        self._bar.setRange(0, _BAR_STEPS)
        self._pace = Pace(0)
        self.stage = text_label()
        self._running = Column(row(self._bar, self.cancel_button), self.stage)
        self.add(start_button, self._running, self.status)
        self._running.hide()
        self.runner.busy_changed.connect(self._show_busy)
        self.runner.progressed.connect(self._show_progress)
        self.runner.failed.connect(self.status.fail)
        self.runner.cancelled.connect(self._show_cancelled)

    def start(self, work: Callable[[], Any], deliver: Callable[[Any], None]) -> None:
        self.status.say("")
        self._pace = Pace(time.monotonic())
        self._show_progress(0, "")
        self.runner.start(work, deliver)

    def report(self, summary: str, cautions: Iterable[str] = ()) -> None:
        """Say what the work did, with the warnings it gave."""
        self.status.report(summary, [*cautions, *self.runner.warnings])

    def _show_busy(self, busy: bool) -> None:
        self.start_button.setVisible(not busy)
        self._running.setVisible(busy)

    def _show_progress(self, fraction: float, activity: str) -> None:
        shown, clock = self._pace.at(time.monotonic(), fraction)
        self._bar.setValue(round(_BAR_STEPS * shown))
        self.stage.setText(f"{elided(self, activity or 'Working', self.width() - 8)}\n{clock}")

    def _show_cancelled(self) -> None:
        self.status.say("Cancelled.")
