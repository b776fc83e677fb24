"""Hitting probabilities, mean times and stationary distributions of any finite chain.

Each is a solve with I - Q, where Q holds the moves among the states in which a run goes on:

    (I - Q) h = r       the chance h of hitting the targets, which one step does with chance r;
    (I - Q) m = h       the mean time to them, m / h, among the runs that hit them;
    y (I - Q) = P_a     the mean stay y in each state between two visits to a reference state a,
                        to which the stationary distribution is proportional;
    y (I - Q) = p_0     the mean stay in each transient state, whose exits then give the chance of
                        ending in each closed class.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np

from markovpu._core.errors import RangeError
from markovpu._core.types import Bools, Floats, Ints
from markovpu._inputs.matrices import leading_to
from markovpu.general._states import Classes, Start
from markovpu.numerics import _costs
from markovpu.numerics._driver import Cost, Driver, Estimate, Method
from markovpu.numerics._reduction import Reduction, summed
from markovpu.numerics._scaled import Scaled

#: What underflow may have taken from an answer, relative to it.
_TOLERANCE = 1e-12
#: A probability below this may be lost altogether.
_NEGLIGIBLE = 1e-307
#: The search for a likely reference state takes so many steps, or so many products in all.
_SEARCH_STEPS, _SEARCH_PRODUCTS = 100, 5e7

#: A lower and an upper bound, which differ only where floats have underflowed.
Bounds = tuple[Scaled, Scaled]


class Stopped:
    """The runs of a chain until they leave the `live` states."""

    def __init__(self, matrix: Any, live: Bools, driver: Driver) -> None:
        self.live, self._driver = live, driver
        self._rows = matrix[np.flatnonzero(live)]
        self._factors: dict[bool, Reduction] = {}

    def step_into(self, states: Bools) -> Floats:
        """Return the chance, from each live state, of a step into some states."""
        return np.asarray(self._rows @ states.astype(np.float64))

    def _reduction(self, banded: bool) -> Reduction:
        if banded not in self._factors:
            moves, exits = self._rows[:, np.flatnonzero(self.live)], self.step_into(~self.live)
            self._factors[banded] = Reduction(moves, exits, self._driver.budget, banded)
        return self._factors[banded]

    def answer(self, quantity: str, find: Callable[[Reduction], Bounds]) -> Floats:
        """Return what `find` makes of the factors, by the first method that underflow spares."""

        def attempt(banded: bool, cases: Ints) -> Estimate:
            least, most = find(self._reduction(banded))
            values = least.floats()
            apart = np.where(most.floats() < _NEGLIGIBLE, 0, (most / least).floats() - 1)
            return Estimate(values[None], np.max(apart, initial=0.0, keepdims=True))

        cost = Cost(int(self.live.sum()), _costs.MOVE_BYTES * self._rows.nnz, 0.0)
        methods = [
            Method(
                name,
                partial(attempt, banded),
                lambda: cost,
                _TOLERANCE,
                last_resort=not banded,
                shortfall="it depends on moves too rare for floats",
                remedy="use a chain with fewer states",
            )
            for name, banded in (("state reduction", True), ("state reduction, no band", False))
        ]
        return np.asarray(self._driver.answer(quantity, methods).values[0])


class Hitting:
    """The runs of a chain until they reach some `targets`."""

    def __init__(self, matrix: Any, targets: Bools, driver: Driver) -> None:
        self.targets = targets
        self._stopped = Stopped(matrix, leading_to(matrix, targets) & ~targets, driver)
        self._solved: dict[tuple[Reduction, str], Bounds] = {}

    def answer(self, quantity: Literal["probability", "time"], start: Start) -> Floats:
        """Return the chance of hitting the targets, or the mean time among the runs that do."""
        states, live = start.states.ravel(), self._stopped.live
        possible = (live | self.targets)[states]
        if start.masses is not None:
            possible = np.array([possible.any()])

        def read(bound: Scaled, on_targets: float) -> Scaled:
            whole = Scaled.of(np.where(self.targets, on_targets, 0.0))
            whole[live] = bound
            if start.masses is None:
                return whole[states[possible]]
            return total(whole[states] * Scaled.of(start.masses))[possible]

        def find(factors: Reduction) -> Bounds:
            low, high = (read(bound, 1.0) for bound in self._chances(factors))
            if quantity == "probability":
                return low, high
            least, most = (read(bound, 0.0) for bound in self._weighted_times(factors))
            return least / high, most / low

        values = np.full(len(possible), 0.0 if quantity == "probability" else np.nan)
        values[possible] = self._stopped.answer(f"the hitting {quantity}", find)
        if np.isinf(values).any():
            raise RangeError("this mean time is over 1e308 steps, beyond the range of a float")
        values = np.minimum(values, 1) if quantity == "probability" else values
        return values.reshape(start.states.shape if start.masses is None else ())

    def _chances(self, factors: Reduction) -> Bounds:
        if (factors, "chances") not in self._solved:
            stopped = self._stopped
            certain = not stopped.step_into(~stopped.live & ~self.targets).any()
            ones = Scaled.of(np.ones(stopped.live.sum()))
            source = Scaled.of(stopped.step_into(self.targets))
            found = (ones, ones) if certain else factors.solve(source)
            self._solved[factors, "chances"] = found
        return self._solved[factors, "chances"]

    def _weighted_times(self, factors: Reduction) -> Bounds:
        if (factors, "times") not in self._solved:
            low, high = self._chances(factors)
            least, most = factors.solve(low)
            self._solved[factors, "times"] = least, most if high is low else factors.solve(high)[1]
        return self._solved[factors, "times"]


def final_classes(matrix: Any, classes: Classes, start: Start, driver: Driver) -> Floats:
    """Return the chance of ending in each class, on a last axis after those of the start."""
    count, live = len(classes.closed), ~classes.closed[classes.of_state]
    shape = start.states.shape if start.masses is None else ()
    needed = 16.0 * len(live) * np.prod(shape)
    driver.budget.require("a distribution from each start", "give fewer starts", needed)
    if classes.closed.sum() == 1:
        return np.ones((*shape, 1)) * classes.closed
    stopped = Stopped(matrix, live, driver)
    exits = matrix[np.flatnonzero(live)][:, np.flatnonzero(~live)].tocoo()
    ends = classes.of_state[~live]

    def from_one(states: Ints, weights: Floats | None) -> Floats:
        masses = np.bincount(states, weights, len(live)).astype(np.float64)

        def find(factors: Reduction) -> Bounds:
            least, most = (
                summed(ends[exits.col], stays[exits.row] * Scaled.of(exits.data), count)
                for stays in factors.solve(Scaled.of(masses[live]), left=True)
            )
            return least, most

        arriving = stopped.answer("the probability of each closed class", find)
        return np.minimum(arriving + np.bincount(ends, masses[~live], count), 1)

    if start.masses is not None:
        return from_one(start.states, start.masses)
    each = [from_one(state, None) for state in start.states.reshape(-1, 1)]
    return np.reshape(each, (*shape, count))


def stationary(matrix: Any, driver: Driver) -> Floats:
    """Return the stationary distribution of a chain whose states all lead to each other."""
    size = matrix.shape[0]
    masses = np.ones(size)
    # From a rare reference state, the wait for it could leave the range of a float.
    for _ in range(min(_SEARCH_STEPS, int(_SEARCH_PRODUCTS / matrix.nnz) + 1)):
        masses = (masses + masses @ matrix) / 2
    live = np.arange(size) != masses.argmax()
    first_step = Scaled.of(((~live).astype(np.float64) @ matrix)[live])

    def find(factors: Reduction) -> Bounds:
        least, most = Scaled.of(np.ones(size)), Scaled.of(np.ones(size))
        least[live], most[live] = factors.solve(first_step, left=True)
        return least / total(most), most / total(least)

    return Stopped(matrix, live, driver).answer("the stationary distribution", find)


def total(terms: Scaled) -> Scaled:
    """Return the sum of all the terms, as an array of one."""
    values, exponent = terms.levelled()
    return Scaled.of(values.sum(keepdims=True), exponent)
