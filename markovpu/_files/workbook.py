"""The sheets of an .xlsx workbook, as lines of CSV."""

from __future__ import annotations

import warnings
import zipfile
from typing import IO, Any

from markovpu._core.extras import import_extra

#: openpyxl makes an object for every cell, at about 300 bytes and 5 microseconds each.
_MOST_CELLS = 2_000_000
_UNREADABLE = "it is an archive or a workbook that cannot be read; save the sheet as .xlsx or CSV"


def read_sheets(file: IO[bytes], chosen: str | None) -> dict[str, list[str]]:
    """Return the lines of each visible sheet, or of the chosen one, by the name of the sheet."""
    if not zipfile.is_zipfile(file):
        raise ValueError(_UNREADABLE)
    openpyxl = import_extra("openpyxl", "xlsx", "An .xlsx workbook")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            values, formulas = (openpyxl.load_workbook(file, data_only=d) for d in (True, False))
    except Exception:  # a damaged workbook raises errors of many kinds
        raise ValueError(_UNREADABLE) from None
    names = [sheet.title for sheet in values.worksheets]
    if chosen is not None and chosen not in names:
        raise ValueError(f"it has no sheet {chosen!r}; use {' or '.join(map(repr, names))}")
    visible = [name for name in names if values[name].sheet_state == "visible"]
    if not names:
        raise ValueError(_UNREADABLE)
    wanted = (visible or names) if chosen is None else [chosen]
    return {name: _lines(values[name], formulas[name]) for name in wanted}


def _lines(values: Any, formulas: Any) -> list[str]:
    if values.max_row * values.max_column > _MOST_CELLS:
        raise ValueError(
            f"the sheet {values.title!r} spans {values.dimensions}, which is over {_MOST_CELLS} "
            "cells; choose another sheet (--sheet), or save it as CSV"
        )
    rows = [
        [_cell(*pair) for pair in zip(*cells, strict=True)]
        for cells in zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    ]
    # Only the top cell of a merged range holds its value, though it is meant for every row.
    for merged in values.merged_cells.ranges:
        for row in rows[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    return [",".join(row) + "\n" for row in rows]


def _cell(computed: Any, typed: Any) -> str:
    """Return a cell as CSV. A formula that was never computed stays text, so it is no blank."""
    is_empty_text = computed.data_type in ("s", "str", "inlineStr")
    value = typed.value if computed.value is None and not is_empty_text else computed.value
    return "" if value is None else '"' + str(value).replace('"', '""') + '"'
