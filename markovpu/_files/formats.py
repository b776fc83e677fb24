"""Records as CSV and as strict JSON. People keep these files, so their layout has a version."""

from __future__ import annotations

import json
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction

import numpy as np

from markovpu._files.notation import number_text
from markovpu._files.records import Record, Records
from markovpu._version import __version__

#: Raise it when a field changes its name or meaning, and keep reading the earlier versions.
FORMAT_VERSION = 1
STAMP = {"version": __version__, "format_version": FORMAT_VERSION}

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_SIGNED_NUMBER = re.compile(r"[+-]((\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|\d+/\d+)")
#: A spreadsheet may split at semicolons and tabs too, so cells that hold them are quoted.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def cell_text(value: object) -> str:
    """Return a value as a CSV cell holds it; text that would be a formula gets an apostrophe."""
    if value is None:
        return ""
    if isinstance(value, numbers.Real | Decimal):
        return number_text(value)
    text = str(value)
    return f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def csv_line(values: Iterable[object]) -> str:
    """Return one row of a CSV file."""
    # csv.writer leaves a bare carriage return unquoted when lines end with a line feed.
    cells = [cell_text(value) for value in values]
    quoted = ['"' + c.replace('"', '""') + '"' if _NEEDS_QUOTES.search(c) else c for c in cells]
    return ",".join(quoted) + "\n"


def csv_columns(records: Records, names: Iterable[str]) -> list[str]:
    """Return the header of a CSV file whose rows have these names."""
    return list(dict.fromkeys([*records.parameters, *names, *records.facts, *STAMP]))


def shared_cells(records: Records) -> Record:
    """Return the cells that a CSV file repeats in each row."""
    return records.parameters | records.facts | STAMP


def as_csv(records: Records) -> str:
    """Return the records as CSV, with the parameters and the facts repeated in each row."""
    columns, shared = csv_columns(records, records.columns), shared_cells(records)
    rows = (csv_line(map((shared | row).get, columns)) for row in records)
    return csv_line(columns) + "".join(rows)


def json_frame(records: Records, command: str, more: Record) -> tuple[str, str]:
    """Return the text before and after the rows of the JSON object, which has `more` fields."""
    head = {**STAMP, "command": command, "parameters": records.parameters, **records.facts}
    head |= {"notes": records.notes, **more}
    fields = "".join(f"  {json.dumps(name)}: {json_value(v)},\n" for name, v in head.items())
    return "{\n" + fields + '  "results": [\n', "\n  ]\n}\n"


def as_json(records: Records, command: str, more: Record | None = None) -> str:
    """Return the records as one JSON object, with a line for each row."""
    before, after = json_frame(records, command, more or {})
    return before + ",\n".join(f"    {json_value(row)}" for row in records) + after


def json_value(value: object) -> str:
    """Return a value as JSON; json.dumps cannot write 1e-900, nor a number of 50 digits."""
    if isinstance(value, Mapping):
        return (
            "{"
            + ", ".join(f"{json.dumps(str(k))}: {json_value(v)}" for k, v in value.items())
            + "}"
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(json_value, value)) + "]"
    if isinstance(value, bool | np.bool_):
        return json.dumps(bool(value))
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, Fraction):
        # Parsers read 1e-900 as 0, but some refuse a whole file for 1e+900.
        return number_text(value) if math.isfinite(value) else "null"
    return "null" if value is None else json.dumps(str(value))
