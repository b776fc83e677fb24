"""Where the chain tends to, and by when it is there."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from markovpu._errors import AccuracyError, LimitError
from markovpu._types import Floats, Ints
from markovpu.chain._spectrum import Spectrum
from markovpu.numerics._kernel import ROUNDING_DEPTH
from markovpu.numerics._limits import Absorbed
from markovpu.numerics._passage import Outcome
from markovpu.numerics._reach import ladder

#: Once all but exp(-this) of the runs have stopped, a law counts as its limit.
_STOPPED_DEPTH = 28.0


class LongRun(Spectrum):
    """What the questions on time need to know of the limit."""

    @property
    def _both_absorb(self) -> bool:
        return self._ends.bottom_absorbs and self._ends.top_absorbs

    def _end_chances(self, states: Ints) -> Floats:
        outcomes = (Outcome.BOTTOM, Outcome.TOP)
        return np.array([self._first_passage(end, "probability", states) for end in outcomes])

    @cached_property
    def _absorbed(self) -> Absorbed | None:
        """The limit if every run stops, or None if there is one stationary law."""
        ends = self._ends
        if self._both_absorb:
            return Absorbed([0, self._N], self._end_chances)
        if ends.always_absorbed:
            return Absorbed([self._N * ends.top_absorbs], lambda at: np.ones((1, len(at))))
        return None

    def _require_one_limit(self) -> None:
        if self._absorbed is None and self._ends.closed_sets > 1:
            raise ValueError(
                "neither 0 nor N leads to the other and they do not both absorb, so there are two "
                "stationary laws; use distribution(t, i), or PreciseChain for convergence"
            )

    def _horizon(self, scale: float = 1.0, *, first_passage: bool = False) -> float:
        """Return a time by which the runs that have not stopped are nothing beside `scale`.

        From any state, at most 1/e of the runs outlast e times the longest mean (Markov's bound).
        """
        if self._absorbed is None and not first_passage:
            return math.inf
        states = ladder(self._N) if self._prefers_graded else np.arange(self._N + 1)
        try:
            longest = 1.01 * float(self._passage.answer(Outcome.EITHER, "mean", states)[0].max())
            if not (first_passage or self._both_absorb):
                longest += (1 + longest) / self._crossing_chance()
        except (AccuracyError, LimitError, ZeroDivisionError):
            return math.inf
        return math.e * longest * (_STOPPED_DEPTH - math.log(scale))

    def _mixing_time(self) -> float:
        """Return a guess at the time by which every start has reached the stationary law."""
        if self._ends.closed_sets > 1:
            return math.inf
        try:
            with np.errstate(all="ignore"):
                gap = self._slowest.find("gap")[0]
            # A sweep takes about log N relaxation times to leave one end, and to near the other.
            return (_STOPPED_DEPTH + 4 + 2 * math.log(self._N)) / gap
        except (AccuracyError, LimitError, ZeroDivisionError):
            return math.inf

    def _crossing_chance(self) -> float:
        """Return the chance that a run from the end that mutates reaches the other end first."""
        upward = self._ends.top_absorbs
        row = self._kernel.rows(np.array([0 if upward else self._N]), ROUNDING_DEPTH)
        outcome = Outcome.TOP if upward else Outcome.BOTTOM
        return float(row.values[0] @ self._passage.answer(outcome, "probability", row.columns)[0])
