"""Files that appear whole or not at all."""

import glob
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from napari_deblur.errors import DeblurError


@contextmanager
def replacing(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """A hidden path beside `path` to write to. It takes the place of `path` only if the block ends well."""
    prefix = f".{path.name[:50]}."
    temporary = path.with_name(f"{prefix}{os.getpid()}-{uuid.uuid4().hex[:8]}.part")
    try:
        _check_free(path, overwrite)
        path.parent.mkdir(parents=True, exist_ok=True)
        _sweep(path.parent, prefix)
        try:
            yield temporary
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
            _check_free(path, overwrite)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise DeblurError(f"Cannot write {path}: {error.strerror or error}.") from error


def _sweep(folder: Path, prefix: str) -> None:
    """Remove what a killed process left of the same file."""
    for leftover in folder.glob(f"{glob.escape(prefix)}*.part"):
        owner = re.fullmatch(r"(\d{1,9})-[0-9a-f]{8}\.part", leftover.name.removeprefix(prefix))
        if owner and not psutil.pid_exists(int(owner[1])):
            leftover.unlink(missing_ok=True)


def _check_free(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise DeblurError(f"Cannot write {path}: it is a folder.")
    if path.exists() and not overwrite:
        raise DeblurError(f"{path} exists already. Choose another name, or ask to overwrite it.")
