"""Numbers as text, those beyond the range of a float included."""

from __future__ import annotations

import decimal
import math
import numbers
import sys
from decimal import Decimal
from typing import Any

#: A computed log is trusted to this many units in its last place.
_LOG_ROUNDING = 8
_LARGEST_LOG = math.log(sys.float_info.max)


class BeyondFloat(float):
    """A number such as 1e-900: 0.0 or inf in arithmetic, but itself in print and in `decimal`."""

    __slots__ = ("decimal",)
    decimal: Decimal

    def __new__(cls, value: Decimal) -> BeyondFloat:
        number = super().__new__(cls, value)
        number.decimal = value
        return number

    def __reduce__(self) -> tuple[Any, ...]:
        return BeyondFloat, (self.decimal,)

    def __repr__(self) -> str:
        return f"{self.decimal:e}"

    def __format__(self, spec: str) -> str:
        return format(self.decimal, spec or "e")


def _context(digits: int) -> decimal.Context:
    # A context of our own: the caller's is neither read nor changed.
    return decimal.Context(
        digits, decimal.ROUND_HALF_EVEN, decimal.MIN_EMIN, decimal.MAX_EMAX, traps=[]
    )


def _exp(log: float, source: float, error: float) -> BeyondFloat:
    """Return e^log, with the digits left by a relative `error` in a log as large as `source`."""
    digits = int(-math.log10(_LOG_ROUNDING * math.ulp(source)))
    if error:
        digits = min(digits, math.ceil(-math.log10(error * abs(source))))
    context = _context(max(1, digits))
    return BeyondFloat(context.normalize(context.exp(Decimal.from_float(log))))


def probability(value: float, log: float, error: float) -> float:
    """Return a probability; where a float is too coarse, from a log with this relative error."""
    is_kept = value >= sys.float_info.min or not math.isfinite(log)
    return value if is_kept else _exp(log, log, error)


def relative_error(approximate: float | None, exact: float | Decimal | None) -> float | None:
    """Return approximate/exact - 1: 0 where the two are equal, and None where one is missing."""
    if approximate is None or exact is None:
        return None
    exact = float(exact)
    if approximate == exact and math.isfinite(exact):
        return 0.0
    return (approximate - exact) / exact if exact else math.nan


def relative_error_of_logs(log_approximate: float, log_exact: float, error: float) -> float:
    """Return approximate/exact - 1 from the two logs, however far apart they are."""
    if log_approximate == log_exact:
        return 0.0
    excess = log_approximate - log_exact
    if excess < _LARGEST_LOG:
        return math.expm1(excess)
    return _exp(excess, log_exact, error) if math.isfinite(excess) else math.nan


def stored_number(text: str) -> float:
    """Return the float that `number_text` wrote in full."""
    value = float(text)
    if sys.float_info.min <= abs(value) < math.inf:
        return value
    written = Decimal(text)
    return BeyondFloat(written) if written.is_finite() and not written.is_zero() else value


def number_text(value: Any, digits: int | None = None) -> str:
    """Return a number in full, or to at most `digits` digits. A Decimal keeps all of its own."""
    if isinstance(value, BeyondFloat):
        return f"{_context(digits).normalize(value.decimal):e}" if digits else repr(value)
    if isinstance(value, Decimal):
        return f"{value:g}".lower()
    if isinstance(value, numbers.Rational):
        return str(value)
    return f"{float(value):.{digits}g}" if digits else repr(float(value))
