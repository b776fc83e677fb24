"""From the bytes of a file that a person saved to its lines, and to its rows of cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

from markovpu._files.source_bytes import OLD_WORKBOOK_MARK, ZIP_MARK

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
#: Characters that show as nothing: stray byte-order marks, zero widths, the DOS end of file.
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
#: What "surrogateescape" makes of the bytes that are not UTF-8.
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_LETTER_OR_DIGIT = re.compile(r"[^\W_]")
#: The encoding is told from this many bytes at the start of a file.
_SAMPLE_BYTES = 4096
#: No table has a longer line, and a file without line breaks must not fill the memory.
_LONGEST_LINE = 2**24


class Row(NamedTuple):
    """A row's number, its cells without the spaces around them, and the lines that held it."""

    number: int
    cells: list[str]
    lines: list[str]


def decoded_lines(file: IO[bytes], encoding: str | None = None) -> Iterator[tuple[str, bool]]:
    """Yield each line of a file, and whether its code page had to be guessed."""
    sample = file.read(_SAMPLE_BYTES)
    file.seek(0)
    if sample.startswith((ZIP_MARK, OLD_WORKBOOK_MARK)):
        raise ValueError("it is a workbook or an archive, not text; save the sheet as .xlsx or CSV")
    marked = next((name for mark, name in _MARKS if sample.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(sample)
    try:
        text = io.TextIOWrapper(file, known or "utf-8", "strict" if known else "surrogateescape")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is unknown; give one such as cp1252") from None
    with text:
        try:
            while line := text.readline(_LONGEST_LINE):
                yield _cleaned(line)
        except UnicodeDecodeError as error:
            raise ValueError(
                f"byte {file.tell() - len(error.object) + error.start} is not valid {known}; give "
                "the right encoding, or save the file as UTF-8"
            ) from None


def _cleaned(line: str) -> tuple[str, bool]:
    if len(line) == _LONGEST_LINE:
        raise ValueError(f"a line has over {_LONGEST_LINE} characters, so it is not a table")
    line = line.rstrip("\0")
    if "\0" in line:
        raise ValueError("it holds NUL bytes, so it is not a text file; save the table as CSV")
    if line.isascii() and "\x1a" not in line:
        return line, False
    guessed = bool(_STRAY_BYTES.search(line))
    return (_guess(line) if guessed else line).translate(_INVISIBLE), guessed


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) <= len(data) // 4 or min(even, odd) > len(data) // 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _guess(line: str) -> str:
    """Return a line as Windows-1252, or as UTF-8 with a few bytes of it where that fits most."""
    # Numbers are the same in every code page, so only the user's own text is at stake.
    stray = sum(map(len, _STRAY_BYTES.findall(line)))
    if 2 * stray > sum(not letter.isascii() for letter in line):
        return _western(line)
    return _STRAY_BYTES.sub(lambda run: _western(run[0]), line)


def _western(text: str) -> str:
    return text.encode(errors="surrogateescape").decode("cp1252", "backslashreplace")


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Yield the rows of some lines. A quotation that is never closed is refused."""
    held: list[str] = []
    exhausted = False

    def feed() -> Iterator[str]:
        nonlocal exhausted
        for line in lines:
            # A lone quotation mark in a comment would swallow the rows below it.
            is_open_comment = not held and line.startswith("# ") and line.count('"') % 2
            held.append(line.replace('"', "") if is_open_comment else line)
            yield held[-1]
        exhausted = True

    number = 1
    try:
        for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
            if exhausted:  # the reader asks for a further line only inside a quotation
                raise ValueError(
                    f"row {number} opens a quotation mark and never closes it; close it, or if it "
                    "is a ditto mark, write the value out"
                )
            yield Row(number, [cell.strip() for cell in cells], held.copy())
            held.clear()
            number += 1
    except csv.Error as error:
        raise ValueError(f"row {number}: {error}; look for an open quotation") from None


def is_blank(row: list[str]) -> bool:
    """Return whether a row has no letter or digit: it is empty, a rule or a code fence."""
    return not any(map(_LETTER_OR_DIGIT.search, row))


def prose_note(number: int, line: str) -> str:
    """Return the note on a line that is taken for a title or a remark, and not for data."""
    text = line.strip().strip(',;"\t')
    shown = text if len(text) <= 40 else f"{text[:37]}..."
    return f"row {number} ({shown!r}) is taken for a remark and passed over, as are any like it"
