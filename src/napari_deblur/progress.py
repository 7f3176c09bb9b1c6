"""Progress and cancellation, carried by the context so that no solver needs an argument for them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace


class Cancelled(Exception):
    """Raised by a listener to stop the work that reports to it."""


@dataclass(frozen=True)
class _Span:
    listener: Callable[[float], None] | None = None
    start: float = 0.0
    width: float = 1.0
    activity: str = ""


_SILENT = _Span()
_span: ContextVar[_Span] = ContextVar("napari_deblur_progress", default=_SILENT)


@contextmanager
def _entered(span: _Span) -> Iterator[None]:
    token = _span.set(span)
    try:
        yield
    finally:
        _span.reset(token)


@contextmanager
def listening(listener: Callable[[float], None]) -> Iterator[None]:
    """Call `listener(fraction)` as work in this context advances. It cancels by raising `Cancelled`."""
    furthest = 0.0

    def never_backwards(fraction: float) -> None:
        nonlocal furthest
        furthest = max(furthest, fraction)
        listener(furthest)

    with _entered(_Span(never_backwards)):
        yield


@contextmanager
def stage(start: float, stop: float, activity: str = "") -> Iterator[None]:
    """Map the 0 to 1 reported inside onto `start` to `stop` of the enclosing work, which `activity` names."""
    outer = _span.get()
    begin, width = outer.start + start * outer.width, (stop - start) * outer.width
    with _entered(replace(outer, start=begin, width=width, activity=activity or outer.activity)):
        report(0)
        yield


def activity() -> str:
    """What is being done, in a user's words, or nothing. A listener may ask when it is called."""
    return _span.get().activity


def report(fraction: float) -> None:
    """Say how much of the current stage is done. This is also where a run is cancelled."""
    span = _span.get()
    if span.listener is not None:
        span.listener(span.start + min(max(fraction, 0.0), 1.0) * span.width)


def announce(interruption: str) -> None:
    """Name something that holds the work up until its next report."""
    with stage(0, 0, interruption):
        pass


def checkpoint() -> None:
    """A chance to cancel, for work that cannot tell how far it is."""
    report(0)
