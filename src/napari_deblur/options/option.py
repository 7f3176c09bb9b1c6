"""One option of a strategy: what it allows, and how a value for it is checked."""

import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from napari_deblur.errors import DeblurError, unknown_name, warn
from napari_deblur.options.media import MEDIA, refractive_index
from napari_deblur.options.spec import parse_spec, write_spec
from napari_deblur.options.typed import readings, split_values, unit_in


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


class _Configurable(Protocol):
    @property
    def options(self) -> Mapping[str, "Option"]: ...

    def check(self, options: Mapping[str, Any]) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Choices:
    """Allowed names that are known only at run time, such as the solvers in the registry."""

    names: Callable[[], Iterable[str]]
    lookup: Callable[[str], _Configurable] | None = None
    """The strategy of a name, which may then be followed by its own options: `name:option=value`."""


REQUIRED: Any = inspect.Parameter.empty
_REFRACTIVE_INDICES = ("immersion_index", "sample_index")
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
    choice_lookup: Callable[[str], _Configurable] | None = None

    @property
    def required(self) -> bool:
        return self.default is REQUIRED

    @property
    def choices(self) -> tuple[Any, ...]:
        return tuple(self.choice_source())

    @property
    def named_values(self) -> Mapping[str, float]:
        """Names that may be typed in place of a number."""
        return MEDIA if self.name in _REFRACTIVE_INDICES else {}

    def options_of(self, choice: str) -> Mapping[str, "Option"]:
        """The options that one of `choices` has itself, as a solver does."""
        return self.choice_lookup(choice).options if self.choice_lookup else {}

    def check(self, value: Any, *, strict: bool = False) -> Any:
        """`value` as the option's type. Text is parsed, so front ends can pass what was typed.

        Where one number or several are allowed, `1,5` can mean either. Stored recipes mean two by it, so it is
        read as two with a warning, or with `strict` refused.
        """
        if self.type is object:
            return value
        if self.automatic and (value is None or (_says_auto(value) and "auto" not in self.choices)):
            return None
        if self.sequence:
            if isinstance(value, str):
                value = self._split(value, strict)
            if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0):
                return tuple(self._check_one(item) for item in value)
            if not self.scalar:
                return (self._check_one(value),)
        return self._check_one(value)

    def _split(self, text: str, strict: bool) -> str | list[str]:
        if self.type not in (int, float):
            items = text.strip("()[] ").replace(",", " ").replace("/", " ").split()
        elif self.named_values and refractive_index(text):
            items = [text]
        else:
            items, decimals = split_values(text)
            if decimals and self.type is float and self.scalar:
                items = self._settled(text.strip(), items, decimals, strict)
        return items[0] if len(items) == 1 else items

    def _settled(self, text: str, items: list[str], decimals: list[str], strict: bool) -> list[str]:
        """`items`, parted at commas, unless only the reading as `decimals` is in range."""
        if not all(map(self._possible, decimals)):
            return items
        if not all(map(self._possible, items)):
            return decimals
        doubt = f"Option {self.name!r} is {text!r}, where a comma can be a decimal mark or part the values."
        remedy = f"Write {'/'.join(decimals)} or {'/'.join(items)} to say which."
        if strict:
            raise DeblurError(f"{doubt} {remedy}")
        warn(f"{doubt} It was read as {len(items)} values. {remedy}")
        return items

    def _possible(self, text: str) -> list[float]:
        """The readings of `text` that the option allows."""
        low, high = self.range.minimum, self.range.maximum
        return [
            number
            for number in readings(text, self.unit)
            if (low is None or number >= low) and (high is None or number <= high)
            if self.type is float or number.is_integer()
        ]

    def _check_one(self, value: Any) -> Any:
        converted = self._convert(value)
        if self.choice_lookup:
            name, own = parse_spec(converted)
            if name not in self.choices:
                raise unknown_name(self.name, name, self.choices)
            return write_spec(name, self.choice_lookup(name).check(own))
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
            number = self._typed_number(value) if isinstance(value, str) else _as_number(value)
            if math.isfinite(number) and (self.type is float or number.is_integer()):
                return self.type(number)
        wanted = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}[self.type]
        raise DeblurError(f"Option {self.name!r} must be {wanted}, not {value!r}.")

    def _typed_number(self, text: str) -> float:
        meant = self._possible(text) or readings(text, self.unit)[:1]
        if len(meant) > 1:
            raise DeblurError(
                f"Option {self.name!r} is {text!r}, where the comma can mark decimals or thousands. "
                f"Write {meant[0]:g} or {meant[1]:g}."
            )
        if meant:
            return meant[0]
        if self.named_values and any(map(str.isalpha, text)):
            if (index := refractive_index(text)) is None:
                raise unknown_name(f"medium for {self.name!r}:", text, self.named_values)
            return index
        if unit := unit_in(text):
            own = f"is in {self.unit}" if self.unit else "is a plain number"
            raise DeblurError(f"Option {self.name!r} {own}, and cannot be given in {unit!r}, as in {text!r}.")
        return math.nan


def _says_auto(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == "auto"


def _as_number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan
