"""Work off the UI thread, with progress and Cancel."""

import logging
import threading
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal
from qtpy.QtWidgets import QWidget

from napari_deblur import progress
from napari_deblur.errors import DeblurError, collecting_warnings
from napari_deblur.plugin.activity import activity
from napari_deblur.plugin.wording import in_plain_words

_POLL_MS = 20
_QUIET_MS = 120
_WAIT_FOR_PREVIOUS_S = 2.0


def in_words(error: BaseException) -> str:
    """What to tell the user of `error`. The traceback of an unforeseen one goes to the log."""
    if isinstance(error, DeblurError):
        return in_plain_words(str(error))
    if isinstance(error, MemoryError):
        return "The computer ran out of memory. Close other layers or programs, or crop the image."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else f"{error.strerror}."
    logging.getLogger("napari_deblur").info("Unforeseen failure", exc_info=error)
    return f"Failed unexpectedly with {type(error).__name__}: {error}"


class _Task(threading.Thread):
    """One piece of work. It touches nothing of Qt, so it can outlive its widget."""

    def __init__(self, work: Callable[[], Any], previous: "_Task | None") -> None:
        super().__init__(name="deblur-task")
        self._work, self._previous = work, previous
        self.cancelled = threading.Event()
        self.fraction = 0.0
        self.activity = ""
        self.value: Any = None
        self.failure: str | None = None
        self.warnings: list[str] = []

    def run(self) -> None:
        if self._previous is not None:
            # A dropped task is given time to let go of its memory and its cores.
            self._previous.join(_WAIT_FOR_PREVIOUS_S)
            self._previous = None
        try:
            with progress.listening(self._note), collecting_warnings() as self.warnings:
                progress.report(0)
                value = self._work()
                progress.report(1)
            self.value = value
        except progress.Cancelled:
            self.failure = "Cancelled."
        except (Exception, SystemExit) as error:
            self.failure = in_words(error)
        finally:
            del self._work

    def _note(self, fraction: float) -> None:
        if self.cancelled.is_set() or not threading.main_thread().is_alive():
            raise progress.Cancelled
        self.fraction = max(self.fraction, fraction)
        self.activity = activity() or self.activity


def _cancel(tasks: list[_Task]) -> None:
    for task in tasks:
        task.cancelled.set()


class Runner(QObject):
    """Runs one piece of work at a time for a widget, and hands the value back on the UI thread.

    The work is dropped when other work is started, or when the widget's dock or window is closed.
    """

    busy_changed = Signal(bool)
    progressed = Signal(float, str)
    """With the share that is done, and what is being done."""
    failed = Signal(str)
    cancelled = Signal()

    def __init__(self, owner: QWidget) -> None:
        super().__init__(owner)
        self.warnings: list[str] = []
        """What the work that ended last warned of."""
        self._tasks: list[_Task] = []
        self._deliver: Callable[[Any], None] | None = None
        self._home = (0, False)
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._poll)
        tasks = self._tasks  # not through `self`, which is gone by then
        self.destroyed.connect(lambda: _cancel(tasks))

    @property
    def busy(self) -> bool:
        return self._deliver is not None

    def start(self, work: Callable[[], Any], deliver: Callable[[Any], None]) -> None:
        """Call `work()` in a thread, then `deliver(value)` here unless it fails or is cancelled."""
        _cancel(self._tasks)
        self._tasks[:] = [_Task(work, self._tasks[0] if self._tasks else None)]
        self._deliver, self._home = deliver, self._window()
        self._tasks[0].start()
        self._timer.start()
        self.busy_changed.emit(True)

    def cancel(self) -> None:
        """Drop the work now. Its thread ends at its next report of progress."""
        if self.busy:
            _cancel(self._tasks)
            self._become_idle()
            self.cancelled.emit()

    def _window(self) -> tuple[int, bool]:
        """Which window holds the widget, even from a floating dock, and whether it is open."""
        top: QObject = self
        while (parent := top.parent()) is not None:
            top = parent
        return id(top), isinstance(top, QWidget) and top.isVisible()

    def _poll(self) -> None:
        (home, was_open), (window, is_open) = self._home, self._window()
        task, deliver = self._tasks[0], self._deliver
        if window != home or (was_open and not is_open):
            self.cancel()
        elif task.is_alive():
            self.progressed.emit(task.fraction, task.activity)
        elif deliver is not None:
            self._tasks.clear()
            self.warnings = list(dict.fromkeys(task.warnings))
            self._become_idle()
            if task.failure is not None:
                self.failed.emit(task.failure)
                return
            try:
                deliver(task.value)
            except Exception as error:
                self.failed.emit(in_words(error))

    def _become_idle(self) -> None:
        self._timer.stop()
        self._deliver = None
        self.busy_changed.emit(False)


def debounced(owner: QWidget, action: Callable[[], None]) -> QTimer:
    """A timer that calls `action` once, shortly after the last of a burst of `start()` calls."""
    timer = QTimer(owner)
    timer.setSingleShot(True)
    timer.setInterval(_QUIET_MS)
    timer.timeout.connect(action)
    return timer
