"""The time that trajectories spend at each count, and the age of an allele.

Both read G = (I - Q)**-1, where Q holds the steps between the inner counts. Given an outcome with
the probability h, the stay at j from i is G_ij h_j/h_i. One factorisation on every count serves
many starts; in a large population each start has a window of its own instead.
"""

from __future__ import annotations

import math
from functools import cache, partial
from typing import Literal

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints
from markovpu.chain._equations import Equations
from markovpu.chain._first_passage import FirstPassage
from markovpu.chain._windowed import (
    has_windows,
    permit_entries,
    potential_of,
    tolerance,
    with_windowed,
)
from markovpu.numerics import _costs
from markovpu.numerics._driver import Cost, Declined, Driver, Estimate, Method
from markovpu.numerics._passage import Outcome, refuse_overflow
from markovpu.numerics._potential import stays
from markovpu.numerics._scaled import Scaled
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.graded._entries import FEW_STATES, SMALL_SHARE
from markovpu.numerics.rows._kernel import SmoothKernel
from markovpu.numerics.spectrum._ages import Ages
from markovpu.numerics.spectrum._stationary import NEGLIGIBLE, TOO_RARE
from markovpu.numerics.windowed._ages import age_problem
from markovpu.numerics.windowed._plan import LEAST_SECONDS
from markovpu.numerics.windowed._sojourns import sojourn_problem

#: The longest forecast, in seconds, for a probability that lets a window end before a barrier.
_PATIENT = 10.0
#: The log of a rough stay that may overflow.
_HUGE = 600.0


