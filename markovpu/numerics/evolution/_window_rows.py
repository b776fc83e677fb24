"""The rows of a window of states, on all of them or on the nodes of a lattice."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints
from markovpu.numerics.evolution._banded import stacked
from markovpu.numerics.evolution._lattice import quick_rows
from markovpu.numerics.evolution._whole_chain import absorbing
from markovpu.numerics.rows._kernel import BLOCK, ROUNDING_DEPTH, Block, Kernel, batches
from markovpu.numerics.spectrum._stationary import stopped_at

#: Entries of the complete rows that are built together.
MOST_ENTRIES = 2**20
#: A lattice is trusted if its weights sum every row to 1 within this.
_ROW_SUM = 1e-12
#: Nodes with less mass than this add nothing to a law.
_NEGLIGIBLE = 1e-22
#: A longer wait for the likeliest state means a second well, whose weight rests on rare jumps.
_LONGEST_RETURN = 1e25


@dataclass(frozen=True)
class WindowRows:
    """Rows on some increasing nodes, each of which stands for its weight in states.

    They are cut at `depth`, or else are `quick_rows`. The `ends` absorb, and so does a first or
    last node that is not 0 or N: the mass there is what the window has missed.
    """

    kernel: Kernel
    nodes: Ints
    weights: Floats
    ends: tuple[int, ...]
    depth: float | None

    @cached_property
    def edges(self) -> list[int]:
        """Those of the first and last node that gather the mass beyond the window."""
        return [edge for edge in self.nodes[[0, -1]].tolist() if edge not in (0, self.kernel.N)]

    def complete(self, states: Ints) -> Block:
        """Return the rows of some states, with a column for each state."""
        if self.depth is None:
            block = quick_rows(self.kernel, states)
        else:
            block = self.kernel.rows(states, self.depth)
        return absorbing(block, states, [*self.ends, *self.edges])

    def _runs(self, states: Ints) -> Iterator[slice]:
        """Yield runs of states whose complete rows are small enough to build together."""
        firsts, lasts = self.kernel.window(states, ROUNDING_DEPTH)
        first = 0
        while first < len(states):
            ahead = slice(first, first + BLOCK)
            spans = np.maximum.accumulate(lasts[ahead]) - np.minimum.accumulate(firsts[ahead])
            count = max(int((spans * np.arange(1, len(spans) + 1) <= MOST_ENTRIES).sum()), 1)
            yield slice(first, first := first + count)

    def _sampled(self, states: Ints) -> Block:
        nodes, block = self.nodes, self.complete(states)
        first = max(int(np.searchsorted(nodes, block.first, "right")) - 1, 0)
        stop = min(int(np.searchsorted(nodes, block.stop)) + 1, len(nodes))
        columns = nodes[first:stop] - block.first
        held = (columns >= 0) & (columns < block.values.shape[1])
        rows = block.values[:, np.where(held, columns, 0)] * (self.weights[first:stop] * held)
        inside = np.ones(len(states), dtype=bool)
        below, above = block.within(0, nodes[0] + 1), block.within(nodes[-1], block.stop)
        for place, beyond in ((0, below), (-1, above)):
            if nodes[place] in self.edges and beyond.values.size:
                rows[:, place] = beyond.values.sum(axis=1)
                inside &= rows[:, place] == 0
        if (np.abs(rows.sum(axis=1)[inside] - 1) > _ROW_SUM).any():
            raise AccuracyError(
                f"rows near i={states[0]} change too quickly to be interpolated; use "
                "method='direct'"
            )
        return Block(first, rows)

    def blocks(self) -> Iterator[Block]:
        """Yield the chances of a step from node to node, a block of rows at a time."""
        with progress(len(self.nodes), "building rows", "rows") as advance:
            for places in batches(0, len(self.nodes)):
                states = self.nodes[places]
                runs = self._runs(states) if self.depth is None else [slice(None)]
                yield stacked([self._sampled(states[run]) for run in runs])
                advance(len(states))

    def landed(self, masses: Floats) -> Floats:
        """Return the laws on all the states one step after some masses at the nodes."""
        laws = np.zeros((len(masses), self.kernel.N + 1))
        used = np.flatnonzero(masses.max(axis=0) > _NEGLIGIBLE)
        with progress(len(used), "filling in", "rows") as advance:
            for run in self._runs(self.nodes[used]) if len(used) else ():
                block, leaving = self.complete(self.nodes[used[run]]), masses[:, used[run]]
                there = np.flatnonzero(leaving.max(axis=1) > _NEGLIGIBLE)
                laws[there, block.first : block.stop] += leaving[there] @ block.values
                advance(len(block.values))
        return laws

    def stationary(self) -> Floats | None:
        """Return the stationary law, for nodes from 0 to N; None if it has several deep wells."""
        blocks, size = list(self.blocks()), len(self.nodes)
        rising = self.kernel.moments(self.nodes)[0] >= 0
        metastable_states = np.flatnonzero(rising & ~np.r_[rising[1:], False]).tolist()
        for reference in dict.fromkeys([*metastable_states[::-1], 0]):
            try:
                factors = stopped_at(lambda places: blocks[places[0] // BLOCK], 0, size, reference)
            except AccuracyError:
                continue
            if factors.solve(np.ones(size)).max() < _LONGEST_RETURN:
                block, first_step = blocks[reference // BLOCK], np.zeros(size)
                first_step[block.first : block.stop] = block.values[reference % BLOCK]
                stays = factors.solve_left(first_step)
                return np.asarray(self.landed(stays[None] / stays.sum())[0])
        return None
