"""The mean and spread of t under the weights (Q^t)[start, seen].

With G = (I - Q)^-1, the entries of G, G^2 and G^3 sum those weights times 1, t + 1 and
(t + 1)(t + 2)/2. One of the two states is fixed, and three solves serve all values of the other.

This is the age of De Sanctis, Krukov and de Koning (Scientific Reports 7, 11869, 2017). The entries
of G may be far below the float range, so they carry their own exponents.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._driver import Estimate
from markovpu.numerics._elimination import Elimination
from markovpu.numerics._passage import EPSILON
from markovpu.numerics._scaled import Scaled, shifted
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.rows._kernel import FULL_DEPTH, Kernel, SmoothKernel, batches

#: A difference is taken if it is at least this share of its terms.
_LEAST_SHARE = 0.02


class Ages:
    """The ages from one `fixed` start, or if not `from_fixed`, at one count that is seen.

    Arrays have an entry for each inner state, and are nan where the weights are all zero. The rows
    behind the factors have each lost up to `cut` of their mass.
    """

    def __init__(
        self, kernel: Kernel, factors: Elimination, fixed: int, from_fixed: bool, cut: float = 0.0
    ) -> None:
        self._kernel, self._factors, self._at, self._left = kernel, factors, fixed - 1, from_fixed
        self._cut = cut
        source = np.zeros(factors.size)
        source[self._at] = 1
        #: The mean number of visits, which is the sum of the weights.
        self.visits, self._intact = factors.solve_scaled(Scaled.of(source), from_fixed)
        self._counted = self._summed(np.ones(factors.size))

    def _summed(self, source: Floats) -> Floats:
        """Return the mean sum of a source over the states of a path, with both its ends."""
        weighted = Scaled.of(np.nan_to_num(source)) * self.visits
        total, intact = self._factors.solve_scaled(weighted, self._left)
        self._intact &= intact | (total.mantissa == 0)
        known = self.visits.mantissa > 0
        return np.where(known, (total / self.visits).floats(), np.nan)

    def _steps(self, blocks: Iterator[Ints]) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yield states, their neighbours one step nearer to the fixed state, and the chances."""
        for states in blocks:
            block = self._kernel.rows(states, FULL_DEPTH).within(1, self._kernel.N)
            own, nearer, values = states - 1, block.columns - 1, block.values
            if self._left:
                own, nearer, values = nearer, own, values.T
            after, before = self.visits[nearer], self.visits[own, None]
            weights = values * after.mantissa / np.maximum(before.mantissa, 0.5)
            weights = shifted(weights, after.exponent - before.exponent)
            yield own, nearer, np.where(before.mantissa > 0, weights, 0)

    @cached_property
    def _means(self) -> Floats:
        means = self._counted - 1
        if means[self._at] < _LEAST_SHARE:
            # Only a return to the fixed state gives it an age. Returns weigh the same both ways.
            row = self._kernel.rows(np.array([self._at + 1]), FULL_DEPTH).within(1, self._kernel.N)
            toward = self
            if self._left:
                toward = Ages(self._kernel, self._factors, self._at + 1, from_fixed=False)
            onward = (toward.visits[row.columns - 1] / toward.visits[[self._at]]).floats()
            lengths = np.nan_to_num(toward._counted[row.columns - 1])
            means[self._at] = row.values[0] @ (onward * lengths)
        return means

    def _estimate(self, values: Floats, errors: Floats, order: int, at: Ints) -> Estimate:
        errors = np.where(self.visits.mantissa > 0, errors + rounding_error(self._kernel.N), 0)
        if self._cut:
            # A run has this many steps to take a jump that was cut, and as many to be seen in.
            longest = self._factors.solve(np.ones(len(values))).max()
            missed = 16 * self._cut * longest**2 * (longest / values) ** order
            errors += missed / self.visits.floats()
        sound = self._intact[at]
        if not sound.all() and not isinstance(self._kernel, SmoothKernel):
            sound |= ~np.isin(at, self._linked())
        return Estimate(values[at], np.where(sound, errors[at], np.inf))

    def _linked(self) -> Ints:
        """Return the indices of the states that some path joins to the fixed one."""
        from scipy.sparse import csgraph, csr_matrix

        arrows = []
        for states in batches(1, self._kernel.N):
            block = self._kernel.rows(states, FULL_DEPTH).within(1, self._kernel.N)
            arrows.append(np.argwhere(block.values) + np.array([states[0] - 1, block.first - 1]))
        pairs = np.concatenate(arrows).T[:: 1 if self._left else -1]
        graph = csr_matrix((np.ones(pairs.shape[1]), tuple(pairs)), (self._factors.size,) * 2)
        return np.asarray(csgraph.breadth_first_order(graph, self._at, return_predecessors=False))

    def mean(self, states: Ints) -> Estimate:
        """Return the mean age, with the other end of the path at each of some states."""
        return self._estimate(self._means, np.zeros(len(self._means)), 1, states - 1)

    def std(self, states: Ints) -> Estimate:
        """Return the standard deviation of the age."""
        counted = self._counted
        share = 2 * self._summed(counted / np.nanmax(counted)) * (np.nanmax(counted) / counted)
        share = (share - 1) / counted - 1
        spread = Estimate(counted * np.sqrt(share), np.zeros(len(share)))
        if (share[states - 1] < _LEAST_SHARE).any():
            spread = Estimate(*np.where(share < _LEAST_SHARE, self._total_variance(), spread))
        return self._estimate(*spread, 2, states - 1)

    def _total_variance(self) -> Estimate:
        """Return the spread as the sum of the variances of the steps, which cannot cancel."""
        means = np.minimum(np.nan_to_num(self._means), 1e140)
        source, noise = np.zeros((2, len(means)))
        source[self._at] = means[self._at] ** 2 / self.visits[[self._at]].floats()[0]
        for own, nearer, chances in self._steps(batches(1, self._kernel.N)):
            change = np.abs(means[nearer] + 1 - means[own, None])
            rounding = 4 * EPSILON * (means[own, None] + 1)
            source[own] += (chances * change**2).sum(axis=1)
            noise[own] += (chances * rounding * (change + rounding)).sum(axis=1)
        variance = self._summed(source)
        errors = np.where(variance > 0, self._summed(noise) / variance, 0)
        return Estimate(np.sqrt(variance), errors)
