"""Means over time in a population that changes: the cdfs, heterozygosity and mean frequency."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.chain.changing._follower import (
    LEAST_PLAIN,
    SMALL_UP_TO,
    Follower,
    Times,
    scheduled_runs,
)
from markovpu.chain.changing._methods import CASE_NAME, Plan, Resolution
from markovpu.chain.changing._outcomes import ChangingPassage
from markovpu.chain.changing._readings import by_start, log_chances
from markovpu.numerics._budget import Budget
from markovpu.numerics._driver import Driver, Estimate, Method
from markovpu.numerics._passage import Outcome
from markovpu.numerics._refinement import SHARED_ROUNDING
from markovpu.numerics.changing._spaces import Space, point_weights
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.evolution._grid_runs import IN_STEP, LEAST_CHANCE
from markovpu.numerics.evolution._powers import FEWER
from markovpu.numerics.rows._kernel import FULL_DEPTH

#: Two grids that leak from a metastable region at different wrong rates agree once both have
#: emptied it. So after this many steps they are also compared at earlier times.
_LONG = 2**20


@dataclass(frozen=True)
class Curve:
    """The means of some functions among the runs with an outcome."""

    name: str
    #: Each takes N and some counts, and has values from 0 to 1.
    functions: Sequence[Callable[[int, Ints], Floats]]
    outcome: Outcome = Outcome.EITHER
    #: Whether runs end when one type is lost, as they do if an outcome is given.
    stopped: bool = True
    #: If so, the functions vanish but at the outcome, and the means are those among all runs.
    is_cdf: bool = False
    #: On a grid, errors count against this if it is given, and else against the largest value.
    floor: float | None = None

    def at(self, N: int, counts: Ints) -> Floats:
        """Return a row for each function."""
        return np.array([function(N, counts) for function in self.functions])


class _Question:
    """One curve at some times. Its values are by case, time and function."""

    def __init__(
        self, plan: Plan, passage: ChangingPassage, budget: Budget, curve: Curve, times: Times
    ) -> None:
        self._plan, self._passage, self._budget = plan, passage, budget
        self._curve, self._times = curve, times
        self._length = max(map(len, times.values()))
        self._latest: tuple[Resolution, Any, Floats] | None = None

    def _means(self, how: Resolution, cases: Any, times: Times, least: float) -> Floats:
        curve, groups = self._curve, dict(by_start(cases))
        times = {start: times[start] for start in groups}
        outcome = Outcome.EITHER if curve.is_cdf and not how.rare else curve.outcome
        follower = Follower(self._plan, how, outcome, curve.stopped, self._budget)
        follower.prepare(times)

        def weighed(start: int, space: Space) -> Floats:
            return curve.at(space.top, space.nodes) * follower.chances(start, space)

        rows, spaces = {}, {start: follower.space(start) for start in groups}
        for start, at in groups.items():
            space = spaces[start]
            rows[start] = point_weights(
                space, cases["i"][at] if len(at) < space.size else space.nodes
            )
        count = len(curve.functions)
        means = np.zeros((len(cases), max(map(len, times.values())), count))
        for start, which, time, weights in follower.course.visit(rows, times):
            at = groups[start]
            found = (weights @ follower.course.on_states(time, weighed).T).swapaxes(1, 2)
            if len(at) >= spaces[start].size:
                found = spaces[start].read(found, cases["i"][at])
            means[np.ix_(at, np.array(which))] = np.moveaxis(found, 2, 0)
        solutions = follower.solver.at(groups) if how.rare and curve.is_cdf else {}
        for start, at in groups.items():
            chances = spaces[start].read(follower.chances(start, spaces[start]), cases["i"][at])
            means[at] /= np.where(chances > least, chances, np.nan)[:, None, None]
            if solutions:
                means[at] *= np.exp(log_chances(solutions[start], cases["i"][at]))[:, None, None]
        return means

    def direct(self, how: Resolution, cases: Any) -> Estimate:
        """Answer on all states."""
        whole = how.depth >= FULL_DEPTH
        means = self._means(how, cases, self._times, LEAST_PLAIN if whole else LEAST_CHANCE)
        errors = np.full(len(cases), (4 if how.rare else 1) * rounding_error(self._largest))
        if not whole:
            # No chance of the outcome is below LEAST_CHANCE here, nor any time above 1e19.
            longest = max(times[-1] for times in self._times.values())
            cut = longest * math.exp(-how.depth) / LEAST_CHANCE
            errors += (cut / self._scales(means, cases)).max(axis=(1, 2))
        return Estimate(means, np.where(np.isnan(means).any(axis=(1, 2)), np.nan, errors))

    @property
    def _largest(self) -> int:
        return self._plan.resolutions.largest

    @property
    def _is_strict(self) -> bool:
        return self._largest <= SMALL_UP_TO and self._plan.asked != "graded"

    def _scales(self, means: Floats, cases: Any) -> Floats:
        """Return what the error of each value counts against."""
        if self._curve.floor is not None:
            return np.maximum(np.abs(means), self._curve.floor)
        if self._is_strict:
            return np.abs(means) + 1e-300
        scales = np.abs(means).max(axis=1, keepdims=True)
        for start, at in by_start(cases):
            first = self._curve.at(self._plan.timetable.size_at(start), cases["i"][at])
            scales[at] = np.maximum(scales[at], first.T[:, None])
        return np.asarray(scales + 1e-300)

    @cached_property
    def _with_earlier(self) -> Times:
        return {
            start: sorted({*times, *(t for k in range(4, 64, 4) if (t := times[-1] >> k) > _LONG)})
            for start, times in self._times.items()
        }

    def compare(self, how: Resolution, cases: Any) -> Estimate:
        """Answer on the grids of a level, with their distance from the next coarser ones."""
        coarse, fine = (self._on_grids(each, cases) for each in how.pair)
        scales = self._scales(fine, cases)
        if self._curve.is_cdf and not self._is_strict:
            scales = self._with_limits(scales, np.abs(fine - coarse), cases)
        apart = np.abs(fine - coarse) / scales
        if how.rare is None and (self._curve.is_cdf or self._is_strict):
            apart = np.where(scales > LEAST_CHANCE, apart, np.nan)
        means, errors = np.zeros((len(cases), self._length, fine.shape[2])), np.zeros(len(cases))
        for start, at in by_start(cases):
            known = self._with_earlier[start]
            asked = np.flatnonzero(
                np.isin(np.array(known, object), np.array(self._times[start], object))
            )
            means[at, : len(asked)] = fine[np.ix_(at, asked)]
            anywhere = apart[at, : len(known)].max(axis=(1, 2))
            where_asked = apart[np.ix_(at, asked)].max(axis=(1, 2))
            errors[at] = np.where(anywhere < IN_STEP, where_asked, anywhere)
        return Estimate(means, errors + SHARED_ROUNDING)

    def _on_grids(self, how: Resolution, cases: Any) -> Floats:
        if self._latest and self._latest[0] == how and np.array_equal(self._latest[1], cases):
            return self._latest[2]
        self._latest = how, cases, self._means(how, cases, self._with_earlier, LEAST_CHANCE)
        return self._latest[2]

    def _with_limits(self, scales: Floats, differences: Floats, cases: Any) -> Floats:
        """Return the limit of each cdf that has not risen far enough to be its own scale."""
        settled = (differences <= self._plan.tolerance / 2 * scales) & (scales > LEAST_CHANCE)
        low = ~settled.all(axis=(1, 2))
        limits = self._passage.chances_if_possible(self._curve.outcome, cases[low])
        scales[low] = np.fmax(scales[low], limits[:, None, None])
        return scales

    def methods(self, cases: int) -> list[Method]:
        """Return the methods for so many cases."""
        curve = self._curve
        weighs = Outcome.EITHER if curve.is_cdf else curve.outcome
        scheduled, recurs = scheduled_runs(self._plan, weighs, self._times)
        ask = partial(self._plan.methods, direct=self.direct, compare=self.compare, vectors=cases)
        methods = ask(weighs, scheduled=scheduled, recurs=recurs, stopped=curve.stopped)
        if curve.is_cdf:
            every = ask(
                curve.outcome, scheduled=scheduled_runs(self._plan, curve.outcome, self._times)[0]
            )
            methods += [method for method in every if method.name.startswith("graded, in logs")]
        return methods


class ChangingCurves:
    """Answers for cases, which pair a reduced start with a count."""

    def __init__(self, plan: Plan, driver: Driver, passage: ChangingPassage) -> None:
        self._plan, self._driver, self._passage = plan, driver, passage

    def means(self, curve: Curve, cases: Any, times: Times) -> Floats:
        """Return the means by case, time and function. A start with fewer times has zeros last."""
        count = len(curve.functions)
        shape = (len(cases), max(map(len, times.values())), count)
        self._driver.budget.require(curve.name, FEWER, 64.0 * math.prod(shape))
        means, sizes = np.zeros(shape), self._passage.sizes(cases)
        possible = self._passage.possible(curve.outcome, cases)
        resting = (cases["i"] % sizes == 0) & (curve.stopped or not self._plan.resolutions.mutates)
        means[resting] = curve.at(2, 2 * np.sign(cases["i"][resting])).T[:, None]
        means[~possible] = 0 if curve.is_cdf else np.nan
        if (moving := possible & ~resting).any():
            question = _Question(self._plan, self._passage, self._driver.budget, curve, times)
            methods = [_padded(method, shape[1]) for method in question.methods(int(moving.sum()))]
            found = self._driver.answer(curve.name, methods, cases[moving], case_name=CASE_NAME)
            means[moving] = found.values
        return np.clip(means, 0, 1)


def _padded(method: Method, length: int) -> Method:
    """Return the method with as many times in each answer, whichever cases it is asked."""

    def attempt(cases: Any) -> Estimate:
        values, errors = method.attempt(cases)
        return Estimate(np.pad(values, ((0, 0), (0, length - values.shape[1]), (0, 0))), errors)

    return replace(method, attempt=attempt)
