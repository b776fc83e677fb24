"""The slow modes of a chain on the graded grids: they are as smooth as its absorption times."""

from __future__ import annotations

import numpy as np

from markovpu._core.types import Ints
from markovpu.numerics.graded._operator import Operator
from markovpu.numerics.graded._plan import GradedPlan
from markovpu.numerics.graded._rows import step_operator
from markovpu.numerics.rows._kernel import FULL_DEPTH, Block, Kernel
from markovpu.numerics.spectrum._dense_spectrum import Eigenvalues
from markovpu.numerics.spectrum._ends import Ends
from markovpu.numerics.spectrum._metastable import metastable_states
from markovpu.numerics.spectrum._slow_mode import Decay, Mixing, Mode, slow_modes

#: No row of a grid is cut at less than this depth.
_DEPTH = 70.0
#: The states beside an end that hold a mode with a tiny eigenvalue, and more as a check.
_NEAR_END = (24, 48)


class GridModes:
    """The chain on each of the grids, with whatever its ends do."""

    def __init__(self, plan: GradedPlan, ends: Ends) -> None:
        self._plan, self._ends = plan, ends
        self._whole: dict[int, Operator] = {}

    def _operator(self, level: int) -> Operator:
        chain = self._plan.linear(level)
        if self._ends.bottom_absorbs and self._ends.top_absorbs:
            return chain.operator
        if level not in self._whole:
            self._whole[level] = step_operator(
                chain.kernel, chain.grid, chain.detail, stopped=False
            )
        return self._whole[level]

    @property
    def has_inner_metastable_region(self) -> bool:
        """Whether a slow mode could live away from both ends."""
        chain = self._plan.linear(0)
        nodes = chain.grid.nodes[self._ends.live(chain.grid.size)]
        return len(metastable_states(*chain.kernel.moments(nodes))[0]) > 2

    def decay(self, level: int) -> Decay:
        """Return the chain on one grid, ready to give its slowest mode."""
        chain, rows = self._plan.linear(level), self._operator(level).rows
        if not self._ends.always_absorbed:
            return Mixing(chain.kernel, chain.grid.nodes, rows, _DEPTH)
        live = self._ends.live(chain.grid.size)
        return Decay(chain.kernel, chain.grid.nodes[live], rows, live.start, _DEPTH)

    def slow_modes(self, level: int, count: int) -> Eigenvalues:
        """Return up to `count` eigenvalues, from 1 down, of the nodes that do not absorb."""
        chain = self._plan.linear(level)
        live, rows = self._ends.live(chain.grid.size), self._operator(level).rows
        return slow_modes(chain.kernel, chain.grid.nodes[live], rows, live.start, count)


def mode_at_an_end(kernel: Kernel, live: slice) -> Mode:
    """Return a mode whose eigenvalue is too tiny for a grid, from the states beside each end."""
    fewer, more = (
        max(_mode_among(kernel, first, count) for first in (live.start, live.stop - count))
        for count in _NEAR_END
    )
    change = abs(np.divide(fewer.eigenvalue, more.eigenvalue) - 1)
    return more._replace(eigenvalue_error=more.eigenvalue_error + float(change))


def _mode_among(kernel: Kernel, first: int, count: int) -> Mode:
    def rows(states: Ints) -> Block:
        # One at a time, as neighbours may land millions of states apart.
        values, (low, high) = np.zeros((len(states), count)), kernel.window(states, FULL_DEPTH)
        for k in np.flatnonzero((low < first + count) & (high >= first)):
            row = kernel.rows(states[k : k + 1], FULL_DEPTH).within(first, first + count)
            values[k, row.columns - first] = row.values[0]
        return Block(first, values)

    return Decay(kernel, first + np.arange(count), rows, first, FULL_DEPTH).by_powers()
