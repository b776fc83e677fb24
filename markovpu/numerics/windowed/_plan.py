"""The methods that solve a question in a window: on a grid, on a lattice, and there in logs.

Each level has a wider window, closer nodes and longer rows than the last. So the difference between
two levels shows every approximation that the coarser one makes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Generic, TypeVar

from markovpu._core.types import Ints
from markovpu.numerics._driver import Cost, Estimate, Method
from markovpu.numerics._passage import Outcome
from markovpu.numerics._refinement import refinements
from markovpu.numerics.graded._entries import RATIOS
from markovpu.numerics.graded._plan import GradedPlan
from markovpu.numerics.windowed._grid_chain import ConditionedGridChain, GridChain, grid_cost
from markovpu.numerics.windowed._lattice_chain import LatticeChain, LogLatticeChain, lattice_cost
from markovpu.numerics.windowed._reduced import ReducedChain
from markovpu.numerics.windowed._windows import Window, whole_range

_Solution = TypeVar("_Solution")

#: For each level, the margin of its window, which is also the depth of the rows of a lattice. An
#: entry of 1e-18 of the largest lies exp(-42) below it.
_MARGINS = (50.0, 62.0, 90.0, 160.0, 320.0)
#: The detail of the truncated sums in the rows of each grid.
_DETAILS = (1.25, 1.6, 2.0, 2.0, 2.5)
#: Newton's method takes as long as this many linear chains, and starts from this graded level.
_NEWTON_WORK, _NEWTON_START = 4, 1
#: Finding the windows takes about this long, so a quicker method need not wait for it.
LEAST_SECONDS = 0.3
_DISAGREE = "two successive sets of nodes do not agree on it"


@dataclass(frozen=True)
class Problem(Generic[_Solution]):
    """A question as the methods here need it."""

    #: Takes a margin.
    window: Callable[[float], Window]
    solve: Callable[[ReducedChain], _Solution]
    #: Takes a solution, the one on the next level, and the cases.
    compare: Callable[[_Solution, _Solution, Ints], Estimate]
    start: int | None = None
    #: An outcome on which the runs may be conditioned without changing the answer.
    outcome: Outcome = Outcome.EITHER
    #: Whether `solve` needs only the solves that can be done in logs.
    any_range: bool = True


def windowed_methods(
    problem: Problem[_Solution], graded: GradedPlan, tolerance: float, last_resort: bool
) -> list[Method]:
    """Return every method for a problem."""
    start, outcome = problem.start, problem.outcome

    @cache
    def window(level: int) -> Window:
        return problem.window(_MARGINS[level])

    def on_grid(level: int) -> ReducedChain:
        return GridChain(window(level), RATIOS[level], _DETAILS[level], start)

    def by_newton(level: int) -> ReducedChain:
        assert start is not None
        whole, coarser = whole_range(window(0).potential), graded.rare(_NEWTON_START, outcome)
        return ConditionedGridChain(whole, RATIOS[level], _DETAILS[level], start, outcome, coarser)

    def newton_cost(level: int) -> Cost:
        cost = grid_cost(whole_range(window(0).potential), RATIOS[level], start)
        return cost._replace(seconds=_NEWTON_WORK * cost.seconds)

    def levels(
        name: str, build: Callable[[int], ReducedChain], cost: Callable[[int], Cost], patience: int
    ) -> list[Method]:
        solutions: dict[int, _Solution] = {}

        def compare(level: int, cases: Ints) -> Estimate:
            coarse = solutions.pop(level - 1, None) or problem.solve(build(level - 1))
            solutions[level] = problem.solve(build(level))
            return problem.compare(coarse, solutions[level], cases)

        def pair(level: int) -> Cost:
            size, memory, seconds = cost(level)
            return Cost(size, 2 * memory, 2 * seconds)

        methods = refinements(
            name,
            compare,
            pair,
            tolerance,
            range(1, len(_MARGINS)),
            patience=patience,
            shortfall=_DISAGREE,
            last_resort=last_resort,
        )
        return [replace(method, least_seconds=LEAST_SECONDS) for method in methods]

    def on_lattice(name: str, kind: type[LatticeChain]) -> list[Method]:
        return levels(
            name,
            lambda level: kind(window(level), _MARGINS[level]),
            lambda level: lattice_cost(window(level), _MARGINS[level], kind.has_any_range),
            patience=2,
        )

    methods = on_lattice("lattice", LatticeChain)
    methods += levels(
        "graded, in a window", on_grid, lambda k: grid_cost(window(k), RATIOS[k], start), 1
    )
    if outcome is not Outcome.EITHER:
        methods += levels("graded, Newton's method", by_newton, newton_cost, 1)
    return methods + (on_lattice("lattice, in logs", LogLatticeChain) if problem.any_range else [])
