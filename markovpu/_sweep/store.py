"""The CSV file of a parameter sweep: rows are added as they finish, and read back to resume."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from markovpu._core.progress import progress
from markovpu._files.formats import cell_text
from markovpu._files.records import Record
from markovpu._files.source_bytes import PathLike
from markovpu._sweep.columns import FAILED, NUMERIC, OK
from markovpu._sweep.output_file import START_AGAIN, OutputFile, whole_rows
from markovpu._sweep.plan import Plan
from markovpu._sweep.stream import stored_results


class Store:
    """The rows of a file. `kept` holds those of an earlier run, by the number of the case."""

    def __init__(self, file: OutputFile, plan: Plan, *, resume: bool) -> None:
        self._file, self._plan = file, plan
        self._lines: dict[int, str] = {}
        self.kept: dict[int, Record] = {}
        if resume:
            self._keep_rows()

    def add(self, number: int, row: Record) -> None:
        """Append a row, so that it outlives a kill."""
        self._lines[number] = self._plan.layout.line(row)
        self._file.append(self._lines[number])

    def put_in_order(self) -> None:
        """Sort the rows by case, so that the file does not depend on which finished first."""
        if list(self._lines) != sorted(self._lines):
            self._file.replace(self._lines[number] for number in sorted(self._lines))

    def _keep_rows(self) -> None:
        """Keep the rows that have every exact answer. The others are computed again."""
        layout, stored = self._plan.layout, list(self._file.stored_rows()[1])
        wanted = _cases_by_key(self._plan) if stored else {}
        for row in stored:
            if row.cells["status"] == FAILED:
                continue
            cases = wanted.get(_key(row.cells, layout.labels))
            if not cases:
                raise ValueError(f"{row.where} is not a case of this sweep; {START_AGAIN}")
            number, labels = cases.popleft()
            if row.cells["status"] == OK:
                self.kept[number] = labels | stored_results(row, layout.results, layout.text)
                self._lines[number] = row.line
        kept = self._file.header + "".join(self._lines.values())
        if self._file.path.stat().st_size != len(kept.encode(errors="backslashreplace")):
            self._file.replace(self._lines.values())


def own_columns(out: PathLike) -> list[str]:
    """Return the columns that an earlier run into this file carried as text."""
    path = Path(out).expanduser()
    if not path.is_file():
        return []
    with path.open("rb") as file:
        header, _, _ = next(whole_rows(file), ([], "", 0))
    return header[: header.index("model")] if "model" in header else []


def _key(cells: Mapping[str, Any], labels: Sequence[str]) -> tuple[object, ...]:
    """Return what tells one case from another, however its numbers are spelled."""
    return tuple(_number(cells[name]) if name in NUMERIC else cells[name] for name in labels)


def _number(cell: str) -> float | str:
    try:
        return float(cell)
    except ValueError:
        return cell


def _cases_by_key(plan: Plan) -> dict[tuple[object, ...], deque[tuple[int, Record]]]:
    """Return the number and the labels of the cases that have each set of cells."""
    cases: dict[tuple[object, ...], deque[tuple[int, Record]]] = {}
    with progress(len(plan), "matching rows", "case") as advance:
        for number, case in enumerate(map(plan.case, range(len(plan)))):
            advance(1)
            if case.model is None:
                continue
            cells = {name: cell_text(value) for name, value in case.labels.items()}
            alike = cases.setdefault(_key(cells, plan.layout.labels), deque())
            if alike and plan.case(alike[0][0]).model != case.model:
                raise ValueError(
                    f"cases {alike[0][0] + 1} and {number + 1} differ but have the same cells, so "
                    "their rows cannot be told apart to resume; give each a name in a column of "
                    "your own"
                )
            alike.append((number, case.labels))
    return cases
