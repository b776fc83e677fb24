"""The chain in a window on a fine graded grid, for forces that are weak beside genetic drift.

Its weights have both signs, and a filter turns them into entries (see `graded._entries`).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics._driver import Declined
from markovpu.numerics._lattice import jump_parts
from markovpu.numerics._passage import Outcome
from markovpu.numerics._scaled import Scaled
from markovpu.numerics.direct._log_entries import log_entries
from markovpu.numerics.graded._chains import LinearChain, RareChain
from markovpu.numerics.graded._entries import entries
from markovpu.numerics.graded._operator import Operator
from markovpu.numerics.graded._rows import step_operator
from markovpu.numerics.rows._jump_kernel import JumpKernel
from markovpu.numerics.rows._kernel import FULL_DEPTH, Block, batches
from markovpu.numerics.windowed._reduced import ReducedChain
from markovpu.numerics.windowed._window_grid import WindowGrid, row_depth
from markovpu.numerics.windowed._windows import Window

#: A row is summed over so many counts to its deviation, and at most so many nodes apart, since the
#: filter would see a longer stride.
_SAMPLES, _STRIDE = 3.0, 4.0
#: The operator's rows lose digits where a long jump spans over so many nodes to its deviation.
_LONG_JUMP, _MOST_SPANNED = 90.0, 5.0
#: Their least depth, which holds the steps of a conditioned chain wherever a grid is chosen.
_ROW_DEPTH = 120.0
#: The masses of a conditioned step must sum to 1 within this.
_WHOLE_STEP = 1e-10


class GridChain(ReducedChain):
    """The chain on a `WindowGrid`. `detail` is as for `step_operator`."""

    def __init__(self, window: Window, ratio: float, detail: float, start: int | None) -> None:
        self._grid, self._ratio, self._detail = WindowGrid(window, ratio, start), ratio, detail
        super().__init__(window, self._grid.nodes)
        self._depth = row_depth(window, ratio)
        self._first_steps: dict[int, Floats] = {}

    @cached_property
    def _operator(self) -> Operator:
        stopped = self.window.low > 0 and self.window.high < self.kernel.N
        needed = np.zeros(self._grid.size, dtype=bool)
        needed[self._live] = ~self._crowded[self._live]
        return step_operator(
            self.kernel, self._grid, self._detail, stopped, self._depth, only=needed
        )

    @cached_property
    def _crowded(self) -> Bools:
        """Whether each row is summed here, since the nodes are too close for the operator."""
        grid, parts = self._grid, jump_parts(self.kernel)
        deviations = np.sqrt([0 * grid.nodes, *(part.moments(grid.nodes)[1] for _, part in parts)])
        return np.asarray(
            deviations.max(axis=0) > np.maximum(_MOST_SPANNED * grid.spacing, _LONG_JUMP)
        )

    def _rows_on_every(self, places: Ints) -> Block:
        crowded = self._crowded[places]
        block = self._operator.rows(places)
        if not crowded.any():
            return block
        first, summed = self._summed_rows(self._every[places[crowded]])
        rows = np.zeros((len(places), summed.shape[1]))
        rows[crowded] = summed * (first + np.arange(summed.shape[1]) != places[crowded, None])
        kept = Block(block.first, np.where(crowded[:, None], 0, block.values))
        return kept.merged(Block(first, rows), np.add, 0.0)

    def _summed_rows(self, states: Ints) -> Block:
        """Return the weights on every node one step after some nearby counts."""
        grid, nearest = self._grid, self._grid.nearest(states)
        depth = max(self._depth, _ROW_DEPTH)
        total, centred = Block(int(nearest[0]), np.zeros((len(states), 0))), 0 * grid.nodes
        for weight, part in self.kernel.parts:
            deviation = part.moments(states)[1].min() ** 0.5
            low, high = part.window(states, depth)
            first, last = grid.nearest(np.array([low.min(), high.max()]))
            # Where every count is a node, the weights are read as entries, so none is skipped.
            skipped = grid.spacing[first : last + 1].min() - 1
            stride = int(min(deviation / _SAMPLES, _STRIDE * skipped))
            if stride > 1 and isinstance(part, JumpKernel):
                counts = np.arange(low.min(), high.max() + 1, stride)
                masses = np.exp(log_entries(part, states, counts))
            else:
                block = part.rows(states, depth if deviation > _LONG_JUMP else FULL_DEPTH)
                counts, masses = block.columns, block.values
            masses = self._reweighted(states, counts, masses / masses.sum(axis=1, keepdims=True))
            total = total.merged(grid.gathered(counts, weight * masses, centred), np.add, 0.0)
        sums = total.values.sum(axis=1, keepdims=True)
        if not np.abs(sums - 1).max() < _WHOLE_STEP:
            raise Declined("given the outcome, a step is a jump that is too rare for floats")
        return Block(total.first, total.values / sums)

    def _reweighted(self, states: Ints, counts: Ints, masses: Floats) -> Floats:
        """Return the probabilities of some steps in this chain, given those in P."""
        return masses

    def _after_start(self, start: int) -> Floats:
        # The operator's own row holds only for functions that are smooth over a whole jump, and
        # the filter that reads the entries beside the start is not.
        if start not in self._first_steps:
            row, weights = self._summed_rows(np.array([start])), np.zeros(self._grid.size)
            weights[row.first : row.stop] = row.values[0]
            self._first_steps[start] = weights[self._live]
        return self._first_steps[start]

    def first_step(self, start: int) -> Scaled:
        return Scaled.of(self._after_start(start))

    def logs_after_step(
        self, weights: Sequence[Scaled], states: Ints, start: int | None = None
    ) -> Floats:
        levelled = [each.levelled() for each in weights]
        before = np.array([values for values, _ in levelled])
        exponents = np.array([[exponent] for _, exponent in levelled])
        after = np.zeros((len(before), self._grid.size))
        moved = after[:, self._live]
        for places in batches(0, self.size):
            block = self.rows(places)
            moved[:, places] += before[:, places] * (1 - block.values.sum(axis=1))
            block = block.within(0, self.size)
            moved[:, block.first : block.stop] += before[:, places] @ block.values
        if start is not None:
            moved[0] += Scaled.of(self._after_start(start), -exponents[0]).floats()
        inside = (states >= self.window.low) & (states <= self.window.high)
        values = np.zeros((len(before), len(states)))
        values[:, inside] = entries(self._grid, self._ratio, after, states[inside], detrend=True)
        return Scaled.of(np.maximum(values, 0), exponents).log()

    def log_probabilities(self, outcome: Outcome, states: Ints) -> Floats:
        return np.log(np.maximum(self._grid.read(self._exit_probabilities(outcome), states), 0))


class ConditionedGridChain(GridChain):
    """The chain given an outcome, P_ij h_j/h_i, from Newton's method for the log of h.

    It needs no nodes across a barrier, so the outcome may be as rare as exp(-1e9). The solution
    on a `coarser` grid gives the start.
    """

    def __init__(
        self,
        window: Window,
        ratio: float,
        detail: float,
        start: int,
        outcome: Outcome,
        coarser: RareChain,
    ) -> None:
        super().__init__(window, ratio, detail, start)
        if coarser.complete:
            self._rare = RareChain(LinearChain(self.kernel, self._grid, detail), outcome, coarser)
        if not (coarser.complete and self._rare.complete):
            raise Declined("Newton's method does not converge at every node")
        self._operator = self._rare.operator

    def _reweighted(self, states: Ints, counts: Ints, masses: Floats) -> Floats:
        logs = self._rare.logs.interpolated(*self._grid.reading(np.r_[states, counts]))
        changes = logs.between(slice(len(states), None), np.arange(len(states))[:, None])
        return np.exp(np.log(masses) + changes)

    def log_probabilities(self, outcome: Outcome, states: Ints) -> Floats:
        return np.zeros(len(states))
