"""Numbers as people type them: with a decimal comma, a unit, or several in a row."""

import math
import re
import unicodedata

_NUMBER = re.compile(r"([-+]?(?:\d[\d_]*[.,]?\d*|[.,]\d+)(?:e[-+]?\d{1,3})?)\s*(\D*)", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_UNIT_AFTER_SPACE = re.compile(r"(?<=[\d.])\s+(?=(?!x)[^\W\d]|°)")
_BETWEEN_VALUES = re.compile(r"(?:\s*(?:[;/×]|(?<!p)x(?=\s*[\d.])|,\s)\s*|\s+(?=[-+.\d]))")

# For each quantity, the size of each unit and its spellings.
_QUANTITIES = (
    {
        0.1: "å angstrom",
        1: "nm nanometer nanometre",
        1e3: "μm um micron micrometer micrometre",
        1e6: "mm millimeter millimetre",
        1e7: "cm centimeter centimetre",
        1e9: "m meter metre",
    },
    {1: "° deg degree", 180 / math.pi: "rad radian"},
    {1: "px pixel voxel"},
    {1: "au airy airyunit"},
    {1: "imageunit count adu"},
)


def readings(text: str, unit: str = "") -> list[float]:
    """What `text` can mean as a number of `unit`: nothing, one value, or two, as `1,500` can."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").strip()
    spellings = []
    if grouped := _THOUSANDS.match(text):
        spellings.append(grouped[0].replace(",", "") + text[grouped.end() :])
    values = []
    for match in filter(None, map(_NUMBER.fullmatch, [text, *spellings])):
        factor = _conversion(match[2], unit)
        if factor is not None and re.fullmatch(r"[^_]*(\d_\d[^_]*)*", match[1]):
            number = float(match[1].replace(",", "."))
            # Rounded, so that 130 nm is the same 0.13 µm as when typed so.
            values.append(number if factor == 1 else float(f"{number * factor:.14g}"))
    return values


def unit_in(text: str) -> str:
    """What follows the number in `text`, if it is a word or a sign."""
    match = _NUMBER.fullmatch(text.strip())
    return match[2] if match else ""


def _conversion(typed: str, wanted: str) -> float | None:
    """How many of the unit `wanted` make one of the unit `typed`."""
    names = [re.sub(r"\s|(?<=\w\w)s$", "", unicodedata.normalize("NFKC", each).lower()) for each in (typed, wanted)]
    if not typed or names[0] == names[1]:
        return 1
    for quantity in _QUANTITIES:
        sizes = {name: size for size, spellings in quantity.items() for name in spellings.split()}
        if names[0] in sizes and names[1] in sizes:
            return sizes[names[0]] / sizes[names[1]]
    return None


def split_values(text: str) -> tuple[list[str], list[str] | None]:
    """The values in `text`, and the other reading if commas that part them could as well be decimal marks.

    A comma between digits is a decimal mark where something else parts the values, as in `1,5; 2,5`, or where a
    zero follows it, as in `1,05`. It parts values beside a decimal point or in brackets. A last unit is that of all.
    """
    inner = _UNIT_AFTER_SPACE.sub("", text.strip("()[] \t\n")).strip(", ")
    items = [item for item in _BETWEEN_VALUES.split(inner) if item]
    pieces = [piece for item in items for piece in item.split(",") if piece.strip()]
    values = _sharing_unit(pieces)
    if "." in inner or len(pieces) == len(items):
        return values, None
    if len(items) > 1 and all(item.count(",") <= 1 for item in items):
        decimals = _sharing_unit([item.replace(",", ".") for item in items])
        unevenly_spaced = ", " in inner and len(pieces) < 2 * len(items)
        return (values, decimals) if unevenly_spaced else (decimals, None)
    if len(items) > 1 or len(pieces) % 2 or not all(piece.lstrip("+-").isdigit() for piece in pieces[::2]):
        return values, None
    decimals = _sharing_unit([f"{whole}.{part}" for whole, part in zip(pieces[::2], pieces[1::2], strict=True)])
    if any(re.match(r"0\d", part) for part in pieces[1::2]):
        return decimals, None
    return values, None if text.lstrip()[:1] in ("(", "[") else decimals


def _sharing_unit(items: list[str]) -> list[str]:
    unit = unit_in(items[-1]) if items else ""
    return [item + unit if _NUMBER.fullmatch(item) and not unit_in(item) else item for item in items]
