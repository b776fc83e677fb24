"""The stationary distribution under mutation."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.chain._equations import Equations
from markovpu.chain._windowed import (
    KEPT_UP_TO,
    at_states,
    permit_entries,
    potential_of,
    with_windowed,
)
from markovpu.numerics._driver import Driver
from markovpu.numerics.spectrum._stationary import stationary_methods
from markovpu.numerics.windowed._problems import stationary_problem


class Equilibrium:
    """The long run of a population that mutation keeps variable."""

    def __init__(self, equations: Equations, driver: Driver) -> None:
        self._equations, self._driver = equations, driver

    @cached_property
    def whole(self) -> Floats:
        """The stationary distribution on all the counts. Callers must not change it."""
        return self._solve(None)

    def stationary(self, states: Ints | None) -> Floats:
        """Return the stationary distribution at some counts, or at all from 0 to N."""
        if self._equations.N > KEPT_UP_TO:
            return self._solve(states)
        return self.whole.copy() if states is None else self.whole[states]

    def _solve(self, states: Ints | None) -> Floats:
        equations, budget = self._equations, self._driver.budget
        ends, N = equations.ends, equations.N
        if ends.closed_sets > 1:
            cause = (
                "there is no mutation"
                if ends.always_absorbed
                else "0 and N never lead to each other"
            )
            raise ValueError(
                f"{cause}, so the long run depends on the starting count; give u > 0 or v > 0, or "
                "use quasi_stationary_distribution"
            )
        permit_entries(budget, "stationary_distribution", N, states)
        if ends.always_absorbed or (states is not None and not len(states)):
            self._driver.note_error(0.0)
            if states is not None:
                return np.asarray(states == N * ends.rises, dtype=np.float64)
            return np.eye(1, N + 1, N * ends.rises).ravel()
        direct = [
            at_states(each, states) for each in stationary_methods(equations.kernel, ends, budget)
        ]
        problem = stationary_problem(potential_of(equations, states), states)
        methods = with_windowed(equations, direct, problem)
        return np.asarray(self._driver.answer("the stationary distribution", methods).values[0])
