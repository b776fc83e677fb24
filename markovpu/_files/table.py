"""A table with named columns, read row by row from a file as a person saved it.

No row is dropped or reinterpreted unseen. A cell that is not a number fails its own row, something
with two readings refuses the file, and a reading that is only likely leaves a note.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from markovpu._core import checks
from markovpu._files.cell_numbers import AmbiguousError, NumberReader
from markovpu._files.source import Source
from markovpu._files.table_block import Block
from markovpu._files.table_header import MISSING, Columns
from markovpu._files.table_rows import TableRows, has_header
from markovpu._files.text import Row

__all__ = ["Columns", "Entry", "TableReader", "has_header"]


@dataclass
class Entry:
    """One row: its values without the blank ones, the user's own cells, and what is wrong."""

    given: dict[str, Any] = field(default_factory=dict)
    carried: dict[str, str] = field(default_factory=dict)
    place: str = ""
    problem: str | None = None
    #: The header above the row, which knows the column of each value.
    block: Block | None = None

    def place_of(self, name: str) -> str:
        """Return the row and the column of a value, for a message."""
        named = self.block.named if self.block else {}
        found = [f", column {index + 1} ({name})" for index in named if named[index] == name]
        return self.place + "".join(found)


class TableReader:
    """Yields an `Entry` for each row, as often as it is iterated, and keeps none of them.

    A later header with other columns starts a new block, whose rows are read by that header.

    Attributes
    ----------
    blocks : list of Block
        The headers that were met so far; the first is known at once.
    """

    def __init__(self, source: Source, columns: Columns, *, decimal: str | None = None) -> None:
        self._columns = columns
        self._decimal = None if decimal is None else checks.choice("decimal", decimal, (".", ","))
        with source.naming_errors():
            self._rows = TableRows(source, columns)
        self._source, self._notes, self.blocks = source, self._rows.notes, self._rows.blocks
        self._numbers = NumberReader(
            self._numeric_cells,
            self._rows.delimiter,
            decimal,
            whole=columns.whole,
            large=columns.large,
            certain=self._rows.source.stored_numbers,
        )

    def _numeric_cells(self) -> Iterator[tuple[str, str]]:
        for block, row in self._rows:
            cells = ((block.named[k], row.cells[k]) for k in block.numeric if k < len(row.cells))
            yield from (cell for cell in cells if not self._columns.is_text(*cell))

    @property
    def notes(self) -> list[str]:
        """What the user should know about the rows read so far, with one note for each kind."""
        return [*self._notes.values(), *filter(None, [self._numbers.note])]

    def __iter__(self) -> Iterator[Entry]:
        is_empty = True
        with self._source.naming_errors():
            for block, row in self._rows:
                is_empty = False
                yield self._entry(block, row)
            if is_empty:
                raise ValueError(
                    f"it has no rows below the header in row {self.blocks[0].number}; add some"
                )

    def _entry(self, block: Block, row: Row) -> Entry:
        block.check_width(row)
        if self._rows.delimiter == "," and self._decimal != ".":
            self._check_commas(block, row)
        cells, width = row.cells, len(row.cells)
        carried = {name: cells[k] if k < width else "" for k, name in block.carried.items()}
        entry = Entry({}, carried, f"row {row.number}", None, block)
        for index, name in block.named.items():
            try:
                if index >= width:
                    raise ValueError("the row ends before this column; give it a cell")
                self._read_cell(entry, name, cells[index])
            except AmbiguousError as error:
                raise ValueError(f"{entry.place_of(name)}: {error}") from None
            except ValueError as error:
                entry.problem = entry.problem or f"{entry.place_of(name)}: {error}"
        return entry

    def _check_commas(self, block: Block, row: Row) -> None:
        if doubt := block.split_number(row):
            message, is_likely = doubt
            if not self._numbers.shows_points and is_likely:
                raise ValueError(message)
            if not self._numbers.shows_points or is_likely:
                self._notes.setdefault("comma", f"{message}; it is read as two cells")

    def _read_cell(self, entry: Entry, name: str, cell: str) -> None:
        columns = self._columns
        if cell in MISSING and name in columns.optional:
            note = f"{entry.place_of(name)}: {cell} is read as a blank cell, as are any like it"
            self._notes.setdefault("missing", note)
        elif cell and name in columns.numeric and not columns.is_text(name, cell):
            if columns.check and not cell.isdecimal():
                columns.check(name, cell)
            entry.given[name] = self._numbers.read(name, cell)
        elif cell:
            entry.given[name] = cell
