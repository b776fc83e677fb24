"""The lines of a matrix in a text file, of which only the entries that are not zero are kept."""

from __future__ import annotations

import contextlib
import csv
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markovpu._core.errors import LimitError
from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints
from markovpu._files.cell_numbers import looks_like_number
from markovpu._files.source import Source
from markovpu._files.text import is_blank

#: In the order in which they are preferred; a decimal comma goes with one of the earlier ones.
_DELIMITERS = ";\t,| "
#: The delimiter is told from the beginnings of the first lines.
_SAMPLE_LINES, _SAMPLE_LENGTH = 60, 300
#: Text of more cells takes over a minute to read, and of more entries over a gigabyte.
_MOST_CELLS, _MOST_ENTRIES = 4 * 10**8, 2 * 10**7
#: From this many characters, a line is first tried as plain numbers, which is faster.
_LONG_LINE = 1000
_COMMENT = re.compile(r" *[#%]+(\s|$)")


class Line(NamedTuple):
    """One row of the file. Its first cell may be a label."""

    number: int
    #: The empty cells before the first, and the number of cells from the first on.
    indent: int
    width: int
    #: The cells as text; only the first, if the others are plain numbers and cannot be a header.
    cells: list[str]
    #: The plain numbers after the first cell that are not zero, and their places among those.
    places: Ints
    entries: Floats
    #: Whether most cells after the first are numbers.
    is_numeric: bool = True
    #: A comment is no row, but numpy.savetxt writes its header as one.
    is_comment: bool = False

    @property
    def first(self) -> str:
        """The first cell that is not empty."""
        return self.cells[0]


def matrix_lines(source: Source) -> Iterator[Line]:
    """Yield the lines that are not blank. A matrix that is too large is refused from its first."""
    uncommented = (text for text in source.lines() if not _COMMENT.match(text))
    sample = list(itertools.islice(uncommented, _SAMPLE_LINES))
    delimiter = max(_DELIMITERS, key=lambda sign: _numeric_lines(sample, sign))
    numeric = entries = 0
    with progress(0, "reading the matrix", "rows") as advance:
        for number, text in enumerate(source.lines(), start=1):
            line = _long_line(number, text, delimiter) if numeric else None
            line = line or _parsed(number, text, delimiter, may_be_header=not numeric)
            if line is None:
                continue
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


def _long_line(number: int, text: str, delimiter: str) -> Line | None:
    """Return a long line if it has only plain numbers after its first cell."""
    if len(text) < _LONG_LINE or _COMMENT.match(text):
        return None
    first, *rest = text.rstrip(f"{delimiter} \n").split(delimiter.strip(" ") or None) or [""]
    label = first.strip().strip('"')
    if label and rest and '"' not in label:
        with contextlib.suppress(ValueError):
            # Most cells of a large matrix are zeros, and comparing is faster than converting.
            zero = next((cell for cell in (rest[0], rest[-1]) if not float(cell)), None)
            places = [k for k, cell in enumerate(rest) if cell != zero]
            values = np.array([rest[k] for k in places], dtype=np.float64)
            kept = np.array(places, dtype=np.int64)[values != 0]
            return Line(number, 0, len(rest) + 1, [label], kept, values[values != 0])
    return None


def _parsed(number: int, text: str, delimiter: str, may_be_header: bool) -> Line | None:
    comment = _COMMENT.match(text)
    bare = text[comment.end() :] if comment else text
    try:
        split = next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise ValueError(f"line {number} cannot be split into cells ({error})") from None
    cells = [cell.strip() for cell in split]
    if is_blank(cells):
        return None
    while not cells[-1]:
        cells.pop()
    indent = next(k for k, cell in enumerate(cells) if cell)
    cells, rest = cells[indent:], cells[indent + 1 :]
    try:
        values, is_plain = np.array([cell.replace(",", ".") for cell in rest], np.float64), True
    except ValueError:
        values, is_plain = np.zeros(0), False
    places = np.flatnonzero(values)
    is_numeric = bool(rest) and (is_plain or _are_numbers(rest) or _are_numbers(cells))
    kept = cells if may_be_header or not is_plain else cells[:1]
    line = Line(number, indent, len(cells), kept, places, values[places], is_numeric)
    return line._replace(is_numeric=False, is_comment=True) if comment else line
