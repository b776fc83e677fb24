"""The states that stand for a population of each size: all of them, or the nodes of a grid.

A step between two sizes reads a function on the new grid at the counts where the nodes of the old
grid land. If those fell anywhere between the nodes, each step would add a whole error of
interpolation, about 1e-13, while genetic drift changes the function by only 1/N. A cycle of
neutral steps at N = 1e9 would then have four digits left. So all sizes have their nodes at the
same frequencies, up to the rounding of a count, and that error shrinks with the true change.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics.graded._grid import WIDTH, Grid
from markovpu.numerics.graded._nodes import Balances, SampleSize, balance_points, node_scale, place
from markovpu.numerics.rows._kernel import Kernel, batches
from markovpu.numerics.rows._series import FACTORIALS, series_exponential

#: The frequencies are those of a population this many times the largest, so hardly rounded.
_ENLARGED = 64
#: More nodes than this to the standard deviation of a step would make its powers unstable.
_NODES_PER_DEVIATION = 8


class AllStates:
    """Every count from 0 to N, in the place of a grid."""

    def __init__(self, N: int) -> None:
        self.top, self.size, self.nodes = N, N + 1, np.arange(N + 1, dtype=np.int64)

    def read(self, values: Floats, states: Ints) -> Floats:
        """Return a function at some states, from its values along the last axis."""
        return values[..., states]

    def reading(self, states: Ints) -> tuple[Ints, Floats]:
        """Return the nodes and weights that give a function at some states, a column for each."""
        return states[None], np.ones((1, len(states)))


Space: TypeAlias = Grid | AllStates


def point_weights(space: Space, states: Ints) -> Floats:
    """Return a row w for each state, such that w . f is the value of f there."""
    index, weights = space.reading(states)
    rows = np.zeros((len(states), space.size))
    np.add.at(rows, (np.arange(len(states)), index), weights)
    return rows


def spread_over(space: Space, states: Ints, masses: Floats) -> Floats:
    """Return the row of weights that stands for masses at some states."""
    row = np.zeros(space.size)
    for at in batches(0, len(states), 4096):
        index, weights = space.reading(states[at])
        row += np.bincount(index.ravel(), (weights * masses[at]).ravel(), space.size)
    return row


def counts_per_node(grid: Space) -> Floats:
    """Return q, such that q . f is the sum of a smooth function f over all the counts."""
    from scipy.special import bernoulli

    if isinstance(grid, AllStates):
        return np.ones(grid.size)
    bounds = np.r_[0, (grid.nodes[1:] + grid.nodes[:-1]) // 2 + 1, grid.top + 1]
    lengths, orders = np.diff(bounds) * 1.0, np.arange(2, WIDTH)[:, None]
    # A count that is uniform among n has the cumulants B_m (n**m - 1)/m, with Bernoulli's B_m.
    cumulants = bernoulli(WIDTH - 1)[2:, None] * (lengths**orders - 1) / orders
    factorials = FACTORIALS[:WIDTH]
    series = series_exponential(np.pad(cumulants, ((2, 0), (0, 0))) / factorials, WIDTH - 1)
    stencils = grid.stencils(bounds[:-1], (lengths - 1) / 2)
    weights = stencils.weights(series * factorials) * lengths
    return np.bincount(stencils.members.ravel(), weights.ravel(), grid.size).astype(np.float64)


class GivenGrid(Grid):
    """A grid with these nodes, at these places on its scale."""

    def __init__(self, nodes: Ints, places: Floats) -> None:
        self._set_nodes(nodes, places)


class Frequencies:
    """The frequencies at which the grids of all sizes up to `largest` have their nodes.

    They are `ratio` apart in the log odds, resolve a sample of the size `sample`, and crowd round
    the balance points of the `kernels`. A smaller population has wider steps, so its nodes crowd
    less; only then do the frequencies differ between sizes.
    """

    def __init__(
        self, largest: int, kernels: Sequence[Kernel], ratio: float, sample: SampleSize
    ) -> None:
        self._ratio, self._sample, self._whole = ratio, sample, _ENLARGED * largest
        self._balances: list[tuple[float, float]] = []
        for kernel in kernels:
            for centre, width in balance_points(kernel, ratio, kernel.N):
                centre, width = centre / kernel.N, width / kernel.N
                if all(abs(centre - c) > width or width < w / 2 for c, w in self._balances):
                    self._balances.append((centre, width))
        self._placed: dict[tuple[tuple[float, float], ...], Ints] = {}

    def _balances_for(self, N: int) -> Balances:
        """Return the balance points, widened by powers of two so that similar sizes share them."""
        balances = []
        for centre, width in self._balances:
            least = math.sqrt(centre * (1 - centre) / N) / _NODES_PER_DEVIATION / self._ratio
            doublings = max(math.ceil(math.log2(least / width) - 0.1), 0)
            balances.append((centre, width * 2**doublings))
        return balances

    def grid(self, N: int) -> Grid:
        """Return the grid for a population of N."""
        balances, whole = tuple(self._balances_for(N)), self._whole
        if balances not in self._placed:
            nodes, _ = place(whole, self._ratio, _as_counts(balances, whole), self._sample, None)
            self._placed[balances] = nodes
        # Each count is scaled from the nearer end, where it has its digits.
        counts = self._placed[balances]
        low = counts <= whole // 2
        distance = np.where(low, counts, whole - counts) * (N / whole)
        rounded = np.rint(distance).astype(np.int64)
        ends = np.arange(int(1 / self._ratio) + 1)
        nodes = np.unique(np.concatenate([ends, np.where(low, rounded, N - rounded), N - ends]))
        places = node_scale(nodes[1:-1], N, _as_counts(balances, N), self._sample)
        return GivenGrid(nodes, np.pad(places, 1))


def _as_counts(balances: Balances, N: int) -> Balances:
    return [(centre * N, width * N) for centre, width in balances]
