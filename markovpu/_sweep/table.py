"""A table of parameters, read from a file."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from typing import Any

from markovpu._core import checks
from markovpu._files.cell_numbers import AmbiguousError, NumberReader
from markovpu._files.text import decode, is_blank, read_bytes
from markovpu._sweep.columns import NUMERIC, WHOLE, carried_names, parameter_named
from markovpu._sweep.table_header import Sheet, split

_NUMBER_LIKE = re.compile(r"[+-]?[\d.,]*\d[\d.,eE+-]*")
#: Capitals that may as well head a column of heterozygosities or volumes.
_COMMON_LETTERS = ("H", "U", "V")


@dataclass
class Entry:
    """One row of parameters, the user's own cells, and what is wrong with it, if anything."""

    given: dict[str, Any] = field(default_factory=dict)
    carried: dict[str, str] = field(default_factory=dict)
    place: str = ""
    problem: str | None = None


@dataclass
class Table:
    """Rows of parameters, with the names of the parameters and of the other columns."""

    entries: list[Entry]
    parameters: list[str] = field(default_factory=list)
    carried: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_table(
    path: str | os.PathLike[str], *, encoding: str | None = None, decimal: str | None = None
) -> Table:
    """Return the table in a file, or in standard input for "-".

    A cell that is no number spoils its own row only. One with two readings refuses the file.
    """
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    try:
        text, guessed = decode(read_bytes(path), encoding)
        sheet = split(text)
        table = _interpret(sheet, decimal)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
    if guessed:
        table.notes += [f"{os.fspath(path)}: {doubt}" for doubt in _guessed_text(sheet)]
    return table


def _guessed_text(sheet: Sheet) -> list[str]:
    """Return a note on the first cell whose reading depends on the code page, if there is one."""
    return [
        f"row {number}, column {column} is not UTF-8, and was read in Windows-1252 as "
        f"{cell!r:.60}; if that is wrong, give the code page (--encoding)"
        for number, row in enumerate(sheet.rows[sheet.header :], start=sheet.header + 1)
        for column, cell in enumerate(row, start=1)
        if not cell.isascii()
    ][:1]


def _interpret(sheet: Sheet, decimal: str | None) -> Table:
    header = sheet.rows[sheet.header]
    _check_title(sheet.rows[: sheet.header])
    parameters = _parameter_columns(header, sheet.header + 1)
    body = {
        number: row
        for number, row in enumerate(sheet.rows[sheet.header + 1 :], start=sheet.header + 2)
        if _is_case(row, header, parameters)
    }
    if not body:
        raise ValueError(f"it has no rows below the header in row {sheet.header + 1}; add some")
    own = [
        column
        for column, name in enumerate(header)
        if column not in parameters and (name or any(_cell(row, column) for row in body.values()))
    ]
    names = carried_names(header[column] or f"column_{column + 1}" for column in own)
    numeric = [column for column, name in parameters.items() if name in NUMERIC]
    cells = (_cell(row, column) for row in body.values() for column in numeric)
    reader = NumberReader(cells, sheet.delimiter, decimal)
    entries = []
    for number, row in body.items():
        _check_width(row, header, number, sheet.delimiter)
        carried = {name: _cell(row, column) for name, column in zip(names, own, strict=True)}
        entry = Entry(carried=carried, place=f"row {number}")
        _read_parameters(entry, row, parameters, reader)
        entries.append(entry)
    notes = [
        f"row {sheet.header + 1}, column {column + 1}: {header[column]!r} is read as the parameter "
        f"{name}; if it is something else, rename it"
        for column, name in parameters.items()
        if header[column] in _COMMON_LETTERS
    ]
    return Table(entries, list(parameters.values()), names, notes)


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _check_title(rows: list[list[str]]) -> None:
    """Refuse rows above the header that hold parameters, which would be passed over unseen."""
    for number, row in enumerate(rows, start=1):
        filled = [cell for cell in row if cell]
        numbers = [bool(_NUMBER_LIKE.fullmatch(cell)) for cell in filled]
        if len(filled) > 1 and all(numbers[1:]) and (numbers[0] or parameter_named(filled[0])):
            raise ValueError(
                f"row {number} holds values above the header; move them below it, or remove them"
            )


def _parameter_columns(header: list[str], number: int) -> dict[int, str]:
    columns: dict[str, int] = {}
    for column, cell in enumerate(header):
        name = parameter_named(cell)
        if name in columns:
            raise ValueError(
                f"row {number}, columns {columns[name] + 1} and {column + 1}: "
                f"{header[columns[name]]!r} and {cell!r} both name {name}; rename one"
            )
        if name is not None:
            columns[name] = column
    for column, cell in enumerate(header):
        for part in re.split(r"[(\[\])=:]", cell):
            name = parameter_named(part)
            # "Time (s)" and "Length (m)" hold units, so only the start of a header counts.
            if name not in (None, *columns) and (cell.startswith(part) or name == "rho"):
                raise ValueError(
                    f"row {number}, column {column + 1}: {cell!r} may or may not be the parameter "
                    f"{name}; name the column {name}, or start it with another word"
                )
    return {column: name for name, column in columns.items()}


def _is_case(row: list[str], header: list[str], parameters: dict[int, str]) -> bool:
    """Return whether a row is neither blank, nor a comment, nor the header again."""
    if is_blank(row) or row == header:
        return False
    if row[0].startswith("#") and (0 in parameters or not any(row[1:])):
        return False
    return not all(parameter_named(_cell(row, k)) == name for k, name in parameters.items())


def _check_width(row: list[str], header: list[str], number: int, delimiter: str) -> None:
    # A decimal comma in a file parted by commas moves every later value one column to the right.
    named = max(column for column, name in enumerate(header) if name) + 1
    for column in range(named, len(row)):
        if row[column] and (column >= len(header) or _NUMBER_LIKE.fullmatch(row[column])):
            raise ValueError(
                f"row {number}, column {column + 1}: {row[column]!r:.60} has no header; name the "
                f"column, or put quotation marks round a cell that holds {delimiter!r}"
            )


def _read_parameters(
    entry: Entry, row: list[str], parameters: dict[int, str], reader: NumberReader
) -> None:
    for column, name in parameters.items():
        place = f"{entry.place}, column {column + 1} ({name})"
        try:
            if column >= len(row):
                raise ValueError("the row ends before this column; give it a cell")
            if row[column] and name in NUMERIC:
                entry.given[name] = reader.read(name, row[column], whole=name in WHOLE)
            elif row[column]:
                entry.given[name] = row[column]
        except AmbiguousError as error:
            raise ValueError(f"{place}: {error}") from None
        except ValueError as error:
            entry.problem = entry.problem or f"{place}: {error}"
