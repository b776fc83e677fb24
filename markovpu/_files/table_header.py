"""The columns that a table may have, and the search for its delimiter and its header."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from types import MappingProxyType
from typing import NamedTuple

from markovpu._files.cell_numbers import looks_like_number
from markovpu._files.text import Row, split_rows

MISSING = frozenset({"NA", "<NA>", "N/A", "n/a", "NaN", "nan", "NULL", "None"})
_DELIMITERS = ",;\t|"
#: Splits no cell, for a table of one column, whose commas are then decimal commas.
_NO_DELIMITER = "\x1f"


class Columns(NamedTuple):
    """The columns that a kind of table may have. Any others are carried as text."""

    #: Gives the name of the column that a header cell stands for, or None.
    named: Callable[[str], str | None]
    #: A header to show in messages, such as "N,rho,s".
    example: str
    #: The columns that hold numbers, and those of them that hold whole numbers as a rule.
    numeric: Collection[str]
    whole: Collection[str] = ()
    #: The columns in which NA is a blank cell. In the others it fails its row.
    optional: Collection[str] = ()
    #: A carried column with one of these names gets the prefix "input_".
    reserved: Collection[str] = ()
    #: The columns that are not whole, and whose numbers may run to thousands.
    large: Collection[str] = ()
    #: Takes a column's name and a cell, and refuses a cell that only looks like a number.
    check: Callable[[str, str], None] | None = None
    #: Takes a header and what `named` finds in it, and returns the names that hold for it whole.
    settled: Callable[[list[str], dict[int, str]], dict[int, str]] | None = None
    #: How to name a column whose header has further words, where its plain name could mislead.
    advice: Mapping[str, str] = MappingProxyType({})
    #: Whether prose below the last row is passed over. If not, each line of it is a row that fails.
    may_end_in_prose: bool = True
    #: Takes the name of a column of numbers and a cell, and says if that is kept as text, as a date
    #: is.
    is_text: Callable[[str, str], bool] = lambda name, cell: False

    def found_in(self, cells: list[str]) -> dict[int, str]:
        """Return the names that the cells of a row stand for, by their index."""
        names = {index: name for index, cell in enumerate(cells) if (name := self.named(cell))}
        return self.settled(cells, names) if self.settled else names

    def carried_names(self, headers: Iterable[str]) -> list[str]:
        """Return names for the user's own columns that clash with no other column."""
        names: list[str] = []
        for header in headers:
            name = f"input_{header}" if header in self.reserved else header
            numbered = (f"{name}_{number}" for number in range(2, len(names) + 2))
            names.append(next(free for free in (name, *numbered) if free not in names))
        return names


class Header(NamedTuple):
    """The delimiter of a table, the number of its first header row, and its top rows."""

    delimiter: str
    number: int
    rows: list[Row]


def find_header(lines: list[str], columns: Columns) -> Header | None:
    """Return the first header in the top lines of a file, or None if no row names a column."""
    parted = [_candidate(lines, delimiter, columns) for delimiter in _DELIMITERS]
    found = [candidate for candidate in parted if candidate]
    # Any prose splits at spaces, so they are the delimiter only where no other gives a table.
    if not any(candidate.has_values for candidate in found):
        spaced = _candidate(lines, " ", columns)
        found = [spaced] if spaced and (spaced.has_values or not found) else found
    if not found:
        return None
    best = max(found, key=lambda c: (c.has_values, -c.header.number * c.has_values, c.score))
    _, number, rows = best.header
    if len(rows[number - 1].cells) == 1:
        return Header(_NO_DELIMITER, number, _top_rows(lines, _NO_DELIMITER))
    return best.header


class _Candidate(NamedTuple):
    header: Header
    has_values: bool
    score: tuple[int, bool, int, int]


def _candidate(lines: list[str], delimiter: str, columns: Columns) -> _Candidate | None:
    """Return the first row that names columns and has values below it, or else the likeliest."""
    rows = _top_rows(lines, delimiter)
    best: _Candidate | None = None
    heading: dict[int, str] = {}
    for row in rows:
        if best and _has_values(row, heading, columns):
            return best._replace(has_values=True)
        cells = header_cells(row.cells, delimiter, columns)
        if names := columns.found_in(cells):
            # A title may name columns too, as in "Runs for N, M, s", but then it has prose.
            is_plain = not any(" " in cell or looks_like_number(cell) for cell in cells)
            score = (len(set(names.values())), is_plain, -row.number, len(cells))
            if best is None or score > best.score:
                best = _Candidate(Header(delimiter, row.number, rows), False, score)
                is_prose = delimiter == " " and 2 * len(names) < len(cells)
                heading = {} if is_prose or any(map(looks_like_number, cells)) else names
    return best


def _has_values(row: Row, heading: dict[int, str], columns: Columns) -> bool:
    if row.lines[0].startswith("# ") or len(row.cells) <= max(heading, default=0):
        return False
    under = [cell for index, cell in enumerate(row.cells) if heading.get(index) in columns.numeric]
    # A row may have lost all its values, and must still not pass for a title.
    return any(looks_like_number(cell) or cell in MISSING or cell[:1] == "#" for cell in under)


def _top_rows(lines: list[str], delimiter: str) -> list[Row]:
    rows: list[Row] = []
    with contextlib.suppress(ValueError):  # a quotation may close below, or need another delimiter
        for row in split_rows(lines, delimiter):
            rows.append(row)
    return rows


def header_cells(cells: list[str], delimiter: str, columns: Columns) -> list[str]:
    """Return a header without the "#" that numpy.savetxt puts before it."""
    if delimiter == " " and cells[:1] == ["#"]:
        return cells[1:]
    bare = re.sub(r"^#\s*", "", cells[0]) if cells else ""
    return [bare, *cells[1:]] if columns.named(bare) else cells
