"""Kernels typed or saved as text. What could be read in two ways is refused, with the line that shows it."""

import csv
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_deblur.backend.arrays import FloatArray
from napari_deblur.errors import DeblurError
from napari_deblur.io.image_data import ImageData, scene_name
from napari_deblur.io.table_labels import WORD, Row, without_labels
from napari_deblur.io.text import decoded
from napari_deblur.io.units import finite

_LARGEST_TEXT = 1 << 24
_LOOKALIKES = str.maketrans("−–“”{}\xa0\u202f\u2009", '--""[]   ', "\ufeff\u200b\x1a")
_LOOKALIKES |= {full_width: full_width - 0xFEE0 for full_width in range(0xFF01, 0xFF5F)}
_COMMENT = re.compile(r"^\s*(%|//|```).*|#(?![A-Z/]{3}).*")  # but not a spreadsheet's #DIV/0! or #N/A
_GROUPING_SPACE = re.compile(r"(?<=\d)[\xa0\u202f\u2009](?=\d{3}\b)")
_BRACKETS = re.compile(r"\[[-+\[\]\d\s.,;/eE]*\]")
_DECIMAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(rf"({_DECIMAL})(?:/({_DECIMAL})| ?(%))?")
_FAILED_VALUE = re.compile(r"(?i)[-+]?(nan|inf|n/?a|#.+)")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ",."}


class _Line(NamedTuple):
    number: int
    text: str


def read(path: Path, *, lazy: bool) -> list[ImageData]:
    if path.stat().st_size > _LARGEST_TEXT:
        raise DeblurError(f"a kernel as text may take up to {_LARGEST_TEXT >> 20} MiB. Save it as TIFF or .npy")
    return [ImageData(parse_kernel(decoded(path.read_bytes())), "YX", name=scene_name(path))]


def parse_kernel(text: str) -> FloatArray:
    """The kernel in a table with any usual separator, or in brackets as MATLAB, Python and JSON write it."""
    text = _GROUPING_SPACE.sub("", text)
    texts = [_COMMENT.sub("", line) for line in text.translate(_LOOKALIKES).splitlines()]
    bracketed = _bracketed("\n".join(texts))
    lines = bracketed or [_Line(number, line) for number, line in enumerate(texts, 1)]
    lines = [line for line in lines if line.text.strip(" \t,;|\"'-=")]
    while lines and not any(map(_is_value, _tokens(lines[-1]))) and WORD.search(lines[-1].text):
        lines.pop()
    titles = _count_titles(lines)
    if titles == len(lines):
        raise DeblurError("it holds no rows of numbers")
    _refuse_planes(lines[titles:])
    rows = _rows(lines[titles:])
    if not bracketed:
        header = _header_cells(lines[titles - 1].text) if titles else []
        if not any(row.cells[0] for row in rows):  # a table away from the sheet's corner
            margin = min(next(at for at, cell in enumerate([*row.cells, "end"]) if cell) for row in rows)
            rows, header = [Row(row.number, row.cells[margin:] or [""]) for row in rows], header[margin:]
        rows = without_labels([Row(row.number, _trimmed(row.cells)) for row in rows], _trimmed(header))
    return _numbers(_without_margins(rows), semicolons=";" in lines[titles].text)


def _header_cells(text: str) -> list[str]:
    separator = next((mark for mark in "\t;|," if mark in text), " ")
    cells = next(csv.reader([text.strip() if separator == " " else text], delimiter=separator, skipinitialspace=True))
    return [cell.strip(" '") for cell in cells]


def _trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    return cells[: max((at for at, cell in enumerate(cells) if cell), default=0) + 1]


def _bracketed(text: str) -> list[_Line]:
    """The rows between brackets, if that is where the numbers are. A name or a factor beside them is dropped."""
    found = max(_BRACKETS.finditer(text), key=lambda match: len(match[0]), default=None)
    if found is None:
        return []
    outside = text[: found.start()].splitlines()[:-1] + text[found.end() :].splitlines()[1:]
    if any(re.search(r"\d", line) and not WORD.search(line) for line in outside):
        return []
    number, lines = text.count("\n", 0, found.start()) + 1, []
    if re.match(r"(\[\s*){3}", found[0]):
        raise DeblurError(f"line {number} starts a kernel of three axes. Save it as TIFF or .npy")
    # NumPy breaks a long row into lines, so between inner brackets a line's end is not a row's.
    for piece in re.split(r"(?<=\])" if "[" in found[0][1:] else r"(?<=[;\n])", found[0]):
        row = piece.lstrip("[ \t\n,;")
        lines.append(_Line(number + piece[: len(piece) - len(row)].count("\n"), " ".join(row.split()).rstrip("] ,;")))
        number += piece.count("\n")
    return lines


def _count_titles(lines: list[_Line]) -> int:
    """How many lines at the top are words. One that looks like a row with a slip in it is left to be refused."""
    worded = next((index for index, line in enumerate(lines) if not WORD.search(line.text)), None)
    if worded is None:  # every row may start with a label
        return next((index for index, line in enumerate(lines) if _is_row(line, 1)), len(lines))
    width = len(_tokens(lines[worded]))
    return next((index for index, line in enumerate(lines[:worded]) if _is_row(line, width)), worded)


def _tokens(line: _Line) -> list[str]:
    return re.findall(r"[^\s,;|\"]+", line.text)


def _is_value(token: str) -> bool:
    return bool(_NUMBER.fullmatch(token) or _FAILED_VALUE.fullmatch(token))


