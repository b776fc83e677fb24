"""A transition matrix as text, with or without labels, a title above it and notes below it.

The file is read a row at a time, and only the entries that are not zero are kept.
"""

from __future__ import annotations

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from markovpu._core.errors import LimitError
from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints, Number
from markovpu._files.cell_numbers import NumberReader, looks_like_number
from markovpu._files.source import Source
from markovpu._files.text import is_blank, split_rows
from markovpu._inputs.labels import Labelled

#: In the order in which they are preferred; a decimal comma goes with one of the earlier ones.
_DELIMITERS = ";\t,| "
#: The delimiter is told from the beginnings of the first lines.
_SAMPLE_LINES, _SAMPLE_LENGTH = 60, 300
#: Text of more cells takes over a minute to read, and of more entries over a gigabyte.
_MOST_CELLS, _MOST_ENTRIES = 4 * 10**8, 2 * 10**7
#: Fractions are kept exact in a matrix of up to this many rows.
_MOST_EXACT = 2001
#: No probability has thousands, so a comma inside a cell is a decimal mark.
_READER = NumberReader((), ",", ".")
_COMMENT = re.compile(r" *[#%]+(\s|$)")


class _Line(NamedTuple):
    """One row of the file. Its first cell, which may be a label, is kept apart."""

    number: int
    #: The empty cells before the first, and the number of cells from the first on.
    indent: int
    width: int
    first: str
    #: Whether most cells after the first are numbers.
    is_numeric: bool
    #: The other cells as text, unless they are all plain numbers and this is no possible header.
    rest: list[str] | None
    places: Ints
    entries: Floats


def read_text_matrix(source: Source) -> Labelled:
    """Return the matrix and its labels."""
    lines = list(_lines(source))
    widths = Counter(line.width for line in lines if line.is_numeric)
    if not widths:
        raise ValueError("it holds no matrix; give rows of numbers parted by commas or spaces")
    width = max(widths, key=lambda width: (widths[width], width))
    kept = [k for k, line in enumerate(lines) if _is_row(line, width)]
    above, rows = lines[: kept[0]], lines[kept[0] : kept[-1] + 1]
    has_labels = _has_row_labels(rows, width)
    size = width - has_labels
    if len(rows) > size and not has_labels:  # a note may be as wide as the matrix
        rows = rows[:size] + [row for row in rows[size:] if looks_like_number(row.first)]
    header = None
    if len(rows) == size + 1 and _are_different(_cells(rows[0])):  # its labels are numbers
        header = rows.pop(0)
    elif above and above[-1].number + 1 == rows[0].number:
        header = above[-1]
    columns = None
    if header is not None and size <= header.width <= size + has_labels:
        columns = _labels(_cells(header)[-size:])
    index = _labels([row.first for row in rows]) if has_labels else None
    names = {row.first for row in rows}
    for line in above if has_labels else ():
        # A line that names every row is the header, whatever else stands in it or below it.
        named = [cell for cell in _cells(line) if cell in names]
        columns = _labels(named) if len(named) == size else columns
    return Labelled(_entries(rows, size, has_labels), index, columns)


def _lines(source: Source) -> Iterator[_Line]:
    texts = ("\n" if _COMMENT.match(text) else text for text in source.lines())
    sample = list(itertools.islice(texts, _SAMPLE_LINES))
    delimiter = max(_DELIMITERS, key=lambda sign: _numeric_lines(sample, sign))
    numeric = entries = 0
    with progress(0, "reading the matrix", "rows") as advance:
        for number, cells, _ in split_rows(itertools.chain(sample, texts), delimiter):
            if is_blank(cells):
                continue
            line = _parsed(number, cells, may_be_header=not numeric)
            numeric, entries = numeric + line.is_numeric, entries + len(line.entries)
            foreseen = entries * (line.width / numeric if numeric >= _SAMPLE_LINES else 1)
            if line.is_numeric and (line.width**2 > _MOST_CELLS or foreseen > _MOST_ENTRIES):
                raise LimitError(
                    f"a matrix of {line.width:,} columns with so many entries is too large to read "
                    "as text; save it with numpy.save, or as a sparse .npz or Matrix Market file"
                )
            advance(1)
            yield line


