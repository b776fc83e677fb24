"""The states that a large chain can reach in a given time, in the form that is quickest to follow.

An edge of the window that is not 0 or N absorbs, so the mass that the window misses is known.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from markovpu._errors import AccuracyError
from markovpu._progress import progress
from markovpu._types import Floats, Ints, Steps
from markovpu.numerics._banded import Banded, Shape, stacked
from markovpu.numerics._budget import Budget, probes
from markovpu.numerics._convolved import Convolved, convolved_plan
from markovpu.numerics._kernel import (
    BLOCK,
    FULL_DEPTH,
    ROUNDING_DEPTH,
    Block,
    Kernel,
    SmoothKernel,
    batches,
)
from markovpu.numerics._lattice import lattice, quick_rows, quick_seconds
from markovpu.numerics._passage import EPSILON
from markovpu.numerics._powers import Plan, Powers, Reader, plan
from markovpu.numerics._reach import reach
from markovpu.numerics._stationary import pinned
from markovpu.numerics._whole_chain import absorbing, point_masses

#: Interpolated rows have an absolute error, so they serve only answers of at least this size.
_LEAST_SCALE = 1e-3
#: A lattice is trusted if its weights sum every row to 1 within this.
_ROW_SUM = 1e-12
#: Every state is kept while that takes less than this many seconds.
_QUICK = 0.05
#: Placing nodes looks at every state, so wider windows get none.
_WIDEST = 2 * 10**7
#: Entries of the complete rows that are built together.
_MOST_ENTRIES = 2**20
#: Nodes with less mass than this add nothing to a law.
_NEGLIGIBLE = 1e-22
#: A longer wait for the likeliest state means a second well, whose weight rests on rare jumps.
_LONGEST_RETURN = 1e25

#: Gives the reader for masses at some nodes, each of which stands for its weight in states.
NodeReader = Callable[[Ints, Floats], Reader]


@dataclass(frozen=True)
class Setting:
    """What a question asks of a window. Errors count against `scale`, the size of its answers.

    Runs stop at the `ends`, and the window must hold the states in `kept`.
    """

    kernel: Kernel
    budget: Budget
    interpolate: bool
    ends: tuple[int, ...] = ()
    scale: float = 1.0
    kept: tuple[int, ...] = ()

    @property
    def depth(self) -> float:
        """Chances below exp(-depth) do not matter."""
        return ROUNDING_DEPTH - math.log(self.scale)


class Window:
    """The window for increasing times and starts. A `margin` above 1 widens it."""

    def __init__(self, setting: Setting, times: Steps, starts: Ints, margin: int = 1) -> None:
        self._setting, self._times, self._starts = setting, times, starts
        kernel, t = self._kernel, self._t = setting.kernel, max(int(times[-1]), 1)
        bounds = list(setting.kept)
        for start in {int(starts[0]), int(starts[-1])}:
            bounds += reach(kernel, start, margin * t, margin**0.5 * setting.depth)
        self._low, self._high = min(bounds), max(bounds)
        self._edges = [edge for edge in (self._low, self._high) if edge not in (0, kernel.N)]
        self._depth = min(setting.depth + math.log(t), FULL_DEPTH)
        self._lattice: tuple[Ints, Floats] | None = None
        self._convolved, self._row_error = False, 0.0
        #: The largest mass that has reached an edge, against the scale.
        self.lost = 0.0
        self.plan = self._banded_plan()
        if (
            setting.interpolate
            and setting.scale >= _LEAST_SCALE
            and self._price(self.plan) > _QUICK
        ):
            self._choose_interpolation()

    def _price(self, work: Plan) -> float:
        return work.seconds * (1 if work.size <= self._setting.budget.max_memory else 1e30)

    def _choose_interpolation(self) -> None:
        kernel, low, high = self._kernel, self._low, self._high
        if high - low > _WIDEST or not isinstance(kernel, SmoothKernel):
            return
        if found := lattice(kernel, low, high):
            # The starts need rows but take no share of a sum; each edge gathers all beyond it.
            nodes = np.union1d(found[0], np.r_[self._starts, low, high])
            weights = np.zeros(len(nodes))
            weights[np.searchsorted(nodes, found[0])], weights[[0, -1]] = found[1], 1
            self._lattice = nodes, weights
            self.plan = self._banded_plan()
        if not kernel.from_function:
            convolved = convolved_plan(kernel, low, high, self._t, len(self._starts))
            if self._price(convolved) < self._price(self.plan):
                self._lattice, self._convolved, self.plan = None, True, convolved

    def _banded_plan(self) -> Plan:
        kernel, vectors = self._kernel, len(self._starts)
        if self._lattice is None:
            size, states = self._high + 1 - self._low, probes(self._low, self._high + 1)
            firsts, lasts = kernel.window(states, self._depth)
            band, each = lasts - firsts + 1, kernel.row_seconds(states, self._depth)
        else:
            nodes = self._lattice[0]
            size, states = len(nodes), nodes[probes(0, len(nodes))]
            firsts, lasts = kernel.window(states, ROUNDING_DEPTH)
            band = np.searchsorted(nodes, lasts, "right") - np.searchsorted(nodes, firsts)
            each = 2 * quick_seconds(kernel, states)
        shape, memory = Shape(size, float(band.mean())), self._setting.budget.max_memory
        work = plan(shape, self._t, len(self._times), vectors, memory)
        scratch = 48 * (min(BLOCK * float((lasts - firsts).max()), _MOST_ENTRIES) + size * vectors)
        return Plan(work.squarings, work.size + scratch, work.seconds + size * float(each.mean()))

    @property
    def error(self) -> float:
        """An estimate of the error of what was read, against the scale."""
        # Rounding in a birth's odds acts as selection, for as long as the window holds a run.
        rounding = EPSILON * (100 + min(self._t, (self._high - self._low) / 8))
        return self.lost + rounding + self._row_error

    def _rows(self, states: Ints) -> Block:
        if self._convolved or self._lattice is not None:
            block = quick_rows(self._kernel, states)
        else:
            block = self._kernel.rows(states, self._depth)
        return absorbing(block, states, [*self._setting.ends, *self._edges])

    def _in_batches(self, states: Ints) -> Iterator[slice]:
        """Yield runs of states whose complete rows are small enough to build together."""
        firsts, lasts = self._kernel.window(states, ROUNDING_DEPTH)
        first = 0
        while first < len(states):
            ahead = slice(first, first + BLOCK)
            spans = np.maximum.accumulate(lasts[ahead]) - np.minimum.accumulate(firsts[ahead])
            count = max(int((spans * np.arange(1, len(spans) + 1) <= _MOST_ENTRIES).sum()), 1)
            yield slice(first, first := first + count)

    def _sampled(self, states: Ints, nodes: Ints, weights: Floats) -> Block:
        """Return the chances of going from some states to each node."""
        block, inside = self._rows(states), np.ones(len(states), dtype=bool)
        first = max(int(np.searchsorted(nodes, block.first, "right")) - 1, 0)
        stop = min(int(np.searchsorted(nodes, block.stop)) + 1, len(nodes))
        at = nodes[first:stop] - block.first
        held = (at >= 0) & (at < block.values.shape[1])
        rows = block.values[:, np.where(held, at, 0)] * (weights[first:stop] * held)
        for place, edge, beyond in (
            (0, self._low, block.within(block.first, self._low + 1)),
            (-1, self._high, block.within(self._high, block.stop)),
        ):
            if edge in self._edges and beyond.values.size:
                rows[:, place] = beyond.values.sum(axis=1)
                inside &= rows[:, place] == 0
        if (np.abs(rows.sum(axis=1)[inside] - 1) > _ROW_SUM).any():
            raise AccuracyError(
                f"rows near i={states[0]} change too quickly to be interpolated; use "
                "method='direct'"
            )
        return Block(first, rows)

    def _matrix(self, nodes: Ints, weights: Floats) -> Iterator[Block]:
        with progress(len(nodes), "building rows", "rows") as advance:
            for places in batches(0, len(nodes)):
                states = nodes[places]
                runs = [slice(None)] if self._lattice is None else self._in_batches(states)
                yield stacked([self._sampled(states[run], nodes, weights) for run in runs])
                advance(len(states))

    def _follow(self, times: Steps, reader: NodeReader) -> Floats:
        kernel, budget, low, high = self._kernel, self._setting.budget, self._low, self._high
        nodes, weights = self._lattice or (np.arange(low, high + 1), np.ones(high + 1 - low))
        read, edges = reader(nodes, weights), np.searchsorted(nodes, self._edges)

        def watching(masses: Floats) -> Floats:
            masses = masses / masses.sum(axis=-1, keepdims=True)
            self.lost = max(self.lost, masses[..., edges].sum(axis=-1).max() / self._setting.scale)
            return read(masses)

        masses = point_masses(len(nodes), np.searchsorted(nodes, self._starts))
        if self._convolved:
            assert isinstance(kernel, SmoothKernel)
            stepper = Convolved(kernel, self._rows, low, high, self._t, budget)
            self._row_error = self._t * stepper.error
            return stepper.apply(masses, times, watching)
        powers = Powers(Banded.stochastic(self._matrix(nodes, weights), self._depth), budget)
        return powers.apply(masses, times, watching, "use a smaller t or N")

    def read(self, reader: NodeReader) -> Floats:
        """Return what the reader makes of the law at each time and from each start."""
        return self._follow(self._times, reader)

    def laws(self) -> Floats:
        """Return the law on all the states, at each time and from each start."""
        times, starts = self._times, self._starts
        if self._lattice is None:
            laws = np.zeros((len(times), len(starts), self._kernel.N + 1))
            laws[..., self._low : self._high + 1] = self.read(_unread)
            return laws
        masses = self._follow(np.maximum(times, 1) - np.uint64(1), _unread)
        masses[times == 0] = 0
        laws = self._landed(masses.reshape(-1, masses.shape[-1])).reshape(*masses.shape[:2], -1)
        if times[0] == 0:
            laws[0, np.arange(len(starts)), starts] = 1
        return laws

    def _landed(self, masses: Floats) -> Floats:
        """Take one more step with complete rows, which land between the nodes too."""
        assert self._lattice is not None
        laws = np.zeros((len(masses), self._kernel.N + 1))
        used = np.flatnonzero(masses.max(axis=0) > _NEGLIGIBLE)
        states = self._lattice[0][used]
        with progress(len(used), "filling in", "rows") as advance:
            for run in self._in_batches(states) if len(used) else ():
                block, weights = self._rows(states[run]), masses[:, used[run]]
                there = np.flatnonzero(weights.max(axis=1) > _NEGLIGIBLE)
                laws[there, block.first : block.stop] += weights[there] @ block.values
                advance(len(block.values))
        return laws

    def stationary(self) -> Floats | None:
        """Return the stationary law from a lattice over all the states, or None if it has none."""
        if self._lattice is None:
            return None
        (nodes, weights), N = self._lattice, self._kernel.N
        self._setting.budget.require(
            f"the stationary law at N={N}",
            "use a smaller N",
            3 * self.plan.size + 8 * N,
            self.plan[2],
        )
        blocks = list(self._matrix(nodes, weights))
        rising = self._kernel.moments(nodes)[0] >= 0
        wells = np.flatnonzero(rising & ~np.r_[rising[1:], False]).tolist()
        # An end may hold the law as well, where mutation is too rare to show in the drift.
        for pin in dict.fromkeys([*wells[::-1], 0, len(nodes) - 1]):
            try:
                factors = pinned(lambda places: blocks[places[0] // BLOCK], len(nodes), pin)
            except AccuracyError:
                continue
            if factors.solve(np.ones(len(nodes))).max() < _LONGEST_RETURN:
                block, first_step = blocks[pin // BLOCK], np.zeros(len(nodes))
                first_step[block.first : block.stop] = block.values[pin % BLOCK]
                stays = factors.solve_left(first_step)
                return np.asarray(self._landed(stays[None] / stays.sum())[0])
        return None


def _unread(nodes: Ints, weights: Floats) -> Reader:
    return lambda masses: masses
