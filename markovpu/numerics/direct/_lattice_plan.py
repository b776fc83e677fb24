"""First passage on a lattice of counts, which needs no smooth solution.

A row of standard deviation sd is summed exactly, to rounding, by about every (sd/2)-th term, and so
is its product with any solution, as that is itself a sum of rows. The counts of such a lattice form
a Markov chain of their own, of about 10 N / sqrt(M) states (the Nystrom method). Unlike the graded
grid it follows kinks, staircases and metastable regions, at a cost that grows as sqrt(N).
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from markovpu._core.types import Ints
from markovpu.numerics._barriers import Barriers
from markovpu.numerics._budget import log_spaced
from markovpu.numerics._driver import Cost, Declined, Estimate, Method
from markovpu.numerics._passage import Outcome, Quantity
from markovpu.numerics._refinement import refinements
from markovpu.numerics.direct._log_rows import LogRows
from markovpu.numerics.direct._renewal import ROW_DEPTH, Renewal
from markovpu.numerics.rows._kernel import SmoothKernel

#: The sums on each lattice are right to exp(-this), even where the solution is at its sharpest.
_ALIAS_DEPTHS = (22.0, 70.0, 280.0)
#: The work at one node for one stopping node, and its memory.
_SECONDS, _BYTES = 5e-5, 6e3
#: The nodes in the blends from one stride to the next, toward each end.
_BLEND_NODES = 400
_SHORTFALL = "rounding, or the stride of the lattice, leaves too few correct digits"


class LatticePlan:
    """The lattices for first passage to 0 or `top`. Nothing is built until it is asked."""

    def __init__(self, kernel: SmoothKernel, top: int, barriers: Barriers) -> None:
        self._kernel, self._top, self._barriers = kernel, top, barriers
        self._solvers: dict[int, Renewal] = {}

    @cached_property
    def _deviations(self) -> float:
        """The length of the range from 0 to the top, in standard deviations of a step."""
        states = log_spaced(self._top)[1:-1]
        variance = np.min([part.moments(states)[1] for _, part in self._kernel.parts], axis=0)
        return float(np.diff(states) @ np.maximum(variance[1:], 4) ** -0.5)

    def methods(self, outcome: Outcome, quantity: Quantity, wait: float) -> list[Method]:
        """Return the methods for one question; none comes before work of `wait` seconds."""

        def attempt(level: int, states: Ints) -> Estimate:
            if level not in self._solvers:
                chain = LogRows(self._kernel, self._top, _ALIAS_DEPTHS[level])
                self._solvers[level] = Renewal(chain, ROW_DEPTH)
            return self._solvers[level].estimate(outcome, quantity, states)

        def cost(level: int) -> Cost:
            if not all(part.single_component for _, part in self._kernel.parts):
                raise Declined("a lattice needs rows that are smooth at their own count")
            nodes = int(self._deviations * (_ALIAS_DEPTHS[level] / 5) ** 0.5) + _BLEND_NODES
            regions = len(self._barriers.metastable)
            stops = regions + 2 if regions else 1 + (outcome is Outcome.EITHER)
            work = nodes * stops * len(self._kernel.parts)
            return Cost(nodes, nodes * _BYTES, work * _SECONDS)

        tolerance = 5e-12 if self._kernel.N <= 1000 else 5e-10
        levels = range(len(_ALIAS_DEPTHS))
        found = refinements(
            "graded, lattice", attempt, cost, tolerance, levels, shortfall=_SHORTFALL
        )
        return [replace(method, least_seconds=wait) for method in found]
