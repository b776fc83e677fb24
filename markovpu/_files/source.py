"""A file that is read line by line, as often as needed, whatever form it was saved in."""

from __future__ import annotations

import copy
import itertools
import os
import shutil
import tempfile
import weakref
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from markovpu._files.source_bytes import ZIP_MARK, PathLike, opened, unpacked
from markovpu._files.text import decoded_lines
from markovpu._files.workbook import Sheet, read_sheets


class Source:
    """Text in any common encoding, plain or compressed, or a sheet of an .xlsx workbook as CSV.

    The path "-" is standard input. Only a workbook is held in memory. Errors do not name the
    file; read it inside `naming_errors` for that.
    """

    def __init__(
        self, path: PathLike, *, encoding: str | None = None, sheet: str | None = None
    ) -> None:
        self.name = os.fspath(path)
        #: Whether a line that was read so far is in a code page that had to be guessed.
        self.guessed = False
        self._encoding = encoding
        self._path = Path(path).expanduser()
        self._sheets: dict[str, Sheet] = {}
        with self.naming_errors():
            if path == "-" or not self._path.is_file():
                self._keep_a_copy(path)
            with self._path.open("rb") as packed, unpacked(packed) as file:
                if file.read(len(ZIP_MARK)) == ZIP_MARK:
                    self._sheets = read_sheets(file, sheet)
                elif sheet is not None:
                    raise ValueError(f"it is not an .xlsx workbook; leave out sheet={sheet!r}")

    def _keep_a_copy(self, path: PathLike) -> None:
        """Copy a pipe, which can be read only once, to a file that lasts as long as this does."""
        with opened(path) as pipe, tempfile.NamedTemporaryFile(delete=False) as kept:
            weakref.finalize(self, os.unlink, kept.name)
            shutil.copyfileobj(pipe, kept)
        self._path = Path(kept.name)

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        """Put the name of the file before the message of a ValueError."""
        try:
            yield
        except ValueError as error:
            if type(error) is not ValueError or str(error).startswith(f"{self.name}: "):
                raise
            raise ValueError(f"{self.name}: {error}") from None

    def sheets(self) -> dict[str, Source]:
        """Return a source for each sheet by its name. A text file is one sheet with no name."""
        sheets = {name: copy.copy(self) for name in self._sheets}
        for name, source in sheets.items():
            source._sheets = {name: self._sheets[name]}
        return sheets or {"": self}

    @property
    def stored_numbers(self) -> frozenset[str]:
        """Cells such as 1.125 that a workbook holds as numbers, so that they have one reading."""
        return frozenset().union(*(sheet.numbers for sheet in self._sheets.values()))

    def lines(self) -> Generator[str, None, None]:
        """Yield the lines from the first, with their line feeds; of a workbook, its first sheet."""
        if self._sheets:
            yield from next(iter(self._sheets.values())).lines
            return
        with self._path.open("rb") as packed, unpacked(packed) as file:
            for line, guessed in decoded_lines(file, self._encoding):
                self.guessed |= guessed
                yield line

    def head(self, count: int) -> list[str]:
        """Return the first lines."""
        with closing(self.lines()) as lines:
            return list(itertools.islice(lines, count))
