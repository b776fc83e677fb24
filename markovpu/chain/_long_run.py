"""Where the chain tends to, and by when it is there."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from markovpu._core.errors import AccuracyError, LimitError
from markovpu._core.types import Floats, Ints
from markovpu.chain._equations import Equations
from markovpu.chain._passage import FirstPassage
from markovpu.chain._spectrum import Spectrum
from markovpu.numerics._budget import log_spaced
from markovpu.numerics._driver import Driver
from markovpu.numerics._passage import Outcome, Quantity
from markovpu.numerics.evolution._limits import Absorbed
from markovpu.numerics.rows._kernel import ROUNDING_DEPTH

#: Once all but exp(-this) of the runs have stopped, a law counts as its limit.
_STOPPED_DEPTH = 28.0
#: Two grids that agree within this share serve for a horizon, and within this amount for a limit.
_ROUGH, _CLOSE = 0.01, 1e-10
#: The longest that a horizon may take to find, and the least that it must save to be worth a gap.
_MOST_SECONDS, _WORTH_A_GAP = 30.0, 5.0
#: Up to this N every value has its relative accuracy, however small it is.
_SMALL_UP_TO = 2000


class LongRun:
    """What the questions on time need to know of the limit."""

    def __init__(
        self, equations: Equations, driver: Driver, passage: FirstPassage, spectrum: Spectrum
    ) -> None:
        self._equations = equations
        self._driver = driver
        self._passage = passage
        self._spectrum = spectrum

    @property
    def is_small(self) -> bool:
        return self._equations.N <= _SMALL_UP_TO

    @property
    def both_absorb(self) -> bool:
        return self._equations.ends.bottom_absorbs and self._equations.ends.top_absorbs

    def _end_chances(self, states: Ints) -> Floats:
        """Return the chances of loss and of fixation; for a large chain, to an absolute error."""
        ends = (Outcome.BOTTOM, Outcome.TOP)
        # The plain grids spare the slow work on rare outcomes, unless a trap is too deep for them.
        if self._equations.prefers_graded and not self.is_small and np.isfinite(self._longest_stay):
            found = np.nan_to_num([self._on_two_grids(end, "probability", states) for end in ends])
            error = max(np.abs(np.diff(found, axis=1)).max(), np.abs(found.sum(axis=0) - 1).max())
            if error < _CLOSE:
                self._driver.note_error(error)
                return np.asarray(np.minimum(found[:, 1], 1))
        return np.array([self._passage.answer(end, "probability", states) for end in ends])

    @cached_property
    def _longest_stay(self) -> float:
        """Roughly the longest mean time to 0 or N, or nan if that is not quickly found."""
        states = (
            log_spaced(self._equations.N)[1:-1]
            if self._equations.prefers_graded
            else np.arange(1, self._equations.N)
        )
        return float(self._roughly(Outcome.EITHER, "mean", states).max())

    @property
    def absorbed(self) -> Absorbed | None:
        """The limit if every run stops, or None if there is one stationary law."""
        ends = self._equations.ends
        if self.both_absorb:
            return Absorbed([0, self._equations.N], self._end_chances)
        if ends.always_absorbed:
            return Absorbed(
                [self._equations.N * ends.top_absorbs], lambda at: np.ones((1, len(at)))
            )
        return None

    def require_one_limit(self) -> None:
        if self.absorbed is None and self._equations.ends.closed_sets > 1:
            raise ValueError(
                "neither 0 nor N leads to the other and they do not both absorb, so there are two "
                "stationary laws; use distribution(t, i), or PreciseChain for convergence"
            )

    def horizon(self, seconds: float, scale: float, first_passage: bool) -> float:
        """Return a time by which the runs that have not stopped are nothing beside `scale`.

        From any state, at most 1/e of the runs outlast e times the longest mean (Markov's bound).
        It is infinite if finding it would fail, or take more than the `seconds` that it can save.
        """
        if self.absorbed is None and not first_passage:
            return math.inf
        if not self._equations.prefers_graded and self._equations.direct.cost()[1] > min(
            seconds, _MOST_SECONDS
        ):
            return math.inf
        longest = self._longest_stay
        if not (first_passage or self.both_absorb):
            longest += (1 + longest) / max(self._crossing_chance(), 1e-100)
        horizon = (1 + 10 * _ROUGH) * math.e * longest * (_STOPPED_DEPTH - math.log(scale))
        return math.inf if math.isnan(horizon) else horizon

    def _on_two_grids(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Floats:
        with np.errstate(all="ignore"):
            grids = (self._equations.graded.linear(level) for level in (0, 1))
            return np.array([grid.values(outcome, quantity, states) for grid in grids])

    def _roughly(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Floats:
        """Answer for inner states by the quickest method alone, with nan where that fails."""
        try:
            if not self._equations.prefers_graded:
                return self._passage.passage.answer(outcome, quantity, states).values
            coarse, fine = self._on_two_grids(outcome, quantity, states)
        except (AccuracyError, LimitError):
            return np.full(len(states), np.nan)
        return np.where(np.abs(coarse - fine) < _ROUGH * fine, fine, np.nan)

    def _crossing_chance(self) -> float:
        """Bound from below the chance that a run from the end that mutates crosses over."""
        upward = self._equations.ends.top_absorbs
        row = self._equations.kernel.rows(
            np.array([0 if upward else self._equations.N]), ROUNDING_DEPTH
        )
        inner, outcome = row.within(1, self._equations.N), Outcome.TOP if upward else Outcome.BOTTOM
        chances = np.nan_to_num(self._roughly(outcome, "probability", inner.columns))
        return float(
            inner.values[0] @ chances + row.values[0] @ (row.columns == self._equations.N * upward)
        )

    def mixing_time(self, seconds: float) -> float:
        """Return a guess at the time by which every start has reached the stationary law."""
        if seconds < _WORTH_A_GAP:
            return math.inf
        try:
            with np.errstate(all="ignore"):
                gap = self._spectrum.slowest.find("gap")[0]
            # A sweep takes about log N relaxation times to leave one end, and to near the other.
            return (_STOPPED_DEPTH + 4 + 2 * math.log(self._equations.N)) / gap
        except (AccuracyError, LimitError, ZeroDivisionError):
            return math.inf
