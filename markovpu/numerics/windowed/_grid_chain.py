"""The chain in a window on a fine graded grid, for forces that are weak beside genetic drift.

The grid is the graded method's, with two more terms in its scale. Nodes crowd round the starting
count, where the mean stay has a kink. And they follow the potential, so that the entries change by
only a fraction of a power of e from node to node even across a high barrier. Polynomials then
interpolate them with their relative accuracy, however small they are.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._budget import FLOPS
from markovpu.numerics._driver import Cost, Declined
from markovpu.numerics._passage import Outcome
from markovpu.numerics._scaled import Scaled
from markovpu.numerics.graded._chains import LinearChain, RareChain
from markovpu.numerics.graded._entries import entries
from markovpu.numerics.graded._grid import SMALLEST_N, Grid
from markovpu.numerics.graded._nodes import Balances, balance_points, node_scale, place
from markovpu.numerics.graded._operator import Operator
from markovpu.numerics.graded._rows import DEPTH, step_operator
from markovpu.numerics.rows._jump_kernel import JumpKernel
from markovpu.numerics.rows._kernel import FULL_DEPTH, Block, batches
from markovpu.numerics.windowed._lattice_rows import log_chances
from markovpu.numerics.windowed._reduced import ReducedChain
from markovpu.numerics.windowed._windows import Window

#: So many powers of e in the entries count as one unit of the scale.
_POWERS_PER_UNIT = 24.0
#: The potential is summed in bins of this width on the scale, and smoothed over this deviation.
#: The filter that reads the entries needs a scale as smooth as that.
_BIN, _SMOOTHING = 0.15, 0.3
#: The potential is followed this far beyond the window, on the scale and in nodes.
_BEYOND, _SPARE_NODES = 1.5, 30
#: Nodes crowd round a start further than this from an end, over so many deviations of a jump.
_NEAR_END, _CROWD_DEVIATIONS, _LEAST_CROWD = 8, 3.0, 10.0
#: The first step is summed over every so many counts that there are this many to its deviation.
_SAMPLES = 64
#: The masses of a conditioned step must sum to 1 within this.
_WHOLE_STEP = 1e-10
#: What a node costs for each part of a mixture, and what an entry of the band costs.
_NODE_SECONDS, _ENTRY_SECONDS, _MANY_COMPONENTS = 5e-5, 1.5e-7, 20


def _crowds(window: Window, ratio: float, start: int | None) -> Balances:
    kernel = window.potential.kernel
    crowds = list(balance_points(kernel, ratio, kernel.N))
    if start is not None and min(start, kernel.N - start) > _NEAR_END:
        variance = min(part.moments(np.array([start]))[1][0] for _, part in kernel.parts)
        crowds.append((start, max(_CROWD_DEVIATIONS * variance**0.5, _LEAST_CROWD)))
    return crowds


def _potential_scale(window: Window, scale: Floats) -> Callable[[Floats], Floats]:
    """Return the smooth term that the potential adds to the plain `scale` of its table."""
    from scipy.special import ndtr

    low, high = scale[window.potential.index(np.array([window.low, window.high]))]
    edges = np.arange(low - _BEYOND, high + _BEYOND + _BIN, _BIN)
    amounts = np.diff(np.interp(edges, scale, np.r_[0, np.cumsum(window.variation)]))
    middles, amounts = edges[1:] - _BIN / 2, amounts / _POWERS_PER_UNIT
    return lambda plain: ndtr((plain[:, None] - middles) / _SMOOTHING) @ amounts


class WindowGrid(Grid):
    """A grid of spacing `ratio` that follows the potential in a window, and crowds at a start."""

    def __init__(self, window: Window, ratio: float, start: int | None) -> None:
        N, table = window.potential.kernel.N, window.potential.states
        crowds = _crowds(window, ratio, start)
        scale = node_scale(table, N, crowds, 0)
        added = _potential_scale(window, scale)
        # Outside the window there are no weights, so the nodes need not follow the scale there.
        extra, spare = added(scale), _SPARE_NODES * ratio
        low, high = extra[window.potential.index(np.array([window.low, window.high]))]
        extra, odds = np.clip(extra, low - spare, high + spare), np.log(table / (N - table))
        nodes = place(N, ratio, crowds, 0, lambda at: np.interp(at, odds, extra))[0]
        plain = node_scale(nodes[1:-1], N, crowds, 0)
        self._set_nodes(nodes, np.pad(plain + added(plain), 1))


def grid_cost(window: Window, ratio: float, start: int | None) -> Cost:
    """Return a forecast for a `GridChain`."""
    potential = window.potential
    table, kernel = potential.states, potential.kernel
    if kernel.N < SMALLEST_N:
        raise Declined("a grid would keep nearly every count")
    inside = (table[1:] > window.low) & (table[:-1] < window.high)
    steps = np.diff(node_scale(table, kernel.N, _crowds(window, ratio, start), 0))
    nodes = np.minimum(
        (steps + inside * window.variation / _POWERS_PER_UNIT) / ratio, np.diff(table)
    )
    reach = np.sqrt(2 * DEPTH * potential.variance) + np.abs(potential.mean)
    count = np.r_[0, np.cumsum(nodes)]
    band = np.interp(table + reach, table, count) - np.interp(table - reach, table, count) + 16
    parts = sum(1 if part.single_component else _MANY_COMPONENTS for _, part in kernel.parts)
    each = parts * (_NODE_SECONDS + _ENTRY_SECONDS * band[1:]) + 4 * band[1:] ** 2 / FLOPS
    size = float(count[-1])
    return Cost(int(size), size * (2e4 * min(parts, 20) + 32 * band.max()), float(nodes @ each))


class GridChain(ReducedChain):
    """The chain on a `WindowGrid`. `detail` is as for `step_operator`."""

    def __init__(self, window: Window, ratio: float, detail: float, start: int | None) -> None:
        self._grid, self._ratio, self._detail = WindowGrid(window, ratio, start), ratio, detail
        super().__init__(window, self._grid.nodes)
        self._first_steps: dict[int, Floats] = {}

    @cached_property
    def _operator(self) -> Operator:
        stopped = self.window.low > 0 and self.window.high < self.kernel.N
        return step_operator(self.kernel, self._grid, self._detail, stopped)

    def _rows_on_every(self, places: Ints) -> Block:
        return self._operator.rows(places)

    def _jump(self, start: int) -> tuple[Ints, Floats]:
        """Return counts and masses that stand for the step from `start`.

        The operator's own row would not do: it is exact only for functions that are smooth over a
        whole jump, and the filter that reads the entries beside the start is not.
        """
        at, counts, masses = np.array([start]), [], []
        for weight, part in self.kernel.parts:
            stride = int(part.moments(at)[1][0] ** 0.5 // _SAMPLES)
            if stride > 1 and isinstance(part, JumpKernel):
                low, high = part.window(at, DEPTH)
                counts.append(np.arange(low[0], high[0] + 1, stride))
                row = np.exp(log_chances(part, at, counts[-1], (low, high))[0])
            else:
                block = part.rows(at, DEPTH if stride > 1 else FULL_DEPTH)
                counts.append(block.columns)
                row = block.values[0]
            masses.append(weight * row / row.sum())
        return np.concatenate(counts), np.concatenate(masses)

    def _after_start(self, start: int) -> Floats:
        if start not in self._first_steps:
            counts, masses = self._jump(start)
            index, shares = self._grid.reading(counts)
            weights = np.bincount(index.ravel(), (shares * masses).ravel(), self._grid.size)
            self._first_steps[start] = weights[self._live].astype(np.float64)
        return self._first_steps[start]

    def first_step(self, start: int) -> Scaled:
        return Scaled.of(self._after_start(start))

    @cached_property
    def _blocks(self) -> list[tuple[Ints, Block, Floats]]:
        """The rows within the window, with the probability of leaving each node."""
        blocks = ((places, self.rows(places)) for places in batches(0, self.size))
        return [(at, rows.within(0, self.size), rows.values.sum(axis=1)) for at, rows in blocks]

    def log_entries(
        self, weights: Sequence[Scaled], states: Ints, start: int | None = None
    ) -> Floats:
        levelled = [each.levelled() for each in weights]
        before = np.array([values for values, _ in levelled])
        exponents = np.array([[exponent] for _, exponent in levelled])
        after = np.zeros((len(before), self._grid.size))
        moved = after[:, self._live]
        for places, block, leaving in self._blocks:
            moved[:, places] += before[:, places] * (1 - leaving)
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

    def _jump(self, start: int) -> tuple[Ints, Floats]:
        counts, masses = super()._jump(start)
        logs = self._rare.logs.interpolated(*self._grid.reading(np.r_[start, counts]))
        masses = np.exp(np.log(masses) + logs.between(slice(1, None), 0))
        if not abs(masses.sum() - 1) < _WHOLE_STEP:
            raise Declined("given the outcome, the first step is a jump too rare for floats")
        return counts, masses / masses.sum()

    def log_probabilities(self, outcome: Outcome, states: Ints) -> Floats:
        return np.zeros(len(states))
