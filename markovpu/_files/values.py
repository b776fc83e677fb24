"""Numbers, lists and ranges, read from text."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from markovpu._core import checks
from markovpu._core.errors import LimitError
from markovpu._core.types import Number

#: A longer list is a typing error, and would fill the memory before any work began.
MOST_VALUES = 1_000_000
RANGE_FORMS = "lin:FIRST:LAST:COUNT, log:FIRST:LAST:COUNT or, for whole numbers, FIRST:LAST"
#: Values inside a log range are rounded, so that the third from 1e-4 is 0.01 on every machine.
_RANGE_DIGITS = 12
_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,6})?", re.IGNORECASE | re.ASCII)
_FRACTION = re.compile(r"[+-]?\d{1,300}/0*[1-9]\d{0,299}", re.ASCII)


def read_number(name: str, text: str, *, exact: bool = False) -> Number:
    """Return an int for 1e6, a Fraction for 1/3, and otherwise a float.

    With `exact`, a decimal that has more digits than a float keeps is a Fraction too.
    """
    plain = text.strip().replace("\N{MINUS SIGN}", "-").replace("_", "")
    if _FRACTION.fullmatch(plain):
        fraction = Fraction(plain)
        return int(fraction) if fraction.denominator == 1 else fraction
    if not _DECIMAL.fullmatch(plain):
        raise ValueError(
            f"{name}={text.strip()!r:.60} is not a number; write one like 1000, 0.25, 1e-3 or 1/3"
        )
    value, typed = float(plain), Decimal(plain)
    if math.isinf(value) or (value == 0 and not typed.is_zero()):
        raise ValueError(f"{name}={plain:.60} is beyond the range of a float; give one nearer 1")
    fraction = Fraction(typed)
    if fraction.denominator == 1 and abs(fraction) <= checks.LONGEST_TIME:
        return int(fraction)
    return fraction if exact and fraction != checks.as_typed(value) else value


def read_values(name: str, text: str, *, whole: bool = False) -> list[Number]:
    """Return the numbers in a list of numbers and ranges, separated by commas or spaces.

    With `whole`, the values of a range are rounded, and those that then repeat are dropped.
    """
    return [value for part in _parts(name, text) for value in part.values(whole)]


def count_values(name: str, text: str, *, whole: bool = False) -> int:
    """Return how many numbers `read_values` gives at most, without listing them."""
    return sum(part.most(whole) for part in _parts(name, text))


class _Range(NamedTuple):
    """So many values from first to last, on the scale "lin" or "log", or one by one: "count"."""

    first: Number
    last: Number
    length: int
    scale: str = "lin"

    def most(self, whole: bool) -> int:
        span = math.ceil(min(math.fabs(self.last - self.first), self.length)) + 2
        return min(self.length, span) if whole else self.length

    def values(self, whole: bool) -> Iterable[Number]:
        first, last, gaps = self.first, self.last, self.length - 1
        if not gaps:
            return [first]
        if isinstance(first, int) and isinstance(last, int) and self.scale == "count":
            return range(first, last + 1)
        inside = (_linear if self.scale == "lin" else _geometric)(first, last, gaps)
        if whole:
            return dict.fromkeys([first, *map(round, inside), last])
        return [first, *map(float, inside), last]


def _parts(name: str, text: str) -> list[_Range]:
    parts = []
    for item in re.split(r"\s*,\s*|\s+", text.strip().strip(",")):
        if re.fullmatch(r"[+-]?0\d+(e[+-]?\d+)?", item) and "," in text:
            raise ValueError(
                f"{name}={text.strip()!r:.60} has a comma inside a number; commas separate the "
                "values of a list, so write 1000 and 0.01"
            )
        if ":" in item:
            parts.append(_read_range(name, item))
        else:
            parts.append(_Range(number := read_number(name, item), number, 1))
    _check_length(name, sum(part.length for part in parts))
    return parts


def _check_length(name: str, count: int) -> None:
    if count > MOST_VALUES:
        raise LimitError(
            f"{name} has {count} values, and the limit is {MOST_VALUES}; "
            "give fewer, as with log:FIRST:LAST:COUNT"
        )


def _read_range(name: str, text: str) -> _Range:
    kind, *parts = text.lower().split(":")
    if kind not in ("lin", "log") and len(parts) == 1:
        first, last = read_number(name, kind), read_number(name, parts[0])
        if isinstance(first, int) and isinstance(last, int) and first <= last:
            return _Range(first, last, last - first + 1, "count")
    if kind not in ("lin", "log") or len(parts) != 3:
        raise ValueError(f"{name}={text!r:.60} is not a range; write {RANGE_FORMS}")
    first, last, number = (read_number(name, part) for part in parts)
    count = checks.whole(f"the COUNT of {name}", number, 2)
    if kind == "log" and not (min(first, last) > 0 or max(first, last) < 0):
        raise ValueError(
            f"{name}={text} reaches 0, which a log range cannot; give ends of one sign, "
            "and list 0 apart, as in 0,log:1:100:3"
        )
    return _Range(first, last, count, kind)


def _linear(first: Number, last: Number, gaps: int) -> list[Number]:
    # In fractions, so that the fourth value from 0 in steps of 0.1 is 0.3.
    start, stop = (checks.as_typed(end) for end in (first, last))
    below = start.denominator * stop.denominator * gaps
    offset, step = int(start * below), int((stop - start) * below / gaps)
    return [Fraction(offset + step * k, below) for k in range(1, gaps)]


def _geometric(first: Number, last: Number, gaps: int) -> list[Number]:
    start, stop = math.log10(math.fabs(first)), math.log10(math.fabs(last))
    sizes = (10 ** (start + (stop - start) * k / gaps) for k in range(1, gaps))
    return [math.copysign(float(f"{size:.{_RANGE_DIGITS}g}"), first) for size in sizes]
