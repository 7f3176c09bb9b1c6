"""Lengths as files state them."""

import math
import unicodedata
from collections.abc import Mapping
from typing import Any

_MICROMETRES = {
    name: length
    for length, names in {
        1e-6: "pm picometer",
        1e-4: "å a angstrom",
        1e-3: "nm nanometer nanometre",
        1.0: "um μm micron microns micrometer micrometers micrometre",
        1e3: "mm millimeter millimetre",
        1e4: "cm centimeter centimetre",
        25_400.0: "in inch inches",
        1e6: "m meter metre",
    }.items()
    for name in names.split()
}


def positive(value: Any) -> float | None:
    """`value` as a positive finite number, or None: files write 0, nothing or text for "unknown"."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def micrometres(value: Any, unit: str | None) -> float | None:
    """A length in micrometres, or None if the value or the unit is not that of a length."""
    name = unicodedata.normalize("NFKC", unit or "").strip().lower()
    name = name.replace("\\u00b5", "u").replace("\\u00c5", "a")  # as ImageJ escapes µ and Å
    length, factor = positive(value), _MICROMETRES.get(name)
    return length * factor if length and factor else None


def shown_unit(unit: str | None) -> str:
    """The unit to show lengths in, for a file that states them in `unit`."""
    return "mm" if (micrometres(1, unit) or 1) >= 1e3 else "um"


def known(values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` without the entries that the file does not state."""
    return {name: value for name, value in values.items() if value is not None}
