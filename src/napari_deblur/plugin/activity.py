"""What a thread is doing, with the channel or the file that it is doing it to."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from napari_deblur import progress

_subject: ContextVar[str] = ContextVar("napari_deblur_subject", default="")


@contextmanager
def working_on(subject: str) -> Iterator[None]:
    """Unlike the name of a stage, `subject` stays through the stages inside."""
    token = _subject.set(subject)
    try:
        yield
    finally:
        _subject.reset(token)


def activity() -> str:
    return ": ".join(filter(None, (_subject.get(), progress.activity())))
