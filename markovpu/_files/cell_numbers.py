"""Numbers as spreadsheets save them: decimal commas, groups of thousands, per cent."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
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
    """Reads the numbers of one table, whose clear cells settle the others where they can.

    `cells` gives the name of the column and the text of every number; it is called only if a cell
    needs it. The `whole` columns hold whole numbers as a rule, as do those of N and of years. The
    `large` ones often have decimals but may also run to thousands, as generations do. `certain` are
    cells that are known to have a decimal point.
    """

    def __init__(
        self,
        cells: Callable[[], Iterable[tuple[str, str]]],
        delimiter: str,
        decimal: str | None,
        *,
        whole: Collection[str] = (),
        large: Collection[str] = (),
        certain: Collection[str] = (),
    ) -> None:
        self._cells, self._delimiter, self._declared = cells, delimiter, decimal
        self._whole, self._large, self._certain = whole, large, certain
        #: What the user should know about a reading that is only likely.
        self.note: str | None = None

    @cached_property
    def _styles(self) -> dict[str, _Style]:
        styles: defaultdict[str, _Style] = defaultdict(_Style)
        for name, cell in self._cells():
            styles[name].add(cell if cell.isdecimal() else _plain(cell))
        return styles

    @cached_property
    def _marks(self) -> set[str]:
        return {mark for style in self._styles.values() for mark in style.marks}

    @property
    def shows_points(self) -> bool:
        """Whether the table has decimal points, and no decimal commas."""
        return self._marks == {"."}

    def read(self, name: str, cell: str) -> Number:
        """Return the number in a cell of the column `name`."""
        if _COUNT.fullmatch(cell):  # thirty times faster, and a table may have millions of them
            return int(cell)
        text = _plain(cell)
        mark = self._mark(name, text) if _TWO_READINGS.fullmatch(text) else _decimal_mark(text)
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

    def _mark(self, name: str, text: str) -> str:
        """Return the decimal mark for a cell with two readings."""
        if text in self._certain:
            return "."
        if self._declared:
            return self._declared
        mark = next(iter(self._marks)) if len(self._marks) == 1 else None
        if self._delimiter == "," and "." in text and "," not in self._marks:
            mark = "."
        thousands, decimals = (
            re.sub("[.,]", "", text),
            text.replace(",", ".").rstrip("0").rstrip("."),
        )
        if mark and (mark not in text or self._has_decimals(name, text, decimals)):
            return mark
        raise AmbiguousError(
            f"{text} may be {thousands} or {decimals}; write it without a mark between the "
            "thousands, or give the decimal mark (--decimal)"
        )

    def _has_decimals(self, name: str, text: str, decimals: str) -> bool:
        """Return whether a cell such as 20.000 is 20, in a table whose decimal mark it has.

        People who group thousands do so in N or in years, whatever they do in other columns.
        """
        if name not in self._whole and name not in self._large:
            return True
        own, styles = self._styles[name], self._styles.values()
        # No program writes a last decimal of 0, unless it gives every number as many decimals.
        if own.has_three_decimals or (own.marks and not own.ends_in_zero):
            return True
        is_fixed = sum(s.is_padded for s in styles) > 1 and not any(
            s.has_other_forms for s in styles
        )
        fits = own.largest_whole < own.least_doubtful or own.is_in_order_with_decimals
        is_plain = fits and not own.ends_in_zero
        if is_likely := is_fixed or (is_plain and name not in self._whole):
            self.note = self.note or (
                f"{text} in {name} is read as {decimals}; if the mark parts thousands, write the "
                "numbers without it"
            )
        return is_likely


@dataclass
class _Style:
    """How the numbers of one column are written."""

    #: The decimal marks of the cells that have one reading.
    marks: set[str] = field(default_factory=set)
    #: Whether such a cell has three decimals, and whether the last of them is 0, as in 0.250.
    has_three_decimals: bool = False
    is_padded: bool = False
    #: Whether any cell lacks three digits after a mark.
    has_other_forms: bool = False
    #: Of the cells with two readings: whether one ends in 0, and their least value as decimals.
    ends_in_zero: bool = False
    least_doubtful: float = math.inf
    largest_whole: float = 0.0
    #: The latest value with decimals and with thousands, and the rises and falls in each reading.
    latest: tuple[float, ...] = ()
    moves: Counter[tuple[int, bool]] = field(default_factory=Counter)

    @property
    def is_in_order_with_decimals(self) -> bool:
        """Whether the column is nearer to being sorted with decimals than with thousands."""
        decimals, thousands = (min(self.moves[k, True], self.moves[k, False]) for k in range(2))
        return decimals < thousands

    def _follow(self, *values: float) -> None:
        pairs = enumerate(zip(self.latest, values, strict=False))
        self.moves.update((k, new > old) for k, (old, new) in pairs if new != old)
        self.latest = values

    def add(self, text: str) -> None:
        if text.isdecimal():
            self.has_other_forms, self.largest_whole = True, max(self.largest_whole, float(text))
            self._follow(float(text), float(text))
        elif _TWO_READINGS.fullmatch(text):
            self.ends_in_zero |= text.endswith("0")
            size = abs(float(text.replace(",", ".").removesuffix("%")))
            self.least_doubtful = min(self.least_doubtful, size)
            self._follow(size, 1000 * size)
        elif mark := _decimal_mark(text):
            self.marks.add(mark)
            has_three = text[-4:-3] == mark and text[-3:].isdecimal()
            self.has_three_decimals |= has_three
            self.is_padded |= has_three and text.endswith("0")
            self.has_other_forms |= not has_three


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
