"""The direct method in plain floats: one equation for every count, on rows that are cut short.

With Q the block of P between the ends and G = (I - Q)**-1, the chance h of an outcome is G times
the chances of reaching it in one step. For the time T of the runs with that outcome,

    h E[T] = G h,        h E[T (T + 1) / 2] = G G h

(Kemeny and Snell, Finite Markov Chains, chapter 3). Each row is cut where the rest of it is below
exp(-depth). A run meets a missing jump with a chance of at most that times its length, which bounds
the error of every answer.

The variance of the time can also come from the law of total variance. With m the mean and v
the variance of that time, v_i = sum_j P_ij v_j + Var(m after a step from i). Every term is
positive, while the second moment less m**2 cancels when the time is nearly certain.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._driver import Estimate
from markovpu.numerics._elimination import Elimination, endless_stay
from markovpu.numerics._passage import EPSILON, Outcome, Quantity
from markovpu.numerics.rows._kernel import FULL_DEPTH, Kernel, batches

#: The second moment gives the variance if that is at least this share of the squared mean.
_LEAST_SPREAD = 0.02
#: Below this variance, rows cut at the usual depth may have lost the jumps that cause it.
_TINY_VARIANCE = 1e-9
#: What cutting the rows, or cancellation, may add to the error of an answer that is taken.
_ALLOWANCE = 2e-12
#: Underflow cuts even complete rows at this depth.
_UNDERFLOW_DEPTH = 700.0
#: Beyond this many steps in a metastable region, the jumps that leave it may have underflowed.
_LONGEST_STAY = 1e293


def step_variance(rows: Floats, means: Floats) -> Floats:
    """Return the variance of the `means` under each of the rows, and then its rounding."""
    # Counted from the likeliest landing, a nearly certain step adds no rounding.
    likeliest = means[rows.argmax(axis=1), None]
    change = means - likeliest
    rounding = 4 * EPSILON * np.maximum(means, likeliest) * (change != 0)
    noise = np.einsum("rc,rc->r", rows, rounding * (np.abs(change) + rounding))
    change -= np.einsum("rc,rc->r", rows, change)[:, None]
    return np.array([np.einsum("rc,rc->r", rows, change * change), noise])


def rounding_error(states: int) -> float:
    """Return the relative error of elimination: each state adds the rounding of its odds."""
    return EPSILON * (40 + states)


def cut_tolerance(states: int) -> float:
    """Return the largest error at which an answer of a `CutChain` is taken."""
    return rounding_error(states) + _ALLOWANCE


class CutChain:
    """First passage to 0 or `top`, with each row cut where the rest is below exp(-depth).

    If `complete`, that depth keeps every path that matters to any outcome. Otherwise each answer
    carries a bound on what the cut may have changed. `permit` refuses work that is too large.
    """

    def __init__(
        self,
        kernel: Kernel,
        top: int,
        depth: float,
        complete: bool,
        permit: Callable[[float], None],
    ) -> None:
        self._kernel, self._top, self._permit = kernel, top, permit
        self.depth, self._complete = depth, complete
        self._weighted_means: dict[Outcome, Floats] = {}
        self._spreads: dict[Outcome, Estimate] = {}

    @cached_property
    def elimination(self) -> Elimination:
        """The factors of I - Q on the inner states."""
        self._permit(self.depth)
        return Elimination(self._kernel.row_source(self._top, self.depth), 1, self._top)

    @cached_property
    def _chances(self) -> dict[Outcome, Floats]:
        factors, ones = self.elimination, np.ones(self._top - 1)
        low, high, times = factors.solve(np.array([factors.exit_low, factors.exit_high, ones]).T).T
        self._weighted_means[Outcome.EITHER] = times
        # Each is solved on its own; their sum then takes the rounding off the one near 1.
        total = low + high
        return {Outcome.BOTTOM: low / total, Outcome.TOP: high / total, Outcome.EITHER: ones}

    def _weighted_mean(self, outcome: Outcome) -> Floats:
        """Return the chance of an outcome times the mean time to it."""
        chances = self._chances[outcome]
        if outcome not in self._weighted_means:
            self._weighted_means[outcome] = self.elimination.solve(chances)
        return self._weighted_means[outcome]

    @cached_property
    def longest_stay(self) -> float:
        """The largest mean time to absorption, which is inf or nan if it overflows."""
        return float(self._weighted_mean(Outcome.EITHER).max())

    def require_float_range(self) -> None:
        """Refuse a chain in which the jumps out of a metastable region have underflowed."""
        if not self.longest_stay < _LONGEST_STAY:
            raise endless_stay()

    def estimate(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Estimate:
        """Answer for counts between the ends."""
        at, longest = states - 1, self.longest_stay
        values, errors = self._chances[outcome][at], np.full(len(at), rounding_error(self._top))
        depth = _UNDERFLOW_DEPTH if self._complete else min(self.depth, _UNDERFLOW_DEPTH)
        # The runs that would have taken a jump that was cut, as a share of those that are counted.
        lost = 16 * math.exp(-depth) * longest / values
        if quantity == "log":
            values = np.log(values)
        elif quantity == "mean":
            values = self._weighted_mean(outcome)[at] / values
            lost *= np.maximum(longest / values, 1)
        elif quantity == "std":
            if outcome not in self._spreads:
                self._spreads[outcome] = self._spread(outcome)
            values, cancelled = (field[at] for field in self._spreads[outcome])
            lost = lost * np.maximum(longest / values, 1) ** 2 + cancelled
        return Estimate(values, np.where(np.isfinite(values), errors + lost, np.nan))

    def _spread(self, outcome: Outcome) -> Estimate:
        chances, weighted = self._chances[outcome], self._weighted_mean(outcome)
        means = np.where(chances > 0, weighted / chances, 0)
        share = (2 * self.elimination.solve(weighted) / weighted - 1) / means - 1
        spread = Estimate(means * np.sqrt(share), np.zeros(len(means)))
        narrow = (share < _LEAST_SPREAD) & (chances > math.exp(-_UNDERFLOW_DEPTH))
        if not narrow.any():
            return spread
        careful = self._total_variance(outcome, means, self.depth)
        if self._complete and (careful.values[narrow] ** 2 < _TINY_VARIANCE).any():
            careful = self._total_variance(outcome, means, FULL_DEPTH)
        return Estimate(*np.where(narrow, careful, spread))

    def _total_variance(self, outcome: Outcome, means: Floats, depth: float) -> Estimate:
        """Return the standard deviations by the law of total variance, which does not cancel."""
        chances, sources = self._chances[outcome], []
        ends = outcome is not Outcome.TOP, outcome is not Outcome.BOTTOM
        weights, padded = np.pad(chances, 1, constant_values=ends), np.pad(means, 1)
        for states in batches(1, self._top):
            block = self._kernel.rows(states, depth)
            columns = np.minimum(block.columns, self._top)
            rows = block.values * weights[columns]
            # Not over the state's own chance: that may lack jumps which these rows happen to keep.
            rows /= np.maximum(rows.sum(axis=1, keepdims=True), 1e-300)
            sources.append(step_variance(rows, padded[columns]))
        variances, rounding = self.elimination.solve((np.hstack(sources) * chances).T).T / chances
        return Estimate(np.sqrt(variances), rounding / variances)
