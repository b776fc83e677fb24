"""Results of millions of rows, written piece by piece from arrays.

Making a dict of each row would take ten times as long, and gigabytes. Here the cells that stay the
same are formatted once, into a template that the varying numbers fill.
"""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from markovpu._files.formats import csv_columns, csv_line, json_frame, json_value, shared_cells
from markovpu._files.records import DIGITS, Record, Records, shown

#: Rows in brief: each column has either an array of numbers or one value for all the rows.
Rows: TypeAlias = dict[str, Any]

_PIECE_ROWS = 20_000
#: The width of a column of a table: ten digits, a sign, a point and an exponent.
_WIDTH = 17
#: Stands in a template for a varying number, and needs no quotation marks.
_GAP = "\x00"
_NOT_FINITE = re.compile(": (nan|-?inf)")


def row_count(rows: Rows) -> int:
    """Return the number of rows."""
    return max(len(cells) for cells in rows.values() if isinstance(cells, np.ndarray))


def as_dicts(parts: Iterable[Rows]) -> Iterator[Record]:
    """Yield each row as a dict."""
    for rows in parts:
        count = row_count(rows)
        columns = [c.tolist() if isinstance(c, np.ndarray) else [c] * count for c in rows.values()]
        yield from (dict(zip(rows, cells, strict=True)) for cells in zip(*columns, strict=True))


def _filled(parts: Iterable[Rows], template: Callable[[Rows], str]) -> Iterator[str]:
    for rows in parts:
        line = template(rows)
        arrays = [cells for cells in rows.values() if isinstance(cells, np.ndarray)]
        for first in range(0, row_count(rows), _PIECE_ROWS):
            piece = (cells[first : first + _PIECE_ROWS].tolist() for cells in arrays)
            yield "".join(map(line.__mod__, zip(*piece, strict=True)))


def _template(text: str) -> str:
    return text.replace("%", "%%").replace(_GAP, "%r")


def csv_pieces(records: Records, parts: Iterable[Rows], names: list[str]) -> Iterator[str]:
    """Yield the text of `as_csv` for these rows, under the parameters and facts of `records`."""
    columns, shared = csv_columns(records, names), shared_cells(records)

    def template(rows: Rows) -> str:
        cells = shared | {k: _GAP if isinstance(v, np.ndarray) else v for k, v in rows.items()}
        return _template(csv_line(map(cells.get, columns)))

    yield csv_line(columns)
    yield from _filled(({k: rows[k] for k in columns if k in rows} for rows in parts), template)


def json_pieces(
    records: Records, parts: Iterable[Rows], command: str, more: Record
) -> Iterator[str]:
    """Yield the text of `as_json` for these rows."""

    def template(rows: Rows) -> str:
        cells = {k: _GAP if isinstance(v, np.ndarray) else json_value(v) for k, v in rows.items()}
        return _template(",\n    {" + ", ".join(f"{json.dumps(k)}: {cells[k]}" for k in rows) + "}")

    before, after = json_frame(records, command, more)
    yield before
    for number, piece in enumerate(_filled(parts, template)):
        strict = _NOT_FINITE.sub(": null", piece) if "nan" in piece or "inf" in piece else piece
        yield strict if number else strict.removeprefix(",\n")
    yield after


def table_pieces(records: Records, parts: Iterable[Rows], names: list[str]) -> Iterator[str]:
    """Yield a table, in columns wide enough for any number."""
    widths = {name: max(len(name), _WIDTH) for name in names}

    def cell(name: str, cells: Any) -> str:
        if not isinstance(cells, np.ndarray):
            return _template(shown(name, cells).rjust(widths[name]))
        return f"%{widths[name]}" + (f".{DIGITS}g" if cells.dtype.kind == "f" else "d")

    header = "  ".join(name.rjust(width) for name, width in widths.items())
    yield "".join(f"{line}\n\n" for line in records._heading()) + header + "\n"
    yield from _filled(parts, lambda rows: "  ".join(itertools.starmap(cell, rows.items())) + "\n")
    if footer := records._footer():
        yield "\n" + "\n".join(footer) + "\n"
