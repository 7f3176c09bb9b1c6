"""The memory budget: how much there is, how much a method needs, and keeping tasks within it."""

import ctypes
import functools
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from napari_deblur.errors import DeblurError

_WORTH_RETURNING = 100_000_000
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def machine_memory() -> int:
    """The bytes that this process can have: the machine's, or its container's if that is less."""
    limits = [int(psutil.virtual_memory().total)]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def budget_of(memory: float | str | None) -> int:
    """`memory` in bytes, from a number or text such as `"2GB"`.

    The default is half of all memory, not what is free now, so that a rerun is tiled in the same way.
    """
    if memory is None:
        return machine_memory() // 2
    from dask.utils import parse_bytes

    with suppress(ValueError, TypeError, AttributeError, OverflowError):
        if (budget := parse_bytes(memory)) > 1:
            return budget
    raise DeblurError(f"Cannot read memory={memory!r}: give a size such as 2GB or 500MB.")


def size_text(count: float) -> str:
    """A number of bytes as people write it."""
    units = ("bytes", "kB", "MB", "GB", "TB", "PB")
    power = min(int(math.log10(max(count * 1.001, 1))) // 3, len(units) - 1)
    return f"{count / 1000**power:.3g} {units[power]}"


def _return_freed_memory() -> None:
    """glibc keeps what each thread has freed, so tiles that take turns on several threads would add up."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)


class _Gate:
    """Lets tasks run together only while their memory adds up to no more than the budget."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._held: dict[int, int] = {}

    @contextmanager
    def __call__(self, need: int, budget: int) -> Iterator[None]:
        thread = threading.get_ident()
        if thread in self._held:  # a task that reads another lazy result would wait for itself
            yield
            return
        with self._changed:
            self._changed.wait_for(lambda: not self._held or sum(self._held.values()) + need <= budget)
            self._held[thread] = need
        try:
            yield
        finally:
            if need >= _WORTH_RETURNING:
                _return_freed_memory()
            with self._changed:
                del self._held[thread]
                self._changed.notify_all()


admitted = _Gate()
