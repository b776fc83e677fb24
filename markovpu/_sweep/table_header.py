"""Finding the delimiter and the header of a table of parameters."""

from __future__ import annotations

import itertools
import re
from typing import NamedTuple

from markovpu._files.text import all_rows, leading_rows
from markovpu._sweep.columns import parameter_named

_DELIMITERS = ",;\t|"
#: Parts no cell, for a table of one column, whose commas are then decimal commas.
_NO_DELIMITER = "\x1f"
#: The header is looked for in this many rows.
_TOP_ROWS = 100


class Sheet(NamedTuple):
    """The cells of a file, without the spaces round them, and the index of its header row."""

    rows: list[list[str]]
    header: int
    delimiter: str


def split(text: str) -> Sheet:
    """Return the cells, parted by the delimiter under which a row names the most parameters."""
    found = _find_header(text, _DELIMITERS) or _find_header(text, " ")
    if found is None:
        raise ValueError(
            "no row is a header; put the names of the parameters, such as N,rho,s, above the values"
        )
    delimiter, header, width = found
    if width == 1:
        delimiter = _NO_DELIMITER
    rows = all_rows(text, delimiter)
    rows[header] = _without_comment_sign(rows[header], delimiter)
    return Sheet(rows, header, delimiter)


def _find_header(text: str, delimiters: str) -> tuple[str, int, int] | None:
    best, found = (0, False, 0, 0), None
    for delimiter in delimiters:
        for index, row in enumerate(itertools.islice(leading_rows(text, delimiter), _TOP_ROWS)):
            names = set(map(parameter_named, _without_comment_sign(row, delimiter))) - {None}
            # A title may name parameters too, as in "Runs for N, M, s", but then it has prose.
            is_plain = not any(" " in cell for cell in row)
            score = (len(names), is_plain, -index, len(row))
            if names and score > best:
                best, found = score, (delimiter, index, len(row))
    return found


def _without_comment_sign(row: list[str], delimiter: str) -> list[str]:
    """Return a header without the "#" that numpy.savetxt puts before it."""
    if delimiter == " " and row[:1] == ["#"]:
        return row[1:]
    bare = re.sub(r"^#\s*", "", row[0]) if row else ""
    return [bare, *row[1:]] if parameter_named(bare) else row
