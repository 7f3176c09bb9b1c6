"""How many cores a run may use, and loops split across them."""

import functools
import itertools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core import event

from napari_deblur import progress

P = ParamSpec("P")
T = TypeVar("T")

# Below this many elements, handing work to another thread costs more than it saves.
_THREADED_SIZE = 1 << 16
_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_workers: ContextVar[int] = ContextVar("napari_deblur_workers", default=_CORES)


def workers(size: int | None = None) -> int:
    """The threads to use here, for an array of `size` elements if given."""
    return 1 if size is not None and size < _THREADED_SIZE else _workers.get()


@contextmanager
def limited(count: int) -> Iterator[None]:
    """Use at most `count` threads inside, as when a scheduler already runs one task a core."""
    token = _workers.set(max(1, min(count, _CORES)))
    try:
        yield
    finally:
        _workers.reset(token)


def kernel(function: Callable[P, T]) -> Callable[P, T]:
    """Compile a loop with numba, cached on disk and free of the GIL.

    numba's own `parallel=True` is avoided: its default pool aborts when two threads enter it at once.
    """
    fastmath = {"reassoc", "contract", "arcp", "nsz", "afn"}
    compile_ = functools.partial(numba.njit, nogil=True, fastmath=fastmath, error_model="numpy")
    try:
        return cast("Callable[P, T]", compile_(cache=True)(function))
    except RuntimeError:  # no writable folder for the cache
        return cast("Callable[P, T]", compile_()(function))


class _CompilationNotice(event.Listener):
    """Tells whoever waits why nothing moves. Loops that are loaded from the disk do not come here."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("napari_deblur"):
            progress.announce("Preparing for this computer (first run only)")

    def on_end(self, ended: Any) -> None:
        """The next report names the work again."""


event.register("numba:compile", _CompilationNotice())


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process, since threads do not survive a fork."""
    return ThreadPoolExecutor(_CORES, thread_name_prefix=f"deblur-{process}")


def split(loop: Callable[..., T], count: int, *arguments: Any, size: int | None = None) -> list[T]:
    """Run `loop(start, stop, *arguments)` over `range(count)`, one share a thread.

    `size` is the number of elements touched, where that is not `count`.
    """
    shares = max(1, min(count, workers(count if size is None else size)))
    first, *rest = itertools.pairwise(count * index // shares for index in range(shares + 1))
    futures = [_pool(os.getpid()).submit(loop, *bounds, *arguments) for bounds in rest]
    return [loop(*first, *arguments), *(future.result() for future in futures)]
