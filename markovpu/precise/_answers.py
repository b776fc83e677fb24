"""Guard digits and their check: how a calculation becomes an answer."""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from typing import Any, Literal, TypeAlias

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Answer
from markovpu.models._base import Model
from markovpu.models._changing import ChangingModel
from markovpu.precise._budget import Budget, fraction_seconds
from markovpu.precise._changing import ChangingWorkingChain, Phases
from markovpu.precise._numbers import (
    SPARE_DIGITS,
    Numbers,
    decimal_context,
    each,
    handed_out,
    mp_context,
    to_mpf,
)
from markovpu.precise._working import WorkingChain

#: It is given a `WorkingChain`, or a `ChangingWorkingChain` for a population that changes.
Calculation: TypeAlias = Callable[[Any], Any]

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
#: Converting and comparing one entry of an answer takes about this many products and sums.
_OPERATIONS_PER_ENTRY = 60


class Answers:
    """Runs calculations on one model, and keeps the work done at each precision."""

    #: The phases of a population that changes.
    phases: Phases | None = None

    def __init__(self, model: Model, digits: int | None, max_seconds: float) -> None:
        self._model, self._digits = model, digits
        self._budget = Budget(max_seconds)
        self._chains: dict[int | None, WorkingChain | ChangingWorkingChain] = {}
        if isinstance(model, ChangingModel):
            self.phases = Phases(model)
        else:
            model._exact_row(0)  # refuses now a model that is no Markov chain

    def find(self, calculation: Calculation, entries: int = 1, *, steps: int = 0) -> Answer:
        """Return a number, or a new array of objects, from a calculation.

        The answer has this many `entries`, and follows the chain for up to `steps` steps.
        """
        digits = self._digits
        if digits is None:
            self._budget.start("a smaller N or t, or digits=50")
            self._budget.spend(entries * fraction_seconds(0))
            with self._working(None) as chain:
                return each(_fraction, calculation(chain))[()]
        values = self._checked(calculation, digits, entries, steps)
        return each(lambda value: handed_out(value, digits), values)[()]

    def of_slowest_mode(self, part: Literal["eigenvalue", "gap"]) -> Answer:
        """Return the leading eigenvalue or the gap."""
        # SciPy's graph routines take longer to import than most questions take to answer.
        from markovpu.precise._spectrum import is_eigenvalue, slowest_mode

        if self._digits is not None:
            return self.find(lambda chain: getattr(slowest_mode(chain), part))
        for length in _DENOMINATOR_DIGITS:
            # By chance, a fraction matches about twice as many digits as its denominator has.
            digits = 3 * length
            found = self._checked(slowest_mode, digits)
            close = [Fraction(int(value.man)) * Fraction(2) ** value.exp for value in found]
            eigenvalue = close[0].limit_denominator(10**length)
            mode = {"eigenvalue": eigenvalue, "gap": 1 - eigenvalue}
            if all(map(partial(_agree, tolerance=Fraction(1, 10**digits)), close, mode.values())):
                self._budget.start("digits=50")
                with self._working(None) as exact:
                    if is_eigenvalue(exact, eigenvalue) or is_eigenvalue(exact, -eigenvalue):
                        return mode[part]
        raise ValueError(
            "digits=None gives fractions, and the leading eigenvalue is irrational, or has a "
            f"denominator above 1e{_DENOMINATOR_DIGITS[-1]}; give digits=50"
        )

    @contextmanager
    def _working(self, precision: int | None) -> Iterator[Any]:
        """Yield the chain at a precision, with the decimal context set to it."""
        try:
            with decimal.localcontext(decimal_context(precision)):
                if precision not in self._chains:
                    self._chains[precision] = (
                        WorkingChain(self._model, precision, self._budget)
                        if self.phases is None
                        else ChangingWorkingChain(self.phases, precision, self._budget)
                    )
                yield self._chains[precision]
        except (decimal.Underflow, decimal.Overflow):
            raise AccuracyError(
                "some probabilities fall below 1e-999999999999999999 before the chain settles "
                "into its slowest mode; give a smaller t"
            ) from None
        except decimal.Inexact:
            raise ValueError(
                "digits=None gives fractions, and an exponential fitness is irrational; give "
                "digits=50, or use mapping='linear'"
            ) from None

    def _checked(
        self, calculation: Calculation, digits: int, entries: int = 1, steps: int = 0
    ) -> Numbers:
        """Return mpmath numbers on which two precisions agree to more than `digits` digits."""
        wanted = digits + SPARE_DIGITS
        least = wanted + (_DIGITS_OF_T if steps > _SHORT_TIME else 0)
        tolerance = mp_context(wanted).mpf(10) ** -wanted
        self._budget.start("a smaller N or t, fewer digits, or Chain", _BOTH_RUNS)
        coarse = self._run(calculation, least + _GUARDS[0], entries)
        self._budget.repeats = 1
        for guard in _GUARDS[1:]:
            fine = self._run(calculation, least + guard, entries)
            if all(_agree(a, b, tolerance) for a, b in zip(fine.flat, coarse.flat, strict=True)):
                return fine
            coarse = fine
        raise AccuracyError(
            f"{digits} digits are not settled even with {_GUARDS[-1]} guard digits: the answer is "
            "0, or is lost in cancellation; try digits=None or a smaller t"
        )

    def _run(self, calculation: Calculation, precision: int, entries: int) -> Numbers:
        context = mp_context(precision)
        with self._working(precision) as chain:
            self._budget.spend(entries * _OPERATIONS_PER_ENTRY * chain.operation())
            return each(lambda value: to_mpf(value, context), calculation(chain))


def _fraction(value: Any) -> Fraction | float:
    return value if isinstance(value, float) and not math.isfinite(value) else Fraction(value)


def _agree(fine: Any, coarse: Any, tolerance: Any) -> bool:
    if fine == coarse or (fine != fine and coarse != coarse):
        return True
    return bool(abs(fine - coarse) <= tolerance * abs(fine))
