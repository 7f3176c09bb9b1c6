"""Where this code runs: with a `dask.distributed` client, on one of its workers, or neither."""

import importlib
import sys
from contextlib import suppress
from typing import Any


def active_client() -> Any | None:
    """The client in use, if there is one."""
    return _ask("get_client")


def current_worker() -> Any | None:
    """The worker whose task this is, if it is one."""
    return _ask("get_worker")


def worker_budget() -> int | None:
    """Half the memory of the active cluster's smallest worker, if there is one with a limit."""
    workers = {} if (client := active_client()) is None else client.scheduler_info()["workers"]
    return min(
        (int(worker["memory_limit"]) // 2 for worker in workers.values() if worker["memory_limit"]), default=None
    )


def _ask(getter: str) -> Any | None:
    # The package is optional and slow to import, and nobody has a cluster without having imported it.
    if sys.modules.get("distributed") is not None:
        with suppress(ValueError):
            return getattr(importlib.import_module("distributed"), getter)()
    return None
