"""A strategy's options, read from its signature and docstring."""

import inspect
import math
import numbers
import types
import typing
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import docstring_parser
import numpy as np

from napari_deblur.errors import DeblurError, unknown_name


class PerPlane(list[Any]):
    """An option's values, one for each plane in the order of the image's other axes."""


@dataclass(frozen=True)
class Range:
    """Inclusive limits of a number, as `Annotated[float, Range(0, 1)]`."""

    minimum: float | None = None
    maximum: float | None = None


@dataclass(frozen=True)
class Unit:
    """The unit of a number, as `Annotated[float, Unit("px")]`."""

    symbol: str


@dataclass(frozen=True)
class Choices:
    """Allowed names that are known only at run time, such as the solvers in the registry."""

    names: Callable[[], Iterable[str]]


REQUIRED: Any = inspect.Parameter.empty
_TRUTH = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}


@dataclass(frozen=True)
class Option:
    """One option. `type` is bool, int, float, str, or object for anything else."""

    name: str
    type: type
    default: Any
    description: str = ""
    automatic: bool = False
    """None is allowed, and means that the value is worked out from the data."""
    sequence: bool = False
    """A tuple of values is allowed."""
    scalar: bool = True
    """A single value is allowed."""
    range: Range = Range()
    unit: str = ""
    choice_source: Callable[[], Iterable[Any]] = tuple

    @property
    def required(self) -> bool:
        return self.default is REQUIRED

    @property
    def choices(self) -> tuple[Any, ...]:
        return tuple(self.choice_source())

    def check(self, value: Any) -> Any:
        """`value` as the option's type. Text is parsed, so front ends can pass what was typed."""
        if self.type is object:
            return value
        if self.automatic and (value is None or (_says_auto(value) and "auto" not in self.choices)):
            return None
        if self.sequence:
            if isinstance(value, str):
                value = value.strip("()[] ").replace(",", " ").replace("/", " ").split()
                value = value[0] if len(value) == 1 else value
            if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0):
                return tuple(self._check_one(item) for item in value)
            if not self.scalar:
                return (self._check_one(value),)
        return self._check_one(value)

    def _check_one(self, value: Any) -> Any:
        converted = self._convert(value)
        choices = self.choices
        if choices and converted not in choices:
            raise unknown_name(self.name, value, map(str, choices))
        low, high = self.range.minimum, self.range.maximum
        if low is not None and converted < low:
            raise DeblurError(f"Option {self.name!r} must be at least {low:g}, not {converted:g}.")
        if high is not None and converted > high:
            raise DeblurError(f"Option {self.name!r} must be at most {high:g}, not {converted:g}.")
        return converted

    def _convert(self, value: Any) -> Any:
        if self.type is str and isinstance(value, str):
            return value
        if self.type is bool and str(value).lower() in _TRUTH:
            return _TRUTH[str(value).lower()]
        if self.type in (int, float):
            number = _as_number(value)
            if math.isfinite(number) and (self.type is float or number.is_integer()):
                return self.type(number)
        wanted = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}[self.type]
        raise DeblurError(f"Option {self.name!r} must be {wanted}, not {value!r}.")


def _says_auto(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == "auto"


def _as_number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
        return math.nan
    try:
        return float(value)
    except (ValueError, OverflowError):
        return math.nan


def read_options(function: Callable[..., Any], names: Iterable[str]) -> dict[str, Option]:
    """Describe the parameters `names` of `function`."""
    signature = inspect.signature(function)
    docstring = docstring_parser.parse(inspect.getdoc(function) or "", docstring_parser.DocstringStyle.NUMPYDOC)
    descriptions = {
        name.strip(): " ".join((entry.description or "").split())
        for entry in docstring.params
        for name in entry.arg_name.split(",")
    }
    scope = getattr(inspect.unwrap(function), "__globals__", {})
    return {name: _describe(signature.parameters[name], scope, descriptions.get(name, "")) for name in names}


def _describe(parameter: inspect.Parameter, scope: dict[str, Any], description: str) -> Option:
    hint = parameter.annotation
    if hint is inspect.Parameter.empty:
        hint = Any if parameter.default is None else type(parameter.default)
    # Resolved one by one: the hints of the array arguments may name types imported only for checking.
    holder = types.SimpleNamespace(__annotations__={"hint": hint})
    fields: dict[str, Any] = {"automatic": parameter.default is None, "scalar": False}
    found = set(_leaf_types(typing.get_type_hints(holder, scope, include_extras=True)["hint"], fields))
    kind = float if found == {int, float} else found.pop() if len(found) == 1 else object
    kind = kind if kind in (bool, int, float, str) else object
    return Option(parameter.name, kind, parameter.default, description, **fields)


def _leaf_types(hint: Any, fields: dict[str, Any], *, in_tuple: bool = False) -> list[Any]:
    """The plain types under `hint`. What its wrappers say is noted in `fields`."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        for marker in arguments[1:]:
            fields.update(_marker_fields(marker))
        return _leaf_types(arguments[0], fields, in_tuple=in_tuple)
    if origin in (typing.Union, types.UnionType, tuple):
        in_tuple = in_tuple or origin is tuple
        fields["sequence"] = fields.get("sequence", False) or in_tuple
        members = [member for member in arguments if member is not Ellipsis]
        return [leaf for member in members for leaf in _leaf_types(member, fields, in_tuple=in_tuple)]
    if hint is type(None):
        fields["automatic"] = True
        return []
    fields["scalar"] = fields["scalar"] or not in_tuple
    if origin is Literal:
        fields["choice_source"] = lambda: arguments
        return [type(choice) for choice in arguments]
    return [hint]


def _marker_fields(marker: Any) -> dict[str, Any]:
    match marker:
        case Range():
            return {"range": marker}
        case Unit(symbol):
            return {"unit": symbol}
        case Choices(names):
            return {"choice_source": names}
        case dict() if "min" in marker or "max" in marker:  # magicgui's way of giving limits
            return {"range": Range(marker.get("min"), marker.get("max"))}
    return {}
