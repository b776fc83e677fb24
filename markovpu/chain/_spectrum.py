"""The long run: eigenvalues, and the stationary and quasi-stationary distributions.

The gap 1 - lambda is a question of its own, since it keeps its digits where lambda rounds to 1. If
the slowest mode lives in a metastable region, the height of the barrier may settle the float, and
otherwise it is found in a window round that region.

With mutation in one direction the stationary distribution lies at one end, and
needs no method. Otherwise it is found on every count or, in a large population, in a window round
the counts that hold its mass.
"""

from __future__ import annotations

import decimal
from collections.abc import Callable
from fractions import Fraction
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovpu._core.errors import AccuracyError, RangeError
from markovpu._core.types import Floats, Ints
from markovpu.chain._equations import Equations
from markovpu.chain._windowed import (
    KEPT_UP_TO,
    at_states,
    has_windows,
    permit_entries,
    potential_of,
    with_windowed,
)
from markovpu.models._base import Model
from markovpu.numerics._driver import Declined, Driver, Estimate, Method
from markovpu.numerics._passage import EPSILON
from markovpu.numerics._potential import OVERFLOW
from markovpu.numerics.spectrum._decimal_spectrum import Decimals
from markovpu.numerics.spectrum._eigenvalue_plan import EigenvaluePlan
from markovpu.numerics.spectrum._ends import STOPPED, Ends
from markovpu.numerics.spectrum._gap_plan import TOLERANCE, GapPlan
from markovpu.numerics.spectrum._grid_modes import GridModes
from markovpu.numerics.spectrum._quasi_stationary_plan import quasi_stationary_methods
from markovpu.numerics.spectrum._slow_mode import UNDERFLOWING, Mode, Which
from markovpu.numerics.spectrum._stationary import stationary_methods
from markovpu.numerics.windowed._problems import (
    mode_problem,
    quasi_stationary_problem,
    stationary_problem,
)
from markovpu.numerics.windowed._windows import Metastability

#: With a stay of exp(this) steps, the leading eigenvalue rounds to 1.
_ROUNDS_TO_ONE = 50.0
#: An optional gap is tried by the methods that are forecast to take at most this many seconds.
_QUICK_SECONDS = 1.0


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


def _decimal_row(model: Model, i: int) -> Decimals:
    exact, row = model._exact_row(i), np.full(model.N + 1, decimal.Decimal(0))
    row[exact.start : exact.stop] += exact.weights(decimal.getcontext().create_decimal)
    return np.asarray(row / row.sum())


def _by_bound(regions: Callable[[], Metastability], which: Which, _: Ints) -> Estimate:
    """Answer from the height of a barrier alone, where that settles the float."""
    stay = regions().least_stay
    if stay > OVERFLOW:
        return UNDERFLOWING.estimate(which)
    if which == "eigenvalue" and stay > _ROUNDS_TO_ONE:
        return Mode(1.0, np.nan, EPSILON, np.nan).estimate(which)
    raise Declined("no barrier is so high that its height alone settles the answer")


