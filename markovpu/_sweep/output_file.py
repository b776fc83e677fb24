"""A CSV file of results that one writer holds, and whose rows outlive a kill."""

from __future__ import annotations

import contextlib
import csv
import io
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

from markovpu._files.formats import FORMAT_VERSION, csv_line
from markovpu._files.source_bytes import PathLike
from markovpu._files.text import is_blank

START_AGAIN = "write to another file, or start again (--overwrite)"
_OTHER_FORMATS = (".json", ".xlsx", ".xls", ".tsv", ".gz")


class StoredRow(NamedTuple):
    """A row of the file: its place for messages, its cells, its text, and the byte after it."""

    where: str
    cells: dict[str, str]
    line: str
    end: int


def check_output(out: PathLike | None, *, resume: bool, overwrite: bool) -> None:
    """Refuse a combination of `out`, `resume` and `overwrite` that has no meaning."""
    if resume and overwrite:
        raise ValueError("resume keeps the file and overwrite replaces it; give one of them")
    if out is None and (resume or overwrite):
        raise ValueError(f"{'resume' if resume else 'overwrite'} needs a file; give one as out")
    if out is not None and Path(out).suffix.lower() in _OTHER_FORMATS:
        raise ValueError(f"out={out} would hold plain CSV; give a name that ends in .csv")


def check_not_input(out: PathLike | None, source: PathLike, content: str) -> None:
    """Refuse to write over the file that is being read."""
    with contextlib.suppress(OSError):  # one of them does not exist
        if out is not None and Path(out).expanduser().samefile(Path(source).expanduser()):
            raise ValueError(f"out={out} is the {content}; write to another file")


class OutputFile:
    """A locked CSV file with these columns. Unless it is resumed, it starts with its header."""

    def __init__(
        self, out: PathLike, columns: list[str], job: str, *, resume: bool, overwrite: bool
    ) -> None:
        self.path, self.header = Path(out).expanduser(), csv_line(columns)
        self._columns, self._job = columns, job
        if self.path.exists() and not self.path.is_file():
            raise ValueError(f"out={out} is not an ordinary file; give the name of a CSV file")
        with contextlib.ExitStack() as stack:
            self._file = self._open("a+b" if resume or overwrite else "x+b")
            stack.callback(lambda: self._file.close())
            stack.enter_context(_locked(self.path, job))
            self._file.seek(0)
            if not resume or _encoded(self.header).startswith(self._file.read(2**20)):
                self.cut(0)
                self.append(self.header)
            self._release = stack.pop_all()

    def __enter__(self) -> OutputFile:
        return self

    def __exit__(self, *error: object) -> None:
        self._release.close()

    def _open(self, mode: str) -> IO[bytes]:
        try:
            return self.path.open(mode)
        except FileExistsError:
            raise FileExistsError(
                f"{self.path} exists; finish it (--resume), replace it (--overwrite), or write "
                "to another file"
            ) from None

    def append(self, text: str) -> None:
        """Write text at the end, at once."""
        self._file.seek(0, io.SEEK_END)
        self._file.write(_encoded(text))
        self._file.flush()

    def cut(self, size: int) -> None:
        """Drop what follows so many bytes."""
        self._file.truncate(size)

    def replace(self, lines: Iterable[str]) -> None:
        """Replace all the rows."""
        with self.rewritten(0) as write:
            write([self.header])
            write(lines)

    @contextlib.contextmanager
    def rewritten(self, kept: int) -> Iterator[Callable[[Iterable[str]], None]]:
        """Yield a function that writes the lines which are to follow the first `kept` bytes.

        They take the place of the old ones in one move, so that a kill leaves the one or the other.
        """
        target = self.path.resolve()
        with tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent) as folder:
            draft = Path(folder, target.name)
            if kept:
                shutil.copyfile(target, draft)
            with draft.open("ab") as file:
                file.truncate(kept)
                yield lambda lines: file.writelines(map(_encoded, lines))
                file.flush()
                os.fsync(file.fileno())
            shutil.copymode(target, draft)
            self._file.close()
            draft.replace(target)
        self._file = self._open("a+b")

    def stored_rows(self) -> tuple[int, Iterator[StoredRow]]:
        """Check the header, and return the byte after it, and the rows but one cut short."""
        self._file.seek(0)
        rows = whole_rows(self._file)
        header, _, end = next(rows, ([], "", 0))
        if "format_version" not in header:
            raise ValueError(
                f"{self.path} is not the output of a {self._job}, or was saved again in another "
                f"form than UTF-8 with commas; {START_AGAIN}"
            )
        expected, _, _ = next(whole_rows(io.BytesIO(_encoded(self.header))))
        if header != expected:
            for cells, _, _ in rows:
                self._check_version(dict(zip(header, cells, strict=False)))
            odd = ", ".join(sorted({*header} ^ {*expected})) or "their order"
            raise ValueError(
                f"{self.path} has other columns than this {self._job} ({odd}); {START_AGAIN}"
            )
        return end, (self._checked(number, *row) for number, row in enumerate(rows, start=2))

    def _checked(self, number: int, cells: list[str], line: str, end: int) -> StoredRow:
        where, width = f"{self.path}, row {number}", len(self._columns)
        if len(cells) != width:
            raise ValueError(f"{where} has {len(cells)} cells for {width}; remove that row")
        row = dict(zip(self._columns, cells, strict=True))
        self._check_version(row)
        return StoredRow(where, row, line, end)

    def _check_version(self, row: dict[str, str]) -> None:
        version = row.get("format_version", "")
        if version.isdecimal() and int(version) > FORMAT_VERSION:
            raise ValueError(
                f"{self.path} has format {version}, and this markovpu reads up to "
                f"{FORMAT_VERSION}; upgrade markovpu"
            )


def _encoded(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def stored_header(out: PathLike) -> list[str]:
    """Return the columns of a file of results, or none if it has no whole header."""
    if not (path := Path(out).expanduser()).is_file():
        return []
    with path.open("rb") as file:
        return next(whole_rows(file), ([], "", 0))[0]


def whole_rows(file: IO[bytes]) -> Iterator[tuple[list[str], str, int]]:
    """Yield the cells, the text and the end of each row but a last one that was cut short."""
    row, end = b"", 0
    for line in file:
        row, end = row + line, end + len(line)
        if row.endswith(b"\n") and row.count(b'"') % 2 == 0:
            text, row = row.decode("utf-8-sig", errors="replace"), b""
            try:
                cells = next(csv.reader([text]))
            except csv.Error:
                cells = [text]
            if not is_blank(cells):
                yield cells, text, end


@contextlib.contextmanager
def _locked(path: Path, job: str) -> Iterator[None]:
    """Keep other processes and threads from the file, by a lock on a hidden file beside it."""
    import filelock  # here, as it adds to the start-up of every command

    target = path.resolve()
    beside = target.with_name(f".{target.name}.lock")
    lock = filelock.FileLock(beside, timeout=0, thread_local=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(f"another {job} is writing {path}; wait for it, or stop it") from None
    except (OSError, NotImplementedError):
        pass  # some file systems have no locks, and some folders take no new file
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows removes it on release
            beside.unlink()
        lock.release()
