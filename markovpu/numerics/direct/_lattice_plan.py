"""First passage on a lattice of counts, which needs no smooth solution.

A row of standard deviation sd is summed exactly, to rounding, by about every (sd/2)-th term, and so
is its product with any solution, as that is itself a sum of rows. The counts of such a lattice form
a Markov chain of their own, of about 10 N / sqrt(M) states (the Nystrom method). Unlike the graded
grid it follows kinks, staircases and metastable regions, at a cost that grows as sqrt(N).
"""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics import _costs
from markovpu.numerics._barriers import Barriers, least_tilts, running_integral
from markovpu.numerics._budget import Budget, log_spaced
from markovpu.numerics._driver import Cost, Declined, Estimate, Method
from markovpu.numerics._passage import Outcome, Quantity
from markovpu.numerics._refinement import refinements
from markovpu.numerics.direct._log_rows import LogRows, row_variances
from markovpu.numerics.direct._renewal import ROW_DEPTH, WHOLE_ROW_DEPTH, Renewal
from markovpu.numerics.rows._kernel import SmoothKernel

#: The sums on each lattice are right to exp(-this), even where the solution is at its sharpest.
_ALIAS_DEPTHS = (22.0, 70.0, 280.0)
#: A row that is this many times as wide as the stride needs takes as long again.
_WIDER = 4.0
#: The nodes in the blends from one stride to the next, toward each end.
_BLEND_NODES = 400
#: A run is not expected this far below its start, both in deviations of a step and as a barrier.
_UNVISITED = 70.0
_SHORTFALL = "rounding, or the stride of the lattice, leaves too few correct digits"


class LatticePlan:
    """The lattices for first passage to 0 or `top`. Nothing is built until it is asked."""

    def __init__(self, kernel: SmoothKernel, top: int, barriers: Barriers, budget: Budget) -> None:
        self._kernel, self.top, self._barriers, self._budget = kernel, top, barriers, budget
        self._solvers: dict[tuple[int, float], Renewal] = {}

    @cached_property
    def _table(self) -> tuple[Ints, Floats, Floats]:
        """Some counts, each with its distance from 0 in deviations of a step and in barriers."""
        kernel, states = self._kernel, log_spaced(self.top)[1:-1]
        if not all(part.single_component for _, part in kernel.parts):
            raise Declined("a lattice needs rows that are smooth at their own count")
        variance = row_variances(kernel, states)
        tilts = least_tilts(kernel, kernel.reversing_tilt(states))
        deviations = running_integral(np.maximum(variance, 4) ** -0.5, states)
        return states, deviations, running_integral(tilts, states)

    @cached_property
    def _work_per_node(self) -> float:
        """The narrowest part of a mixture sets the stride, so the others have many more columns."""
        middle = np.array([self._kernel.N // 2])
        deviations = np.sqrt([part.moments(middle)[1][0] + 1 for _, part in self._kernel.parts])
        return float(np.maximum(deviations / deviations.min() / _WIDER, 1).sum())

    def _low(self, start: int) -> int:
        """Return a count that no run from `start` to the top visits."""
        # A metastable region gives countless tries at a barrier, and a function may hide one.
        if self._kernel.from_function or len(self._barriers.metastable):
            return 0
        states, deviations, barriers = self._table
        barrier, deviation = (np.interp(start, states, along) for along in (barriers, deviations))
        low = min(
            np.interp(barrier - _UNVISITED, barriers, states),
            np.interp(deviation - _UNVISITED, deviations, states),
        )
        return int(low) - 1

    def cost(self, level: int, start: int = 0, stops: int = 1) -> Cost:
        """Return the forecast for runs from `start` or more, with so many stopping nodes."""
        states, deviations, _ = self._table
        length = deviations[-1] - np.interp(self._low(start), states, deviations)
        nodes = int(length * (_ALIAS_DEPTHS[level] / 5) ** 0.5) + _BLEND_NODES
        work = nodes * self._work_per_node
        return Cost(
            nodes, work * _costs.PASSAGE_LATTICE_BYTES, work * stops * _costs.PASSAGE_LATTICE_NODE
        )

    def solver(self, level: int, start: int = 0, depth: float = ROW_DEPTH) -> Renewal:
        """Return the chain on a lattice. With a `start`, it serves only runs that reach the top."""
        known, low = self._solvers.get((level, depth)), self._low(start)
        if known is None or known.chain.low > low:
            size, memory, seconds = self.cost(level, start)
            what = f"a lattice of {size:,} counts"
            self._budget.require(what, "use a smaller N", memory, seconds)
            chain = LogRows(self._kernel, self.top, self._budget, _ALIAS_DEPTHS[level], low)
            self._solvers[level, depth] = Renewal(chain, depth)
        return self._solvers[level, depth]

    def methods(
        self, outcome: Outcome, quantity: Quantity, wait: float, tolerance: float
    ) -> list[Method]:
        """Return the methods for one question; none comes before work of `wait` seconds."""

        def attempt(depth: float, level: int, states: Ints) -> Estimate:
            return self.solver(level, 0, depth).estimate(outcome, quantity, states)

        def cost(level: int) -> Cost:
            # The runs that stop at a reference state seldom cover more of the range than once.
            twice = outcome is Outcome.EITHER or len(self._barriers.metastable) > 0
            forecast = self.cost(level, stops=1 + twice)
            if forecast.size - _BLEND_NODES > self.top:
                raise Declined("the rows are too narrow to leave out any count")
            return forecast

        depths = {"graded, lattice": ROW_DEPTH}
        if quantity == "std":
            depths["graded, lattice with whole rows"] = WHOLE_ROW_DEPTH
        methods, levels = [], range(len(_ALIAS_DEPTHS))
        for name, depth in depths.items():
            compare = partial(attempt, depth)
            methods += refinements(
                name, compare, cost, tolerance, levels, shortfall=_SHORTFALL, least_seconds=wait
            )
        return methods