class Spectrum:
    """The questions on eigenvalues."""

    def __init__(self, equations: Equations, driver: Driver, model: Model) -> None:
        self._equations, self._driver, self._model = equations, driver, model
        self._modes: dict[Which, Mode] = {}
        #: The most eigenvalues below the ones that any question has found so far.
        self._largest: NDArray[Any] = np.zeros(0)

    def _grids_of(self, ends: Ends) -> GridModes | None:
        return GridModes(self._equations.graded, ends) if self._equations.prefers_graded else None

    def _spectrum_of(self, ends: Ends, grids: GridModes | None) -> EigenvaluePlan:
        rows = partial(_decimal_row, self._model._in_fractions(Fraction))
        return EigenvaluePlan(self._equations.kernel, ends, rows, grids)

    def _plan_of(self, ends: Ends, spectrum: EigenvaluePlan, grids: GridModes | None) -> GapPlan:
        equations = self._equations
        return GapPlan(equations.kernel, ends, self._driver, equations.direct, spectrum, grids)

    @cached_property
    def _grids(self) -> GridModes | None:
        return self._grids_of(self._equations.ends)

    @cached_property
    def _spectrum(self) -> EigenvaluePlan:
        return self._spectrum_of(self._equations.ends, self._grids)

    @cached_property
    def slowest(self) -> GapPlan:
        """The methods for the slowest mode, and their work so far."""
        return self._plan_of(self._equations.ends, self._spectrum, self._grids)

    def _regions(self, ends: Ends, states: Ints | None = None) -> Callable[[], Metastability]:
        potential = potential_of(self._equations, states)
        return cache(lambda: Metastability(potential(), ends))

    def _beyond_barriers(self, which: Which) -> list[Method]:
        """Return the methods for a slowest mode that lives in a metastable region."""
        equations = self._equations
        if not (has_windows(equations) and self.slowest.is_positive):
            return []
        regions, cost = self._regions(equations.ends), partial(equations.graded.cost, 1)
        # It follows the first pair of grids or the first direct method, which most chains need.
        wait = 0.0 if equations.prefers_graded else self.slowest.first_seconds
        bound = Method(
            "bound from the potential", partial(_by_bound, regions, which), cost, TOLERANCE, wait
        )
        problem = mode_problem(regions, lambda coarse, fine: fine.against(coarse, which))
        return with_windowed(equations, [bound], problem, TOLERANCE)

    def of_slowest(self, which: Which) -> float:
        """Return the leading eigenvalue, or the spectral gap."""
        if which not in self._modes:
            self._modes[which] = self.slowest.mode(which, self._beyond_barriers(which))
        mode = self._modes[which]
        if which == "gap" and mode.underflows:
            raise RangeError(
                "the spectral gap is below 1e-308, beyond the float range, and leading_eigenvalue "
                "is 1.0; the gap is wider with a smaller N, or with weaker selection or mutation"
            )
        return min(mode.gap if which == "gap" else mode.eigenvalue, 1.0)

    def gap_if_quick(self, seconds: float = _QUICK_SECONDS) -> float:
        """Return the gap, or nan in place of a refusal or of a method forecast to take longer.

        A gap beyond the float range is 0.0. `Chain.error_estimate` does not count the answer.
        """
        methods = [*self.slowest.methods("gap"), *self._beyond_barriers("gap")]
        values = self._driver.answer_if_possible(
            "the spectral gap", methods, seconds=seconds
        ).values
        if values.ndim == 1:
            return np.nan
        return 0.0 if (mode := Mode(*values[0].tolist())).underflows else mode.gap

    def eigenvalues(self, total: int) -> NDArray[Any]:
        """Return so many eigenvalues of P, the largest in modulus first."""
        ones = np.ones(min(total, self._equations.ends.closed_sets))
        count = total - len(ones)
        if count > len(self._largest):
            self._find_largest(count)
        values = self._largest[:count]
        if len(values) < count:
            found = len(ones) + len(values)
            raise AccuracyError(
                f"rounding leaves too few digits in the eigenvalues after the first {found} at "
                f"N={self._equations.N}; use eigenvalues(k={found}), or N up to about 150 for "
                "all of them"
            )
        values = values if values.imag.any() else np.clip(values.real, -1, 1)
        return np.concatenate([ones, values])

    def _find_largest(self, count: int) -> None:
        methods, name = self._spectrum.methods(count), "the eigenvalues"
        self._driver.budget.require(
            f"finding {count:,} eigenvalues", "use eigenvalues(k=10)", 64.0 * count
        )
        values, errors = self._driver.answer_if_possible(name, methods, np.arange(count))
        if np.isnan(errors[0]):  # the driver words the reason why not even one is found
            values, errors = self._driver.answer(name, self._spectrum.methods(count))
        found = int(np.logical_and.accumulate(~np.isnan(errors)).sum())
        self._driver.note_error(errors[:found])
        self._largest = max(self._largest, values[:found], key=len)

    @cached_property
    def _whole_quasi_stationary(self) -> Floats:
        return self._solve_quasi_stationary(None)

    def quasi_stationary(self, states: Ints | None) -> Floats:
        """Return the quasi-stationary distribution at some counts, or at all from 0 to N."""
        if self._equations.N > KEPT_UP_TO:
            return self._solve_quasi_stationary(states)
        whole = self._whole_quasi_stationary
        return whole.copy() if states is None else whole[states]

    def _solve_quasi_stationary(self, states: Ints | None) -> Floats:
        equations = self._equations
        permit_entries(self._driver.budget, "quasi_stationary_distribution", equations.N, states)
        if states is not None and not len(states):
            return np.zeros(0)
        plan, grids = self.slowest, self._grids
        if equations.ends != STOPPED or grids is not None:
            plan = self._plan_of(STOPPED, self._spectrum_of(STOPPED, None), None)
            grids = grids if equations.ends == STOPPED else self._grids_of(STOPPED)
        direct = quasi_stationary_methods(equations.kernel, plan, grids, states)
        problem = quasi_stationary_problem(self._regions(STOPPED, states), states)
        methods = with_windowed(equations, direct, problem)
        return np.asarray(
            self._driver.answer("the quasi-stationary distribution", methods).values[0]
        )
