"""The graded grids of one chain, from coarse to fine, and the equations on each."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from markovpu.numerics import _costs
from markovpu.numerics._budget import Budget
from markovpu.numerics._driver import Cost
from markovpu.numerics._passage import Outcome
from markovpu.numerics.graded._chains import LinearChain, RareChain
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.graded._nodes import Stretch, fewest_nodes
from markovpu.numerics.graded._smoothness import require_smooth
from markovpu.numerics.rows._kernel import SmoothKernel

#: Each grid's spacing on the log scale, and the detail of its truncated sums.
LEVELS = ((0.06, 0.8), (0.045, 1.0), (0.032, 1.25), (0.02, 1.6), (0.012, 2.0), (0.007, 2.5))
#: Up to this level a pair of grids takes a fraction of a second.
QUICK_LEVEL = 2


class GradedPlan:
    """The grids from 0 to `top`. Nothing is built until it is asked."""

    def __init__(
        self,
        kernel: SmoothKernel,
        top: int,
        budget: Budget,
        stretch: Stretch | None = None,
        levels: Sequence[tuple[float, float]] = LEVELS,
    ) -> None:
        self.levels = levels
        self._kernel, self._top, self._budget, self._stretch = kernel, top, budget, stretch
        self._linear: dict[int, LinearChain] = {}
        self._rare: dict[tuple[int, Outcome], RareChain] = {}
        self._stay_errors: dict[int, float] = {}

    def linear(self, level: int) -> LinearChain:
        """Return the chain on the grid of one of the `LEVELS`."""
        require_smooth(self._kernel)
        if level not in self._linear:
            # Placing the nodes is itself slow for a mixture of thousands of parts.
            self._permit(self._fewest_nodes[level])
            ratio, detail = self.levels[level]
            grid = Grid(self._kernel, ratio, self._top, stretch=self._stretch)
            self._permit(grid.size)
            self._linear[level] = LinearChain(self._kernel, grid, detail)
        return self._linear[level]

    @cached_property
    def _cost_of_a_node(self) -> tuple[float, float]:
        parts = [
            1 if part.single_component else _costs.MANY_COMPONENTS for _, part in self._kernel.parts
        ]
        return _costs.NODE_BYTES * max(parts) + _costs.KEPT_NODE_BYTES * sum(
            parts
        ), _costs.SOLVED_NODE * sum(parts)

    def _permit(self, nodes: int) -> None:
        size, seconds = self._cost_of_a_node
        single = len(self._kernel.parts) == 1
        remedy = "use a smaller N" if single else "use a distribution of M with fewer values"
        what = f"the graded method on {nodes:,} nodes"
        self._budget.require(what, remedy, nodes * size, nodes * seconds)

    def cost(self, level: int) -> Cost:
        """Return a forecast of all the work on the grid of one level, which is not built for it."""
        nodes, (size, seconds) = self._fewest_nodes[level], self._cost_of_a_node
        return Cost(nodes, nodes * size, nodes * seconds)

    @cached_property
    def _fewest_nodes(self) -> list[int]:
        return [fewest_nodes(self._top, ratio) for ratio, _ in self.levels]

    @property
    def quick_seconds(self) -> float:
        """The forecast for the finest of the grids that take a fraction of a second."""
        return self.cost(QUICK_LEVEL).seconds

    def metastability_error(self, level: int) -> float:
        """Return how far a grid and the next coarser one differ on the longest stay.

        A metastable region that neither resolves may sway any answer, while both ignore it.
        """
        if level not in self._stay_errors:
            chains = [self.linear(level - 1), self.linear(level)]
            at = np.array([chain.grid.nodes[chain.stays.argmax()] for chain in chains])
            coarse, fine = (chain.grid.read(chain.stays, at) for chain in chains)
            self._stay_errors[level] = float(np.abs(np.log(fine / coarse)).max())
        return self._stay_errors[level]

    def rare(self, level: int, outcome: Outcome) -> RareChain:
        """Return the chain on one of the grids, given that it ends at the top or the bottom."""
        if (level, outcome) not in self._rare:
            coarser = self.rare(level - 1, outcome) if level else None
            self._rare[level, outcome] = RareChain(self.linear(level), outcome, coarser)
        return self._rare[level, outcome]
