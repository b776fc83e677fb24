"""Where a constant chain tends to, and by when it is there.

A window of counts is followed step by step, so a very late time would cost far too much. Every time
after a horizon is given the limit instead. For trajectories that stop, Markov's inequality gives
that horizon from the longest mean time. For a stationary distribution the spectral gap only
suggests one, which the window then checks.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.chain._equations import Equations
from markovpu.chain._first_passage import FirstPassage
from markovpu.chain._spectrum import Spectrum
from markovpu.numerics._budget import log_spaced
from markovpu.numerics._passage import Outcome, Quantity
from markovpu.numerics.evolution._deviations import Absorbed
from markovpu.numerics.evolution._trajectories import Trajectories
from markovpu.numerics.rows._kernel import ROUNDING_DEPTH

#: Once all but exp(-this) of the trajectories have stopped, a distribution counts as its limit.
_STOPPED_DEPTH = 28.0
#: The relative error that a mean time may have, if it only sets a horizon.
_ROUGH = 0.01
#: The longest that a horizon may take to find, and the least that it must save to be worth a gap.
_MOST_SECONDS, _WORTH_A_GAP = 30.0, 5.0


class LongRun:
    """What the questions on time need to know of the limit."""

    def __init__(self, equations: Equations, passage: FirstPassage, spectrum: Spectrum) -> None:
        self._equations, self._passage, self._spectrum = equations, passage, spectrum

    @cached_property
    def unconditioned(self) -> Trajectories:
        """The trajectories of the chain as it is. They stop at the ends only if both absorb."""
        ends = self._equations.ends
        return Trajectories(stopped=ends.bottom_absorbs and ends.top_absorbs)

    def _end_chances(self, states: Ints) -> Floats:
        ends = (Outcome.BOTTOM, Outcome.TOP)
        return np.array([self._passage.answer(end, "probability", states) for end in ends])

    def absorbed(self, counted: Trajectories) -> Absorbed | None:
        """Return the limit if every one of the trajectories stops, or else None."""
        N, ends = self._equations.N, self._equations.ends
        if counted.stopped and not counted.conditioned:
            return Absorbed([0, N], self._end_chances)
        if not (counted.stopped or ends.always_absorbed):
            return None
        fixes = counted.outcome is Outcome.TOP if counted.conditioned else ends.top_absorbs
        return Absorbed([N * fixes], lambda states: np.ones((1, len(states))))

    def require_one_limit(self) -> None:
        """Refuse a chain whose limit is neither its ends nor one stationary distribution."""
        if self.absorbed(self.unconditioned) is None and self._equations.ends.closed_sets > 1:
            raise ValueError(
                "neither 0 nor N leads to the other and they do not both absorb, so there are two "
                "stationary distributions; use distribution(t, i), or PreciseChain for convergence"
            )

    def horizon(self, counted: Trajectories, log_share: float, seconds: float) -> float:
        """Return a time by which the share that has not stopped is far below exp(`log_share`).

        From any state, at most 1/e of the trajectories outlast e times the longest mean (Markov's
        bound). It is infinite if finding it would fail, or take more than the `seconds` that it can
        save.
        """
        if self.absorbed(counted) is None:
            return math.inf
        N, seconds = self._equations.N, min(seconds, _MOST_SECONDS)
        states = log_spaced(N)[1:-1] if self._equations.prefers_graded else np.arange(1, N)
        longest = float(self._roughly(Outcome.EITHER, "mean", states, seconds).max())
        if not counted.stopped:
            longest += (1 + longest) / max(self._crossing_chance(seconds), 1e-100)
        horizon = (1 + 10 * _ROUGH) * math.e * longest * (_STOPPED_DEPTH - log_share)
        return math.inf if math.isnan(horizon) else horizon

    def _roughly(
        self, outcome: Outcome, quantity: Quantity, states: Ints, seconds: float
    ) -> Floats:
        ask = self._passage.answer_if_quick
        return ask(outcome, quantity, states, seconds=seconds, tolerance=_ROUGH).values

    def _crossing_chance(self, seconds: float) -> float:
        """Bound from below the probability of crossing over from the end that mutates."""
        N, upward = self._equations.N, self._equations.ends.top_absorbs
        row = self._equations.kernel.rows(np.array([0 if upward else N]), ROUNDING_DEPTH)
        outcome = Outcome.TOP if upward else Outcome.BOTTOM
        chances = np.nan_to_num(self._roughly(outcome, "probability", row.columns, seconds))
        return float(row.values[0] @ chances)

    def mixing_time(self, seconds: float) -> float:
        """Return a guess at when every start has reached the stationary distribution."""
        gap = (
            self._spectrum.gap_if_quick(min(seconds, _MOST_SECONDS))
            if seconds >= _WORTH_A_GAP
            else 0.0
        )
        # A selective sweep spends about log N relaxation times near each end.
        return (_STOPPED_DEPTH + 4 + 2 * math.log(self._equations.N)) / gap if gap > 0 else math.inf
