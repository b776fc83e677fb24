"""Results as plain records that print as a table."""

from __future__ import annotations

import html
import importlib
import math
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, SupportsIndex, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

from markovpu._files.notation import number_text

Record: TypeAlias = dict[str, Any]

#: A table shows about as many digits as every solver promises, and fewer of an error.
DIGITS = 10
_ERROR_DIGITS = 3
_ERROR_ENDINGS = ("error", "error_estimate", "stderr", "seconds")
#: A prompt or a notebook shows this many rows from each end of a long table.
_END_ROWS = 30
#: These hold text even where every cell is empty.
_TEXT_COLUMNS = ("message", "method", "reason", "unit")


class Records(list[Record]):
    """A list of dicts, one for each row. It prints as a table.

    ``records["name"]`` is a column as an array, in which a missing number is nan.
    `to_pandas` gives a DataFrame.

    Attributes
    ----------
    parameters : dict
        What was asked: the model and its parameters.
    facts : dict
        What holds for all rows, such as the method and its error estimate.
    notes : list of str
        What the reader should know, such as why a value is missing.
    """

    #: Pairs of a column and a quantity whose value is missing because no float can hold it.
    _beyond_range: Collection[tuple[str, str]] = ()

    def __init__(
        self,
        rows: Iterable[Record] = (),
        *,
        parameters: Mapping[str, Any] | None = None,
        facts: Mapping[str, Any] | None = None,
        notes: Iterable[str] = (),
        unprinted: Collection[str] = (),
        beyond_range: Collection[tuple[str, str]] = (),
    ) -> None:
        super().__init__(rows)
        self.parameters = dict(parameters or {})
        self.facts = dict(facts or {})
        self.notes = list(dict.fromkeys(notes))
        self._unprinted = frozenset(unprinted)
        self._beyond_range = beyond_range

    @property
    def columns(self) -> list[str]:
        """The keys of the rows, in order."""
        return list(dict.fromkeys(name for row in self for name in row))

    @overload
    def __getitem__(self, key: SupportsIndex) -> Record: ...
    @overload
    def __getitem__(self, key: slice) -> list[Record]: ...
    @overload
    def __getitem__(self, key: str) -> NDArray[Any]: ...
    def __getitem__(self, key: SupportsIndex | slice | str) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        if not any(key in row for row in self):
            raise KeyError(f"there is no column {key!r}; use one of {', '.join(self.columns)}")
        cells = [row.get(key) for row in self]
        is_text = key in _TEXT_COLUMNS
        if not is_text and all(isinstance(cell, numbers.Integral | float | None) for cell in cells):
            return np.array([math.nan if cell is None else cell for cell in cells])
        return np.fromiter(cells, dtype=object, count=len(cells))

    def to_pandas(self) -> Any:
        """Return the rows as a DataFrame, with the parameters, facts and notes in its ``attrs``."""
        try:
            pandas = importlib.import_module("pandas")
        except ModuleNotFoundError:
            raise ModuleNotFoundError(
                "to_pandas needs the package pandas; run: pip install pandas", name="pandas"
            ) from None
        frame = pandas.DataFrame({name: self[name] for name in self.columns})
        frame.attrs.update(parameters=self.parameters, facts=self.facts, notes=self.notes)
        return frame

    def __str__(self) -> str:
        return self._text(self)

    def __repr__(self) -> str:
        return self._text(self._ends())

    def _repr_html_(self) -> str:
        header, *body = self._cells(self._ends())
        rows = [_html_row("th", header), *(_html_row("td", cells) for cells in body)]
        above, below = (
            "".join(f"<p>{html.escape(line)}</p>" for line in lines)
            for lines in (self._heading(), self._footer())
        )
        return f"{above}<table>{''.join(rows)}</table>{below}"

    def _ends(self) -> Sequence[Record]:
        if len(self) <= 2 * _END_ROWS:
            return self
        return [*self[:_END_ROWS], dict.fromkeys(self.columns, "..."), *self[-_END_ROWS:]]

    def _printed(self) -> list[str]:
        return [name for name in self.columns if name not in self._unprinted]

    def _cells(self, rows: Sequence[Record]) -> list[list[str]]:
        names = self._printed()
        return [names, *([self._cell(row, name) for name in names] for row in rows)]

    def _cell(self, row: Record, name: str) -> str:
        is_beyond = row.get(name) is None and (name, row.get("quantity")) in self._beyond_range
        return "beyond float range" if is_beyond else shown(name, row.get(name))

    def _heading(self) -> list[str]:
        settings = ", ".join(
            f"{name}={value}" for name, value in self.parameters.items() if name != "model"
        )
        line = ": ".join(filter(None, [self.parameters.get("model"), settings]))
        return [line] if line else []

    def _footer(self) -> list[str]:
        facts = [
            f"{name.replace('_', ' ')}: {shown(name, value)}"
            for name, value in self.facts.items()
            if value is not None
        ]
        return facts + [f"note: {note}" for note in self.notes]

    def _text(self, rows: Sequence[Record]) -> str:
        columns = []
        for cells in zip(*self._cells(rows), strict=True):
            is_text = all(isinstance(row.get(cells[0]), str | None) for row in self)
            width = max(map(len, cells))
            columns.append([cell.ljust(width) if is_text else cell.rjust(width) for cell in cells])
        table = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
        parts = (self._heading(), table or ["no rows"], self._footer())
        return "\n\n".join("\n".join(lines) for lines in parts if lines)


def one_line(message: object) -> str:
    """Return a message, or the message of an error, without line breaks."""
    return " ".join(str(message).split()) or type(message).__name__


def shown(name: str, value: object) -> str:
    """Return a value of the column `name` as a table shows it."""
    if value is None:
        return "-"
    if isinstance(value, numbers.Real | Decimal):
        return number_text(value, _ERROR_DIGITS if name.endswith(_ERROR_ENDINGS) else DIGITS)
    return " ".join(str(value).split())


def _html_row(tag: str, cells: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"
