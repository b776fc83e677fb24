"""A transition matrix as text, with or without labels, a title above it and notes below it."""

from __future__ import annotations

import contextlib
import re
from collections import Counter
from fractions import Fraction
from typing import Any

import numpy as np

from markovpu._core.types import Number
from markovpu._files.cell_numbers import NumberReader, looks_like_number
from markovpu._files.matrix_lines import Line, matrix_lines
from markovpu._files.source import Source
from markovpu._inputs.labels import Labelled, are_ordered
from markovpu._inputs.matrices import ROUGHLY

#: Fractions are kept exact in a matrix of up to this many rows.
_MOST_EXACT = 2001
#: No probability has thousands, so a comma inside a cell is a decimal mark.
_READER = NumberReader(list, ",", ".")
_TITLE = re.compile("matri[xc]", re.IGNORECASE)


def read_text_matrix(source: Source) -> Labelled:
    """Return the matrix and its labels."""
    lines = list(matrix_lines(source))
    widths = Counter(line.width for line in lines if line.is_numeric)
    if not widths:
        raise ValueError("it holds no matrix; give rows of numbers separated by commas or spaces")
    width = max(widths, key=lambda width: (widths[width], width))
    kept = [k for k, line in enumerate(lines) if _is_row(line, width)]
    above = lines[: kept[0]]
    rows = [line for line in lines[kept[0] : kept[-1] + 1] if not line.is_comment]
    has_labels = _has_row_labels(rows, width)
    size = width - has_labels
    if len(rows) > size and not has_labels:  # a note may be as wide as the matrix
        rows = rows[:size] + [row for row in rows[size:] if looks_like_number(row.first)]
    if len(rows) == size + 1 and _is_header_of_numbers(rows[0], size, has_labels):
        above.append(rows.pop(0))
    entries = _entries(rows, size, has_labels)
    if abs(len(rows) - size) > has_labels:  # totals may add a row or a column, with its label
        raise ValueError(
            f"the matrix that starts in line {rows[0].number} has {len(rows)} x {size} entries; "
            "give one square matrix, with a 0 in each empty cell"
        )
    names = [row.first for row in rows] if has_labels else None
    header = _header(above, rows[0], size, names)
    return Labelled(entries, names and _labels(names), header and _labels(header))


def _header(above: list[Line], top: Line, size: int, names: list[str] | None) -> list[str] | None:
    """Return the labels of the columns, from the nearest line above the matrix that has them."""
    known = set(names or ())
    for line in reversed(above):
        # A line that names every row is the header, whatever else stands in it or below it.
        if len(named := [cell for cell in line.cells if cell in known]) == len(known) == size:
            return named
    for line in reversed(above):
        cells = line.cells[-size:]
        is_adjacent = line.number + 1 == top.number and not line.is_comment
        if not size <= line.width <= size + bool(names) or _TITLE.search(" ".join(cells)):
            continue
        # Further up, or in a comment, only such as "s0 s1 s2" cannot be prose or settings.
        if is_adjacent or (are_ordered(cells) and not all(map(looks_like_number, cells))):
            return cells
    return None


def _is_row(line: Line, width: int) -> bool:
    """Return whether a line belongs to the matrix, and is no title or note."""
    return line.is_numeric and (line.width == width or looks_like_number(line.first))


def _has_row_labels(rows: list[Line], width: int) -> bool:
    firsts = [row.first for row in rows]
    if 2 * sum(map(looks_like_number, firsts)) < len(firsts):
        return True
    # Labels that are numbers show in the shape: a column too many, or a header that lacks one.
    if len(rows) == width and rows[0].width == width:
        has_corner = width > 3 or not looks_like_number(firsts[0])
        is_same = set(_labels(rows[0].cells[1:])) == set(_labels(firsts[1:]))
        return has_corner and is_same and _are_different(firsts[1:])
    return len(rows) in (width - 1, width) and _are_different(firsts[len(rows) == width :])


def _is_header_of_numbers(line: Line, size: int, has_labels: bool) -> bool:
    """Tell labels such as 0.0, 0.5, 1.0 from a row too many, such as a starting distribution."""
    labels = _labels(line.cells[-size:])
    if not _are_different(labels) or isinstance(labels[0], str):
        return _are_different(labels)
    is_sorted = labels in (sorted(labels), sorted(labels, reverse=True), sorted(labels, key=str))
    may_be_row = min(labels) >= 0 and abs(sum(labels) - 1) <= ROUGHLY and set(labels) != {0, 1}
    return (has_labels or is_sorted) and not may_be_row


def _are_different(cells: list[Any]) -> bool:
    return len(set(cells)) == len(cells)


def _labels(cells: list[str]) -> list[Any]:
    """Return labels as numbers if they all are, so that 1 and 1.0 name one state, but not 01."""
    for kind in () if any(re.match(r"0\d", cell) for cell in cells) else (int, float):
        with contextlib.suppress(ValueError):
            return [kind(cell.replace(",", ".")) for cell in cells]
    return cells


def _entries(rows: list[Line], size: int, has_labels: bool) -> Any:
    """Return a sparse matrix, or an array of objects if some entries are fractions."""
    from scipy.sparse import csr_array

    places, entries, exact = [], [], dict[tuple[int, int], Fraction]()
    for k, row in enumerate(rows):
        if row.width - has_labels != size:
            raise ValueError(
                f"row {repr(row.first) if has_labels else k} of P has {row.width - has_labels} "
                f"entries, but the others have {size}; complete line {row.number}"
            )
        if row.indent != rows[0].indent:
            raise ValueError(
                f"lines {rows[0].number} and {row.number} start in different columns; write a 0 "
                "in each empty cell"
            )
        cells = enumerate(row.cells[has_labels:])
        read = {j: _entry(cell, row, j + has_labels, has_labels) for j, cell in cells}
        exact |= {(k, j): value for j, value in read.items() if isinstance(value, Fraction)}
        plain = slice(None if len(row.cells) == 1 else 0)
        places.append(np.r_[list(read), row.places[plain] + 1 - has_labels].astype(np.int32))
        entries.append(np.r_[[float(value) for value in read.values()], row.entries[plain]])
    ends = np.cumsum([0, *map(len, places)])
    matrix = csr_array((np.concatenate(entries), np.concatenate(places), ends), (len(rows), size))
    if not exact or size > _MOST_EXACT:
        return matrix
    objects = matrix.toarray().astype(object)
    for place, value in exact.items():
        objects[place] = value
    return objects


def _entry(cell: str, row: Line, place: int, has_label: bool) -> Number:
    plain = cell.replace(",", ".")
    with contextlib.suppress(ValueError):
        return float(plain)  # fifty times faster than the reader of all forms
    try:
        return _READER.read("P", plain)
    except ValueError as error:
        where = f"row {row.number}, column {row.indent + place + 1}"
        label = f" (in the row {row.first!r:.60})" * has_label
        raise ValueError(f"{where}: {error}{label}") from None
