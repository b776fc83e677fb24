"""The age of an allele on a `ReducedChain`: the mean and variance of t under the weights e Q^t.

With G = (I - Q)^-1, the vectors e Q G, e Q G^2 and e Q G^3 sum those weights over t >= 1, times 1,
t and t (t + 1)/2. They are read one step later, so they give the moments of t - 1, which keeps the
digits of an age that is almost surely 1.

The variance from two moments cancels if the age is almost surely some larger number, as in a fast
selective sweep. On a lattice it is then summed over the steps of a path instead: a step from a to b
adds (m_a + 1 - m_b)**2, where m is the mean age.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics._driver import Estimate
from markovpu.numerics._passage import EPSILON, Outcome
from markovpu.numerics._potential import Potential
from markovpu.numerics._refinement import differences
from markovpu.numerics.windowed._lattice_chain import LatticeChain
from markovpu.numerics.windowed._plan import WindowedQuestion
from markovpu.numerics.windowed._reduced import LEAST_LOG, ReducedChain
from markovpu.numerics.windowed._windows import age_window, beyond_range

#: The variance comes from the moments if it is at least this share of the second one.
_LEAST_SHARE = 0.02
#: A log is rounded as if it were at least this large.
_LEAST_ROUNDED = 20.0


class _AgeQuestion:
    """The mean age (order 1) or its standard deviation (order 2), from one start."""

    def __init__(self, start: int, order: int, chain: ReducedChain) -> None:
        self._chain, self._start = chain, start
        self._sums = [chain.visits(chain.first_step(start))]
        for _ in range(order):
            self._sums.append(chain.visits(self._sums[-1]))

    def at(self, seen: Ints) -> Estimate:
        """Return the answer at some counts, with the error that rounding leaves it."""
        chain = self._chain
        logs = chain.logs_after_step(self._sums, seen, self._start)
        if not chain.has_any_range:
            logs[logs < [[each.log().max() + LEAST_LOG] for each in self._sums]] = np.nan
        rounding = (
            2 * EPSILON * (np.abs(np.nan_to_num(logs, neginf=0)).max(axis=0) + _LEAST_ROUNDED)
        )
        # At the start itself, t = 0 has the weight 1.
        is_start, later = (
            seen == self._start,
            np.where(logs[1] == -np.inf, -np.inf, logs[1] - logs[0]),
        )
        total = np.where(is_start, np.logaddexp(0, logs[0]), logs[0])
        moved, mean = logs[0] - total, np.logaddexp(0, later)
        if len(logs) == 2:
            return Estimate(np.exp(moved + mean), rounding + chain.rounding)
        square = logs[2] - logs[0] + np.log(2 - np.exp(logs[1] - logs[2]))
        share = -np.expm1(2 * later - square)
        square[later == -np.inf], share[later == -np.inf] = -np.inf, 1
        variance, errors = square + np.log(share), rounding / np.abs(share)
        narrow = share < _LEAST_SHARE
        if narrow.any() and isinstance(chain, LatticeChain):
            means = np.exp(later[narrow])
            variance[narrow] = self._by_steps(chain, seen[narrow], means) - logs[0, narrow]
            noise, deviation = rounding[narrow] * means, np.exp(variance[narrow] / 2)
            errors[narrow] = noise / np.maximum(deviation, 1) + (noise / deviation) ** 2
        variance = np.logaddexp(variance, np.where(is_start, 2 * mean - total, -np.inf))
        return Estimate(np.exp((moved + variance) / 2), errors + chain.rounding)

    def unreached(self, seen: Ints) -> Bools:
        """Return the counts that no run reaches. Only in logs can that be told from underflow."""
        logs = self._chain.logs_after_step(self._sums[:1], seen, self._start)[0]
        return np.asarray((logs == -np.inf) & self._chain.has_any_range)

    @cached_property
    def _means(self) -> Floats:
        """The mean age at each node, without t = 0."""
        return np.nan_to_num((self._sums[1] / self._sums[0]).floats())

    def _by_steps(self, chain: LatticeChain, seen: Ints, means: Floats) -> Floats:
        """Return the log of the total weight times the variance, given the means of t - 1."""
        visits, ages, start = self._sums[0], self._means, self._start
        added = chain.logs_after_step([visits], chain.nodes, start, (ages, ages - 1))[0]
        before = chain.visits(chain.weights_of(added))
        last = chain.logs_after_step([visits], seen, start, (ages, means))[0]
        return np.asarray(np.logaddexp(chain.logs_after_step([before], seen)[0], last))


def age_problem(
    potential: Callable[[], Potential], start: int, seen: Ints, order: int
) -> WindowedQuestion[_AgeQuestion]:
    """Pose the mean age (order 1) or its standard deviation (2). The cases are the counts seen."""

    def compare(coarse: _AgeQuestion, fine: _AgeQuestion, cases: Ints) -> Estimate:
        values, errors = fine.at(cases)
        if np.isinf(values).any():
            raise beyond_range(f"from i={start} this age")
        earlier = coarse.at(cases).values
        never = np.isnan(values) & fine.unreached(cases) if np.isnan(values).any() else False
        errors += np.where(never, 0, differences(earlier, values, values))
        return Estimate(values, errors)

    # The weights of the paths between two counts do not change when the runs are conditioned.
    toward = Outcome.TOP if seen.max() > start else Outcome.BOTTOM
    return WindowedQuestion(
        lambda margin: age_window(potential(), start, seen, order, margin),
        lambda chain: _AgeQuestion(start, order, chain),
        compare,
        start,
        seen,
        toward,
    )
