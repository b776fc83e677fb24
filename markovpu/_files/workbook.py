"""The sheets of an .xlsx workbook, as lines of CSV.

Only the cells that hold something are kept. A format or a merged range may span a million rows in a
few bytes, and openpyxl's usual mode would make an object for each of their cells.
"""

from __future__ import annotations

import bisect
import importlib
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from markovpu._core.errors import LimitError
from markovpu._core.extras import import_extra
from markovpu._core.progress import check_time

#: A cell takes about 100 bytes and 10 microseconds to read, and at most 250 bytes of XML.
_MOST_CELLS, _MOST_BYTES = 2_000_000, 2**30
#: Empty cells are passed over a hundred times as fast. No sheet has more rows than the second.
_MOST_SPANNED, _MOST_ROWS = 100 * _MOST_CELLS, 2**20
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([$A-Z\d]+:[$A-Z\d]+)["']""")
_UNREADABLE = "it is an archive or a workbook that cannot be read; save the sheet as .xlsx or CSV"

#: The text of each cell that is not empty, by its row and then its column, both counted from 1.
_Cells = dict[int, dict[int, str]]


class Sheet(NamedTuple):
    """The lines of a sheet, and the decimals among its cells that are numbers and not text."""

    lines: list[str]
    numbers: frozenset[str]


def read_sheets(file: IO[bytes], chosen: str | None) -> dict[str, Sheet]:
    """Return each visible sheet, or the chosen one, by its name."""
    if not zipfile.is_zipfile(file):
        raise ValueError(_UNREADABLE)
    openpyxl = import_extra("openpyxl", "xlsx", "An .xlsx workbook")
    try:
        if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > _MOST_BYTES:
            raise LimitError("the workbook unpacks to over 1 GiB; save the sheet as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            values, formulas = (
                openpyxl.load_workbook(file, read_only=True, data_only=is_computed)
                for is_computed in (True, False)
            )
            names = [sheet.title for sheet in values.worksheets]
            visible = [name for name in names if values[name].sheet_state == "visible"]
            wanted = (visible or names) if chosen is None else {chosen} & {*names}
            sheets = {name: _sheet(values[name], formulas[name]) for name in wanted}
    except (LimitError, MemoryError):
        raise
    except Exception:  # a damaged workbook raises errors of many kinds
        raise ValueError(_UNREADABLE) from None
    if not names:
        raise ValueError(_UNREADABLE)
    if not sheets:
        raise ValueError(f"it has no sheet {chosen!r}; use {' or '.join(map(repr, names))}")
    return sheets


def _sheet(values: Any, formulas: Any) -> Sheet:
    cells: _Cells = {}
    numbers, filled, spanned = set[str](), 0, 0
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # they count empty cells too, and some programs write them wrongly
    rows = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    for number, (computed, typed) in enumerate(rows, 1):
        check_time()
        found = {}
        for column in (k for k, value in enumerate(typed) if value is not None):
            value = computed[column].value
            # A formula that was never computed stays text, so that it is no blank.
            if value is None and computed[column].data_type not in ("s", "str", "inlineStr"):
                value = typed[column]
            if value is not None:
                found[column + 1] = str(value)
            if isinstance(value, float) and len(str(value).partition(".")[2]) == 3:
                numbers.add(str(value))
        if found:
            cells[number] = found
        filled, spanned = filled + len(found), spanned + len(typed)
        _check_size(values.title, filled > _MOST_CELLS or spanned > _MOST_SPANNED)
        _check_size(values.title, number > _MOST_ROWS)
    _fill_merged(cells, values)
    width = max((max(row, default=0) for row in cells.values()), default=0)
    _check_size(values.title, width * len(cells) > _MOST_SPANNED)
    lines = ["\n"] * max(cells, default=0)
    for number, row in cells.items():
        quoted = [""] * width
        for column, text in row.items():
            quoted[column - 1] = '"' + text.replace('"', '""') + '"'
        lines[number - 1] = ",".join(quoted) + "\n"
    return Sheet(lines, frozenset(numbers))


def _check_size(title: str, is_too_large: bool) -> None:
    if is_too_large:
        raise LimitError(
            f"the sheet {title!r} has over {_MOST_CELLS} cells; choose another sheet (--sheet), or "
            "save it as CSV"
        )


def _fill_merged(cells: _Cells, sheet: Any) -> None:
    """Give each row of a merged range the value of its top cell, which is meant for them all."""
    range_boundaries = importlib.import_module("openpyxl.utils").range_boundaries
    rows, visited = list(cells), 0
    for left, top, right, bottom in map(range_boundaries, _merged_ranges(sheet)):
        value = cells.get(top, {}).get(left)
        for number in rows[bisect.bisect_left(rows, top) : bisect.bisect_right(rows, bottom)]:
            row = cells[number]
            visited += len(row)
            _check_size(sheet.title, visited > _MOST_SPANNED)
            for hidden in [column for column in row if left <= column <= right]:
                del row[hidden]
            if value is not None:
                row[left] = value


def _merged_ranges(sheet: Any) -> Iterator[str]:
    """Yield ranges such as A2:A7 from the sheet's XML, which openpyxl skips in this mode."""
    with sheet._get_source() as xml:
        rest = b""
        while piece := xml.read(2**20):
            text = rest + piece
            end = text.rfind(b">") + 1
            yield from (found.decode() for found in _MERGED.findall(text, 0, end))
            rest = text[end:][-1000:]
