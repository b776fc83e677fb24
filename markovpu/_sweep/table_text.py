"""From the bytes of a saved table to its cells: the encoding, the delimiter and the header."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from markovpu._sweep.columns import parameter_named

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
_DELIMITERS = ",;\t|"
#: Parts no cell, for a table of one column, whose commas are then decimal commas.
_NO_DELIMITER = "\x1f"
#: The header is looked for in this many rows.
_TOP_ROWS = 100
_LAST_LINE = "\x1a"


class Sheet(NamedTuple):
    """The cells of a file, without the spaces round them, and the index of its header row."""

    rows: list[list[str]]
    header: int
    delimiter: str


def decode(data: bytes, encoding: str | None) -> tuple[str, bool]:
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
        # Numbers are the same in every code page, so only the user's own text is at stake.
        text, guessed = data.decode("cp1252", "backslashreplace"), True
    if "\0" in text.rstrip("\0"):
        raise ValueError("it is not a text file; save the table as CSV")
    return text.rstrip("\0").translate(_INVISIBLE), guessed


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) <= len(data) // 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def split(text: str) -> Sheet:
    """Return the cells, parted by the delimiter under which a row names the most parameters."""
    found = _find_header(text, _DELIMITERS) or _find_header(text, " ")
    if found is None:
        raise ValueError(
            "no row is a header; put the names of the parameters, such as N,rho,s, above the values"
        )
    delimiter, header, width = found
    if width == 1:
        delimiter = _NO_DELIMITER
    rows = list(_rows(f"{text}\n{_LAST_LINE}", delimiter))
    if rows[-1] != [_LAST_LINE]:
        raise ValueError(f"row {len(rows)} opens a quotation mark and never closes it; close it")
    rows[header] = _without_comment_sign(rows[header], delimiter)
    return Sheet(rows[:-1], header, delimiter)


def _rows(text: str, delimiter: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield [cell.strip() for cell in row]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}; look for an open quotation") from None


def _find_header(text: str, delimiters: str) -> tuple[str, int, int] | None:
    best, found = (0, False, 0, 0), None
    for delimiter in delimiters:
        for index, row in enumerate(itertools.islice(_rows(text, delimiter), _TOP_ROWS)):
            names = set(map(parameter_named, _without_comment_sign(row, delimiter))) - {None}
            # A title may name parameters too, as in "Runs for N, M, s", but then it has prose.
            is_plain = not any(" " in cell for cell in row)
            score = (len(names), is_plain, -index, len(row))
            if names and score > best:
                best, found = score, (delimiter, index, len(row))
    return found


def _without_comment_sign(row: list[str], delimiter: str) -> list[str]:
    """Return a header without the "#" that numpy.savetxt puts before it."""
    if delimiter == " " and row[:1] == ["#"]:
        return row[1:]
    bare = re.sub(r"^#\s*", "", row[0]) if row else ""
    return [bare, *row[1:]] if parameter_named(bare) else row
