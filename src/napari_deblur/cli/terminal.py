"""What the user sees: lines, warnings and progress bars. Names of files are never read as markup."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.table import Column

from napari_deblur import progress
from napari_deblur.errors import collecting_warnings

output = Console(markup=False, emoji=False, highlight=False)
_messages = Console(markup=False, emoji=False, highlight=False, stderr=True)


def _line(text: str, console: Console) -> str:
    """`text` on one line, in the characters that `console` can show."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return printable.encode(console.encoding, "replace").decode(console.encoding)


def say(text: str) -> None:
    output.print(_line(text, output), soft_wrap=True)


def warning(text: str) -> None:
    _messages.print(_line(f"warning: {text}", _messages), style="yellow", soft_wrap=True)


def error(text: str) -> None:
    _messages.print(_line(f"error: {text}", _messages), style="red", soft_wrap=True)


@contextmanager
def showing_warnings(prefix: str = "") -> Iterator[list[str]]:
    """Print each distinct warning of the work inside, if it succeeds: a failure gets one line."""
    with collecting_warnings() as messages:
        yield messages
    for message in dict.fromkeys(messages):
        warning(prefix + message)


@contextmanager
def progress_bar(label: str) -> Iterator[None]:
    """Follow the work inside with a bar, where there is a terminal to draw it on."""
    if not _messages.is_terminal:
        yield
        return
    name = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, max_width=40))
    doing = TextColumn("{task.fields[activity]}", markup=False, table_column=Column(no_wrap=True))
    columns = name, BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TimeRemainingColumn(), doing
    with Progress(*columns, console=_messages, transient=True) as bars:
        task = bars.add_task(_line(label, _messages), total=1, activity="")
        with progress.listening(lambda fraction: bars.update(task, completed=fraction, activity=progress.activity())):
            yield
