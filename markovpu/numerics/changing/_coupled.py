"""Several environments as one chain, whose states are pairs of an environment and a count.

Its matrix has a block for each switch. In the order of the environments those blocks would make it
dense, so the states are sorted by their frequency, which a step changes little: the matrix is then
banded, and the solvers for one environment serve. A cycle is the case of one environment, whose
step is the whole period.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._elimination import Elimination
from markovpu.numerics.changing._spaces import AllStates, Space
from markovpu.numerics.changing._step_matrix import StepMatrix
from markovpu.numerics.changing._stretches import Stretch, at_the_ends
from markovpu.numerics.graded._operator import Entries, Operator
from markovpu.numerics.rows._kernel import Block, batches


class Link(NamedTuple):
    """The steps from one environment to another, with the chance of taking them from each state."""

    source: int
    target: int
    chance: Floats
    stretch: Stretch


class Coupled:
    """The chain that the links make on the spaces of all the environments."""

    def __init__(self, spaces: Sequence[Space], links: Sequence[Link]) -> None:
        self.spaces, self._links = spaces, links
        frequencies = np.concatenate([space.nodes / space.top for space in spaces])
        self.size = len(frequencies)
        self._order = np.argsort(frequencies, kind="stable")
        bounds = np.cumsum([space.size for space in spaces])[:-1]
        #: The state of the whole chain that each node of each environment is.
        self.places: list[Ints] = np.split(np.argsort(self._order), bounds)

    def joined(self, functions: Sequence[Floats]) -> Floats:
        """Return the functions on the environments as one, along their last axis."""
        return np.concatenate(functions, axis=-1)[..., self._order]

    def _rows(self, states: Ints) -> Block:
        """Return the rows of consecutive states."""
        pieces = []
        for source, target, chance, stretch in self._links:
            nodes = np.arange(*np.searchsorted(self.places[source], [states[0], states[-1] + 1]))
            if len(nodes):
                first, values = stretch.matrix.rows(nodes)
                columns = self.places[target][first : first + values.shape[1]]
                rows = self.places[source][nodes, None] - states[0]
                pieces.append(Entries(rows, columns, values * chance[nodes, None]))
        first = min(int(piece.columns[0]) for piece in pieces)
        out = np.zeros((len(states), max(int(piece.columns[-1]) for piece in pieces) + 1 - first))
        for rows, columns, values in pieces:
            out[rows, columns - first] = values
        return Block(first, out)

    def matrix(self) -> StepMatrix:
        """Return the step of the whole chain."""
        if len(self.spaces) == 1:
            return self._links[0].stretch.matrix
        depth = self._links[0].stretch.matrix.depth
        return StepMatrix(map(self._rows, batches(0, self.size)), depth, self.size)

    def _inner_entries(self) -> Iterator[Entries]:
        """Yield the rows of the inner states, with all the environments sharing their two ends."""
        ends = len(self.spaces)
        for states in batches(ends, self.size - ends):
            block = self._rows(states)
            columns = np.clip(block.columns - (ends - 1), 0, self.size - 2 * ends + 1)
            yield Entries(states[:, None] - (ends - 1), columns, block.values)

    @cached_property
    def _solver(self) -> Callable[[Floats], Floats]:
        ends = len(self.spaces)
        if all(isinstance(space, AllStates) for space in self.spaces):
            return Elimination(self._rows, ends, self.size - ends).solve
        operator = Operator(self.size - 2 * ends + 2, list(self._inner_entries()))
        return lambda source: operator.solve(np.pad(source, 1))[1:-1]

    def solve(self, sources: Sequence[Floats]) -> list[Floats]:
        """Return the mean sum of a source over a run from each node of each environment."""
        inner, sums = slice(len(self.spaces), -len(self.spaces)), np.zeros(self.size)
        source = self.joined(sources)[inner]
        if source.any():
            sums[inner] = self._solver(source)
        return [sums[places] for places in self.places]

    @cached_property
    def moments(self) -> list[Floats]:
        """The moments of first passage from each environment, laid out as in `at_the_ends`."""
        moments = [at_the_ends(space.size) for space in self.spaces]
        for order in range(3):
            # While this order is still zero between the ends, a step gives its source.
            sources = [np.zeros((2, space.size)) for space in self.spaces]
            for source, target, chance, stretch in self._links:
                sources[source] += chance * stretch.before(moments[target])[order]
            for end in range(2):
                for known, sums in zip(moments, self.solve([s[end] for s in sources]), strict=True):
                    known[order, end] += sums
        return moments
