"""The chain in a window on a lattice of counts, for forces that are strong beside genetic drift.

A step sums g_a P_ab over a, and the summand is smooth over the deviation of a jump. So a few counts
to each deviation, with the weights q of the trapezoid rule, give the whole sum to rounding; where
jumps are short, every count is kept. The matrix P_ab q_b on those counts is a Markov chain with no
negative entry. It needs no smoothness of the answer, which under strong selection has a separate
peak for each step, and it keeps the digits of the smallest entries. One more step, from the
lattice to any count, gives the entries between the nodes.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from markovpu._core.progress import check_time
from markovpu._core.types import Floats, Ints
from markovpu.numerics import _costs
from markovpu.numerics._driver import Cost, Declined
from markovpu.numerics._lattice import jump_parts, lattice
from markovpu.numerics._logs import log_sums
from markovpu.numerics._passage import EPSILON, Outcome
from markovpu.numerics._scaled import Scaled
from markovpu.numerics.direct._log_entries import mixed_log_entries
from markovpu.numerics.rows._counts import reach
from markovpu.numerics.rows._kernel import (
    BLOCK,
    FULL_DEPTH,
    Block,
    batches,
)
from markovpu.numerics.windowed._log_elimination import LogElimination, scaled_exp
from markovpu.numerics.windowed._reduced import ReducedChain
from markovpu.numerics.windowed._windows import Window

#: Nodes to a deviation of a jump, on average.
_DENSITY = 3.5
#: The trapezoid rule errs by exp(-this much less than the margin), up to a limit.
_ALIAS_SPARE, _MOST_ALIAS_DEPTH = 12.0, 100.0
#: Under strong forces the best jump across a barrier is longer than the reverse of a likely one.
#: So the reverse is lengthened by a share of itself, which is the margin over this.
_LENGTHENING = 160.0
#: In logs, rows are whole to this depth. They are whole to the depth of the window if the mean
#: change grows by over the second figure for each copy.
_LOG_DEPTH, _ABRUPT = 120.0, 0.5
#: A lattice is not laid out with more nodes than this.
_MOST_NODES = 1.5e6


def _row_depth(window: Window, margin: float, any_range: bool) -> float:
    """Return the depth to which the rows are kept whole.

    Beyond the float range only the reverse of likely jumps matters, unless selection is so strong
    that a barrier is best crossed in one or two jumps.
    """
    potential, depth = window.potential, window.depth + margin
    inside = (potential.states >= window.low) & (potential.states <= window.high)
    if any_range and np.abs(potential.restoring[inside]).max() > _ABRUPT:
        return depth
    return min(depth, FULL_DEPTH if not any_range else max(margin, _LOG_DEPTH))


class _Spans:
    """The columns that a row needs: those down to a depth, and the reverse of the likely jumps.

    A run crosses a barrier by jumps of the second kind. In floats they count only within the depth,
    as deeper ones are negligible or underflow. `table` is a fine selection of the counts.
    """

    def __init__(self, window: Window, table: Ints, margin: float, any_range: bool) -> None:
        self._kernel, self._table, self._margin = window.potential.kernel, table, margin
        self._depth, self._any_range = _row_depth(window, margin, any_range), any_range
        lows, highs = self._kernel.window(table, margin)
        self._lows = np.minimum.accumulate(lows[::-1])[::-1]
        self._highs = np.maximum.accumulate(highs)

    def __call__(self, states: Ints) -> tuple[Ints, Ints]:
        kernel, table = self._kernel, self._table
        low, high = kernel.window(states, self._depth)
        if not self._any_range:
            return low, high
        first = table[np.maximum(np.searchsorted(self._highs, states) - 1, 0)]
        last = table[np.minimum(np.searchsorted(self._lows, states, "right"), len(table) - 1)]
        shift = (self._margin / _LENGTHENING * ((first + last) / 2 - states)).astype(np.int64)
        first, last = first + np.minimum(shift, 0), last + np.maximum(shift, 0)
        if self._depth > FULL_DEPTH:
            mean, variance = kernel.moments(states)
            distance = (np.abs(mean) + reach(variance, self._depth)).astype(np.int64)
            first, last = np.minimum(first, states - distance), np.maximum(last, states + distance)
        return np.minimum(low, first.clip(0)), np.maximum(high, last.clip(0, kernel.N))


def lattice_cost(window: Window, margin: float, in_logs: bool) -> Cost:
    """Return a forecast for a `LatticeChain`, or a `LogLatticeChain`."""
    potential = window.potential
    table, parts = potential.states, jump_parts(potential.kernel)
    if not parts:
        raise Declined("the rows of a uniform M have a sharp peak, which a lattice cannot sum")
    deviation = np.sqrt(np.min([part.moments(table)[1] for _, part in parts], axis=0))
    density = np.minimum(_DENSITY / np.maximum(deviation[1:], 1e-9), 1)
    nodes = density * np.diff(np.clip(table, window.low, window.high))
    if nodes.sum() > _MOST_NODES:
        raise Declined(f"the counts that matter would need {nodes.sum():.1e} nodes")
    distance = reach(potential.variance, _row_depth(window, margin, in_logs))
    longest = np.ptp(potential.kernel.window(table, FULL_DEPTH), axis=0)
    distance = np.minimum(distance, longest) + in_logs * np.abs(potential.mean)
    count = np.r_[0, np.cumsum(density * np.diff(table))]
    low, high = (np.interp(table + side * distance, table, count) for side in (-1, 1))
    band = np.minimum(high - low, nodes.sum())[1:]
    convolved = sum(bool(part.jumps(table).loss.span.any()) for _, part in parts)
    rows = convolved * _costs.LATTICE_ROW * np.minimum(band / BLOCK, 1)
    each = (
        _costs.LATTICE_NODE
        + rows
        + _costs.LATTICE_ENTRY * len(parts) * (band + BLOCK)
        + band**2 / _costs.FLOPS
    )
    each += in_logs * (_costs.LOG_LATTICE_NODE + _costs.LOG_LATTICE_TERM * band**2 / 4)
    widest = band[nodes > 0].max(initial=0) if in_logs else band
    return Cost(int(nodes.sum()), float((nodes * (24 * widest + 3000)).sum()), float(nodes @ each))


class LatticeChain(ReducedChain):
    """The chain on a lattice, whose sums leave out about exp(-margin)."""

    def __init__(self, window: Window, margin: float) -> None:
        kernel = window.potential.kernel
        table = window.potential.states
        inside = np.r_[window.low, table[(table > window.low) & (table < window.high)], window.high]
        # The nodes go on as far as a jump from the window does, to sum the probability of leaving.
        lows, highs = _Spans(window, np.r_[0, table, kernel.N], margin, self.has_any_range)(inside)
        low, high = min(int(lows.min()), window.low), max(int(highs.max()), window.high)
        found = lattice(kernel, low, high, min(margin - _ALIAS_SPARE, _MOST_ALIAS_DEPTH))
        every, weights = found or (np.arange(low, high + 1), np.ones(high + 1 - low))
        super().__init__(window, every)
        self._log_weights = np.log(weights)
        self._spans = _Spans(window, every, margin, self.has_any_range)
        # The odds of each row are rounded, which shifts the potential by a random walk.
        self.rounding = 4 * EPSILON * float(np.linalg.norm(weights[self._live]))

    def _log_chances(self, states: Ints, columns: Ints, spans: tuple[Ints, Ints]) -> Floats:
        check_time()
        inside = (columns >= spans[0][:, None]) & (columns <= spans[1][:, None])
        return np.where(inside, mixed_log_entries(self.kernel, states, columns), -np.inf)

    def _log_rows(self, states: Ints) -> Block:
        """Return log(P_ab q_b) from some nearby counts to the nodes."""
        low, high = spans = self._spans(states)
        first, stop = np.searchsorted(self._every, [low.min(), high.max() + 1]).tolist()
        logs = self._log_chances(states, self._every[first:stop], spans)
        return Block(first, logs + self._log_weights[first:stop])

    def _rows_on_every(self, places: Ints) -> Block:
        first, logs = self._log_rows(self._every[places])
        return Block(first, np.exp(logs))

    def first_step(self, start: int) -> Scaled:
        row, logs = self._log_rows(np.array([start])), np.full(len(self._every), -np.inf)
        logs[row.first : row.stop] = row.values[0]
        return scaled_exp(logs[self._live])

    @cached_property
    def _node_spans(self) -> tuple[Ints, Ints]:
        return self._spans(self.nodes)

    def logs_after_step(
        self,
        weights: Sequence[Scaled],
        states: Ints,
        start: int | None = None,
        squared: tuple[Floats, Floats] | None = None,
    ) -> Floats:
        """Return the logs of the entries one step after each of some weights.

        With `squared`, a value for each node and one for each state, every step is also weighted
        by the square of their difference. The value at `start` is 0.
        """
        wanted, firsts, repeats = np.unique(states, return_index=True, return_inverse=True)
        logs = np.array([each.log() for each in weights])
        out = np.full((len(weights), len(wanted)), -np.inf)

        def add(places: Ints | None, sources: Ints, spans: tuple[Ints, Ints]) -> None:
            near = slice(*np.searchsorted(wanted, [spans[0].min(), spans[1].max() + 1]).tolist())
            if near.stop == near.start:
                return
            steps = self._log_chances(sources, wanted[near], spans)
            if squared is not None:
                before = 0 if places is None else squared[0][places, None]
                steps += 2 * np.log(np.abs(before - squared[1][firsts[near]]))
            landed = (
                steps if places is None else [log_sums(steps.T + row) for row in logs[:, places]]
            )
            out[: len(landed), near] = np.logaddexp(out[: len(landed), near], landed)

        low, high = self._node_spans
        for places in batches(0, self.size):
            add(places, self.nodes[places], (low[places], high[places]))
        if start is not None:
            add(None, np.array([start]), self._spans(np.array([start])))
        out[:, (wanted < self.window.low) | (wanted > self.window.high)] = -np.inf
        return out[:, repeats]

    def weights_of(self, logs: Floats) -> Scaled:
        """Return the weights of the measure whose entries at the nodes have these logs."""
        return scaled_exp(logs + self._log_weights[self._live])

    def _log_exit_probabilities(self, outcome: Outcome) -> Floats:
        return np.log(self._exit_probabilities(outcome))

    def log_probabilities(self, outcome: Outcome, states: Ints) -> Floats:
        chances, out = self._log_exit_probabilities(outcome), np.full(len(states), -np.inf)
        inside = np.flatnonzero((states >= self.window.low) & (states <= self.window.high))
        inside = inside[np.argsort(states[inside])]
        groups = np.searchsorted(self.nodes, states[inside]) // (BLOCK // 2)
        for near in np.split(inside, np.flatnonzero(np.diff(groups)) + 1) if len(inside) else ():
            rows = self._log_rows(states[near])
            out[near] = log_sums(rows.values + chances[rows.first : rows.stop])
        return out


class LogLatticeChain(LatticeChain):
    """The same chain solved in logs, for stays and jumps beyond the float range."""

    has_any_range = True

    def _log_block(self, places: Ints) -> Block:
        return self._walled(self._log_rows(self.nodes[places]))

    @cached_property
    def _log_factors(self) -> LogElimination:
        return LogElimination(self._log_block, self.size)

    def _rounded(self, logs: Floats) -> Scaled:
        """Return the weights with these logs, whose rounding grows with their size."""
        largest = float(np.abs(logs[np.isfinite(logs)]).max(initial=0))
        self.rounding = max(self.rounding, 4 * EPSILON * largest)
        return scaled_exp(logs)

    def visits(self, source: Scaled) -> Scaled:
        return self._rounded(self._log_factors.solve_left(source.log()))

    def visits_between(self, reference: int, gap: float = 0.0) -> Scaled:
        if gap:
            raise Declined("elimination in logs cannot subtract the gap")
        row = self._log_block(np.array([reference])).within(0, self.size)
        source = np.full(self.size, -np.inf)
        source[row.first : row.stop] = row.values[0]
        logs = LogElimination(self._log_block, self.size, reference).solve_left(source)
        logs[reference] = 0
        return self._rounded(logs)

    def _log_exit_probabilities(self, outcome: Outcome) -> Floats:
        factors, top = self._log_factors, outcome is Outcome.TOP
        logs = np.where((np.arange(len(self._every)) < self._live.start) != top, 0, -np.inf)
        logs[self._live] = factors.solve(factors.exits[int(top)])
        return logs
