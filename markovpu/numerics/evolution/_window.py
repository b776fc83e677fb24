"""The states that a large chain can reach in a given time, in the form quickest to follow."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markovpu._core.types import Floats, Ints, Steps
from markovpu.numerics._budget import Budget, probes
from markovpu.numerics._passage import EPSILON
from markovpu.numerics.evolution._banded import Banded, Shape
from markovpu.numerics.evolution._convolved import Convolved, Parts, convolved_plan
from markovpu.numerics.evolution._lattice import lattice, quick_seconds
from markovpu.numerics.evolution._powers import Plan, Powers, Reader, plan
from markovpu.numerics.evolution._reach import reach
from markovpu.numerics.evolution._whole_chain import point_masses
from markovpu.numerics.evolution._window_rows import MOST_ENTRIES, WindowRows
from markovpu.numerics.rows._kernel import (
    BLOCK,
    FULL_DEPTH,
    ROUNDING_DEPTH,
    Kernel,
    SmoothKernel,
)

#: Interpolated rows have an absolute error, so they serve only answers of at least this size.
_LEAST_SCALE = 1e-3
#: Every state is kept while that takes less than this many seconds.
_QUICK = 0.05
#: Seconds to put one entry of a row in its place.
_ASSEMBLING = 4e-8
#: Placing nodes looks at every state, so wider windows get none.
_WIDEST = 2 * 10**7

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
        self._depth = min(setting.depth + math.log(t), FULL_DEPTH)
        self._lattice: tuple[Ints, Floats] | None = None
        self._convolved: Parts = ()
        self._row_error = 0.0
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
            convolved, parts = convolved_plan(kernel, low, high, self._t, len(self._starts))
            if self._price(convolved) < self._price(self.plan):
                self._lattice, self._convolved, self.plan = None, parts, convolved

    def _banded_plan(self) -> Plan:
        kernel, vectors = self._kernel, len(self._starts)
        if self._lattice is None:
            size, states = self._high + 1 - self._low, probes(self._low, self._high + 1)
            firsts, lasts = kernel.window(states, self._depth)
            # A Moran row has three entries, but its powers spread as from a bell of this width.
            bell = np.sqrt(8 * self._depth * kernel.moments(states)[1])
            band = np.minimum(np.maximum(lasts - firsts + 1, bell), size)
            each = kernel.row_seconds(states, self._depth)
        else:
            nodes = self._lattice[0]
            size, states = len(nodes), nodes[probes(0, len(nodes))]
            firsts, lasts = kernel.window(states, ROUNDING_DEPTH)
            band = np.searchsorted(nodes, lasts, "right") - np.searchsorted(nodes, firsts)
            each = 2 * quick_seconds(kernel, states)
        scratch = 48 * (min(BLOCK * int((lasts - firsts).max()), MOST_ENTRIES) + size * vectors)
        shape, memory = Shape(size, float(band.mean())), self._setting.budget.max_memory
        work = plan(shape, self._t, len(self._times), vectors, max(memory - scratch, 0))
        building = size * float((each + _ASSEMBLING * band).mean())
        return Plan(work.squarings, work.size + scratch, work.seconds + building)

    @property
    def error(self) -> float:
        """An estimate of the error of what was read, against the scale."""
        # Rounding in a birth's odds acts as selection, for as long as the window holds a run.
        rounding = EPSILON * (100 + min(self._t, (self._high - self._low) / 8))
        return self.lost + rounding + self._row_error

    @cached_property
    def _rows(self) -> WindowRows:
        low, high = self._low, self._high
        nodes, weights = self._lattice or (np.arange(low, high + 1), np.ones(high + 1 - low))
        depth = None if self._convolved or self._lattice else self._depth
        return WindowRows(self._kernel, nodes, weights, self._setting.ends, depth)

    def _follow(self, times: Steps, reader: NodeReader) -> Floats:
        rows, budget = self._rows, self._setting.budget
        read, edges = reader(rows.nodes, rows.weights), np.searchsorted(rows.nodes, rows.edges)

        def watching(masses: Floats) -> Floats:
            masses = masses / masses.sum(axis=-1, keepdims=True)
            self.lost = max(self.lost, masses[..., edges].sum(axis=-1).max() / self._setting.scale)
            return read(masses)

        masses = point_masses(len(rows.nodes), np.searchsorted(rows.nodes, self._starts))
        if times[-1] == 0:
            return watching(np.repeat(masses[None], len(times), axis=0))
        if self._convolved:
            stepper = Convolved(rows, self._convolved, self._t, budget)
            self._row_error = self._t * stepper.error
            return stepper.apply(masses, times, watching)
        powers = Powers(Banded.stochastic(rows.blocks(), self._depth), budget)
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
        # The last step takes complete rows, and so lands between the nodes too.
        masses = self._follow(np.maximum(times, 1) - np.uint64(1), _unread)
        masses[times == 0] = 0
        laws = self._rows.landed(np.concatenate(masses)).reshape(len(times), len(starts), -1)
        if times[0] == 0:
            laws[0, np.arange(len(starts)), starts] = 1
        return laws

    def stationary(self) -> Floats | None:
        """Return the stationary law from a window of all states, or None if it has no lattice."""
        if self._lattice is None:
            return None
        N, (_, size, seconds) = self._kernel.N, self.plan
        what = f"the stationary law at N={N}"
        self._setting.budget.require(what, "use a smaller N", 3 * size + 32 * N, seconds)
        return self._rows.stationary()


def _unread(nodes: Ints, weights: Floats) -> Reader:
    return lambda masses: masses
