"""The probabilities and times of fixation and extinction in a population that changes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from markovpu._core.errors import AccuracyError, LimitError
from markovpu._core.progress import check_time
from markovpu._core.types import Bools, Floats, Ints, Unit
from markovpu.chain._constant import ConstantChain
from markovpu.chain.changing._bounds import StepBounds
from markovpu.chain.changing._last_model import LastModel
from markovpu.chain.changing._methods import CASE_NAME, Plan
from markovpu.chain.changing._readings import UNDERFLOW, Reading, by_start
from markovpu.chain.changing._underflow import log_bound
from markovpu.models._base import Model
from markovpu.models._schedules import Run, Schedule
from markovpu.numerics._driver import Cost, Declined, Driver, Estimate, Method
from markovpu.numerics._passage import (
    CERTAIN_AND_IMPOSSIBLE,
    LIKELY_LOG,
    QUANTITY_NAMES,
    Outcome,
    Quantity,
    usual_tolerance,
)
from markovpu.numerics.rows._kernel import Kernel

OUTCOMES = {Outcome.TOP: "fixation", Outcome.BOTTOM: "extinction", Outcome.EITHER: "absorption"}
_IN_RANGE = "no bound shows this probability to be below the float range"


class ChangingPassage:
    """Where a run ends, and when. Cases pair a reduced start with a count."""

    def __init__(
        self, plan: Plan, driver: Driver, constant: Callable[[Model], ConstantChain]
    ) -> None:
        self._plan, self._driver, self._constant = plan, driver, constant
        self._timetable = plan.timetable

    def answer(self, outcome: Outcome, quantity: Quantity, cases: Any, unit: Unit) -> Floats:
        """Return the chance of an outcome, its log, or the mean or deviation of its time."""
        values, changing = np.empty(len(cases)), np.ones(len(cases), dtype=bool)
        for start, at in by_start(cases):
            if model := self._timetable.constant_from(start):
                found = self._constant(model).passage.answer(outcome, quantity, cases["i"][at])
                values[at], changing[at] = found / model._steps_per(unit), False
        ask = partial(self._driver.answer, case_name=CASE_NAME)
        if quantity == "log":
            values[changing] = self._logs(outcome, cases[changing])
        else:
            values[changing] = self._solve(outcome, quantity, cases[changing], unit, ask)
        return values

    def _logs(self, outcome: Outcome, cases: Any) -> Floats:
        """Return the logs of the chances. That of a likely outcome has its digits in the other."""
        ask, errors = partial(self._driver.answer, case_name=CASE_NAME), [0.0]

        def ask_for_logs(name: str, methods: list[Method], cases: Any) -> Estimate:
            found = ask(name, methods, cases)
            errors.append(float(found.errors.max()))
            return found

        logs = self._solve(outcome, "log", cases, "steps", ask_for_logs)
        likely = logs > LIKELY_LOG
        if likely.any():
            try:
                other = self._solve(outcome.other, "probability", cases[likely], "steps", ask)
            except (AccuracyError, LimitError):
                check_time()
                # Their errors are absolute, and are enough only for logs that are far from 0.
                if max(errors) > -logs.max() * usual_tolerance(self._plan.resolutions.largest):
                    raise
            else:
                logs[likely] = np.log1p(-other) + 0.0
        return logs

    def chances_if_possible(self, outcome: Outcome, cases: Any) -> Floats:
        """Return the chances of an outcome, or nan where no method finds them."""
        return self._solve(outcome, "probability", cases, "steps", self._driver.answer_if_possible)

    def sizes(self, cases: Any) -> Ints:
        """Return the population size at the start of each case."""
        sizes = np.empty(len(cases), dtype=np.int64)
        for start, at in by_start(cases):
            sizes[at] = self._timetable.size_at(start)
        return sizes

    def possible(self, outcome: Outcome, cases: Any) -> Bools:
        """Return False where the outcome is plainly impossible: at the other end, or if lethal."""
        counts, sizes = cases["i"], self.sizes(cases)
        if outcome is Outcome.EITHER:
            return np.ones(len(cases), dtype=bool)
        upward, resolutions, timetable = (
            outcome is Outcome.TOP,
            self._plan.resolutions,
            self._timetable,
        )
        inner = (counts > 0) & (counts < sizes)
        possible: Bools = inner | ((counts > 0) == upward)
        if not resolutions.are_smooth:
            return possible
        moves = [_moves(kernel, upward) for kernel in resolutions.kernels]
        if all(moves) or not any(moves) or not isinstance(timetable.model, Schedule):
            return np.asarray(possible & (~inner | any(moves)))
        # A lethal in some of the epochs may leave no way there.
        bounds, last = StepBounds(timetable.model), timetable.last_model
        goes_there = last is None or _moves(last._kernel(), upward)
        stop = timetable.horizon + (0 if last else timetable.period)
        for start, at in by_start(cases):
            arrives, goes_on = bounds.fates(counts[at], start, stop, upward)
            possible[at] = arrives | (goes_on & goes_there)
        return possible

    def _solve(
        self,
        outcome: Outcome,
        quantity: Quantity,
        cases: Any,
        unit: Unit,
        ask: Callable[[str, list[Method], Any], Estimate],
    ) -> Floats:
        possible = self.possible(outcome, cases)
        values = np.where(possible, *CERTAIN_AND_IMPOSSIBLE.get(quantity, (0.0, np.nan)))
        unknown = possible & (cases["i"] > 0) & (cases["i"] < self.sizes(cases))
        if not unknown.any():
            return values
        # One pass in steps serves both units if all generations are equally long.
        common = self._timetable.model._common_generation_time
        solved_in: Unit = "steps" if common else unit
        question = Reading(self._plan, outcome, quantity, solved_in)
        starts = np.unique(cases["start"][unknown]).tolist()
        timetable = self._timetable
        earliest = min(
            (t for t in starts if timetable.environment(t) is None), default=timetable.horizon
        )
        scheduled = timetable.runs(earliest, timetable.horizon)
        # In logs, the many scheduled steps of a history are slow.
        deep = timetable.last_model is not None
        methods = self._plan.methods(
            outcome, question.direct, question.compare, scheduled, deep=deep
        )
        graded = next((method for method in methods if method.name == "graded, grid 2"), None)
        if graded and quantity != "std" and (last := timetable.last_model):
            attempt = partial(self._from_last, question, last, outcome, quantity, solved_in)
            name = "graded, from the last model"
            methods.append(replace(graded, name=name, attempt=attempt, last_resort=True))
        if quantity == "probability":
            attempt = partial(self._underflow, outcome, scheduled)
            methods.append(
                Method("bound", attempt, lambda: Cost(1, 0.0, 0.0), 0.0, shortfall=_IN_RANGE)
            )
        name = f"{QUANTITY_NAMES[quantity]} {OUTCOMES[outcome]}"
        values[unknown] = ask(name, methods, cases[unknown]).values
        if quantity in ("probability", "log"):
            return np.minimum(values, float(quantity == "probability"))
        return values / common if common and unit == "generations" else values

    def _underflow(self, outcome: Outcome, scheduled: Sequence[Run], cases: Any) -> Estimate:
        """Return 0 for the cases whose chance is proved to be below the float range."""
        upward, x = outcome is Outcome.TOP, cases["i"] / self.sizes(cases)
        x, errors = x if upward else 1 - x, np.full(len(cases), np.nan)
        for furthest in {float(x.max()), float(np.median(x)), float(x.min())}:
            if log_bound(self._timetable, scheduled, furthest, upward) < UNDERFLOW:
                errors[x <= furthest] = 0
        if np.isnan(errors).all():
            raise Declined(_IN_RANGE)
        return Estimate(np.zeros(len(cases)), errors)

    def _from_last(
        self,
        plain: Reading,
        last: Model,
        outcome: Outcome,
        quantity: Quantity,
        unit: Unit,
        cases: Any,
    ) -> Estimate:
        if not plain.is_metastable:
            raise Declined("the grids resolve the last model themselves")
        method = LastModel(self._plan, self._constant(last), outcome, unit, last._steps_per(unit))
        return method.answer(quantity, cases)


def _moves(kernel: Kernel, upward: bool) -> bool:
    """Return whether the count can rise, or else fall, in a population that holds both types."""
    return bool(kernel.reaches(np.array([1, kernel.N // 2, kernel.N - 1]), kernel.N, upward).any())