def _is_row(line: _Line, width: int) -> bool:
    """Whether a line is mostly numbers, and at most one short of `width`."""
    tokens = _tokens(line)
    values = sum(map(_is_value, tokens))
    return 2 * values > len(tokens) and values >= width - 1


def _refuse_planes(lines: list[_Line]) -> None:
    starts = [0] + [i for i in range(1, len(lines)) if lines[i].number > lines[i - 1].number + 1] + [len(lines)]
    heights = set(np.diff(starts))
    if len(starts) > 3 and len(heights) == 1 and heights != {1}:
        raise DeblurError(
            f"line {lines[starts[1]].number} starts another block of rows, as in a kernel of three axes. "
            "Save that as TIFF or .npy, or remove the empty lines"
        )


def _rows(lines: list[_Line]) -> list[Row]:
    text = "\n".join(line.text for line in lines)
    if ";" in text and re.search(r"\d,? +[-+.\d]|\d,[-\d.]+,[-\d]|\.\d+,[-\d]+\.", text):
        # Between semicolons are whole rows, as in MATLAB.
        return _rows([_Line(line.number, part) for line in lines for part in line.text.split(";") if part.strip()])
    if len(lines) == 1 and re.fullmatch(r"\s*([1-9]\d*,\d+\s*;\s*)+[1-9]\d*,\d+\s*", text):
        raise DeblurError(
            f"line {lines[0].number} may be one row with decimal commas or several rows of two. "
            "Use decimal points, or put the rows in brackets"
        )
    separator = next((mark for mark in ";|" if mark in text), None)
    if separator is None and "\t" in text and not re.search(r",\s|\d (?!\d{3}\b) *[-+.\d]", text):
        separator = "\t"
    if separator is None and "," in text and not re.search(r"[\d%][ \t]+[-+.\d]", text):
        separator = ","
    if separator is None:
        return [Row(line.number, [cell.strip("\"',") for cell in line.text.split() if cell != ","]) for line in lines]
    table = [next(csv.reader([line.text], delimiter=separator, skipinitialspace=True)) for line in lines]
    rows = [Row(line.number, [cell.strip(" \t'") for cell in cells]) for line, cells in zip(lines, table, strict=True)]
    if separator == ",":
        _refuse_split_decimals(rows)
    return rows


def _refuse_split_decimals(rows: list[Row]) -> None:
    """Commas that are both the separator and the decimal mark leave every other cell a 0, or one like 05."""
    whole = all(cell.isdigit() for row in rows for cell in row.cells)
    alternate = all(len(row.cells) % 2 == 0 and set(row.cells[::2]) == {"0"} for row in rows)
    for row in rows if whole else ():
        if any(len(cell) > 1 and (alternate or cell[0] == "0") for cell in row.cells):
            raise DeblurError(
                f"the commas on line {row.number} may be separators or decimal marks. Use decimal points or semicolons"
            )


def _without_margins(rows: list[Row]) -> list[Row]:
    """Without the empty columns around a table that does not start in the sheet's corner."""
    filled = [[index for index, cell in enumerate(row.cells) if cell] or [0] for row in rows]
    left = min(indices[0] for indices in filled)
    return [Row(row.number, row.cells[left : indices[-1] + 1]) for row, indices in zip(rows, filled, strict=True)]


def _numbers(rows: list[Row], *, semicolons: bool) -> FloatArray:
    mark = _decimal_mark(rows, semicolons)
    values = [[_number(cell, mark, row.number) for cell in row.cells] for row in rows]
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise DeblurError(
                f"line {row.number} has {len(row.cells)} values, but line {rows[0].number} has {len(rows[0].cells)}"
            )
    return np.array(values)


def _decimal_mark(rows: list[Row], semicolons: bool) -> str:
    """Comma or point, from the cells in which the mark cannot be grouping thousands."""
    marked = [(row.number, cell) for row in rows for cell in row.cells if "," in cell or "." in cell]
    sure = {max(",.", key=cell.rfind) for _, cell in marked if not any(g.fullmatch(cell) for g in _GROUPED.values())}
    if not sure:
        cells = (cell for row in rows for cell in row.cells if "," not in cell and "." not in cell)
        whole = [abs(finite(cell) or 0) for cell in cells]
        # Where commas are decimal marks, and so semicolons separate, points group thousands.
        for number, cell in marked:
            # Beside whole numbers, a decimal would not be padded with zeros, nor be outdone by them.
            if "," in cell or (whole and (semicolons or cell.endswith("0") or max(whole) > max(_largest(marked), 9))):
                raise DeblurError(
                    f"{cell!r} on line {number} may be a decimal or a whole number with its thousands grouped. "
                    "Save it without grouping, or with another number of decimals"
                )
    return "," if sure == {","} else "."


def _largest(marked: list[tuple[int, str]]) -> float:
    return max(abs(finite(cell) or 0) for _, cell in marked)


def _number(cell: str, mark: str, line: int) -> float:
    grouping = "." if mark == "," else ","
    whole, has_mark, fraction = cell.partition(mark)
    if _GROUPED[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "")
    found = _NUMBER.fullmatch(whole + "." * bool(has_mark) + fraction)
    divisor = float(found[2] or (100 if found[3] else 1)) if found else 0
    if not (found and divisor and math.isfinite(value := float(found[1]) / divisor)):
        if not cell:
            raise DeblurError(f"line {line} has an empty cell. Write 0 where there is no weight")
        cause = "mixes decimal commas with points" if "," in cell and not WORD.search(cell) else "is not a number"
        raise DeblurError(f"{cell[:30]!r} on line {line} {cause}")
    return value
