"""The strategy registry: every method, estimator, PSF model and solver, by kind and name."""

import importlib
import inspect
import pkgutil
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import metadata
from typing import Any, TypeVar

from napari_deblur.errors import DeblurError, unknown_name, warn
from napari_deblur.options import Choices, Option, parse_spec, read_options

F = TypeVar("F", bound=Callable[..., Any])

ENTRY_POINT_GROUP = "napari_deblur.strategies"

# For each kind: how many leading arguments are data, and which keywords the caller fills in if declared.
_CONTRACTS: dict[str, tuple[int, frozenset[str]]] = {
    "method": (2, frozenset({"valid", "saturated", "choosing_only", "blur"})),
    "estimator": (1, frozenset({"spacing"})),
    "psf": (0, frozenset({"ndim", "spacing"})),
    "pinv": (2, frozenset()),
    "gcd": (1, frozenset()),
}


@dataclass(frozen=True)
class Strategy:
    """A registered function and what the pipeline must know of it. See `register`."""

    kind: str
    name: str
    function: Callable[..., Any]
    tileable: bool = True
    keeps_shape: bool = True
    working_arrays: int = 12

    @cached_property
    def _parameters(self) -> list[str]:
        declared = list(inspect.signature(self.function).parameters.values())[_CONTRACTS[self.kind][0] :]
        return [p.name for p in declared if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]

    @cached_property
    def options(self) -> dict[str, Option]:
        supplied = _CONTRACTS[self.kind][1]
        return read_options(self.function, [name for name in self._parameters if name not in supplied])

    @property
    def defaults(self) -> dict[str, Any]:
        return {name: option.default for name, option in self.options.items() if not option.required}

    @property
    def summary(self) -> str:
        """The first paragraph of the docstring, on one line."""
        return " ".join((inspect.getdoc(self.function) or "").split("\n\n")[0].split())

    def check(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """`options` validated and converted."""
        for name in options:
            if name not in self.options:
                raise unknown_name(f"option of {self.kind} {self.name!r}:", name, self.options)
        missing = [name for name, option in self.options.items() if option.required and name not in options]
        if missing:
            raise DeblurError(f"The {self.kind} {self.name!r} needs a value for: {', '.join(missing)}.")
        return {name: self.options[name].check(value) for name, value in options.items()}

    def run(self, *data: Any, options: Mapping[str, Any], **context: Any) -> Any:
        """Call the function with checked `options`, and with as much of `context` as it declares."""
        declared = {name: value for name, value in context.items() if name in self._parameters}
        return self.function(*data, **self.check(options), **declared)


_strategies: dict[str, dict[str, Strategy]] = {kind: {} for kind in _CONTRACTS}
_loading = threading.RLock()
_entry_points_loaded = False


def _of_kind(kind: str) -> dict[str, Strategy]:
    if kind not in _strategies:
        raise unknown_name("strategy kind", kind, _strategies)
    return _strategies[kind]


def register(
    kind: str, name: str, *, tileable: bool = True, keeps_shape: bool = True, working_arrays: int = 12
) -> Callable[[F], F]:
    """Decorator that adds a function to the registry.

    Parameters
    ----------
    kind
        `method` (image, psf), `estimator` (image), `psf` (), `pinv` (h, m) or `gcd` (polynomials).
        Arguments after these are the strategy's options.
    name
        What users call it. Registering a name again replaces it, but a built-in name is refused.
    tileable
        For a method: whether overlapping tiles, given the same parameters, add up to the whole result.
    keeps_shape
        For a method: whether the result has the image's shape.
    working_arrays
        For a method: its peak memory, in float arrays the size of the image with its margins.
    """
    known = _of_kind(kind)

    def add(function: F) -> F:
        if name in known and _is_built_in(known[name].function) and not _is_built_in(function):
            raise DeblurError(f"The {kind} name {name!r} is built in. Choose another.")
        known[name] = Strategy(kind, name, function, tileable, keeps_shape, working_arrays)
        return function

    return add


def _is_built_in(function: Callable[..., Any]) -> bool:
    return (getattr(function, "__module__", None) or "").partition(".")[0] == __package__


def available(kind: str) -> list[str]:
    """The names registered for `kind`: `auto` first, then in alphabetical order."""
    _load_entry_points()
    return sorted(_of_kind(kind), key=lambda name: (name != "auto", name))


def lookup(kind: str, name: str) -> Strategy:
    """The strategy called `name`, or an error with the nearest names."""
    names = available(kind)
    if name not in names:
        raise unknown_name(kind, name, names)
    return _strategies[kind][name]


def solvers(kind: str) -> Choices:
    """Marks an option that names a solver of `kind`, as `Annotated[str, solvers("pinv")]`."""
    return Choices(lambda: available(kind), lambda name: lookup(kind, name))


def configured(kind: str, text: str) -> tuple[Strategy, dict[str, Any]]:
    """The strategy and the options, not yet checked, in text such as `block-partitioning:block_size=64`."""
    if not isinstance(text, str):
        raise unknown_name(kind, text, available(kind))
    name, options = parse_spec(text)
    return lookup(kind, name), dict(options)


def plugged_in() -> list[Strategy]:
    """Every strategy that is not built in."""
    _load_entry_points()
    return [each for known in _strategies.values() for each in known.values() if not _is_built_in(each.function)]


def import_modules(package: str) -> None:
    """Import every module of `package`, so that a new built-in strategy is just one new file."""
    for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
        importlib.import_module(f"{package}.{module.name}")


def _load_entry_points() -> None:
    global _entry_points_loaded
    with _loading:
        if _entry_points_loaded:
            return
        _entry_points_loaded = True
        failures = []
        for entry in metadata.entry_points(group=ENTRY_POINT_GROUP):
            try:
                entry.load()
            except (Exception, SystemExit) as error:
                failures.append(f"The strategy plug-in {entry.name!r} was skipped: {error!r}")
    for failure in failures:
        warn(failure)
