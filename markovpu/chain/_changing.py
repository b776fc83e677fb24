"""The answers for a population that changes: a `History`, a `Cycle` or `Switching`."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from markovpu._core.types import Floats, Ints, Steps, Unit
from markovpu._inputs.questions import Origin, When, chosen_states, initial_distribution
from markovpu.chain._constant import ConstantChain
from markovpu.chain.changing._curves import ChangingCurves, Curve
from markovpu.chain.changing._distributions import ChangingDistributions
from markovpu.chain.changing._methods import CASE, Plan
from markovpu.chain.changing._outcomes import OUTCOMES, ChangingPassage
from markovpu.chain.changing._quantiles import quantiles
from markovpu.chain.changing._steps import Resolutions
from markovpu.chain.changing._timetable import Timetable
from markovpu.models._base import Model
from markovpu.models._changing import ChangingModel
from markovpu.models._schedules import Schedule
from markovpu.numerics._driver import Driver
from markovpu.numerics._passage import Outcome, Quantity
from markovpu.numerics.evolution._powers import FEWER
from markovpu.numerics.evolution._runs import arrived, diversity, frequency


class _Starts(NamedTuple):
    """The distinct reduced starts, and the index among them of each start that was given."""

    reduced: list[int]
    which: Ints


class ChangingChain:
    """It checks starts and times itself, as their range depends on the size at the time.

    Every answer has its final shape, with the axes of `start` first. From a start after which the
    model never changes, the answer is that model's.
    """

    def __init__(self, model: ChangingModel, method: str, driver: Driver) -> None:
        self._model, self._asked, self._driver = model, method, driver
        self.resolutions = Resolutions(model, driver.budget)
        if method == "graded" and not self.resolutions.are_smooth:
            raise ValueError(
                "method='graded' needs rows that change smoothly with the count, which a matrix "
                "does not promise; use method='direct'"
            )
        self._timetable = Timetable(model)
        constant = partial(_constant_chain, {}, method, driver)
        self._constant, plan = constant, Plan(self._timetable, self.resolutions, method)
        self._passage = ChangingPassage(plan, driver, constant)
        self._curves = ChangingCurves(plan, driver, self._passage)
        self._distributions = ChangingDistributions(plan, driver, self._passage, constant)

    @property
    def method(self) -> str:
        """The method of the latest answer, "direct" or "graded", or else the one expected."""
        if self._asked != "auto":
            return self._asked
        for attempt in reversed(self._driver.attempts):
            if attempt.answered and attempt.method.startswith(("direct", "graded")):
                return attempt.method[:6]
        return (
            "graded" if self.resolutions.has_grids and self.resolutions.largest > 500 else "direct"
        )

    def _starts(self, origin: Origin) -> _Starts:
        given = origin.times()
        distinct, first = np.unique(given, return_inverse=True)
        for start in distinct[-1:].tolist():
            self._model._size_at(start)  # refuses an environment that does not exist
        reduced = np.array([self._timetable.reduced(t) for t in distinct.tolist()], dtype=np.int64)
        reduced, second = np.unique(reduced, return_inverse=True)
        return _Starts(reduced.tolist(), second[first].reshape(given.shape))

    def _cases(self, origin: Origin, starts: _Starts) -> Any:
        """Return the start and the count of each case, with the axes of `i` after the starts."""
        sizes = [self._timetable.size_at(start) for start in starts.reduced]
        given, counts = origin.times(), []
        for k, size in enumerate(sizes):
            try:
                counts.append(origin.counts(size))
            except ValueError as error:
                named = given[starts.which == k].flat[0]
                raise ValueError(f"{error}, the population size at start={named}") from None
            self._driver.budget.require("the answer", FEWER, 200.0 * len(sizes) * counts[0].size)
        shape = (counts[0] if counts else origin.counts(self.resolutions.largest)).shape
        cases = np.empty((len(sizes), *shape), CASE)
        for k, start in enumerate(starts.reduced):
            cases["start"][k], cases["i"][k] = start, counts[k]
        return cases

    def _steps(self, when: When, starts: _Starts) -> Steps:
        """Return the times in steps after each start, along the axes after the first."""
        model, generations = self._model, when.in_generations()
        if generations is None or model._common_generation_time or not isinstance(model, Schedule):
            steps = when.steps(1.0 if generations is None else model._steps_per("generations"))
            return np.broadcast_to(steps, (len(starts.reduced), *steps.shape))
        table = [model._steps_of_each(start, generations) for start in starts.reduced]
        return np.array(table, dtype=np.uint64).reshape(len(table), *generations.shape)

    def _constant_from(self, starts: _Starts) -> ConstantChain | None:
        models = {self._timetable.constant_from(start) for start in starts.reduced}
        return self._constant(model) if len(models) == 1 and (model := models.pop()) else None

    def first_passage(
        self, outcome: Outcome, quantity: Quantity, origin: Origin, unit: Unit
    ) -> Floats:
        """Return the chance of an outcome, its log, or the mean or spread of the time to it."""
        starts = self._starts(origin)
        cases = self._cases(origin, starts)
        self._driver.note_error(0.0)
        values = self._passage.answer(outcome, quantity, cases.ravel(), unit)
        return np.asarray(values.reshape(cases.shape)[starts.which])

    def curve(self, name: str, when: When, origin: Origin, outcome: Outcome) -> Floats:
        """Return the "cdf" of an outcome, or the "heterozygosity" or "mean_frequency" given it."""
        starts = self._starts(origin)
        cases, steps = self._cases(origin, starts), self._steps(when, starts)
        values = np.empty((len(cases), math.prod(steps.shape[1:]), math.prod(cases.shape[1:])))
        if values.size and (constant := self._constant_from(starts)):
            find = getattr(constant.evolution, name)
            values[:] = find(steps[0].ravel(), cases["i"][0].ravel(), outcome)
        elif values.size:
            orders = [np.unique(own.ravel(), return_inverse=True) for own in steps]
            times = {
                start: own.tolist() for start, (own, _) in zip(starts.reduced, orders, strict=True)
            }
            means = self._curves.means(_curve(name, outcome), cases.ravel(), times)[..., 0]
            if name == "cdf":  # rounding must not make the chance of a span of time negative
                means = np.maximum.accumulate(means, axis=1)
            for k, own in enumerate(np.split(means, len(cases))):
                values[k] = own.T[orders[k][1]]
        return np.asarray(values.reshape(steps.shape + cases.shape[1:])[starts.which])

    def quantiles(self, levels: Floats, origin: Origin, outcome: Outcome, unit: Unit) -> Floats:
        """Return the first time at which the cdf, given the outcome, reaches each level."""
        model, starts = self._model, self._starts(origin)
        cases, varies = self._cases(origin, starts), isinstance(model, Schedule)
        per_unit = 1.0 if varies else model._steps_per(unit)
        values = np.empty((len(cases), levels.size, math.prod(cases.shape[1:])))
        if values.size and (constant := self._constant_from(starts)):
            values[:] = constant.evolution.quantiles(levels.ravel(), cases["i"][0].ravel(), outcome)
        elif values.size:
            mean = self._passage.answer(outcome, "mean", cases.ravel(), "steps")
            steps = quantiles(self._curves, mean, outcome, levels.ravel(), cases.ravel())
            values[:] = steps.reshape(len(cases), -1, levels.size).swapaxes(1, 2)
        if isinstance(model, Schedule) and unit == "generations":
            for start, own in zip(starts.reduced, values, strict=True):
                known = np.isfinite(own)
                own[known] = [model._generations(start, int(steps)) for steps in own[known]]
        shape = (len(cases), *levels.shape, *cases.shape[1:])
        return np.asarray(values.reshape(shape)[starts.which] / per_unit)

    def distribution(
        self, when: When, origin: Origin, initial: object, states: object, given: Outcome
    ) -> Floats:
        """Return the chance of each count, or of the `states`.

        The counts run up to the largest size that the population has at any of the times.
        """
        starts = self._starts(origin)
        steps, sizes = self._steps(when, starts), map(self._timetable.size_at, starts.reduced)
        mixed = [initial_distribution(origin, initial, size) for size in sizes]
        cases = None if any(mixed) else self._cases(origin, starts)
        origins: list[Any] = mixed if cases is None else [own.ravel() for own in cases["i"]]
        times = {start: own.ravel() for start, own in zip(starts.reduced, steps, strict=True)}
        largest = self._distributions.largest_size(times)
        wanted = chosen_states(states, self.resolutions.largest)
        flat = None if wanted is None else wanted.ravel()
        constant = self._constant_from(starts) if steps.size else None
        if constant and largest == constant.equations.N and np.all(flat is None or flat <= largest):
            masses = constant.evolution.distribution(steps[0].ravel(), origins[0], flat, given)[
                None
            ]
            masses = (
                np.broadcast_to(masses, (len(steps), *masses.shape[1:]))
                if len(steps) > 1
                else masses
            )
        else:
            by_start = dict(zip(starts.reduced, origins, strict=True))
            masses = self._distributions.answer(by_start, times, largest, flat, given)
        each = (largest + 1,) if wanted is None else wanted.shape
        masses = masses.reshape(steps.shape + (() if cases is None else cases.shape[1:]) + each)
        # One start is returned as a view, as the answer may be huge.
        return np.asarray(masses[0] if starts.which.ndim == 0 else masses[starts.which])


def _constant_chain(
    known: dict[Model, ConstantChain], method: str, driver: Driver, model: Model
) -> ConstantChain:
    if model not in known:
        known[model] = ConstantChain(model, method, driver)
    return known[model]


def _curve(name: str, outcome: Outcome) -> Curve:
    if name == "cdf":
        return Curve(
            f"the cdf of {OUTCOMES[outcome]}",
            [lambda N, i: arrived(N, outcome, i)],
            outcome,
            True,
            True,
        )
    functions = [diversity if name == "heterozygosity" else frequency]
    return Curve(f"the {name.replace('_', ' ')}", functions, outcome, outcome is not Outcome.EITHER)
