"""The CSV file of a sweep: rows are appended as they finish, and read back to resume."""

from __future__ import annotations

import csv
import errno
import io
import os
import shutil
import sys
import tempfile
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from markovpu._files.formats import FORMAT_VERSION, STAMP, cell_text, csv_line
from markovpu._files.notation import stored_number
from markovpu._files.records import Record
from markovpu._files.text import is_blank
from markovpu._sweep.columns import ANSWERS, FAILED, NUMERIC, OK, RESULTS
from markovpu._sweep.plan import Plan

_WAY_OUT = "write to another file, or start again (--overwrite)"


def header_line(plan: Plan) -> str:
    """Return the first line of a sweep's CSV."""
    return csv_line([*plan.labels, *RESULTS, *STAMP])


def row_line(row: Record) -> str:
    """Return the line of one case."""
    return csv_line([*row.values(), *STAMP.values()])


class Store:
    """An open file of results. `kept` holds those of an earlier run, by the number of the case."""

    def __init__(self, path: Path, plan: Plan, *, resume: bool, overwrite: bool) -> None:
        self._path, self._plan = path, plan
        self._header = header_line(plan)
        self._lines: dict[int, str] = {}
        self.kept: dict[int, Record] = {}
        if path.exists() and not path.is_file():
            raise ValueError(f"out={path} is not an ordinary file; give the name of a CSV file")
        self._file = self._open("a+b" if resume or overwrite else "xb")
        try:
            if resume:
                self._resume()
            else:
                self._file.truncate(0)
                self._write(self._header)
        except BaseException:
            self.close()
            raise

    def add(self, number: int, row: Record) -> None:
        """Append a row, so that it outlives a kill."""
        self._lines[number] = row_line(row)
        self._write(self._lines[number])

    def put_in_order(self) -> None:
        """Sort the rows by case, so that the file does not depend on which finished first."""
        if list(self._lines) != sorted(self._lines):
            self._lines = dict(sorted(self._lines.items()))
            self._rewrite()

    def close(self) -> None:
        """Close the file, and release its lock."""
        self._file.close()

    def _open(self, mode: str) -> IO[bytes]:
        try:
            file = self._path.open(mode)
        except FileExistsError:
            raise FileExistsError(
                f"{self._path} exists; finish it (--resume), replace it (--overwrite), or write "
                "to another file"
            ) from None
        if not _lock(file):
            file.close()
            raise ValueError(f"another sweep is writing {self._path}; wait for it, or stop it")
        return file

    def _write(self, text: str) -> None:
        self._file.write(text.encode(errors="backslashreplace"))
        self._file.flush()

    def _rewrite(self) -> None:
        """Replace the file in one move, so that a kill leaves either the old or the new."""
        target = self._path.resolve()
        with tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent) as folder:
            draft = Path(folder, target.name)
            with draft.open("wb") as file:
                text = self._header + "".join(self._lines.values())
                file.write(text.encode(errors="backslashreplace"))
                file.flush()
                os.fsync(file.fileno())
            shutil.copymode(target, draft)
            self.close()
            draft.replace(target)
        self._file = self._open("a+b")

    def _resume(self) -> None:
        self._file.seek(0)
        data = self._file.read()
        if not self._header.encode().startswith(data):
            # A kill can cut the last line anywhere, even inside a letter.
            self._keep_rows(data.decode("utf-8-sig", errors="replace"))
        if data != (self._header + "".join(self._lines.values())).encode():
            self._rewrite()

    def _keep_rows(self, text: str) -> None:
        """Keep the rows that have every exact answer. The others are computed again."""
        rows = _whole_rows(text)
        header, _ = next(rows, ([], ""))
        stored = [
            (dict(zip(header, cells, strict=False)), len(cells), line) for cells, line in rows
        ]
        self._check_layout(header, [row for row, _, _ in stored])
        wanted = _cases_by_key(self._plan)
        columns = [*self._plan.labels, *RESULTS, *STAMP]
        for place, (written, width, line) in enumerate(stored, start=2):
            where = f"{self._path}, row {place}"
            if width != len(header):
                raise ValueError(f"{where} has {width} cells for {len(header)}; remove that row")
            row = dict(zip(columns, written.values(), strict=True))
            if row["status"] == FAILED:
                continue
            numbers = wanted[_key(row, self._plan.labels)]
            if not numbers:
                raise ValueError(f"{where} is not a case of this sweep; {_WAY_OUT}")
            number = numbers.popleft()
            if row["status"] == OK:
                self.kept[number], self._lines[number] = _results(row, where), line

    def _check_layout(self, header: list[str], rows: list[dict[str, str]]) -> None:
        if "format_version" not in header:
            raise ValueError(
                f"{self._path} is not the output of a sweep, or was saved again in another form "
                f"than UTF-8 with commas; {_WAY_OUT}"
            )
        for version in {row.get("format_version", "") for row in rows}:
            if version.isdecimal() and int(version) > FORMAT_VERSION:
                raise ValueError(
                    f"{self._path} has format {version}, and this markovpu reads up to "
                    f"{FORMAT_VERSION}; upgrade markovpu"
                )
        expected, _ = next(_whole_rows(self._header))
        if header != expected:
            odd = ", ".join(sorted({*header} ^ {*expected})) or "their order"
            raise ValueError(f"{self._path} has other columns than this sweep ({odd}); {_WAY_OUT}")


def _lock(file: IO[bytes]) -> bool:
    """Return False if another process holds the file. Some file systems have no locks."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        # Not flock: the forked workers of an executor would hold that after the sweep has ended.
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def _whole_rows(text: str) -> Iterator[tuple[list[str], str]]:
    """Yield the cells and the text of each row but a last one that was cut short."""
    row = ""
    for line in io.StringIO(text, newline="\n"):
        row += line
        if row.endswith("\n") and row.count('"') % 2 == 0:
            try:
                cells = next(csv.reader([row]))
            except csv.Error:
                cells = [row]
            if not is_blank(cells):
                yield cells, row
            row = ""


def _key(cells: Mapping[str, Any], labels: list[str]) -> tuple[object, ...]:
    """Return what tells one case from another, however its numbers are spelled."""
    return tuple(_number(cells[name]) if name in NUMERIC else cells[name] for name in labels)


def _number(cell: str) -> float | str:
    try:
        return float(cell)
    except ValueError:
        return cell


def _cases_by_key(plan: Plan) -> defaultdict[tuple[object, ...], deque[int]]:
    numbers: defaultdict[tuple[object, ...], deque[int]] = defaultdict(deque)
    for number, case in enumerate(plan.cases):
        if case.model is None:
            continue
        twins = numbers[_key({k: cell_text(v) for k, v in case.labels.items()}, plan.labels)]
        if twins and plan.cases[twins[0]].model != case.model:
            raise ValueError(
                f"cases {twins[0] + 1} and {number + 1} differ but have the same cells, so their "
                "rows cannot be told apart to resume; give each a name in a column of your own"
            )
        twins.append(number)
    return numbers


def _results(row: Mapping[str, str], where: str) -> Record:
    results: Record = {name: row[name] or None for name in RESULTS}
    for name in (*ANSWERS, "error_estimate"):
        try:
            results[name] = stored_number(row[name]) if row[name] else None
        except (ValueError, ArithmeticError):
            raise ValueError(
                f"{where}: {name}={row[name]!r} is no number; remove the row"
            ) from None
    return results
