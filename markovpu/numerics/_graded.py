"""The graded method: an answer is taken where two grids agree on it, and else refined."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from markovpu._types import Floats, Ints
from markovpu.numerics._budget import Budget
from markovpu.numerics._grid_chains import LinearChain, RareChain
from markovpu.numerics._jump_kernel import JumpKernel
from markovpu.numerics._kernel import SmoothKernel
from markovpu.numerics._marching import MarchedChain
from markovpu.numerics._passage import EPSILON, Estimate, Method, Outcome, Quantity

#: Each grid's spacing on the log scale, and the detail of its truncated sums.
LEVELS = ((0.06, 0.8), (0.045, 1.0), (0.032, 1.25), (0.02, 1.6), (0.012, 2.0), (0.007, 2.5))
#: Rounding that both grids may share.
_FLOOR = 1e-12


class GradedPlan:
    """The graded method for first passage to 0 or N. Nothing is built until it is asked."""

    def __init__(self, kernel: SmoothKernel, budget: Budget) -> None:
        self._kernel, self._budget = kernel, budget
        self._linear: dict[int, LinearChain] = {}
        self._rare: dict[tuple[int, Outcome], RareChain] = {}
        self._marched: dict[tuple[int, Outcome], MarchedChain] = {}
        self._tolerance = 5e-12 if kernel.N <= 1000 else 1e-10

    def linear(self, level: int) -> LinearChain:
        """Return the chain on the grid of one of the `LEVELS`."""
        if level not in self._linear:
            self._linear[level] = LinearChain(self._kernel, *LEVELS[level])
        return self._linear[level]

    def _linear_values(self, level: int, outcome: Outcome, quantity: Quantity, at: Ints) -> Floats:
        asked: Quantity = "log" if quantity == "probability" else quantity
        return self.linear(level).values(outcome, asked, at)

    def rare(self, level: int, outcome: Outcome) -> RareChain:
        """Return the chain on one of the grids, given that it ends at the top or the bottom."""
        if (level, outcome) not in self._rare:
            self._rare[level, outcome] = RareChain(self.linear(level), outcome)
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
        if (level, outcome) not in self._marched:
            rare, toward = self.rare(level, outcome), 1 if outcome is Outcome.TOP else -1

            def seed(states: Ints) -> Floats:
                logs, means = rare.values("log", states), rare.values("mean", states)
                return np.array([logs, means, rare.values("std", states) ** 2])

            self._marched[level, outcome] = MarchedChain(
                self._kernel, toward, seed, LEVELS[level][1]
            )
        return self._marched[level, outcome].values(quantity, at)

    def methods(self) -> list[Method]:
        """Return the ways to answer, on ever finer pairs of grids."""
        pairs: list[Method] = [
            _Pair(values, level, self._tolerance)
            for level in range(1, len(LEVELS))
            for values in (self._linear_values, self._rare_values)
        ]
        # Marching is slow, so it comes before the finest grids only where those are no use.
        early, late = (
            _Pair(values, 2, 5 * self._tolerance)
            for values in (self._forked_values, self._marched_values)
        )
        return [*pairs[:4], early, *pairs[4:], late]


class _Pair:
    """A grid and the next coarser one. `values` gives a probability by its log."""

    name = "graded"

    def __init__(
        self, values: Callable[[int, Outcome, Quantity, Ints], Floats], level: int, tolerance: float
    ) -> None:
        self._values, self._level, self.tolerance = values, level, tolerance

    def estimate(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Estimate:
        with np.errstate(all="ignore"):
            coarse = self._values(self._level - 1, outcome, quantity, states)
            if np.isnan(coarse).all():
                return Estimate(coarse, coarse)
            fine = self._values(self._level, outcome, quantity, states)
            errors = np.abs(fine - coarse)
            if quantity == "probability":
                return Estimate(np.exp(fine), errors + _FLOOR)
            errors /= np.maximum(np.abs(fine), 1) if quantity == "log" else np.maximum(fine, 0)
            if quantity == "std":
                # Each step adds the rounding of 1 - P_ii to the variance, alike on both grids.
                errors += 4 * EPSILON * self._values(self._level, outcome, "mean", states) / fine**2
            return Estimate(fine, errors + _FLOOR)
