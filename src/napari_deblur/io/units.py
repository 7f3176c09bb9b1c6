"""Lengths and times as files state them."""

import functools
import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

# What files mean by names that pint lacks, or takes for something else. ImageJ escapes µ and Å.
_SPELLINGS = {"å": "angstrom", "a": "angstrom", "\\u00c5": "angstrom", "\\u00b5m": "um", "li": "", "pt": "point"}


def finite(value: Any) -> float | None:
    """`value` as a finite number, or None."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None


def positive(value: Any) -> float | None:
    """`value` as a positive finite number, or None: files write 0, nothing or text for "unknown"."""
    number = finite(value)
    return number if number is not None and number > 0 else None


@functools.lru_cache(maxsize=256)
def _factor(unit: str, target: str) -> float | None:
    name = unicodedata.normalize("NFKC", unit).strip().lower()
    name = _SPELLINGS.get(name, name).replace("μ", "u")
    if name == target:
        return 1.0
    if not re.fullmatch(r"[a-z]{1,20}", name):  # pint would evaluate an expression
        return None
    import pint

    try:
        return float(f"{pint.Quantity(1.0, name).m_as(target):.12g}")
    except (pint.PintError, ValueError):
        return None


def converted_to(target: str, value: Any, unit: object) -> float | None:
    """A quantity of any sign in the unit `target`, or None if it is no number or of another dimension."""
    number = finite(value)
    factor = _factor(unit, target) if number is not None and isinstance(unit, str) else None
    if number is None or factor is None:
        return None
    return number if factor == 1 else float(f"{number * factor:.15g}")


def micrometres(value: Any, unit: object) -> float | None:
    """A positive length in micrometres, or None."""
    return positive(converted_to("um", value, unit))


def seconds(value: Any, unit: object) -> float | None:
    """A positive duration in seconds, or None."""
    return positive(converted_to("s", value, unit))


def shown_unit(unit: object) -> str:
    """The unit to show lengths in, for a file that states them in `unit`."""
    return "mm" if (micrometres(1, unit) or 1) >= 1e3 else "um"


def known(values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` without the entries that the file does not state."""
    return {name: value for name, value in values.items() if value is not None}
