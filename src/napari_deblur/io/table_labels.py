"""The row numbers, column numbers and coordinates that ImageJ, pandas, R and spreadsheets put around a kernel."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_deblur.errors import DeblurError, warn
from napari_deblur.io.units import finite

WORD = re.compile(r"(?<![\d.])[^\W\d_]|[^\W\d_]{2}")
_INDEX_NAME = re.compile(r"(?i)|#|n|no\.?|nr\.?|i|id|idx|index|rows?|line|y|slice|unnamed: ?0|\.\.\.1|y ?[/\\] ?x")
_POSITION_NAME = re.compile(r"(?i)([xy]|distance|position)([\W_].*)?")


class Row(NamedTuple):
    number: int
    cells: list[str]


def without_labels(rows: list[Row], header: Sequence[str]) -> list[Row]:
    """`rows` without what numbers or names them and their columns. `header` has the cells of the line above."""
    rows, header = _labels_first(rows, header)
    first, width = rows[0].cells, len(rows[-1].cells)
    if len(rows) > 1 and width > 2 and _are_positions(labels := _column(rows[1:])):
        if len(first) == width - 1 and _count(first) and _count(labels):
            return _without_first_column(rows[1:])
        has_corner = len(first) == width and (first[0] == "" or WORD.search(first[0]))
        if _are_positions(first[1:]) and (has_corner or (len(labels) > 2 and _count(labels) and _count(first[1:]))):
            if not has_corner:
                warn(f"Line {rows[0].number} of the kernel and its first column only count, and were left out.")
            return _without_first_column(rows[1:])
    if len(rows) > 1 and len(first) > 2 and first[0] == "" and _count(first[1:]) and rows[1].cells[0]:
        return _without_first_column(rows[1:])
    rows = _without_row_labels(rows if len(header) == width else _without_column_numbers(rows), header)
    return _from_coordinates(rows, header[-len(rows[0].cells) :])


def _labels_first(rows: list[Row], header: Sequence[str]) -> tuple[list[Row], Sequence[str]]:
    """The table with the columns that its header names as numbers or positions moved to the front."""
    width, last = len(rows[0].cells), _column(rows, len(rows[0].cells) - 1)
    if not header or any(len(row.cells) != width for row in rows):
        return rows, header
    if len(header) == width - 1 and len(rows) > 2 and _count(last) and not _count(_column(rows)):
        header = [*header, ""]
    ranks = [1 if _POSITION_NAME.fullmatch(name) else 0 if _INDEX_NAME.fullmatch(name) else 2 for name in header]
    is_short = len(header) > width and ranks[0] < 2 and _are_positions(_column(rows[:2]))
    if is_short or (len(header) == width and set(ranks) == {1}):
        raise DeblurError(f"a column of weights is missing from line {rows[0].number} on")
    if len(header) != width or not all(header[1:-1]):
        return rows, header
    is_label = [rank < 2 and _is_axis(_column(rows, at)) for at, rank in enumerate(ranks)]
    order = sorted(range(width), key=lambda at: ranks[at] if is_label[at] else 2)
    return [Row(row.number, [row.cells[at] for at in order]) for row in rows], [header[at] for at in order]


def _column(rows: Sequence[Row], at: int = 0) -> list[str]:
    return [row.cells[at] if at < len(row.cells) else "" for row in rows]


def _without_first_column(rows: list[Row]) -> list[Row]:
    return [Row(row.number, row.cells[1:]) for row in rows]


def _count(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(start + index) for index in range(len(cells))] for start in (0, 1))


def _values(cells: Sequence[str]) -> list[float] | None:
    values = [finite(cell.replace(",", ".")) for cell in cells]
    return None if None in values else [value for value in values if value is not None]


def _are_positions(cells: Sequence[str]) -> bool:
    """Whether the cells rise in even steps, as far as their rounding shows."""
    gaps = np.diff(_values(cells) or [0])
    return bool(gaps.size and gaps.min() > 0 and np.ptp(gaps) < 0.05 * gaps.mean())


def _is_axis(cells: Sequence[str]) -> bool:
    """Whether the cells' distinct values rise evenly in the order in which they first come."""
    return _are_positions(list(dict.fromkeys(cells)))


def _without_column_numbers(rows: list[Row]) -> list[Row]:
    first = rows[0].cells
    if len(rows) < 2 or len(first) < 3 or not _count(first):
        return rows
    if any("." in cell for row in rows for cell in row.cells):
        raise DeblurError(f"line {rows[0].number} may number the columns. Remove it, or write its values as 1.0")
    return rows[_is_label(f"Line {rows[0].number}", first, len(rows) - 1) :]


def _is_label(what: str, cells: Sequence[str], others: int) -> bool:
    """Whether a row or column that counts is no part of the kernel: it is not, if that leaves a square or a line."""
    if others == len(cells) or (others == 1 and cells[0] == "0"):
        warn(f"{what} of the kernel only counts ({', '.join(cells[:3])}), and was left out.")
        return True
    if others != len(cells) - 1 or cells[0] == "0":
        warn(f"{what} of the kernel counts ({', '.join(cells[:3])}), and was read as weights. Remove it if it is none.")
    return False


def _without_row_labels(rows: list[Row], header: Sequence[str]) -> list[Row]:
    labels, width = _column(rows), len(rows[0].cells)
    if width < 2:
        return rows
    if len(rows) > 1 and all(map(WORD.search, labels)):
        return _without_first_column(rows)
    is_named = len(header) == width and bool(_INDEX_NAME.fullmatch(header[0]))
    if (is_named and (_count(labels) or _are_positions(labels))) or (
        len(header) == width - 1 > 1 and len(rows) > 1 and _count(labels)
    ):
        return _without_first_column(rows)
    if len(rows) > 2 and width == 2 and _are_positions(labels):  # a profile: position and value
        if len(header) != 2:
            warn("The first column of the kernel rises evenly, as positions do, and was left out.")
        return _without_first_column(rows)
    if len(rows) > 2 and _count(labels) and _is_label("The first column", labels, width - 1):
        return _without_first_column(rows)
    return rows


def _from_coordinates(rows: list[Row], header: Sequence[str]) -> list[Row]:
    """A table with a line for each pixel, as ImageJ's Save XY Coordinates writes, as the kernel that it lists."""
    if len(rows) < 4 or any(len(row.cells) != 3 for row in rows):
        return rows
    names = [re.split(r"[\W_]", name.strip().lower())[0] for name in header]
    rows_first = names[:1] in (["y"], ["row"], ["i"], ["var1"])
    ys, xs = (_values(_column(rows, at)) for at in ((0, 1) if rows_first else (1, 0)))
    if ys is None or xs is None:
        return rows
    places = {(y, x): row for y, x, row in zip(ys, xs, rows, strict=True)}
    down, across = sorted(set(ys)), sorted(set(xs))
    is_named = sorted(names[:2]) == ["x", "y"]
    if len(places) == len(rows) == len(down) * len(across) and all(
        _are_positions([*map(str, each)]) for each in (down, across)
    ):
        if not is_named:
            warn(f"The kernel's first two columns were read as {'y and x' if rows_first else 'x and y'} positions.")
        return [Row(places[y, across[0]].number, [places[y, x].cells[2] for x in across]) for y in down]
    if is_named:
        raise DeblurError(
            f"the positions from line {rows[0].number} on do not fill a grid, so some weights are missing"
        )
    return rows