class Sojourns:
    """The questions that read the inverse of I - Q. All times are in steps."""

    def __init__(self, equations: Equations, driver: Driver, passage: FirstPassage) -> None:
        self._equations, self._driver, self._passage = equations, driver, passage

    def _is_direct_first(self, count: int) -> bool:
        """Return whether one factorisation on every count beats a window for each of so many."""
        equations = self._equations
        if not (has_windows(equations) and equations.prefers_graded):
            return True
        size, seconds = equations.direct.cost(equations.direct.all_paths_depth)
        fits = self._driver.budget.allows(size, seconds)
        return equations.asked == "auto" and fits and seconds < count * LEAST_SECONDS

    def fundamental_matrix(self) -> Floats:
        """Return the inverse of I - Q."""
        N, what = self._equations.N, "the fundamental matrix"
        remedy = "use sojourn_times(i) for one row, or a smaller N"
        self._driver.budget.require(f"{what} at N={N}", remedy, 24.0 * (N - 1) ** 2)
        inner = np.arange(1, N)
        method = self._direct_times(len(inner), inner, Outcome.EITHER)
        return np.ascontiguousarray(self._driver.answer(what, [method], inner).values)

    def times(self, starts: Ints, states: Ints | None, outcome: Outcome) -> Floats:
        """Return a row for each start, with the mean stay at the `states`, or at all counts.

        A row is nan if the outcome cannot happen from its start.
        """
        equations, N = self._equations, self._equations.N
        permit_entries(self._driver.budget, "sojourn_times", N, states, len(starts))
        inner = (starts > 0) & (starts < N)
        possible = (starts > 0) == (outcome is Outcome.TOP)
        if outcome is Outcome.EITHER:
            possible[:] = True
        elif inner.any():
            possible[inner] = equations.kernel.reaches(starts[inner], N, outcome is Outcome.TOP)
        width, left = N + 1 if states is None else len(states), np.flatnonzero(inner & possible)
        self._driver.note_error(0.0)
        if len(left) == len(starts) == 1 and width:  # it is not copied, as it may be huge
            return self._times_from(int(starts[0]), states, outcome)
        times = np.zeros((len(starts), width))
        times[~possible] = np.nan
        left = left[: len(left) * (width > 0)]
        if len(left) and self._is_direct_first(len(left)):
            method = self._direct_times(len(left), states, outcome)
            values, errors = self._driver.answer_if_possible(
                "the sojourn times", [method], starts[left]
            )
            found = ~np.isnan(errors)
            times[left[found]] = values[found] if found.any() else 0
            self._driver.note_error(errors[found])
            left = left[~found]
        with progress(len(left), "solving", "starts") as advance:
            for k in left.tolist():
                times[k] = self._times_from(int(starts[k]), states, outcome)[0]
                advance(1)
        return times

    def _times_from(self, start: int, states: Ints | None, outcome: Outcome) -> Floats:
        methods = self._methods(start, states, outcome)
        is_few = states is not None and len(states) < FEW_STATES and has_windows(self._equations)
        if outcome is not Outcome.EITHER and states is not None and is_few:
            methods.append(self._from_all_runs(start, states, outcome))
        return self._driver.answer("the sojourn times", methods, np.array([start])).values

    def _methods(self, start: int, states: Ints | None, outcome: Outcome) -> list[Method]:
        potential = potential_of(self._equations, [start], states)

        @cache
        def probability(end: Outcome, count: int) -> float:
            found = self._passage.answer_if_quick(
                end, "probability", np.array([count]), seconds=_PATIENT
            )
            return float(found.values[0])

        problem = sojourn_problem(potential, start, states, outcome, probability)
        return with_windowed(self._equations, [self._direct_times(1, states, outcome)], problem)

    def _from_all_runs(self, start: int, states: Ints, outcome: Outcome) -> Method:
        """Return the method that takes G_ij and h_j/h_i from two separate questions.

        Its window need not reach the outcome's end, which may lie behind a huge barrier.
        """
        inner = (states > 0) & (states < self._equations.N)
        counts = np.r_[start, states[inner]]

        def attempt(starts: Ints) -> Estimate:
            potential = potential_of(self._equations, counts)()
            if stays(potential.masses, potential.sides())[:, potential.index(counts)].max() > _HUGE:
                raise Declined("the time that all runs spend there may be beyond the float range")
            methods = self._methods(start, counts, Outcome.EITHER)
            plain, error = self._driver.answer_if_possible("the sojourn times", methods, starts)
            if not plain.min() > SMALL_SHARE * plain.max():
                raise Declined("the times of all runs are not known to enough digits")
            logs, errors = self._passage.answer_if_quick(outcome, "log", counts, seconds=_PATIENT)
            times = np.zeros((1, len(states)))
            times[:, inner] = (plain * np.exp(logs - logs[0]))[:, 1:]
            error = error + 2 * (errors * np.maximum(-logs, 1)).max()
            return Estimate(times, np.where(np.isfinite(times).all(), error, np.nan))

        cost = Cost(len(counts), 0.0, _costs.TWO_QUESTIONS)
        return Method("from all runs", attempt, lambda: cost, tolerance(self._equations.N))

    def _direct_times(self, count: int, states: Ints | None, outcome: Outcome) -> Method:
        """Return the direct method for so many inner starts."""
        plan, N = self._equations.direct, self._equations.N

        def cost() -> Cost:
            size, seconds = plan.cost(plan.all_paths_depth)
            return Cost(N - 1, 24.0 * N * count + size, seconds + count * size / 4 / _costs.FLOPS)

        def attempt(starts: Ints) -> Estimate:
            source = np.zeros((N - 1, len(starts)))
            source[starts - 1, np.arange(len(starts))] = 1
            if outcome is Outcome.EITHER:
                times = plan.all_paths.solve_left(source).T
            else:
                times = np.array([self._given(outcome, column) for column in source.T])
            times = np.pad(times, ((0, 0), (1, 1)))
            times = times if states is None else times[:, states]
            if not np.isfinite(times).all():
                raise AccuracyError(TOO_RARE)
            return Estimate(times, np.full(len(starts), rounding_error(N)))

        return Method("direct", attempt, cost, rounding_error(N))

    def _given(self, outcome: Outcome, source: Floats) -> Floats:
        """Return G_ij h_j/h_i, where h is the probability of the outcome and i has the source."""
        plan = self._equations.direct
        factors = plan.all_paths
        exits = factors.exit_high if outcome is Outcome.TOP else factors.exit_low
        chances = factors.solve_bounds(Scaled.of(exits))
        visits = factors.solve_bounds(Scaled.of(source), left=True)
        start = [int(source.argmax())]
        least, most = ((visits[k] * chances[k] / chances[1 - k][start]).floats() for k in (0, 1))
        # Unless the rows are complete, a rare outcome may come through jumps that underflow.
        cut = not plan.is_complete and chances[0][start].floats()[0] < NEGLIGIBLE**0.9
        if cut or not (most <= least * (1 + 1e-13) + NEGLIGIBLE**0.1).all():
            raise AccuracyError(TOO_RARE)
        return least

    def ages(self, quantity: Literal["mean", "std"], seen: Ints, starts: Ints) -> Floats:
        """Return a row for each count that is seen, and a column for each start."""
        order, ages = 1 if quantity == "mean" else 2, np.full((seen.size, starts.size), np.nan)
        name = "the mean age" if order == 1 else "the standard deviation of the age"
        left = np.ones(ages.shape, dtype=bool)
        if seen.size < starts.size and self._is_direct_first(starts.size):
            # One solve from the right serves every start.
            with progress(seen.size, "solving", "counts") as advance:
                for k, count in enumerate(seen.tolist()):
                    methods = self._direct_ages(order, count, from_start=False)
                    ages[k], errors = self._driver.answer_if_possible(name, methods, starts)
                    left[k] = np.isnan(errors)
                    self._driver.note_error(errors[~left[k]])
                    advance(1)
        columns = np.flatnonzero(left.any(axis=0)).tolist()
        with progress(len(columns), "solving", "starts") as advance:
            for k in columns:
                start, cases = int(starts[k]), seen[left[:, k]]
                potential = potential_of(self._equations, [start], cases)
                direct = self._direct_ages(order, start, from_start=True)
                methods = with_windowed(
                    self._equations, direct, age_problem(potential, start, cases, order)
                )
                found = self._driver.answer(
                    f"{name} from i={start}", methods, cases, case_name="at observed"
                )
                ages[left[:, k], k] = found.values
                advance(1)
        return ages

    def _direct_ages(self, order: int, fixed: int, from_start: bool) -> list[Method]:
        """Return the direct methods from one start, or else at one count that is seen."""
        kernel, plan = self._equations.kernel, self._equations.direct
        most, ask = tolerance(kernel.N), Ages.mean if order == 1 else Ages.std

        def cost(depth: float) -> Cost:
            size, seconds = plan.cost(depth)
            return Cost(kernel.N - 1, size, seconds + 3 * size / _costs.SOLVE_BYTES_A_SECOND)

        def on_short_rows(others: Ints) -> Estimate:
            cut = math.exp(-plan.likely_paths_depth)
            return ask(Ages(kernel, plan.likely_paths, fixed, from_start, cut), others)

        def on_all_paths(others: Ints) -> Estimate:
            ages = Ages(kernel, plan.all_paths, fixed, from_start)
            values, errors = ask(ages, others)
            if not plan.is_complete:
                errors[ages.visits[others - 1].floats() < NEGLIGIBLE] = np.inf
            refuse_overflow(values, np.full(len(others), fixed) if from_start else others)
            return Estimate(values, errors)

        short, whole = (
            partial(cost, depth) for depth in (plan.likely_paths_depth, plan.all_paths_depth)
        )
        if not isinstance(kernel, SmoothKernel) or plan.likely_paths_depth >= plan.all_paths_depth:
            return [Method("direct", on_all_paths, whole, most, shortfall=TOO_RARE)]
        # Short rows cost a tenth as much, and serve all but the counts that are seldom seen.
        return [
            Method("direct", on_short_rows, short, most / 10, shortfall=TOO_RARE),
            Method("direct, whole rows", on_all_paths, whole, most, shortfall=TOO_RARE),
        ]
