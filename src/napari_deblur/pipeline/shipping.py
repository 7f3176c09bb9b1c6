"""Carries plugged-in strategies to the workers of a cluster, which may never have imported them."""

import pickle
import sys
from contextlib import suppress
from dataclasses import fields
from typing import Any

from napari_deblur.registry import Strategy, plugged_in, register


class PluggedIn:
    """Pickling this packs every plugged-in strategy, and unpickling it registers them."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, ([_packed(strategy) for strategy in plugged_in()],)


def _packed(strategy: Strategy) -> list[bytes]:
    """The strategy by name, for a worker that can import it, and as code for one that cannot."""
    import cloudpickle

    forms = []
    bare = {field.name: getattr(strategy, field.name) for field in fields(strategy)}
    module = sys.modules.get(getattr(strategy.function, "__module__", None) or "")
    # One that cannot be pickled may have no part in this job. If it has, the worker says that it is unknown.
    with suppress(pickle.PicklingError, TypeError, ValueError):
        forms.append(cloudpickle.dumps(bare))
        if module is not None and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            try:
                forms.append(cloudpickle.dumps(bare))
            finally:
                cloudpickle.unregister_pickle_by_value(module)
    return forms


def _unpacked(strategies: list[list[bytes]]) -> PluggedIn:
    for forms in strategies:
        for form in forms:
            with suppress(ImportError, AttributeError):
                entry = pickle.loads(form)
                function = entry.pop("function")
                register(**entry)(function)
                break
    return PluggedIn()
