"""The table of a parameter sweep, from a file or from rows in Python."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from markovpu._core.errors import LimitError
from markovpu._files.source_bytes import PathLike
from markovpu._files.table import Columns, Entry
from markovpu._files.values import MOST_VALUES, read_number
from markovpu._parameters.histories import FILES
from markovpu._parameters.tables import Reading, Table, doubt_about, whole_table
from markovpu._sweep.columns import NUMERIC, table_columns
from markovpu.models import Model
from markovpu.models._changing import ChangingModel

_FREQUENCY = re.compile(r"0?[.,]\d*[1-9]\d*|[\d.,]+([eE]-\d+| ?%)|\d+/\d+")
_SEVERAL_NUMBERS = re.compile(r"\d\W*[,;:\s]\W*\d.*[,;:\s]\W*\d")
_FILE_NAME = re.compile(r".\.[A-Za-z]\w*$")


def read_table(
    path: PathLike, *, beside: Collection[str] = (), own: Collection[str] = (), **reading: Any
) -> Table:
    """Return the table in a file, or in standard input for "-".

    `beside` are the parameters that are given outside it, and `own` are known to be the user's
    own columns. `reading` are the fields of `Reading`.
    """
    stated = Reading(**reading)
    read = functools.partial(whole_table, stated.source(path), decimal=stated.decimal)
    return _with_shared_names(read, beside, own)


def table_of(rows: Any, beside: Collection[str] = (), own: Collection[str] = ()) -> Table:
    """Return the table of a DataFrame, or of a list of dicts or of models."""
    if hasattr(rows, "to_dict") and hasattr(rows, "columns"):
        if not rows.columns.is_unique:
            repeated = rows.columns[rows.columns.duplicated()][0]
            raise ValueError(f"params has two columns named {repeated!r}; rename one")
        rows = rows.astype(object).where(rows.notna(), None).to_dict("records")
    is_list = isinstance(rows, Iterable) and not isinstance(rows, Model)
    rows = list(itertools.islice(rows, MOST_VALUES + 1)) if is_list else [rows]
    if not rows:
        raise ValueError("params has no rows; give at least one")
    for row in rows:
        if not isinstance(row, Mapping | Model):
            raise TypeError(
                f"params holds {row!r:.60}; give a path, a DataFrame, or a list of dicts or models"
            )
    if len(rows) > MOST_VALUES:
        raise LimitError(f"params has over {MOST_VALUES} rows, the limit; split it")
    rows = [{"model": row} if isinstance(row, Model) else row for row in rows]
    return _with_shared_names(functools.partial(_table_of_dicts, rows), beside, own)


def _with_shared_names(
    read: Callable[[Columns], Table], beside: Collection[str], own: Collection[str]
) -> Table:
    """Read a table, and again if a column such as x turns out to hold a parameter."""
    table = read(table_columns())
    shared = _shared_parameters(table, beside) - {*own}
    if shared:
        table = read(table_columns(shared))
    if "x" in shared:
        table.notes.append(
            "the column x is read as the starting frequency; if it is something else, rename it"
        )
    for name, meaning in ("w", "three genotype fitnesses"), ("x", "the starting frequency"):
        if name in table.carried:
            table.notes.append(f"the column {name} is only carried as text, not read as {meaning}")
    return table


def _shared_parameters(table: Table, beside: Collection[str]) -> set[str]:
    def some(name: str, test: Callable[[str], object], entries: Iterable[Entry]) -> bool:
        return any(test(entry.carried.get(name, "")) for entry in entries)

    found = {name for name in FILES if some(name, _FILE_NAME.search, table.entries)}
    files = found | {*beside}
    found |= {"deme", "ploidy", "ignore_migration", "start"} if "demes" in files else set()
    found |= {"cycle", "start"} if "epochs" in files else set()
    if any(isinstance(entry.given.get("model"), ChangingModel) for entry in table.entries):
        found.add("start")
    if some("w", _SEVERAL_NUMBERS.search, table.entries):
        found.add("w")
    uncounted = (entry for entry in table.entries if "i" not in entry.given)
    if "i" not in beside and some("x", _FREQUENCY.fullmatch, uncounted):
        found.add("x")
    return found & {*table.carried}


def _table_of_dicts(rows: list[Mapping[Any, Any]], columns: Columns) -> Table:
    keys = {key: columns.named(str(key)) for key in {key: None for row in rows for key in row}}
    own = [key for key, name in keys.items() if name is None]
    carried = dict(zip(own, columns.carried_names(map(str, own)), strict=True))
    return Table(
        [_entry(row, keys, carried) for row in rows],
        [name for name in keys.values() if name],
        list(carried.values()),
        [doubt for key, name in keys.items() if name and (doubt := doubt_about(str(key), name))],
    )


def _entry(row: Mapping[Any, Any], keys: dict[Any, str | None], carried: dict[Any, str]) -> Entry:
    own = {name: row.get(key) for key, name in carried.items()}
    entry = Entry(carried={name: "" if cell is None else str(cell) for name, cell in own.items()})
    for key, value in row.items():
        name = keys[key]
        if name is None or value is None or (isinstance(value, str) and not value.strip()):
            continue
        if name in entry.given:
            raise ValueError(f"{key!r} and another key of one row both name {name}; rename one")
        try:
            is_text = isinstance(value, str) and name in NUMERIC
            entry.given[name] = read_number(name, value) if is_text else value
        except ValueError as error:
            entry.problem = str(error)
    return entry
