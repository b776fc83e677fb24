"""The methods for first passage on the graded grids.

Each computes its answer on one grid and on the next coarser one, and gives the difference as its
error. In the order in which they are tried on each pair of grids, they are linear equations,
Newton's method for a rare outcome, and the exit rates of a metastable region. Marching is slow, and
comes after all the grids.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics import _costs
from markovpu.numerics._barriers import Barriers
from markovpu.numerics._driver import Cost, Declined, Estimate, Method
from markovpu.numerics._passage import EPSILON, Outcome, Quantity, from_logs
from markovpu.numerics._refinement import (
    HOPEFUL,
    SHARED_ROUNDING,
    Comparison,
    differences,
    refinements,
)
from markovpu.numerics.graded._marching import MarchedChain
from markovpu.numerics.graded._metastable import MetastableChain
from markovpu.numerics.graded._plan import QUICK_LEVEL, GradedPlan
from markovpu.numerics.rows._jump_kernel import JumpKernel
from markovpu.numerics.rows._kernel import FULL_DEPTH, SmoothKernel

#: The grids on which marching is tried.
_MARCHING_LEVELS = (2, 4)
#: Grids that agree this well on the longest stay resolve every metastable region.
_RESOLVED = 1e-4
#: The log of the longest stay in a metastable region that the finest grids may resolve.
_DEEPEST_RESOLVED = 60.0
#: From this log of the stay on, the exit rates may give an answer, on these levels.
_SHALLOWEST_BY_RATES, _LEVELS_BY_RATES = 20.0, range(1, 5)
#: With more new mutants than this in a step from an end, a run gets there in a few long jumps.
_MOST_MUTANTS = 25.0
_KINKS = "the log of the chance of an exit has kinks, which no grid follows"
#: Up to this depth of the jumps behind a rare outcome, plain rows serve beside a target.
_GENTLE_DEPTH = 85.0
#: They also do if the whole row spans no more counts than this, as in the Moran model.
_SHORT_ROW = 2
#: Where grids are compared round a node, in units of its spacing.
_LOOKS = np.linspace(-1, 1, 5)[:, None]

#: Takes a level, an outcome, a quantity and some counts. It gives a probability by its log.
_Values = Callable[[int, Outcome, Quantity, Ints], Floats]


class GradedMethods:
    """First passage to 0 or `top`, on the grids of a `plan`."""

    def __init__(
        self, kernel: SmoothKernel, top: int, plan: GradedPlan, barriers: Barriers
    ) -> None:
        self._kernel, self._top, self._plan, self._barriers = kernel, top, plan, barriers
        self._ends_at_N, self._tolerance = top == kernel.N, 5e-12 if kernel.N <= 1000 else 1e-10
        self._metastable: dict[int, MetastableChain] = {}
        self._marched: dict[tuple[int, Outcome], MarchedChain] = {}
        #: The latest looks, as several questions in a row are about the same counts.
        self._looked: tuple[object, Any] = None, None

    def methods(self, outcome: Outcome, quantity: Quantity) -> list[Method]:
        """Return the methods for one question, on ever finer pairs of grids."""
        cost, tolerance, levels = self._plan.cost, self._tolerance, range(1, len(self._plan.levels))

        def slower(level: int) -> Cost:
            """Return the forecast for Newton's method, which keeps its turn on the quick grids."""
            size, memory, seconds = cost(level)
            return Cost(
                size, memory, seconds * (_costs.NEWTON_ON_GRID if level > QUICK_LEVEL else 1)
            )

        def comparing(values: _Values, smooth: bool = True) -> Comparison:
            return partial(self._compare, values, outcome, quantity, smooth=smooth)

        found = refinements("graded", comparing(self._linear_values), cost, tolerance, levels)
        if outcome is not Outcome.EITHER:
            newton = comparing(self._rare_values)
            found += refinements("graded, Newton's method", newton, slower, tolerance, levels)
        by_rates = partial(self._compare_by_rates, outcome, quantity)
        found += refinements(
            "graded, exit rates", by_rates, self._rates_cost, tolerance, _LEVELS_BY_RATES
        )
        if outcome is not Outcome.EITHER and self._ends_at_N:
            marching, name = comparing(self._marched_values, smooth=False), "graded, marching"
            found += refinements(
                name, marching, self._marching_cost, 5 * tolerance, _MARCHING_LEVELS
            )
        return found

    def _rates_cost(self, level: int) -> Cost:
        size, memory, seconds = self._plan.cost(level)
        return Cost(size, memory, seconds * _costs.EXIT_RATES)

    def _marching_cost(self, level: int) -> Cost:
        size, memory, _ = self._plan.cost(level)
        return Cost(size, memory, _costs.MARCHING * level**2 * math.log(self._top))

    def _linear_values(self, level: int, outcome: Outcome, quantity: Quantity, at: Ints) -> Floats:
        asked: Quantity = "log" if quantity == "probability" else quantity
        if level > QUICK_LEVEL:
            self._require_gentle_target()
        values = self._plan.linear(level).values(outcome, asked, at)
        if outcome is not Outcome.EITHER and np.isnan(values).all():
            raise Declined("the outcome is too rare for linear equations")
        return values

    def _require_gentle_target(self) -> None:
        kernel, below = self._kernel, np.array([self._top - 1])
        if self._ends_at_N or kernel.rare_depth(below)[0] <= _GENTLE_DEPTH:
            return
        if np.ptp(kernel.window(below, FULL_DEPTH)) > _SHORT_ROW:
            raise Declined("runs pass the target in steps that are too long for a graded grid")

    def _rare_values(self, level: int, outcome: Outcome, quantity: Quantity, at: Ints) -> Floats:
        self._require_gentle_target()
        return self._plan.rare(level, outcome).values(quantity, at)

    def _marched_values(self, level: int, outcome: Outcome, quantity: Quantity, at: Ints) -> Floats:
        if not (
            isinstance(self._kernel, JumpKernel) and self._plan.linear(level).is_against(outcome)
        ):
            raise Declined("it needs a fixed M, and selection against the outcome at every count")
        if (level, outcome) not in self._marched:
            rare = self._plan.rare(level, outcome)

            def seed(states: Ints) -> Floats:
                logs, means = rare.values("log", states), rare.values("mean", states)
                return np.array([logs, means, rare.values("std", states) ** 2])

            self._marched[level, outcome] = MarchedChain(
                self._kernel, outcome.toward, seed, self._plan.levels[level][1]
            )
        return self._marched[level, outcome].values(quantity, at)

    def _by_rates(self, level: int) -> MetastableChain:
        if level not in self._metastable:
            coarser, centre = (
                self._by_rates(level - 1) if level else None,
                self._barriers.metastable,
            )
            self._metastable[level] = MetastableChain(self._plan.linear(level), centre[0], coarser)
        if not self._metastable[level].is_solved:
            raise Declined(_KINKS)
        return self._metastable[level]

    def _compare_by_rates(
        self, outcome: Outcome, quantity: Quantity, level: int, states: Ints
    ) -> Estimate:
        if len(self._barriers.metastable) != 1 or self._barriers.deepest < _SHALLOWEST_BY_RATES:
            raise Declined("it needs one metastable region, in which runs stay for very long")
        self._require_gentle_target()
        ends = np.array([0, self._top] if self._ends_at_N else [0])
        if np.abs(self._kernel.moments(ends)[0]).max() > _MOST_MUTANTS:
            raise Declined(_KINKS)
        coarse, fine = (self._by_rates(k) for k in (level - 1, level))
        logs = fine.logs(outcome, quantity, states)
        errors = differences(coarse.logs(outcome, quantity, states), logs, 1.0)
        return from_logs(quantity, logs, errors + fine.neglected + 9 * SHARED_ROUNDING)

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
        if self._plan.linear(0).has_stable_point and self._barriers.deepest > _DEEPEST_RESOLVED:
            raise Declined("no grid resolves the rare exits from so stable a polymorphism")
        metastability_error = self._plan.metastability_error(level)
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
        scale = np.maximum(np.abs(fine), 1) if quantity == "log" else np.maximum(fine, 0)
        errors = differences(coarse, fine, 1.0 if quantity == "probability" else scale)
        if quantity == "std":
            # Each step adds the rounding of 1 - P_ii to the variance, alike on both grids.
            errors += 4 * EPSILON * values(level, outcome, "mean", at) / fine**2
        around = errors[: looks.size].reshape(looks.shape).max(axis=0)[which]
        # A standard deviation, or a target short of N, has a few times the rounding.
        floor = SHARED_ROUNDING * (0 if quantity != "std" and self._ends_at_N else 3)
        found, errors = fine[looks.size :], np.maximum(around, errors[looks.size :]) + floor
        return Estimate(np.exp(found) if quantity == "probability" else found, errors)

    def _looks(self, level: int, states: Ints) -> tuple[Ints, Ints]:
        """Return columns of counts at which to compare the grids, and the column for each state.

        At one count alone, the two errors would now and then be equal by chance.
        """
        grid = self._plan.linear(level).grid
        nodes, which = grid.nearest(states), np.zeros(1, dtype=np.int64)
        if len(states) > 1:
            nodes, which = np.unique(nodes, return_inverse=True)
        # Rounded outward: a lone state between two nodes has an error that neither of them shows.
        offsets = _LOOKS * (grid.spacing[nodes] - 1)
        looks = grid.nodes[nodes] + np.sign(offsets) * np.ceil(np.abs(offsets))
        return np.minimum(np.maximum(looks, 1), grid.top - 1).astype(np.int64), which
