"""The methods that solve a question in a window: on a grid, on a lattice, and there in logs.

Each level has a wider window, closer nodes and longer rows than the last. So the difference between
two levels shows every approximation that the coarser one makes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Generic, TypeVar

import numpy as np

from markovpu._core.types import Ints
from markovpu.numerics import _costs
from markovpu.numerics._driver import Cost, Declined, Estimate, Method
from markovpu.numerics._passage import Outcome
from markovpu.numerics._refinement import refinements
from markovpu.numerics.graded._entries import RATIOS
from markovpu.numerics.graded._plan import GradedPlan
from markovpu.numerics.windowed._grid_chain import ConditionedGridChain, GridChain
from markovpu.numerics.windowed._lattice_chain import LatticeChain, LogLatticeChain, lattice_cost
from markovpu.numerics.windowed._reduced import ReducedChain
from markovpu.numerics.windowed._window_grid import grid_cost, require_blurred_steps, widened
from markovpu.numerics.windowed._windows import Window, whole_range

_Solution = TypeVar("_Solution")

#: For each level, the margin of its window and of the sums on a lattice. The first must exceed 42,
#: since entries are promised down to 1e-18 of the largest.
_MARGINS = (50.0, 62.0, 90.0, 160.0, 320.0)
#: The detail of the truncated sums in the rows of each grid.
_DETAILS = (1.25, 1.6, 2.0, 2.0, 2.5)
#: Newton's method starts from this graded level.
_NEWTON_START = 1
#: A direct method that is forecast to take no longer than this comes first: it keeps more digits.
LEAST_SECONDS = 0.5
#: Finer nodes seldom settle what the first pair did not, so they wait for any method this quick.
_RETRY_SECONDS = 2.0
_LATTICE, _GRID = "lattice", "graded, in a window"
_DISAGREE = "two successive sets of nodes do not agree on it"


@dataclass(frozen=True)
class WindowedQuestion(Generic[_Solution]):
    """A question as the methods here need it."""

    #: Takes a margin.
    window: Callable[[float], Window]
    solve: Callable[[ReducedChain], _Solution]
    #: Takes a solution, the one on the next level, and the cases.
    compare: Callable[[_Solution, _Solution, Ints], Estimate]
    #: The count from which the runs start, and the counts that are asked for if not all.
    start: int | None = None
    states: Ints | None = None
    #: An outcome on which the runs may be conditioned without changing the answer.
    outcome: Outcome = Outcome.EITHER
    #: Whether `solve` needs only the solves that can be done in logs.
    any_range: bool = True


def windowed_methods(
    problem: WindowedQuestion[_Solution], graded: GradedPlan, tolerance: float, last_resort: bool
) -> list[Method]:
    """Return every method for a problem."""
    start, outcome = problem.start, problem.outcome

    @cache
    def window(level: int) -> Window:
        return problem.window(_MARGINS[level])

    def on_grid(level: int) -> ReducedChain:
        return GridChain(widened(window(level)), RATIOS[level], _DETAILS[level], start)

    def by_newton(level: int) -> ReducedChain:
        assert start is not None
        whole, coarser = whole_range(window(0).potential), graded.rare(_NEWTON_START, outcome)
        return ConditionedGridChain(whole, RATIOS[level], _DETAILS[level], start, outcome, coarser)

    def plain_cost(level: int, span: Window | None = None) -> Cost:
        if start is not None:
            require_blurred_steps(window(0), start, problem.states)
        return grid_cost(span or widened(window(level)), RATIOS[level], start)

    def newton_cost(level: int) -> Cost:
        cost = plain_cost(level, whole_range(window(0).potential))
        return cost._replace(seconds=_costs.NEWTON_IN_WINDOW * cost.seconds)

    # This is filled once a lattice in floats has given nothing, as then no grid in floats will.
    out_of_range: set[str] = set()

    def levels(
        name: str, build: Callable[[int], ReducedChain], cost: Callable[[int], Cost], patience: int
    ) -> list[Method]:
        solutions: dict[int, _Solution] = {}

        def compare(level: int, cases: Ints) -> Estimate:
            if name in out_of_range or (name in (_LATTICE, _GRID) and window(0).needs_logs):
                raise Declined("the question needs a wider range than floats have")
            if name == _LATTICE:
                out_of_range.update([_LATTICE, _GRID])  # stands if the solution raises
            coarse = solutions.pop(level - 1, None) or problem.solve(build(level - 1))
            solutions[level] = problem.solve(build(level))
            found = problem.compare(coarse, solutions[level], cases)
            if name == _LATTICE and not np.isnan(found.errors).all():
                out_of_range.clear()
            return found

        def pair(level: int) -> Cost:
            size, memory, seconds = cost(level)
            return Cost(size, 2 * memory, 2 * seconds)

        numbers = range(1, len(_MARGINS))
        first, *finer = refinements(
            name,
            compare,
            pair,
            tolerance,
            numbers,
            patience=patience,
            shortfall=_DISAGREE,
            last_resort=last_resort,
            least_seconds=_RETRY_SECONDS,
        )
        return [replace(first, least_seconds=LEAST_SECONDS), *finer]

    def on_lattice(name: str, kind: type[LatticeChain]) -> list[Method]:
        return levels(
            name,
            lambda level: kind(window(level), _MARGINS[level]),
            lambda level: lattice_cost(window(level), _MARGINS[level], kind.has_any_range),
            patience=2,
        )

    methods = on_lattice(_LATTICE, LatticeChain)
    methods += levels(_GRID, on_grid, plain_cost, patience=1)
    if outcome is not Outcome.EITHER:
        methods += levels("graded, Newton's method", by_newton, newton_cost, patience=1)
    return methods + (on_lattice("lattice, in logs", LogLatticeChain) if problem.any_range else [])
