"""The numbers that PreciseChain works in, and the mpmath numbers that it hands out.

The work is done in `decimal`, whose C arithmetic is ten times as fast as mpmath's without gmpy2.
"""

from __future__ import annotations

import decimal
import functools
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import mpmath
import numpy as np
from numpy.typing import NDArray

#: Decimals, Fractions or mpmath numbers. A plain 0 marks an entry that is exactly zero.
Numbers: TypeAlias = NDArray[np.object_]

#: Digits checked and kept beyond those asked for, so that the last one printed is well rounded.
SPARE_DIGITS = 5


def decimal_context(precision: int | None) -> decimal.Context:
    """Return a context that takes no setting from the caller's, and never underflows silently.

    With None, the context of work in Fractions, any rounding at all raises ``decimal.Inexact``.
    """
    context = decimal.Context(
        prec=precision or 1,
        rounding=decimal.ROUND_HALF_EVEN,
        Emin=decimal.MIN_EMIN,
        Emax=decimal.MAX_EMAX,
        capitals=1,
        clamp=0,
        flags=[],
        traps=[
            decimal.Underflow,
            decimal.Overflow,
            decimal.DivisionByZero,
            decimal.InvalidOperation,
        ],
    )
    context.traps[decimal.Inexact] = precision is None
    return context


@functools.cache
def mp_context(digits: int) -> Any:
    """Return a private mpmath context, since ``mpmath.mp`` is the caller's."""
    context = mpmath.MPContext()
    context.dps = digits
    return context


def to_mpf(value: Any, context: Any) -> Any:
    """Return a number of any kind in an mpmath context."""
    if isinstance(value, Fraction):
        return context.mpf(value.numerator) / value.denominator
    if isinstance(value, Decimal):
        # Not through a string: Python refuses to read an int of more than 4300 digits.
        sign, figures, exponent = value.as_tuple()
        return int(Decimal((sign, figures, 0))) * context.mpf(10) ** exponent
    return context.mpf(value)


def zeros(shape: int | tuple[int, ...]) -> Numbers:
    """Return an array of exact zeros."""
    return np.zeros(shape, dtype=object)


def each(function: Any, values: Any) -> Numbers:
    """Apply a function to every entry of an array, or to a single value."""
    array = np.asarray(values, dtype=object)
    results = zeros(array.size)
    results[:] = [function(value) for value in array.ravel().tolist()]
    return results.reshape(array.shape)


def handed_out(value: Any, digits: int) -> Any:
    """Return an ``mpmath.mpf`` that prints `digits` digits, whatever ``mp.dps`` is."""
    return _mpf_type(digits)(to_mpf(value, mp_context(digits + SPARE_DIGITS)))


@functools.cache
def _mpf_type(digits: int) -> Any:
    own = mp_context(digits + SPARE_DIGITS)

    # The numbers of a private context are no instances of mpmath.mpf, and cannot be pickled.
    class mpf(mpmath.mpf):  # type: ignore[misc]
        context = own

        def __str__(self) -> str:
            return str(own.nstr(self, digits))

        def __repr__(self) -> str:
            return f"mpf('{self}')"

        def __format__(self, spec: str) -> str:
            return format(Decimal(str(self)), spec) if spec else str(self)

        def __reduce__(self) -> tuple[Any, ...]:
            return _unpickled, (self._mpf_, digits)

    # mpmath reads the type and the precision of a sum or product from this list.
    mpf._ctxdata = [mpf, *own.mpf._ctxdata[1:]]
    return mpf


def _unpickled(parts: tuple[int, ...], digits: int) -> Any:
    return _mpf_type(digits)(mp_context(digits + SPARE_DIGITS).make_mpf(parts))
