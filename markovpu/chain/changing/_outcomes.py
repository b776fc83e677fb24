"""The probabilities and times of fixation and extinction in a population that changes.

A case pairs a reduced start with a count, and one backward pass answers all the cases of a
question. Those at an end, or from which a lethal leaves no way to the outcome, need no method. From
a start after which the model never changes, the answer is that model's.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from markovpu._core.errors import AccuracyError, LimitError, RangeError
from markovpu._core.progress import check_time
from markovpu._core.types import Bools, Floats, Ints
from markovpu.chain._constant import ConstantChain
from markovpu.chain.changing._methods import SolverAt, Solvers
from markovpu.numerics._driver import Driver, Estimate, Method
from markovpu.numerics._passage import (
    CERTAIN_AND_IMPOSSIBLE,
    LIKELY_LOG,
    QUANTITY_NAMES,
    Outcome,
    Quantity,
    usual_tolerance,
)
from markovpu.numerics.changing._bounds import IN_RANGE, Bounds
from markovpu.numerics.changing._estimates import CASE, Estimates, by_start, sizes_of
from markovpu.numerics.evolution._support import StepBounds
from markovpu.numerics.evolution._trajectories import Trajectories
from markovpu.numerics.rows._kernel import Kernel

#: The longest forecast, in seconds, of a method that goes before the bounds.
_BOUND_WAIT = 0.5


def cases_at(start: int, counts: Ints) -> Any:
    """Return the cases of some counts at one reduced start."""
    cases = np.empty(len(counts), CASE)
    cases["start"], cases["i"] = start, counts
    return cases


class ChangingPassage:
    """Where a trajectory ends, and when. `constant` gives the chain of one of the models."""

    def __init__(
        self, solvers: Solvers, driver: Driver, constant: Callable[[Any], ConstantChain]
    ) -> None:
        self._solvers, self._driver, self._constant = solvers, driver, constant
        self._timeline = solvers.timeline
        self._ask = partial(driver.answer, case_name="from (start, i)")

    def answer(
        self, outcome: Outcome, quantity: Quantity, cases: Any, in_generations: bool = False
    ) -> Floats:
        """Return the chance of an outcome, its log, or the mean or deviation of its time."""
        values, changing = np.empty(len(cases)), np.ones(len(cases), dtype=bool)
        for start, at in by_start(cases):
            if model := self._timeline.constant_from(start):
                passage, unit = (
                    self._constant(model).passage,
                    model.generation_time if in_generations else 1,
                )
                values[at], changing[at] = (
                    passage.answer(outcome, quantity, cases["i"][at]) / unit,
                    False,
                )
                self._driver.family = passage.method
        if quantity == "log":
            values[changing] = self._logs(outcome, cases[changing])
        else:
            values[changing] = self._solve(
                outcome, quantity, cases[changing], self._ask, in_generations
            ).values
        for count in cases["i"][values == np.inf][:1]:
            raise RangeError(
                f"from i={count} selection or mutation holds both types for over 1e308 steps, so "
                "this time is beyond the float range; it is shorter with a smaller N or weaker "
                "selection"
            )
        return values

    def answer_if_quick(
        self, outcome: Outcome, quantity: Quantity, cases: Any, seconds: float
    ) -> Estimate:
        """Answer with nan in place of a refusal or of slower work, and with inf past 1e308."""
        return self._solve(
            outcome, quantity, cases, partial(self._driver.answer_if_possible, seconds=seconds)
        )

    def _logs(self, outcome: Outcome, cases: Any) -> Floats:
        """Return the logs of the chances. That of a likely outcome has its digits in the other."""
        logs, errors = self._solve(outcome, "log", cases, self._ask)
        if (likely := logs > LIKELY_LOG).any():
            try:
                other = self._solve(outcome.other, "probability", cases[likely], self._ask)
            except (AccuracyError, LimitError):
                check_time()
                # Their errors are absolute, and are enough only for logs that are far from 0.
                if errors.max() >= -logs.max() * usual_tolerance(self._solvers.propagators.largest):
                    raise
            else:
                logs[likely] = np.log1p(-other.values) + 0.0
        return logs

    def possible(self, outcome: Outcome, cases: Any) -> Bools:
        """Return False where the outcome is plainly impossible: at the other end, or if lethal."""
        timeline, owner, upward = self._timeline, self._solvers.propagators, outcome is Outcome.TOP
        if outcome is Outcome.EITHER:
            return np.ones(len(cases), dtype=bool)
        counts = cases["i"]
        inner = (counts > 0) & (counts < sizes_of(timeline, cases))
        possible: Bools = inner | ((counts > 0) == upward)
        if not owner.are_smooth:
            return possible
        moves = [_moves(kernel, upward) for kernel in owner.kernels]
        if all(moves) or not any(moves) or timeline.switch is not None:
            return np.asarray(possible & (~inner | any(moves)))
        # A lethal in some of the epochs may leave no way there.
        bounds, last = StepBounds(timeline), timeline.last
        goes_there = last is None or _moves(last._kernel(), upward)
        stop = timeline.horizon + (0 if last else timeline.period)
        for start, at in by_start(cases):
            arrives, goes_on = bounds.fates(counts[at], start, stop, upward)
            possible[at] = arrives | (goes_on & goes_there)
        return possible

    def _solve(
        self,
        outcome: Outcome,
        quantity: Quantity,
        cases: Any,
        ask: Callable[[str, list[Method], Any], Estimate],
        in_generations: bool = False,
    ) -> Estimate:
        possible, errors = self.possible(outcome, cases), np.zeros(len(cases))
        values = np.where(possible, *CERTAIN_AND_IMPOSSIBLE.get(quantity, (0.0, np.nan)))
        unknown = possible & (cases["i"] > 0) & (cases["i"] < sizes_of(self._timeline, cases))
        if unknown.any():
            methods = self._methods(
                outcome, quantity, np.unique(cases["start"][unknown]), in_generations
            )
            name = f"{QUANTITY_NAMES[quantity]} {outcome.noun}"
            values[unknown], errors[unknown] = ask(name, methods, cases[unknown])
        return Estimate(
            np.minimum(values, {"probability": 1, "log": 0}.get(quantity, np.inf)), errors
        )

    @cached_property
    def _bounds(self) -> Bounds:
        return Bounds(self._timeline)

    def _methods(
        self, outcome: Outcome, quantity: Quantity, starts: Ints, in_generations: bool
    ) -> list[Method]:
        timeline, last = self._timeline, self._timeline.last
        estimates = Estimates(outcome, quantity, self._solvers.tolerance)
        scheduled = (t for t in starts.tolist() if timeline.environment(t) is None)

        def from_last_model(solver_at: SolverAt, cases: Any) -> Estimate:
            chain = self._constant(last)

            def answer(quantity: Quantity, counts: Ints) -> Floats:
                found = chain.passage.answer_if_quick(
                    outcome, quantity, counts, seconds=math.inf
                ).values
                assert last is not None
                return (
                    found / last.generation_time
                    if in_generations and quantity != "probability"
                    else found
                )

            return estimates.from_last_model(solver_at, answer, chain.equations.barriers, cases)

        methods = self._solvers.methods(
            Trajectories(True, outcome),
            estimates.direct,
            lambda solver_at: partial(estimates.on_grids, solver_at),
            (min(scheduled, default=timeline.horizon), None),
            deep=last is not None,  # in logs, the many scheduled steps of a history are slow
            in_generations=in_generations,
            from_last=from_last_model if last else None,
        )
        # A bound seldom settles a question, so it waits for the first grids if they are quick.
        wait = min(methods[0].forecast().seconds, _BOUND_WAIT)
        attempt = partial(self._bounds.estimate, outcome, quantity)
        return [
            *methods,
            Method("bound", attempt, lambda: self._bounds.cost, 0.0, wait, shortfall=IN_RANGE),
        ]


def _moves(kernel: Kernel, upward: bool) -> bool:
    """Return whether the count can rise, or else fall, in a population that holds both types."""
    return bool(kernel.reaches(np.array([1, kernel.N // 2, kernel.N - 1]), kernel.N, upward).any())
