"""The slow modes of a chain on the graded grids.

A right eigenvector of a slow mode is as smooth in the count as a mean absorption time is, so the
grid's operator has the same slow eigenvalues as P. A tiny eigenvalue is the exception: the grid
holds it only to an absolute error. Such a mode lives on the last few counts before an end, so those
are solved directly.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from markovpu._core.types import Ints
from markovpu.numerics._driver import Declined
from markovpu.numerics.graded._operator import Operator
from markovpu.numerics.graded._plan import GradedPlan
from markovpu.numerics.graded._rows import step_operator
from markovpu.numerics.rows._kernel import FULL_DEPTH, Block, Kernel
from markovpu.numerics.spectrum._dense_spectrum import Eigenvalues
from markovpu.numerics.spectrum._ends import Ends
from markovpu.numerics.spectrum._metastable import metastable_states
from markovpu.numerics.spectrum._slow_mode import SMALL_EIGENVALUE, Decay, Mixing, Mode, slow_modes

#: No row of a grid is cut at less than this depth.
_DEPTH = 70.0
#: The states beside an end that hold a mode with a tiny eigenvalue, and more as a check.
NEAR_END = (24, 48)
#: That mode is the slowest if its gap is within this of the gap on the grid.
_SAME_GAP = 5e-11


class GridModes:
    """The chain on each of the grids, with whatever its ends do."""

    def __init__(self, plan: GradedPlan, ends: Ends) -> None:
        self.plan, self._ends = plan, ends
        self._modes: dict[int, Mode] = {}
        self._whole: dict[int, Operator] = {}

    def _operator(self, level: int) -> Operator:
        chain = self.plan.linear(level)
        if self._ends.bottom_absorbs and self._ends.top_absorbs:
            return chain.operator
        if level not in self._whole:
            self._whole[level] = step_operator(
                chain.kernel, chain.grid, chain.detail, stopped=False
            )
        return self._whole[level]

    def mode(self, level: int) -> Mode:
        """Return the slowest mode on one grid."""
        if level not in self._modes:
            chain, rows = self.plan.linear(level), self._operator(level).rows
            live = self._ends.live(chain.grid.size)
            decay = (
                Decay(chain.kernel, chain.grid.nodes[live], rows, live.start, _DEPTH)
                if self._ends.always_absorbed
                else Mixing(chain.kernel, chain.grid.nodes, rows, _DEPTH)
            )
            mode = decay.by_inverse()
            # Grids that do not resolve a barrier may all overrate it.
            self._modes[level] = mode._replace(gap_error=np.inf) if mode.underflows else mode
        return self._modes[level]

    def small_mode(self) -> Mode:
        """Return the slowest mode if its eigenvalue is tiny, from the counts beside each end."""
        return self.end_of_small_mode()[1]

    def end_of_small_mode(self) -> tuple[bool, Mode]:
        """Return whether that mode lives beside N rather than 0, and the mode."""
        rough, chain = self.mode(1), self.plan.linear(0)
        kernel, nodes = chain.kernel, chain.grid.nodes[self._ends.live(chain.grid.size)]
        inner_regions = len(metastable_states(*kernel.moments(nodes))[0]) - 2
        if rough.eigenvalue < SMALL_EIGENVALUE and not inner_regions:
            live = self._ends.live(kernel.N + 1)
            fewer, (more, is_top) = (
                max(
                    (_mode_among(kernel, first, count), first > 1)
                    for first in (live.start, live.stop - count)
                )
                for count in NEAR_END
            )
            change = abs(fewer[0].eigenvalue - more.eigenvalue) / max(more.eigenvalue, 1e-300)
            if abs(more.gap - rough.gap) <= _SAME_GAP:
                return is_top, more._replace(eigenvalue_error=more.eigenvalue_error + float(change))
        raise Declined("the slowest mode is not one that lives on a few counts beside an end")

    def slow_modes(self, level: int, count: int) -> Eigenvalues:
        """Return up to `count` eigenvalues, from 1 down, of the nodes that do not absorb."""
        chain = self.plan.linear(level)
        live, rows = self._ends.live(chain.grid.size), self._operator(level).rows
        return slow_modes(chain.kernel, chain.grid.nodes[live], rows, live.start, count)


def rows_among(kernel: Kernel, first: int, count: int, states: Ints) -> Block:
    """Return the columns of some rows for `count` states from `first` on."""
    # One at a time, as neighbours may land millions of states apart.
    values, (low, high) = np.zeros((len(states), count)), kernel.window(states, FULL_DEPTH)
    for k in np.flatnonzero((low < first + count) & (high >= first)):
        row = kernel.rows(states[k : k + 1], FULL_DEPTH).within(first, first + count)
        values[k, row.columns - first] = row.values[0]
    return Block(first, values)


def _mode_among(kernel: Kernel, first: int, count: int) -> Mode:
    rows = partial(rows_among, kernel, first, count)
    return Decay(kernel, first + np.arange(count), rows, first, FULL_DEPTH).by_powers()
