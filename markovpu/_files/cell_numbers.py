"""Numbers as spreadsheets save them: decimal commas, groups of thousands, per cent."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property

from markovpu._core import checks
from markovpu._core.types import Number
from markovpu._files.values import read_number

_COUNT = re.compile("[0-9]{1,18}")
_NUMBER_LIKE = re.compile(r"""[="']*[+\-\u2212\u2013]?[.,]?\d[\d.,eE+\-\u2212/%"'\u2019\s]*""")
_OTHER_MARK = {".": ",", ",": "."}
#: Spaces and apostrophes separate thousands in every convention.
_THOUSANDS_GAP = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
#: 1,000 and 1.000 are a thousand in one convention, and one in the other.
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}%?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}]\d{{3}})+([{mark}]\d*)?%?")
    for mark, other in _OTHER_MARK.items()
}


class AmbiguousError(ValueError):
    """A cell can be read in two ways."""


class NumberReader:
    """Reads the numbers of one table, whose clear cells settle the others where they can."""

    def __init__(self, cells: Iterable[str], delimiter: str, decimal: str | None) -> None:
        self._cells, self._delimiter, self._declared = cells, delimiter, decimal

    @cached_property
    def _marks(self) -> set[str | None]:
        """The decimal marks that the table shows. It is read for them only if a cell needs it."""
        marked = (cell for cell in self._cells if not cell.isdecimal())
        return {_decimal_mark(_plain(cell)) for cell in marked} - {None}

    @property
    def shows_points(self) -> bool:
        """Whether the table has decimal points, and no decimal commas."""
        return self._marks == {"."}

    def read(self, name: str, cell: str, *, whole: bool) -> Number:
        """Return the number in a cell of the column `name`."""
        if _COUNT.fullmatch(cell):  # thirty times faster, and a table may have millions of them
            return int(cell)
        text = _plain(cell)
        mark = self._mark(text, whole) if _TWO_READINGS.fullmatch(text) else _decimal_mark(text)
        if mark is not None and _GROUPED[mark].fullmatch(text):
            text = text.replace(_OTHER_MARK[mark], "")
        digits = text.replace(",", ".").removesuffix("%")
        try:
            number = read_number(name, digits)
            if text.endswith("%"):
                return read_number(name, repr(float(checks.as_typed(number) / 100)))
        except ValueError:
            raise ValueError(
                f"{cell!r:.60} cannot be read as a number; write one like 0.25 or 1E+06"
            ) from None
        return number

    def _mark(self, text: str, whole: bool) -> str:
        if self._declared:
            return self._declared
        if self._delimiter == "," and "." in text and "," not in self._marks:
            return "."
        # A count written with three decimals is more likely a thousand from another convention.
        shown = next(iter(self._marks)) if len(self._marks) == 1 else None
        if shown and not (whole and shown in text):
            return shown
        raise AmbiguousError(
            f"{text} may be {re.sub('[.,]', '', text)} or {text.replace(',', '.').rstrip('0.')}; "
            "write it without groups of three digits, or give the decimal mark (--decimal)"
        )


def looks_like_number(cell: str) -> bool:
    """Return whether a cell holds a number in some convention, and not words."""
    return cell.isdecimal() or bool(_NUMBER_LIKE.fullmatch(cell))


def _plain(cell: str) -> str:
    """Return a cell without the wrappers that keep it as text, and in plain characters."""
    # Superscripts stay, and are refused: folded, 10 cubed would read as 103.
    text = "".join(
        sign if unicodedata.category(sign) == "No" else unicodedata.normalize("NFKC", sign)
        for sign in cell
    )
    text = re.sub(r"""^="(.*)"$|^'(.*?)'?$""", r"\1\2", text)
    text = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", text)
    return _THOUSANDS_GAP.sub("", text).replace(" %", "%").strip()


def _decimal_mark(text: str) -> str | None:
    """Return the decimal mark that a cell shows, if it leaves no doubt."""
    marks = re.findall("[.,]", text)
    if not marks or _TWO_READINGS.fullmatch(text) or re.search(r"[^\d.,eE+%-]", text):
        return None
    if len(marks) == 1:
        return str(marks[0])
    return next((mark for mark, grouped in _GROUPED.items() if grouped.fullmatch(text)), None)
