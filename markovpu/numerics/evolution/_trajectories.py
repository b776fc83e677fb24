"""Which trajectories a question on time counts, where they start, and what is read from them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._passage import Outcome
from markovpu.numerics.rows._kernel import Block

#: Takes counts of mutants, and gives a number for each.
Function = Callable[[Ints], Floats]
#: The same, from 0 to 1, for any population size. It takes that size first.
Statistic = Callable[[int, Ints], Floats]


def _certain(states: Ints) -> Floats:
    return np.zeros(len(states))


def _always(states: Ints) -> Floats:
    return np.ones(len(states))


class Trajectories(NamedTuple):
    """All trajectories, or only those with one outcome. If `stopped`, both ends absorb."""

    stopped: bool
    outcome: Outcome = Outcome.EITHER
    #: The log of the probability of the outcome.
    log_chances: Function = _certain
    #: Logs below this are given as this, since the trajectories never go where the outcome is so
    #: unlikely.
    least_log: float = -np.inf
    #: The probability itself, which is quicker to find than its log where it underflows.
    chances: Function = _always

    @property
    def conditioned(self) -> bool:
        """Whether only the trajectories with one outcome count."""
        return self.outcome is not Outcome.EITHER


ALL_STOPPED = Trajectories(stopped=True)


class Starts(NamedTuple):
    """Increasing counts. Each is a start of its own, unless `masses` makes them one start."""

    counts: Ints
    masses: Floats | None = None

    @property
    def size(self) -> int:
        """The number of starts."""
        return len(self.counts) if self.masses is None else 1

    def taken(self, which: slice) -> Starts:
        """Return some of the counts, with their masses as they are."""
        return Starts(self.counts[which], None if self.masses is None else self.masses[which])

    def combined(self, values: Floats) -> Floats:
        """Return a row for each start, given a row for each count."""
        return values if self.masses is None else (self.masses @ values)[None]

    def on(self, nodes: Ints) -> Floats:
        """Return the distribution of each start on increasing nodes, which include the counts."""
        return self._placed(len(nodes), np.searchsorted(nodes, self.counts))

    def _placed(self, size: int, places: Ints) -> Floats:
        if self.masses is None:
            return point_masses(size, places)
        return np.bincount(places, self.masses, size).astype(np.float64, copy=False)[None]

    def at(self, N: int, states: Ints | None) -> Floats:
        """Return the probabilities of increasing `states`, or of all, for each start."""
        if states is None:
            return self._placed(N + 1, self.counts)
        nodes = np.union1d(self.counts, states)
        return self.on(nodes)[:, np.searchsorted(nodes, states)]


def point_masses(size: int, places: Ints) -> Floats:
    """Return a row for each place, with all the mass there."""
    masses = np.zeros((len(places), size))
    masses[np.arange(len(places)), places] = 1
    return masses


def absorbing(block: Block, states: Ints, ends: list[int]) -> Block:
    """Return the rows of some states, with those among the `ends` made to stay put."""
    for row in np.flatnonzero(np.isin(states, ends)):
        stay = Block(int(states[row]), point_masses(len(states), np.array([row])).T)
        block.values[row] = 0
        block = block.merged(stay, np.add, 0.0)
    return block


def arrived(outcome: Outcome, N: int, states: Ints) -> Floats:
    """Return 1 at the end that an outcome names, or at both for either, and 0 elsewhere."""
    ends = {Outcome.BOTTOM: [0], Outcome.TOP: [N], Outcome.EITHER: [0, N]}[outcome]
    return np.isin(states, ends).astype(np.float64)


def polymorphic(N: int, states: Ints) -> Floats:
    """Return 1 where both types are present, and 0 at the ends."""
    return 1 - arrived(Outcome.EITHER, N, states)


def frequency(N: int, states: Ints) -> Floats:
    """Return the frequency of the mutant allele."""
    return states / N


def diversity(N: int, states: Ints) -> Floats:
    """Return the share of the pairs of individuals that differ in type."""
    return np.asarray(2 * (states / N) * ((N - states) / (N - 1)), dtype=np.float64)
