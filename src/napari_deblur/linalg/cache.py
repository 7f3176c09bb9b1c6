"""One bounded store for the factorisations that planes and channels share."""

import dataclasses
import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any, ParamSpec, TypeVar, cast

import cachetools
import numpy as np

P = ParamSpec("P")
T = TypeVar("T")

_CAPACITY_BYTES = 256 << 20
# Charged for each entry besides its arrays, so that the number of tiny entries is bounded too.
_ENTRY_BYTES = 1 << 20


def _array_bytes(value: Any) -> int:
    if dataclasses.is_dataclass(value):
        value = list(vars(value).values())
    return sum(map(_array_bytes, value)) if isinstance(value, list | tuple) else getattr(value, "nbytes", 0)


_store: "cachetools.LRUCache[Hashable, Any]" = cachetools.LRUCache(
    _CAPACITY_BYTES, getsizeof=lambda value: _ENTRY_BYTES + _array_bytes(value)
)
_lock = threading.Lock()


def _key(*arguments: Any) -> Hashable:
    return tuple((a.shape, a.dtype.str, a.tobytes()) if isinstance(a, np.ndarray) else a for a in arguments)


def reused(function: Callable[P, T]) -> Callable[P, T]:
    """Remember results by the values of the positional arguments. Callers must not write to a result."""
    return cast("Callable[P, T]", cachetools.cached(_store, functools.partial(_key, function), _lock)(function))
