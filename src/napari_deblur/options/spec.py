"""A name with its options as one text: `gaussian:sigma=1.5,angle=30`."""

import re
from collections.abc import Mapping
from typing import Any

from napari_deblur.errors import DeblurError

_NEXT_OPTION = r"(?=\s*[A-Za-z_][\w-]*\s*(?:=|,|$))"


def parse_spec(text: str) -> tuple[str, dict[str, str]]:
    """Split text such as `gaussian:sigma=3,1.5,1.5,angle=30` into the name and its options.

    A value may be such a text itself, with semicolons between its options: `gcd:solver=mine:a=1;b=2,max_size=9`.
    """
    name, _, rest = text.partition(":")
    options = {}
    for part in re.split("," + _NEXT_OPTION, rest):
        for item in filter(str.strip, [part] if ":" in part else re.split(";" + _NEXT_OPTION, part)):
            key, equals, value = item.partition("=")
            if not equals or not value.strip():
                raise DeblurError(f"Cannot read {item!r} in {text!r}: write options as in {name.strip()}:option=1.5.")
            options[key.strip().replace("-", "_")] = value.strip()
    return name.strip(), options


def write_spec(name: str, options: Mapping[str, Any]) -> str:
    """The text that `parse_spec` reads as `name` and `options`."""
    written = ",".join(f"{key}={_written(value)}" for key, value in options.items())
    return f"{name}:{written}" if written else name


def _written(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "/".join(map(_written, value))
    if isinstance(value, str):
        return re.sub("," + _NEXT_OPTION, ";", value) if ":" in value else value
    return "auto" if value is None else str(value).removesuffix(".0")
