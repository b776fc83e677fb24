"""Guard digits and their check: how a calculation becomes an answer."""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, Literal, TypeAlias

from markovpu._errors import AccuracyError
from markovpu._types import Answer
from markovpu.models._base import Model
from markovpu.precise._budget import CALL_SECONDS, Budget
from markovpu.precise._numbers import (
    SPARE_DIGITS,
    Numbers,
    decimal_context,
    each,
    handed_out,
    mp_context,
    to_mpf,
)
from markovpu.precise._working import PaperRows, WorkingChain

Calculation: TypeAlias = Callable[[WorkingChain], Any]

#: Guard digits of successive attempts. The first two agree unless something cancels.
_GUARDS = (10, 20, 60, 140, 400, 1200, 2400)
#: The first two attempts together take this many times as long as the first.
_BOTH_RUNS = 2.2
#: A power multiplies rounding errors by t, which has at most this many digits.
_DIGITS_OF_T = 20
#: Up to this t, the first guard digits cover that.
_SHORT_TIME = 1000
#: Digits of the denominators among which a rational eigenvalue is sought: the short ones first.
_DENOMINATOR_DIGITS = (20, 150)
#: Converting and comparing one entry of an answer takes about this long.
_ENTRY_SECONDS = 10 * CALL_SECONDS


class Answers:
    """Runs calculations on one model, and keeps the work done at each precision."""

    def __init__(self, model: Model, digits: int | None, max_seconds: float) -> None:
        self._paper = PaperRows(model)
        self._digits = digits
        self._budget = Budget(max_seconds)
        self._chains: dict[int | None, WorkingChain] = {}

    def find(self, calculation: Calculation, *, steps: int = 0) -> Answer:
        """Return the answer to a calculation that follows the chain for up to `steps` steps."""
        if self._digits is None:
            return self.find_exactly(calculation)
        return self._handed_out(self._checked(calculation, self._digits, steps))

    def find_exactly(self, calculation: Calculation) -> Answer:
        """Return the answer to a calculation that is done in fractions, whatever is handed out."""
        remedy = "a smaller N or t, or digits=50" if self._digits is None else "Chain"
        self._budget.start(remedy)
        return self._handed_out(calculation(self._chain(None)))

    def of_slowest_mode(self, part: Literal["eigenvalue", "gap"]) -> Answer:
        """Return the leading eigenvalue or the gap."""
        from markovpu.precise._spectrum import is_eigenvalue, slowest_mode

        if self._digits is not None:
            return self.find(lambda chain: getattr(slowest_mode(chain), part))
        for length in _DENOMINATOR_DIGITS:
            # By chance, a fraction matches about twice as many digits as its denominator has.
            digits = 3 * length
            found = self._checked(lambda chain: slowest_mode(chain).gap, digits, 0)[()]
            close = Fraction(int(found.man)) * Fraction(2) ** found.exp
            gap = close.limit_denominator(10**length)
            if abs(gap - close) * 10**digits <= close:
                self._budget.start("digits=50")
                exact = self._chain(None)
                if is_eigenvalue(exact, 1 - gap) or is_eigenvalue(exact, gap - 1):
                    return gap if part == "gap" else 1 - gap
        raise ValueError(
            "digits=None gives fractions, and the leading eigenvalue is not rational (no "
            f"denominator up to 1e{_DENOMINATOR_DIGITS[-1]} fits); give digits=50"
        )

    def _chain(self, precision: int | None) -> WorkingChain:
        if precision not in self._chains:
            self._chains[precision] = WorkingChain(self._paper, precision, self._budget)
        return self._chains[precision]

    def _checked(self, calculation: Calculation, digits: int, steps: int) -> Numbers:
        """Return mpmath numbers on which two precisions agree to more than `digits` digits."""
        wanted = digits + SPARE_DIGITS
        least = wanted + (_DIGITS_OF_T if steps > _SHORT_TIME else 0)
        tolerance = mp_context(wanted).mpf(10) ** -wanted
        self._budget.start("a smaller N or t, fewer digits, or Chain")
        self._budget.repeats = _BOTH_RUNS
        coarse = self._run(calculation, least + _GUARDS[0])
        self._budget.repeats = 1
        for guard in _GUARDS[1:]:
            fine = self._run(calculation, least + guard)
            if all(_agree(a, b, tolerance) for a, b in zip(fine.flat, coarse.flat, strict=True)):
                return fine
            coarse = fine
        raise AccuracyError(
            f"{digits} digits are not settled even with {_GUARDS[-1]} guard digits: the answer is "
            "0, or is lost in cancellation; try digits=None or a smaller t"
        )

    def _run(self, calculation: Calculation, precision: int) -> Numbers:
        try:
            with decimal.localcontext(decimal_context(precision)):
                values = calculation(self._chain(precision))
        except (decimal.Underflow, decimal.Overflow):
            raise AccuracyError(
                "some probabilities fall below 1e-999999999999999999 before the chain settles "
                "into its slowest mode; give a smaller t"
            ) from None
        context = mp_context(precision)
        self._budget.spend(getattr(values, "size", 1) * _ENTRY_SECONDS)
        return each(lambda value: to_mpf(value, context), values)

    def _handed_out(self, values: Any) -> Answer:
        """Return a number for a single value, and otherwise a new array of objects."""
        digits = self._digits
        if digits is None:
            return each(_fraction, values)[()]
        return each(lambda value: handed_out(value, digits), values)[()]


def _fraction(value: Any) -> Fraction | float:
    return value if isinstance(value, float) and not math.isfinite(value) else Fraction(value)


def _agree(fine: Any, coarse: Any, tolerance: Any) -> bool:
    if fine == coarse or (fine != fine and coarse != coarse):
        return True
    return bool(abs(fine - coarse) <= tolerance * abs(fine))
