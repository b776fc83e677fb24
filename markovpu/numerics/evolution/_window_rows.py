"""The rows of a window of states, on all of them or on the nodes of a lattice.

The first and last state of a window absorb unless they are 0 or N. So the mass that gathers there
bounds the error of leaving out the other states (the finite state projection of Munsky and
Khammash, J. Chem. Phys. 124, 044104, 2006).

Some rows are too wide to build term by term. A row of variance V has some 25 sqrt(V)
terms, each a sum of as many. An FFT would be quick, but it drowns the tails in rounding.
`log_entries` gives any entry with its relative accuracy, at a cost that does not grow with V.

The window spans the states that a trajectory can visit in the given time. With m and V the mean and
variance of a jump, a diffusion gets from a to b within t steps with a probability of about exp(-A),
where A is the least action (Freidlin and Wentzell, Random Perturbations of Dynamical Systems):

    A = max over E >= 0 of  (integral from a to b of p dx) - E t,   where  m p + V p**2 / 2 = E.

It is only a forecast, so the caller measures how much mass has left the states that it gives.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.progress import check_time, progress
from markovpu._core.types import Floats, Ints
from markovpu.numerics import _costs
from markovpu.numerics._budget import log_spaced
from markovpu.numerics._lattice import jump_parts
from markovpu.numerics._passage import EPSILON
from markovpu.numerics.direct._log_entries import mixed_log_entries
from markovpu.numerics.evolution._conditioned import ConditionedKernel
from markovpu.numerics.evolution._trajectories import absorbing, point_masses
from markovpu.numerics.graded._entries import FEW_STATES, filled
from markovpu.numerics.rows._kernel import Block, Kernel, SmoothKernel, batches

#: A lattice is trusted if its weights sum every row to 1 within this, beside its rounding.
_ROW_SUM = 2e-12
#: Nodes with less mass than this add nothing to a distribution.
_NEGLIGIBLE = 1e-26
#: Each of these, times depth / t, is an energy at which to bound the cost of a path.
_ENERGIES = np.r_[0, 2 ** np.arange(-6, 34, 0.5)][:, None]


def reachable(kernel: Kernel, start: int, t: float, depth: float) -> tuple[int, int]:
    """Return the lowest and highest state with a chance of about exp(-depth) within t steps."""
    low, high = (_furthest(kernel, start, toward, t, depth) for toward in (-1, 1))
    # One more row allows for tails that are heavier than a diffusion's.
    firsts, lasts = kernel.window(low + log_spaced(high - low), depth)
    return max(min(int(firsts.min()), low) - 1, 0), min(max(int(lasts.max()), high) + 1, kernel.N)


def _furthest(kernel: Kernel, start: int, toward: int, t: float, depth: float) -> int:
    """Return the first state in one direction at which the least action exceeds `depth`."""
    states = start + toward * log_spaced(kernel.N - start if toward > 0 else start)
    mean, variance = kernel.moments(np.clip(states, 1, kernel.N - 1))
    mean, variance = toward * mean, np.maximum(variance, 1e-100)
    energies = _ENERGIES * (depth / max(t, 1))
    momenta = (np.sqrt(mean**2 + 2 * energies * variance) - mean) / variance
    actions = np.cumsum(np.minimum(momenta[:, 1:], momenta[:, :-1]) * np.abs(np.diff(states)), 1)
    beyond = np.flatnonzero((actions - energies * t).max(axis=0) > depth)
    return int(states[beyond[0] + 1 if len(beyond) else -1])


def plain_kernel(kernel: Kernel) -> Kernel:
    """Return the chain without any conditioning."""
    return kernel.base if isinstance(kernel, ConditionedKernel) else kernel


def row_seconds(kernel: Kernel, states: Ints, depth: float, entries: Ints) -> Floats:
    """Return a rough time for so many entries of each row."""
    built, parts = kernel.row_seconds(states, depth), len(jump_parts(plain_kernel(kernel)))
    return (
        np.minimum(built, parts * (_costs.WIDE_ROW + _costs.WIDE_ROW_ENTRY * entries))
        if parts
        else built
    )


def rows_at(kernel: Kernel, states: Ints, columns: Ints, depth: float) -> Block:
    """Return the rows of nearby states at increasing columns, by the places of those.

    They are cut where the rest is below exp(-depth).
    """
    low, high = kernel.window(states, depth)
    first, stop = np.searchsorted(columns, [low.min(), high.max() + 1]).tolist()
    columns, values = columns[first:stop], np.zeros((len(states), stop - first))
    if first == stop:
        return Block(first, values)
    seconds = row_seconds(kernel, states, depth, np.array(len(columns)))
    wide = (seconds < kernel.row_seconds(states, depth)) & (states > 0) & (states < kernel.N)
    if wide.any() and isinstance(kernel, ConditionedKernel):
        values[wide] = kernel.entries(states[wide], columns)
    elif wide.any():
        assert isinstance(kernel, SmoothKernel)
        values[wide] = np.exp(mixed_log_entries(kernel, states[wide], columns))
    if not wide.all():
        block = kernel.rows(states[~wide], depth)
        held = (columns >= block.first) & (columns < block.stop)
        values[np.ix_(~wide, held)] = block.values[:, columns[held] - block.first]
    return Block(first, values)


@dataclass(frozen=True)
class WindowRows:
    """Rows on some increasing nodes, cut at `depth`. The `ends` absorb.

    With `weights` the nodes are a lattice, and each stands for its weight in states.
    """

    kernel: Kernel
    nodes: Ints
    weights: Floats | None
    ends: tuple[int, ...]
    depth: float

    @cached_property
    def edges(self) -> list[int]:
        """Those of the first and last node that gather the mass beyond the window."""
        return [edge for edge in self.nodes[[0, -1]].tolist() if edge not in (0, self.kernel.N)]

    def _stopped(self, block: Block, states: Ints) -> Block:
        return absorbing(block, states, [*self.ends, *self.edges])

    def complete(self, states: Ints) -> Block:
        """Return the rows of some states, with a column for each state."""
        low, high = self.kernel.window(states, self.depth)
        columns = np.arange(low.min(), high.max() + 1)
        rows = rows_at(self.kernel, states, columns, self.depth)
        return self._stopped(Block(int(columns[0]), rows.values), states)

    def _at(self, states: Ints, columns: Ints) -> Block:
        """Return the entries of some rows at some increasing columns, by their places there."""
        rows = rows_at(self.kernel, states, columns, self.depth)
        for row in np.flatnonzero(np.isin(states, [*self.ends, *self.edges])):
            rows.values[row] = 0
            for place in np.flatnonzero(columns == states[row]).tolist():
                rows = rows.merged(
                    Block(place, point_masses(len(states), np.array([row])).T), np.add, 0.0
                )
        return rows

    def _consecutive(self, states: Ints) -> Block:
        low, high = self.nodes[[0, -1]].tolist()
        block = self._stopped(self.kernel.rows(states, self.depth), states)
        rows = block.within(low + 1, high)
        for edge, beyond in (
            (low, block.within(0, low + 1)),
            (high, block.within(high, block.stop)),
        ):
            if beyond.values.size:
                gathered = Block(edge, beyond.values.sum(axis=1, keepdims=True))
                rows = rows.merged(gathered, np.add, 0.0) if rows.values.size else gathered
        return Block(rows.first - low, rows.values)

    def _sampled(self, states: Ints, weights: Floats) -> Block:
        rows = self._at(states, self.nodes)
        rows.values[:] *= weights[rows.first : rows.stop]
        # The part of a row beyond an edge is not sampled, so the whole row counts as lost.
        (firsts, lasts), (low, high) = self.kernel.window(states, self.depth), self.nodes[[0, -1]]
        below = (np.minimum(firsts, states) <= low) & (low in self.edges)
        above = (np.maximum(lasts, states) >= high) & (high in self.edges)
        kept = ~(below | above)
        sums = rows.values.sum(axis=1)[kept]
        if isinstance(self.kernel, ConditionedKernel):
            self.kernel.check(states[kept], sums)
        elif not (np.abs(sums - 1) <= _ROW_SUM + EPSILON * (lasts - firsts)[kept]).all():
            raise AccuracyError(f"the rows near a count of {states[0]} change too quickly")
        rows.values[~kept] = 0
        for place, lost in ((0, below), (len(self.nodes) - 1, above & ~below)):
            if lost.any():
                rows = rows.merged(Block(place, lost[:, None] * 1.0), np.add, 0.0)
        return rows

    def blocks(self) -> Iterator[Block]:
        """Yield the probabilities of a step from node to node, a block of rows at a time."""
        weights = self.weights
        if isinstance(self.kernel, ConditionedKernel):
            self.kernel.log_chances(self.nodes)  # all at once, and not block by block
        with progress(len(self.nodes), "building rows", "rows") as advance:
            for places in batches(0, len(self.nodes)):
                states = self.nodes[places]
                yield (
                    self._consecutive(states) if weights is None else self._sampled(states, weights)
                )
                advance(len(states))

    def landed(self, masses: Floats, states: Ints | None) -> Floats:
        """Return the probabilities of increasing `states`, or of all, one step after `masses`."""
        used = np.flatnonzero(masses.max(axis=0) > _NEGLIGIBLE)
        nodes, masses = self.nodes[used], masses[:, used]
        firsts, lasts = self.kernel.window(nodes, self.depth)
        firsts, lasts = np.minimum(firsts, nodes), np.maximum(lasts, nodes)

        def read(wanted: Ints) -> Floats:
            columns, which = np.unique(wanted, return_inverse=True)
            after = np.zeros((len(masses), len(columns)))
            near = np.searchsorted(columns, firsts) < np.searchsorted(columns, lasts, "right")
            if isinstance(self.kernel, ConditionedKernel):
                self.kernel.log_chances(columns)
            for these in batches(0, int(near.sum())):
                rows = np.flatnonzero(near)[these]
                block = self._at(nodes[rows], columns)
                after[:, block.first : block.stop] += masses[:, rows] @ block.values
                check_time()
            return after[:, which]

        if states is not None and len(states) <= FEW_STATES:
            return read(states)
        # Between the nodes the distribution is smooth, so most counts are interpolated.
        found = filled(read, self.nodes, states, self.kernel.N)
        return np.maximum(found, 0, out=found)
