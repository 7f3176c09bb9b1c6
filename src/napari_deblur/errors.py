"""The error and warning types."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path


class DeblurError(ValueError):
    """A refusal. The message names the cause and, where there is one, the remedy."""


class DeblurWarning(UserWarning):
    """Something was assumed or mended, and the user should know."""


_collected: ContextVar[list[str] | None] = ContextVar("napari_deblur_warnings", default=None)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gather the messages of `warn` instead of issuing them. Unlike `catch_warnings`, this is thread-safe."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Issue a `DeblurWarning` that points at the first caller outside this package."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    package = str(Path(__file__).parent)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DeblurWarning, stacklevel=level)


def unknown_name(what: str, name: object, known: Iterable[str]) -> DeblurError:
    """The error for a misspelt name, with the nearest known ones."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower().replace("_", "-"), names, n=3, cutoff=0.5)
    hint = f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""
    return DeblurError(f"Unknown {what} {name!r}.{hint} Known: {', '.join(names) or 'none'}.")
