"""A table of parameters, read from a file."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field

from markovpu._core.errors import LimitError
from markovpu._files.source import Source
from markovpu._files.source_bytes import PathLike
from markovpu._files.table import Entry, TableReader
from markovpu._files.values import MOST_VALUES
from markovpu._sweep.columns import TABLE_COLUMNS


@dataclass
class Table:
    """Rows of parameters, with the names of the parameters and of the other columns."""

    entries: list[Entry]
    parameters: list[str] = field(default_factory=list)
    carried: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_table(path: PathLike, *, encoding: str | None = None, decimal: str | None = None) -> Table:
    """Return the table in a file, or in standard input for "-"."""
    source = Source(path, encoding=encoding)
    reader = TableReader(source, TABLE_COLUMNS, decimal=decimal)
    entries = list(itertools.islice(reader, MOST_VALUES + 1))
    if len(entries) > MOST_VALUES:
        raise LimitError(f"{source.name} has over {MOST_VALUES} rows, the limit; split it")
    # A column with neither a header nor a value is only a delimiter at the end of each line.
    filled = {name for entry in entries for name, cell in entry.carried.items() if cell}
    carried = {
        name: None
        for block in reader.blocks
        for index, name in block.carried.items()
        if block.cells[index] or name in filled
    }
    for entry in entries:
        entry.carried = {name: entry.carried.get(name, "") for name in carried}
    parameters = {name: None for block in reader.blocks for name in block.named.values()}
    notes = [
        f"row {block.number}, column {index + 1}: {block.cells[index]!r} is read as the parameter "
        f"{name}; if it is something else, rename it"
        for block in reader.blocks
        for index, name in block.named.items()
        if block.cells[index] == name.swapcase() and len(name) == 1
    ]
    return Table(entries, list(parameters), list(carried), notes + reader.notes)
