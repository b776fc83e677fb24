"""The graded method: an answer is taken where two grids agree on it, and else refined."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Ints
from markovpu.numerics._budget import Budget
from markovpu.numerics._driver import Estimate
from markovpu.numerics._passage import EPSILON, Method, Outcome, Quantity
from markovpu.numerics.graded._chains import LinearChain, RareChain
from markovpu.numerics.graded._grid import fewest_nodes
from markovpu.numerics.graded._marching import MarchedChain
from markovpu.numerics.graded._smoothness import roughness
from markovpu.numerics.rows._jump_kernel import JumpKernel
from markovpu.numerics.rows._kernel import SmoothKernel

#: Each grid's spacing on the log scale, and the detail of its truncated sums.
LEVELS = ((0.06, 0.8), (0.045, 1.0), (0.032, 1.25), (0.02, 1.6), (0.012, 2.0), (0.007, 2.5))
#: This many of the first ways to answer take a fraction of a second.
QUICK_WAYS = 4
#: Rounding that both grids may share; a spread, or a target short of N, has a few times more.
_FLOOR = 1e-12
#: Grids that differ by more than this will not agree after the few refinements that are left.
_HOPEFUL = 1e-2
#: Grids that agree this well on the longest stay resolve every trap.
_RESOLVED = 1e-4
#: Where grids are compared round a node, in units of its spacing.
_LOOKS = (-1.0, -0.5, 0.0, 0.5, 1.0)
#: What one bell at one node costs, and the bells in a row that is an integral over them.
_BYTES_AT_WORK, _BYTES_KEPT, _SECONDS, _MANY_COMPONENTS = 2e4, 4e3, 2e-4, 20


class GradedPlan:
    """The graded method for first passage to 0 or `top`. Nothing is built until it is asked."""

    def __init__(self, kernel: SmoothKernel, top: int, budget: Budget) -> None:
        self._kernel, self._top, self._budget = kernel, top, budget
        self.ends_at_N = top == kernel.N
        self._linear: dict[int, LinearChain] = {}
        self._rare: dict[tuple[int, Outcome], RareChain] = {}
        self._marched: dict[tuple[int, Outcome], MarchedChain] = {}
        self._tolerance = 5e-12 if kernel.N <= 1000 else 1e-10

    def linear(self, level: int) -> LinearChain:
        """Return the chain on the grid of one of the `LEVELS`."""
        if self._kernel.from_function and self._roughness:
            raise self._roughness
        if level not in self._linear:
            # Placing the nodes is itself slow for a mixture of thousands of parts.
            self._permit(fewest_nodes(self._top, LEVELS[level][0]))
            chain = LinearChain(self._kernel, self._top, *LEVELS[level])
            self._permit(chain.grid.size)
            self._linear[level] = chain
        return self._linear[level]

    def _permit(self, nodes: int) -> None:
        parts = [1 if part.single_component else _MANY_COMPONENTS for _, part in self._kernel.parts]
        self._budget.require(
            f"the graded method on {nodes:,} nodes",
            "use a smaller N" if len(parts) == 1 else "use a law with fewer values",
            nodes * (_BYTES_AT_WORK * max(parts) + _BYTES_KEPT * sum(parts)),
            nodes * _SECONDS * sum(parts),
        )

    @cached_property
    def _roughness(self) -> AccuracyError | None:
        return roughness(self._kernel)

    def metastability_error(self, level: int) -> float:
        """Return how far a grid and the next coarser one differ on the longest stay.

        A trap that neither resolves may sway any answer while both agree to ignore it.
        """
        with np.errstate(all="ignore"):
            coarse, fine = (self.linear(k).longest_stay for k in (level - 1, level))
            return float(np.abs(np.log(np.float64(fine) / coarse)))

    def _linear_values(self, level: int, outcome: Outcome, quantity: Quantity, at: Ints) -> Floats:
        asked: Quantity = "log" if quantity == "probability" else quantity
        return self.linear(level).values(outcome, asked, at)

    def rare(self, level: int, outcome: Outcome) -> RareChain:
        """Return the chain on one of the grids, given that it ends at the top or the bottom."""
        if (level, outcome) not in self._rare:
            coarser = self.rare(level - 1, outcome) if level else None
            self._rare[level, outcome] = RareChain(self.linear(level), outcome, coarser)
        return self._rare[level, outcome]

    def _rare_values(self, level: int, outcome: Outcome, quantity: Quantity, at: Ints) -> Floats:
        if outcome is Outcome.EITHER:
            return np.full(len(at), np.nan)
        return self.rare(level, outcome).values(quantity, at)

    def _forked_values(self, level: int, outcome: Outcome, quantity: Quantity, at: Ints) -> Floats:
        if outcome is Outcome.EITHER or self.rare(2, outcome).complete:
            return np.full(len(at), np.nan)
        return self._marched_values(level, outcome, quantity, at)

    def _marched_values(self, level: int, outcome: Outcome, quantity: Quantity, at: Ints) -> Floats:
        if outcome is Outcome.EITHER or not isinstance(self._kernel, JumpKernel):
            return np.full(len(at), np.nan)
        if not self.linear(level).is_against(outcome):
            return np.full(len(at), np.nan)
        if (level, outcome) not in self._marched:
            rare = self.rare(level, outcome)

            def seed(states: Ints) -> Floats:
                logs, means = rare.values("log", states), rare.values("mean", states)
                return np.array([logs, means, rare.values("std", states) ** 2])

            self._marched[level, outcome] = MarchedChain(
                self._kernel, outcome.toward, seed, LEVELS[level][1]
            )
        return self._marched[level, outcome].values(quantity, at)

    def methods(self) -> list[Method]:
        """Return the ways to answer, on ever finer pairs of grids."""
        # Newton's method and marching know no barrier short of N.
        whole = self.ends_at_N
        ways = [self._linear_values, self._rare_values] if whole else [self._linear_values]
        pairs: list[_Pair] = []
        for level in range(1, len(LEVELS)):
            for values in ways:
                after = pairs[-len(ways)] if level > 2 else None
                pairs.append(_Pair(self, values, level, self._tolerance, after))
        if not whole:
            return [*pairs]
        # Marching is slow, so it comes before the finest grids only where those are no use.
        early, late = (
            _Pair(self, values, 2, 5 * self._tolerance, smooth=False)
            for values in (self._forked_values, self._marched_values)
        )
        return [*pairs[:QUICK_WAYS], early, *pairs[QUICK_WAYS:], late]


@dataclass
class _Pair:
    """A grid and the next coarser one. `values` gives a probability by its log."""

    name = "graded"
    plan: GradedPlan
    values: Callable[[int, Outcome, Quantity, Ints], Floats]
    level: int
    tolerance: float
    #: If given, this pair is built only where that coarser one comes near to agreeing.
    after: _Pair | None = None
    #: Whether the error at a state is like that at the nodes round it.
    smooth: bool = True

    def estimate(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Estimate:
        unknown = np.full(len(states), np.nan)
        if self.after and not (self.after.estimate(outcome, quantity, states)[1] < _HOPEFUL).any():
            return Estimate(unknown, unknown)
        metastability_error = self.plan.metastability_error(self.level)
        if not metastability_error < _RESOLVED:
            return Estimate(unknown, np.full(len(states), metastability_error * _HOPEFUL))
        looks, which = self._looks(states)
        with np.errstate(all="ignore"):
            errors = self._differences(outcome, quantity, looks.ravel()).reshape(looks.shape)
            if np.isnan(errors).all():
                return Estimate(unknown, unknown)
            values = self.values(self.level, outcome, quantity, states)
            plain = quantity != "std" and self.plan.ends_at_N
            floor = _FLOOR if plain else 4 * _FLOOR
            errors = np.where(np.isnan(values), np.nan, errors.max(axis=0)[which] + floor)
            return Estimate(np.exp(values) if quantity == "probability" else values, errors)

    def _looks(self, states: Ints) -> tuple[Ints, Ints]:
        """Return columns of states at which to compare the grids, and the column for each state.

        At one state alone, the two errors would now and then be equal by chance.
        """
        if not self.smooth:
            return states[None], np.arange(len(states))
        grid = self.plan.linear(self.level).grid
        nodes, which = np.unique(grid.nearest(states), return_inverse=True)
        # Rounded outward: a lone state between two nodes has an error that neither of them shows.
        offsets = np.outer(_LOOKS, grid.spacing[nodes] - 1)
        looks = grid.nodes[nodes] + np.sign(offsets) * np.ceil(np.abs(offsets))
        return np.clip(looks.astype(np.int64), 1, grid.top - 1), which

    def _differences(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Floats:
        coarse = self.values(self.level - 1, outcome, quantity, states)
        if np.isnan(coarse).all():
            return coarse
        fine = self.values(self.level, outcome, quantity, states)
        errors = np.abs(fine - coarse)
        if quantity != "probability":
            errors /= np.maximum(np.abs(fine), 1) if quantity == "log" else np.maximum(fine, 0)
        if quantity == "std":
            # Each step adds the rounding of 1 - P_ii to the variance, alike on both grids.
            errors += 4 * EPSILON * self.values(self.level, outcome, "mean", states) / fine**2
        return errors
