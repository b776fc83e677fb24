"""The graded method: an answer is taken where two grids agree on it, and else refined."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Ints
from markovpu.numerics._barriers import Barriers
from markovpu.numerics._budget import Budget
from markovpu.numerics._driver import Cost, Declined, Estimate, Method
from markovpu.numerics._passage import EPSILON, Outcome, Quantity, from_logs
from markovpu.numerics._refinement import HOPEFUL, SHARED_ROUNDING, refinements
from markovpu.numerics.graded._chains import LinearChain, RareChain
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.graded._marching import MarchedChain
from markovpu.numerics.graded._metastable import MetastableChain
from markovpu.numerics.graded._nodes import Stretch, fewest_nodes
from markovpu.numerics.graded._smoothness import roughness
from markovpu.numerics.rows._jump_kernel import JumpKernel
from markovpu.numerics.rows._kernel import SmoothKernel

#: Each grid's spacing on the log scale, and the detail of its truncated sums.
LEVELS = ((0.06, 0.8), (0.045, 1.0), (0.032, 1.25), (0.02, 1.6), (0.012, 2.0), (0.007, 2.5))
#: Up to this level a pair of grids takes a fraction of a second.
_QUICK_LEVEL = 2
#: Marching takes about this times the squared level, in seconds, for each power of e in N.
_MARCHING_SECONDS, _MARCHING_LEVELS = 0.08, (2, 4)
#: Grids that agree this well on the longest stay resolve every trap.
_RESOLVED = 1e-4
#: The log of the longest stay in a metastable region that the finest grids may resolve.
_DEEPEST_RESOLVED = 60.0
#: From this log of the stay on, the exit rates may give an answer, on so many levels.
_SHALLOWEST_BY_RATES, _LEVELS_BY_RATES = 20.0, 4
#: Up to this log of the stay, differences of the times to fixation keep their digits.
_LONGEST_MATCHED = 6.0
#: Up to this depth of the jumps behind a rare outcome, plain rows serve beside a target.
_GENTLE_DEPTH = 85.0
#: Where grids are compared round a node, in units of its spacing.
_LOOKS = np.linspace(-1, 1, 5)[:, None]
#: What one bell at one node costs, and the bells in a row that is an integral over them.
_BYTES_AT_WORK, _BYTES_KEPT, _SECONDS, _MANY_COMPONENTS = 2e4, 4e3, 5e-5, 20

#: Takes a level, an outcome, a quantity and some counts. It gives a probability by its log.
_Values = Callable[[int, Outcome, Quantity, Ints], Floats]


class GradedPlan:
    """The graded method for first passage to 0 or `top`. Nothing is built until it is asked."""

    def __init__(
        self,
        kernel: SmoothKernel,
        top: int,
        budget: Budget,
        stretch: Stretch | None = None,
        levels: Sequence[tuple[float, float]] = LEVELS,
    ) -> None:
        self.levels, self.barriers = levels, Barriers(kernel, top)
        self._kernel, self._top, self._budget, self._stretch = kernel, top, budget, stretch
        self.ends_at_N = top == kernel.N
        self._linear: dict[int, LinearChain] = {}
        self._rare: dict[tuple[int, Outcome], RareChain] = {}
        self._metastable: dict[int, MetastableChain] = {}
        self._stay_errors: dict[int, float] = {}
        #: The latest looks, as several questions in a row are about the same counts.
        self._looked: tuple[object, Any] = None, None
        self._marched: dict[tuple[int, Outcome], MarchedChain] = {}
        self._tolerance = 5e-12 if kernel.N <= 1000 else 1e-10

    def linear(self, level: int) -> LinearChain:
        """Return the chain on the grid of one of the `LEVELS`."""
        if self._kernel.from_function and self._roughness:
            raise self._roughness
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
        parts = [1 if part.single_component else _MANY_COMPONENTS for _, part in self._kernel.parts]
        return _BYTES_AT_WORK * max(parts) + _BYTES_KEPT * sum(parts), _SECONDS * sum(parts)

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
        return self.cost(_QUICK_LEVEL).seconds

    @cached_property
    def _roughness(self) -> AccuracyError | None:
        return roughness(self._kernel)

    def metastability_error(self, level: int) -> float:
        """Return how far a grid and the next coarser one differ on the longest stay.

        A trap that neither resolves may sway any answer while both agree to ignore it.
        """
        if level not in self._stay_errors:
            chains = [self.linear(level - 1), self.linear(level)]
            at = np.array([chain.grid.nodes[chain.stays.argmax()] for chain in chains])
            coarse, fine = (chain.grid.read(chain.stays, at) for chain in chains)
            self._stay_errors[level] = float(np.abs(np.log(fine / coarse)).max())
        return self._stay_errors[level]

    def _linear_values(self, level: int, outcome: Outcome, quantity: Quantity, at: Ints) -> Floats:
        asked: Quantity = "log" if quantity == "probability" else quantity
        if level > _QUICK_LEVEL:
            self._require_gentle_target()
        values = self.linear(level).values(outcome, asked, at)
        if outcome is not Outcome.EITHER and np.isnan(values).all():
            raise Declined("the outcome is too rare for linear equations")
        return values

    def rare(self, level: int, outcome: Outcome) -> RareChain:
        """Return the chain on one of the grids, given that it ends at the top or the bottom."""
        if (level, outcome) not in self._rare:
            coarser = self.rare(level - 1, outcome) if level else None
            self._rare[level, outcome] = RareChain(self.linear(level), outcome, coarser)
        return self._rare[level, outcome]

    def solved(self, level: int, outcome: Outcome) -> RareChain:
        """Return the same if it is solved at every node and runs stay nowhere for long."""
        if len(self.barriers.metastable) and self.barriers.deepest > _LONGEST_MATCHED:
            raise Declined("a metastable region swamps the time to fixation")
        if not self.rare(level, outcome).complete:
            raise Declined("the graded grid does not give the chance of fixation from every count")
        return self.rare(level, outcome)

    def _require_gentle_target(self) -> None:
        below = np.array([self._top - 1])
        if not self.ends_at_N and self._kernel.rare_depth(below)[0] > _GENTLE_DEPTH:
            raise Declined("runs pass the target in steps that are too long for a graded grid")

    def _rare_values(self, level: int, outcome: Outcome, quantity: Quantity, at: Ints) -> Floats:
        self._require_gentle_target()
        return self.rare(level, outcome).values(quantity, at)

    def _marched_values(self, level: int, outcome: Outcome, quantity: Quantity, at: Ints) -> Floats:
        if not (isinstance(self._kernel, JumpKernel) and self.linear(level).is_against(outcome)):
            raise Declined("it needs a fixed M, and selection against the outcome at every count")
        if (level, outcome) not in self._marched:
            rare = self.rare(level, outcome)

            def seed(states: Ints) -> Floats:
                logs, means = rare.values("log", states), rare.values("mean", states)
                return np.array([logs, means, rare.values("std", states) ** 2])

            self._marched[level, outcome] = MarchedChain(
                self._kernel, outcome.toward, seed, self.levels[level][1]
            )
        return self._marched[level, outcome].values(quantity, at)

    def methods(self, outcome: Outcome, quantity: Quantity) -> list[Method]:
        """Return the methods for one question, on ever finer pairs of grids."""

        def pairs(name: str, values: _Values) -> list[Method]:
            compare = partial(self._compare, values, outcome, quantity)
            return refinements(
                name, compare, self.cost, self._tolerance, range(1, len(self.levels))
            )

        linear = pairs("graded", self._linear_values)
        by_rates = partial(self._compare_by_rates, outcome, quantity)
        levels = range(1, _LEVELS_BY_RATES + 1)
        metastable = refinements("graded, exit rates", by_rates, self.cost, self._tolerance, levels)
        if outcome is Outcome.EITHER:
            return [*linear, *metastable]
        smooth = [*linear, *pairs("graded, Newton's method", self._rare_values), *metastable]
        if not self.ends_at_N:
            return smooth
        marching = refinements(
            "graded, marching",
            partial(self._compare, self._marched_values, outcome, quantity, smooth=False),
            lambda level: self.cost(level)._replace(
                seconds=_MARCHING_SECONDS * level**2 * np.log(self._top)
            ),
            5 * self._tolerance,
            _MARCHING_LEVELS,
        )
        return [*smooth, *marching]

    def _by_rates(self, level: int) -> MetastableChain:
        if level not in self._metastable:
            coarser, centre = self._by_rates(level - 1) if level else None, self.barriers.metastable
            self._metastable[level] = MetastableChain(self.linear(level), centre[0], coarser)
        if not self._metastable[level].is_solved:
            raise Declined("the log of the chance of an exit has kinks, which no grid follows")
        return self._metastable[level]

    def _compare_by_rates(
        self, outcome: Outcome, quantity: Quantity, level: int, states: Ints
    ) -> Estimate:
        if len(self.barriers.metastable) != 1 or self.barriers.deepest < _SHALLOWEST_BY_RATES:
            raise Declined("it needs one metastable region, in which runs stay for very long")
        self._require_gentle_target()
        coarse, fine = (self._by_rates(k) for k in (level - 1, level))
        logs = fine.logs(outcome, quantity, states)
        errors = np.abs(logs - coarse.logs(outcome, quantity, states))
        return from_logs(quantity, logs, errors + fine.neglected + 10 * SHARED_ROUNDING)

    def _compare(
        self,
        values: _Values,
        outcome: Outcome,
        quantity: Quantity,
        level: int,
        states: Ints,
        smooth: bool = True,
    ) -> Estimate:
        """Return the values on one grid, with their distance from the next coarser grid.

        If `smooth`, the error at a count is like that at the nodes round it.
        """
        unknown = np.full(len(states), np.nan)
        if self.linear(0).has_stable_point and self.barriers.deepest > _DEEPEST_RESOLVED:
            raise Declined("no grid resolves the rare exits from so stable a polymorphism")
        metastability_error = self.metastability_error(level)
        if not metastability_error < _RESOLVED:
            return Estimate(unknown, np.full(len(states), metastability_error * HOPEFUL))
        if smooth and self._looked[0] != (key := (level, states.tobytes())):
            self._looked = key, self._looks(level, states)
        looks, which = self._looked[1] if smooth else (states[None], slice(None))
        at = np.concatenate([looks.ravel(), states])
        coarse = values(level - 1, outcome, quantity, at)
        if np.isnan(coarse).all():
            return Estimate(unknown, unknown)
        fine = values(level, outcome, quantity, at)
        errors = np.abs(fine - coarse)
        if quantity != "probability":
            errors /= np.maximum(np.abs(fine), 1) if quantity == "log" else np.maximum(fine, 0)
        if quantity == "std":
            # Each step adds the rounding of 1 - P_ii to the variance, alike on both grids.
            errors += 4 * EPSILON * values(level, outcome, "mean", at) / fine**2
        around = errors[: looks.size].reshape(looks.shape).max(axis=0)[which]
        # A standard deviation, or a target short of N, has a few times the rounding.
        floor = SHARED_ROUNDING * (1 if quantity != "std" and self.ends_at_N else 4)
        found, errors = fine[looks.size :], np.maximum(around, errors[looks.size :]) + floor
        return Estimate(np.exp(found) if quantity == "probability" else found, errors)

    def _looks(self, level: int, states: Ints) -> tuple[Ints, Ints]:
        """Return columns of counts at which to compare the grids, and the column for each state.

        At one count alone, the two errors would now and then be equal by chance.
        """
        grid = self.linear(level).grid
        nodes, which = grid.nearest(states), np.zeros(1, dtype=np.int64)
        if len(states) > 1:
            nodes, which = np.unique(nodes, return_inverse=True)
        # Rounded outward: a lone state between two nodes has an error that neither of them shows.
        offsets = _LOOKS * (grid.spacing[nodes] - 1)
        looks = grid.nodes[nodes] + np.sign(offsets) * np.ceil(np.abs(offsets))
        return np.minimum(np.maximum(looks, 1), grid.top - 1).astype(np.int64), which
