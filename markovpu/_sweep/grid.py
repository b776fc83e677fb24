"""Parameters given in Python or as flags: the axes of a grid, and rows of a table."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from markovpu._files.table import Entry
from markovpu._files.values import read_number, read_values
from markovpu._parameters.models import LAWS
from markovpu._sweep.columns import NUMERIC, PARAMETERS, TABLE_COLUMNS, WHOLE, parameter_named
from markovpu._sweep.table import Table
from markovpu.models import Model


def axis(name: str, given: Any) -> list[Any]:
    """Return the values that one parameter takes."""
    if name not in PARAMETERS:
        raise TypeError(f"{name} is not a parameter of a sweep; use {', '.join(PARAMETERS)}")
    is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    items = list(given) if is_list and getattr(given, "ndim", None) != 0 else [given]
    if not items:
        raise ValueError(f"{name} has no values; give at least one")
    if name in LAWS:
        return [items] if all(isinstance(item, numbers.Real) for item in items) else items
    return [value for item in items for value in _expand(name, item)]


def _expand(name: str, item: Any) -> list[Any]:
    if isinstance(item, str) and name in NUMERIC:
        return read_values(name, item, whole=name in WHOLE)
    if isinstance(item, str) and name == "model":
        return item.strip(",").split(",")
    return [item]


def table_of(rows: Any) -> Table:
    """Return the table of a DataFrame, or of a list of dicts or of models."""
    if hasattr(rows, "to_dict") and hasattr(rows, "columns"):
        rows = rows.astype(object).where(rows.notna(), None).to_dict("records")
    if isinstance(rows, Model):
        rows = [rows]
    rows = list(rows) if isinstance(rows, Iterable) else [rows]
    if not rows:
        raise ValueError("params has no rows; give at least one")
    for row in rows:
        if not isinstance(row, Mapping | Model):
            raise TypeError(
                f"params holds {row!r:.60}; give a path, a DataFrame, or a list of dicts or models"
            )
    rows = [{"model": row} if isinstance(row, Model) else row for row in rows]
    keys = {key: parameter_named(str(key)) for row in rows for key in row}
    own = [key for key, name in keys.items() if name is None]
    carried = dict(zip(own, TABLE_COLUMNS.carried_names(map(str, own)), strict=True))
    entries = [_entry(row, keys, carried) for row in rows]
    return Table(entries, [name for name in keys.values() if name], list(carried.values()))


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
