"""Powers of the whole transition matrix P, with every entry that a float can hold.

The distribution after t steps is pi_0 P**t, and the mean of a function f is P**t f. An expansion in
eigenvectors would cancel. Here only non-negative numbers are multiplied and added, so each result
keeps its relative accuracy however small it is.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints, Steps
from markovpu.numerics._budget import Budget
from markovpu.numerics._driver import Estimate
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.evolution._banded import Banded
from markovpu.numerics.evolution._powers import Powers, Reader
from markovpu.numerics.evolution._quantiles import beyond_range, crossing_times
from markovpu.numerics.evolution._runs import point_masses
from markovpu.numerics.rows._kernel import FULL_DEPTH, Block, Kernel, batches

#: The search for a quantile ends here, near the largest float.
_LONGEST = 1e307


def absorbing(block: Block, states: Ints, ends: list[int]) -> Block:
    """Return the rows of some states, with those among the `ends` made to stay put."""
    for row in np.flatnonzero(np.isin(states, ends)):
        stay = Block(int(states[row]), point_masses(len(states), np.array([row])).T)
        block.values[row] = 0
        block = block.merged(stay, np.add, 0.0)
    return block


class WholeChain:
    """The chain on all its states. If `stopped`, runs end on reaching 0 or N.

    Answers have the starts along their first axis, and an error for each start.
    """

    def __init__(self, kernel: Kernel, budget: Budget, stopped: bool) -> None:
        self._kernel, self._budget, self._size = kernel, budget, kernel.N + 1
        self._ends = [0, kernel.N] if stopped else []

    @cached_property
    def matrix(self) -> Banded:
        """The transition matrix."""
        self._budget.require(
            f"following the chain in time at N={self._kernel.N}",
            "use a smaller N",
            24.0 * self._size**2,
        )
        blocks = []
        with progress(self._size, "building rows", "states") as advance:
            for states in batches(0, self._size):
                blocks.append(absorbing(self._kernel.rows(states, FULL_DEPTH), states, self._ends))
                advance(len(states))
        return Banded.stochastic(blocks, FULL_DEPTH)

    @cached_property
    def _powers(self) -> Powers:
        return Powers(self.matrix, self._budget)

    def forward(self, times: Steps, masses: Floats, read: Reader) -> Estimate:
        """Return what `read` makes of the distribution at each time, from each row of `masses`."""
        return self._estimate(self._powers.apply(masses, times, read).swapaxes(0, 1))

    def means(self, function: Floats, times: Steps, starts: Ints) -> Estimate:
        """Return the mean at each time of a function of the state, with values from 0 to 1."""
        means = self._powers.apply(function[None], times, lambda f: f[:, 0, starts], backward=True)
        return self._estimate(means.T)

    def crossing_times(self, arrived: Floats, levels: Floats, starts: Ints) -> Estimate:
        """Return when the mean of `arrived`, which is 0 or 1, reaches each level."""
        masses, powers = point_masses(self._size, starts), self._powers
        times = crossing_times(powers, masses, levels, arrived, 1 - arrived, _LONGEST, self._budget)
        for start, level in np.argwhere(np.isnan(times))[:1]:
            raise beyond_range(starts[start], levels[level])
        return Estimate(times, np.full(len(starts), rounding_error(self._size)))

    def _estimate(self, values: Floats) -> Estimate:
        # A value of exp(-k) magnifies k times the rounding of a rate, to which each state adds.
        rarity = -math.log(max(values.min(initial=1, where=values > 0), 1e-300))
        error = rounding_error(self._size) * (1 + rarity / 20)
        return Estimate(values, np.full(len(values), error))
