"""What the questions with an entry for each count share: the choice of methods, and the limits.

Sojourn times, ages and long-run distributions all have a direct method on every count, and methods
in a window that the `Potential` places. They are listed together here, in the order that is asked.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from markovpu._core.types import Ints
from markovpu.chain._equations import Equations
from markovpu.numerics import _costs
from markovpu.numerics._budget import Budget
from markovpu.numerics._driver import Estimate, Method
from markovpu.numerics._potential import Potential
from markovpu.numerics.graded._entries import FEW_STATES
from markovpu.numerics.graded._grid import SMALLEST_N
from markovpu.numerics.rows._kernel import SmoothKernel
from markovpu.numerics.windowed._plan import WindowedQuestion, windowed_methods

#: Up to this N a whole distribution is kept, so that a loop over counts solves only once.
KEPT_UP_TO = 2000
#: The table of the potential is refined round so many of the counts that a question names.
_MOST_FOCI = 4


def tolerance(N: int) -> float:
    """Return the largest error at which an entry or an age is taken."""
    return 1e-11 if N <= 1000 else 1e-9


def potential_of(equations: Equations, *counts: Iterable[int] | None) -> Callable[[], Potential]:
    """Return what builds the potential once, with its table refined round some counts."""

    @cache
    def potential() -> Potential:
        assert isinstance(equations.kernel, SmoothKernel)
        if equations.kernel.from_function:
            equations.graded.linear(0)  # refuses a function that is not smooth
        named = [np.unique(np.asarray(each)) for each in counts if each is not None]
        foci = [each if len(each) <= _MOST_FOCI else each[[0, -1]] for each in named]
        return Potential(equations.kernel, [int(focus) for each in foci for focus in each])

    return potential


def has_windows(equations: Equations) -> bool:
    """Return whether the methods in a window may be used."""
    kernel = equations.kernel
    if equations.asked == "direct" or not isinstance(kernel, SmoothKernel):
        return False
    # It takes a grid to show that a user's function is smooth.
    return kernel.N >= SMALLEST_N or not kernel.from_function


def with_windowed(
    equations: Equations,
    direct: Sequence[Method],
    problem: WindowedQuestion[Any],
    most: float | None = None,
) -> list[Method]:
    """Return the direct methods and those in a window, in the order that the chain prefers."""
    if not has_windows(equations):
        return list(direct)
    # Two levels differ by the error of the coarser, so half the promise leaves ample room.
    most = most or tolerance(equations.N) / 2
    windowed = windowed_methods(problem, equations.graded, most, not equations.prefers_graded)
    if equations.asked == "graded":
        direct = [replace(method, last_resort=True) for method in direct]
    return [*direct, *windowed]


def at_states(method: Method, states: Ints | None) -> Method:
    """Return a method that gives all the entries as one that gives those at `states`."""

    def attempt(cases: Ints) -> Estimate:
        values, errors = method.attempt(cases)
        return Estimate(values[:, states], errors)

    return method if states is None else replace(method, attempt=attempt)


def permit_entries(budget: Budget, what: str, N: int, states: Ints | None, rows: int = 1) -> None:
    """Refuse an answer with more entries than fit."""
    size = rows * (N + 1 if states is None else len(states))
    if size > FEW_STATES:
        remedy = "give states= for the counts that you need"
        if what == "sojourn_times":
            remedy += "; absorption_time gives the sum over all counts"
        budget.require(
            f"{what} with {size:,} entries", remedy, 8.0 * size, _costs.FILLED_ENTRY * size
        )
