"""The states that stand for a population of each size: all of them, or the nodes of a grid.

A step between two sizes reads a function on the new grid at the counts where the nodes of the old
grid land. If those fell anywhere between the nodes, each step would add a whole error of
interpolation, about 1e-13, while genetic drift changes the function by only 1/N. A cycle of
neutral steps at N = 1e9 would then have four digits left. So all sizes have their nodes at the
same frequencies, up to the rounding of a count, and that error shrinks with the true change.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.graded._nodes import Balances, balance_points, node_scale, place
from markovpu.numerics.rows._kernel import Kernel, batches

#: The frequencies are those of a population this many times the largest, so hardly rounded.
_ENLARGED = 64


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


class GivenGrid(Grid):
    """A grid with these nodes, at these places on its scale."""

    def __init__(self, nodes: Ints, places: Floats) -> None:
        self._set_nodes(nodes, places)


class Frequencies:
    """The frequencies at which the grids of all sizes up to `largest` have their nodes.

    They are `ratio` apart in the log odds, resolve a sample of the size `sample`, and crowd round
    the balance points of the `kernels`.
    """

    def __init__(self, largest: int, kernels: Sequence[Kernel], ratio: float, sample: int) -> None:
        self._ratio, self._sample, self._whole = ratio, sample, _ENLARGED * largest
        self._balances: list[tuple[float, float]] = []
        for kernel in kernels:
            for centre, width in balance_points(kernel, ratio, kernel.N):
                centre, width = centre / kernel.N, width / kernel.N
                if all(abs(centre - c) > width or width < w / 2 for c, w in self._balances):
                    self._balances.append((centre, width))
        self._counts = place(self._whole, ratio, self._balances_among(self._whole), sample, None)[0]

    def _balances_among(self, N: int) -> Balances:
        return [(centre * N, width * N) for centre, width in self._balances]

    def grid(self, N: int) -> Grid:
        """Return the grid for a population of N."""
        # Each count is scaled from the nearer end, where it has its digits.
        low = self._counts <= self._whole // 2
        distance = np.where(low, self._counts, self._whole - self._counts) * (N / self._whole)
        rounded = np.rint(distance).astype(np.int64)
        ends = np.arange(int(1 / self._ratio) + 1)
        nodes = np.unique(np.concatenate([ends, np.where(low, rounded, N - rounded), N - ends]))
        places = node_scale(nodes[1:-1], N, self._balances_among(N), self._sample)
        return GivenGrid(nodes, np.pad(places, 1))
