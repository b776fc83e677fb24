"""The rows of a window of states, on all of them or on the nodes of a lattice.

The first and last state of a window absorb unless they are 0 or N. So the mass that gathers there
bounds the error of leaving out the other states (the finite state projection of Munsky and
Khammash, J. Chem. Phys. 124, 044104, 2006).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints
from markovpu.numerics.evolution._banded import stacked
from markovpu.numerics.evolution._conditioned import ConditionedKernel
from markovpu.numerics.evolution._whole_chain import absorbing
from markovpu.numerics.evolution._wide_rows import complete_rows, wide_rows_at
from markovpu.numerics.rows._kernel import BLOCK, Block, Kernel, batches

#: Entries of the complete rows that are built together.
MOST_ENTRIES = 2**20
#: Rows of a lattice that are fitted together, which spreads the overhead of NumPy.
_FITTED = 8 * BLOCK
#: A lattice is trusted if its weights sum every row to 1 within this.
_ROW_SUM = 2e-12
#: Nodes with less mass than this add nothing to a distribution.
_NEGLIGIBLE = 1e-26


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
        return self._stopped(complete_rows(self.kernel, states, self.depth), states)

    def _batches(self, states: Ints) -> Iterator[slice]:
        """Yield the slices of states whose complete rows are small enough to build together."""
        firsts, lasts = self.kernel.window(states, self.depth)
        first = 0
        while first < len(states):
            ahead = slice(first, first + BLOCK)
            spans = np.maximum.accumulate(lasts[ahead]) - np.minimum.accumulate(firsts[ahead])
            count = max(int((spans * np.arange(1, len(spans) + 1) <= MOST_ENTRIES).sum()), 1)
            yield slice(first, first := first + count)

    def _at(self, states: Ints, columns: Ints) -> Block:
        """Return the entries of some rows at some increasing columns, by their places there."""
        if (block := wide_rows_at(self.kernel, states, columns, self.depth)) is not None:
            return block
        if len(states) > 1 and (at_ends := np.isin(states[[0, -1]], [0, self.kernel.N])).any():
            cut = 1 if at_ends[0] else -1  # the row of an end is never wide
            return stacked([self._at(part, columns) for part in (states[:cut], states[cut:])])
        blocks = []
        for batch in self._batches(states):
            block = self.complete(states[batch])
            first, stop = np.searchsorted(columns, [block.first, block.stop]).tolist()
            blocks.append(Block(first, block.values[:, columns[first:stop] - block.first]))
        return stacked(blocks)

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
        elif not (np.abs(sums - 1) <= _ROW_SUM).all():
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
            for places in batches(0, len(self.nodes), BLOCK if weights is None else _FITTED):
                states = self.nodes[places]
                rows = (
                    self._consecutive(states) if weights is None else self._sampled(states, weights)
                )
                for top in range(0, len(states), BLOCK):
                    yield Block(rows.first, rows.values[top : top + BLOCK])
                advance(len(states))

    def landed(self, masses: Floats, states: Ints | None) -> Floats:
        """Return the probabilities of increasing `states`, or of all, one step after `masses`."""
        after = np.zeros((len(masses), self.kernel.N + 1 if states is None else len(states)))
        used = np.flatnonzero(masses.max(axis=0) > _NEGLIGIBLE)
        if states is not None and len(used):
            firsts, lasts = self.kernel.window(self.nodes[used], self.depth)
            firsts, lasts = (
                np.minimum(firsts, self.nodes[used]),
                np.maximum(lasts, self.nodes[used]),
            )
            used = used[np.searchsorted(states, firsts) < np.searchsorted(states, lasts, "right")]
        with progress(len(used), "filling in", "rows") as advance:
            for batch in self._batches(self.nodes[used]) if len(used) else ():
                nodes, leaving = self.nodes[used[batch]], masses[:, used[batch]]
                block = self.complete(nodes) if states is None else self._at(nodes, states)
                there = np.flatnonzero(leaving.max(axis=1) > _NEGLIGIBLE)
                after[there, block.first : block.stop] += leaving[there] @ block.values
                advance(len(nodes))
        return after
