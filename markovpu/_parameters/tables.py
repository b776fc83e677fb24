"""Tables whose columns are parameters: those of a parameter sweep, and those of epochs."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from markovpu._core.errors import LimitError
from markovpu._files.source import Source
from markovpu._files.source_bytes import PathLike
from markovpu._files.table import Columns, Entry, TableReader
from markovpu._files.values import MOST_VALUES
from markovpu._parameters.models import folded

#: Lines are counted before any is read, with room for a title and comments.
_MOST_LINES = MOST_VALUES + 1000
_OTHER_SPELLINGS = {"\N{GREEK SMALL LETTER RHO}": "rho", "dominance": "h"}
_SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|sum|mean|average):?", re.IGNORECASE)


class Reading(NamedTuple):
    """What a user may state about a table in a file, where the file does not show it."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def source(self, path: PathLike) -> Source:
        """Return the file at this path."""
        return Source(path, encoding=self.encoding, sheet=self.sheet)


@dataclass
class Table:
    """Rows of parameters, with the names of the parameters and of the other columns."""

    entries: list[Entry]
    parameters: list[str] = field(default_factory=list)
    carried: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def spellings(names: Iterable[str], exact: Collection[str] = ()) -> Callable[[str], str | None]:
    """Return a function from a header to one of the names, whatever its case and spacing.

    The `exact` names count only as they are written.
    """
    known = {folded(name): name for name in names} | _OTHER_SPELLINGS

    def named(header: str) -> str | None:
        plain = folded(unicodedata.normalize("NFKC", header))
        return header if header in exact else known.get(plain)

    return named


def doubt_about(header: str, name: str) -> str | None:
    """Return a note if a header is a letter in its other case, as S, often 2Ns, is to s."""
    if len(name) > 1 or header != name.swapcase():
        return None
    return f"{header!r} is read as the parameter {name}; if it is something else, rename it"


def whole_table(source: Source, columns: Columns, decimal: str | None) -> Table:
    """Return all the rows of a file."""
    with source.naming_errors():
        if next(itertools.islice(source.lines(), _MOST_LINES, None), None) is not None:
            raise LimitError(f"{source.name} has over {MOST_VALUES} rows, the limit; split it")
    reader = TableReader(source, columns, decimal=decimal)
    entries = list(reader)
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
        f"row {block.number}, column {index + 1}: {doubt}"
        for block in reader.blocks
        for index, name in block.named.items()
        if (doubt := doubt_about(block.cells[index], name))
    ]
    notes += [
        f"{entries[-1].place} is named {cell!r}, but is read like the other rows; if it sums them "
        "up, remove it"
        for cell in entries[-1].carried.values()
        if _SUMMARY.fullmatch(cell)
    ]
    return Table(entries, list(parameters), list(carried), notes + reader.notes)
