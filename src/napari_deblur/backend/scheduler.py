"""Runs a graph on threads, or on the active cluster, with progress and cancellation."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import Any

import dask.threaded
from dask.optimization import cull
from dask.typing import Key

from napari_deblur import progress
from napari_deblur.backend import parallel
from napari_deblur.backend.cluster import active_client

_POLL_SECONDS = 0.1


def compute(tasks: Mapping[Key, Any], keys: Sequence[Key]) -> list[Any]:
    """The values of `keys`. Progress is reported on this thread, and any exception here stops the work."""
    needed, _ = cull(dict(tasks), list(keys))
    client = active_client()
    return _on_threads(needed, list(keys)) if client is None else _on_cluster(client, needed, list(keys))


class _ReportingPool(ThreadPoolExecutor):
    """Threads whose tasks tell how far they are, and stop at their next report once asked to."""

    def __init__(self) -> None:
        super().__init__(parallel.workers(), "deblur-tile")
        self.stopping = threading.Event()
        self.fractions: list[float] = []

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        slot = len(self.fractions)
        self.fractions.append(0.0)

        def listen(fraction: float) -> None:
            if self.stopping.is_set():
                raise progress.Cancelled
            self.fractions[slot] = max(self.fractions[slot], fraction)

        def run() -> Any:
            with progress.listening(listen):
                outcome = function(*arguments, **keywords)
            self.fractions[slot] = 1.0
            return outcome

        return super().submit(copy_context().run, run)


def _on_threads(tasks: dict[Key, Any], keys: list[Key]) -> list[Any]:
    with _ReportingPool() as pool, ThreadPoolExecutor(1, "deblur-graph") as driver:
        outcome = driver.submit(copy_context().run, lambda: dask.threaded.get(tasks, keys, pool=pool))
        try:
            progress.report(0)
            while not wait([outcome], _POLL_SECONDS).done:
                progress.report(sum(pool.fractions) / len(tasks))
        finally:
            pool.stopping.set()
        return list(outcome.result())


def _on_cluster(client: Any, tasks: dict[Key, Any], keys: list[Key]) -> list[Any]:
    """Values are fetched as they finish, so that losing a worker later does not lose them."""
    import distributed

    futures = client.get(tasks, keys, sync=False)
    values: dict[Key, Any] = {}
    finishing = distributed.as_completed(futures, with_results=True, loop=client.loop)
    try:
        while len(values) < len(keys):
            progress.report(len(values) / len(keys))
            if not (batch := finishing.next_batch(block=False)):
                time.sleep(_POLL_SECONDS)
            for future, value in batch:
                if future.cancelled():
                    raise ConnectionError("The cluster dropped the job: its scheduler has stopped or is out of reach.")
                # A batch raises only the error of its first future.
                values[future.key] = future.result() if future.status == "error" else value
    finally:
        if client.status == "running":
            client.cancel(futures)
    return [values[key] for key in keys]
