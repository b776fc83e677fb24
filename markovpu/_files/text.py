"""From the bytes of a file that a person saved to its text, and to its rows of cells."""

from __future__ import annotations

import codecs
import csv
import io
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
#: Characters that show as nothing: stray byte-order marks, zero widths, the DOS end of file.
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
#: What "surrogateescape" makes of the bytes that are not UTF-8.
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
#: A row that no file holds. If it does not come out last, an open quotation has swallowed it.
_LAST_ROW = "\x1a"


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Return the content of a file, or of standard input for "-"."""
    return sys.stdin.buffer.read() if path == "-" else Path(path).expanduser().read_bytes()


def decode(data: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """Return the text of a file, and whether its code page had to be guessed."""
    if data.startswith(_WORKBOOK_MARKS):
        raise ValueError("it is a workbook or an archive, not text; save the sheet as CSV")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        text, guessed = data.decode(known or "utf-8"), False
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is unknown; give one such as cp1252") from None
    except UnicodeDecodeError as error:
        if known:
            raise ValueError(
                f"byte {error.start} is not valid {known}; give the right encoding, or save the "
                "file as UTF-8"
            ) from None
        text, guessed = _guess(data), True
    if "\0" in text.rstrip("\0"):
        raise ValueError("it holds NUL bytes, so it is not a text file; save the table as CSV")
    return text.rstrip("\0").translate(_INVISIBLE), guessed


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) <= len(data) // 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _guess(data: bytes) -> str:
    """Return text as Windows-1252, or as UTF-8 with a few bytes of it where that fits most."""
    # Numbers are the same in every code page, so only the user's own text is at stake.
    text = data.decode(errors="surrogateescape")
    stray = sum(map(len, _STRAY_BYTES.findall(text)))
    if 2 * stray > sum(not letter.isascii() for letter in text):
        return _western(data)
    return _STRAY_BYTES.sub(lambda run: _western(run[0].encode(errors="surrogateescape")), text)


def _western(data: bytes) -> str:
    return data.decode("cp1252", "backslashreplace")


def leading_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    """Yield rows of cells, without the spaces round them, as far as the caller reads."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield [cell.strip() for cell in row]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}; look for an open quotation") from None


def all_rows(text: str, delimiter: str) -> list[list[str]]:
    """Return every row of cells; a quotation that is never closed is refused."""
    rows = list(leading_rows(f"{text}\n{_LAST_ROW}", delimiter))
    if rows[-1] != [_LAST_ROW]:
        raise ValueError(f"row {len(rows)} opens a quotation mark and never closes it; close it")
    return rows[:-1]


def is_blank(row: list[str]) -> bool:
    """Return whether a row has no letter or digit: it is empty, a rule or a code fence."""
    return not any(sign.isalnum() for cell in row for sign in cell)