def _numeric_lines(sample: list[str], delimiter: str) -> int:
    """Return the number of lines that this delimiter parts into mostly single numbers."""
    count = 0
    for text in sample:
        cells = [cell.strip('" \r\n') for cell in text[:_SAMPLE_LENGTH].split(delimiter)]
        cells = [cell for cell in cells if cell][1:]
        count += _are_numbers([re.sub(r"(?<=\d)\s+(?=\d)", "x", cell) for cell in cells])
    return count


def _are_numbers(cells: list[str]) -> bool:
    return bool(cells) and 2 * sum(map(looks_like_number, cells)) >= len(cells)


def _parsed(number: int, cells: list[str], may_be_header: bool) -> _Line:
    while not cells[-1]:
        cells.pop()
    indent = next(k for k, cell in enumerate(cells) if cell)
    first, rest = cells[indent], cells[indent + 1 :]
    try:
        values, is_plain = np.array(rest, dtype=np.float64), True
    except ValueError:
        try:
            values, is_plain = np.array([cell.replace(",", ".") for cell in rest], np.float64), True
        except ValueError:
            values, is_plain = np.zeros(0), False
    places = np.flatnonzero(values)
    is_numeric = bool(rest) and (is_plain or _are_numbers(rest) or _are_numbers([first, *rest]))
    text = rest if may_be_header or not is_plain else None
    return _Line(number, indent, len(rest) + 1, first, is_numeric, text, places, values[places])


def _is_row(line: _Line, width: int) -> bool:
    """Return whether a line belongs to the matrix, and is no title or note."""
    return line.is_numeric and (line.width == width or looks_like_number(line.first))


def _has_row_labels(rows: list[_Line], width: int) -> bool:
    firsts = [row.first for row in rows]
    if 2 * sum(map(looks_like_number, firsts)) < len(firsts):
        return True
    # Labels that are numbers show in the shape: a column too many, or a header that lacks one.
    if len(rows) == width and rows[0].width == width:
        return _cells(rows[0])[1:] == firsts[1:] and _are_different(firsts[1:]) and width > 3
    return len(rows) in (width - 1, width) and _are_different(firsts[len(rows) == width :])


def _cells(line: _Line) -> list[str]:
    return [line.first, *(line.rest or ())]


def _are_different(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)


def _labels(cells: list[str]) -> list[Any]:
    """Return labels as numbers if they all are, so that 1 and 1.0 name one state."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return [kind(cell.replace(",", ".")) for cell in cells]
    return cells


def _entries(rows: list[_Line], size: int, has_labels: bool) -> Any:
    """Return a sparse matrix, or an array of objects if some entries are fractions."""
    from scipy.sparse import csr_array

    places, entries, exact = [], [], dict[tuple[int, int], Fraction]()
    for k, row in enumerate(rows):
        if row.width - has_labels != size:
            raise ValueError(
                f"row {k} of P has {row.width - has_labels} entries, but the others have {size}; "
                f"complete line {row.number}"
            )
        cells = dict(enumerate(_cells(row)))
        read = {
            j - has_labels: _entry(cell, row, j) for j, cell in cells.items() if j >= has_labels
        }
        exact |= {(k, j): value for j, value in read.items() if isinstance(value, Fraction)}
        plain = slice(None if row.rest is None else 0)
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


def _entry(cell: str, row: _Line, place: int) -> Number:
    plain = cell.replace(",", ".")
    with contextlib.suppress(ValueError):
        return float(plain)  # fifty times faster than the reader of all forms
    try:
        return _READER.read("P", plain, whole=False)
    except ValueError as error:
        raise ValueError(f"row {row.number}, column {row.indent + place + 1}: {error}") from None
