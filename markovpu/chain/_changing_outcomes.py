"""The probabilities and times of fixation and extinction in a population that changes."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Bools, Floats, Ints, Unit
from markovpu.chain._changing_methods import CASE_NAME, LEAST_CHANCE, Plan, Resolution
from markovpu.chain._changing_passage import PlainPassage, Solution
from markovpu.chain._constant import ConstantChain
from markovpu.models._base import Model
from markovpu.numerics._driver import Driver, Estimate, Method
from markovpu.numerics._passage import EPSILON, Outcome, Quantity
from markovpu.numerics._refinement import SHARED_ROUNDING
from markovpu.numerics.direct._cut_chain import rounding_error

_QUANTITIES = {
    "probability": "the probability of",
    "log": "the log probability of",
    "mean": "the mean time to",
    "std": "the standard deviation of the time to",
}
OUTCOMES = {Outcome.TOP: "fixation", Outcome.BOTTOM: "extinction", Outcome.EITHER: "absorption"}
#: The answer at the end itself, and where the outcome cannot happen. Times have 0 and nan.
_CERTAIN_AND_IMPOSSIBLE = {"probability": (1.0, 0.0), "log": (0.0, -np.inf)}
#: Above this, the log of a probability has its digits in the probability of the other outcome,
#: which is sought for up to so many seconds.
_LIKELY_LOG, _PATIENCE = -0.1, 10.0
#: A chance below exp(this) is 0.0 as a float.
_UNDERFLOW = -800.0
#: Grids that agree this well on the longest mean time resolve every metastable region.
_RESOLVED = 1e-4
#: Grids are also compared this share of the distance to the nearer end away from each count.
_ASIDE = 0.02
#: Underflow cuts even whole rows at this depth.
_UNDERFLOW_DEPTH = 700.0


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
        values[changing] = self._solve(outcome, quantity, cases[changing], unit, ask)
        if quantity == "log" and (likely := changing & (values > _LIKELY_LOG)).any():
            other = self.chances_if_quick(outcome.other, cases[likely])
            values[likely] = np.where(np.isnan(other), values[likely], np.log1p(-other) + 0.0)
        return values

    def chances_if_quick(self, outcome: Outcome, cases: Any) -> Floats:
        """Return the chances of an outcome, or nan where no quick method finds them."""

        def ask(name: str, methods: list[Method], cases: Any) -> Estimate:
            quick = [method for method in methods if method.forecast().seconds <= _PATIENCE]
            return self._driver.answer_if_possible(name, quick, cases)

        return self._solve(outcome, "probability", cases, "steps", ask)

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
        upward, resolutions = outcome is Outcome.TOP, self._plan.resolutions
        reaches = not resolutions.are_smooth or any(
            kernel.reaches(np.array([1, kernel.N // 2, kernel.N - 1]), kernel.N, upward).any()
            for kernel in resolutions.kernels
        )
        return np.where((counts > 0) & (counts < sizes), reaches, (counts > 0) == upward)

    def _solve(
        self,
        outcome: Outcome,
        quantity: Quantity,
        cases: Any,
        unit: Unit,
        ask: Callable[[str, list[Method], Any], Estimate],
    ) -> Floats:
        possible = self.possible(outcome, cases)
        values = np.where(possible, *_CERTAIN_AND_IMPOSSIBLE.get(quantity, (0.0, np.nan)))
        unknown = possible & (cases["i"] > 0) & (cases["i"] < self.sizes(cases))
        if not unknown.any():
            return values
        # One pass in steps serves both units if all generations are equally long.
        common = self._timetable.model._common_generation_time
        question = _Question(self._plan, outcome, quantity, "steps" if common else unit)
        scheduled = self._timetable.runs(
            int(cases["start"][unknown].min()), self._timetable.horizon
        )
        methods = self._plan.methods(outcome, question.direct, question.compare, scheduled)
        name = f"{_QUANTITIES[quantity]} {OUTCOMES[outcome]}"
        values[unknown] = ask(name, methods, cases[unknown]).values
        if quantity in ("probability", "log"):
            return np.minimum(values, float(quantity == "probability"))
        return values / common if common and unit == "generations" else values


def by_start(cases: Any) -> list[tuple[int, Ints]]:
    """Return each start with the indices of its cases."""
    order = np.argsort(cases["start"], kind="stable")
    starts, firsts = np.unique(cases["start"][order], return_index=True)
    return list(zip(starts.tolist(), np.split(order, firsts[1:]), strict=False))


def for_outcome(moments: Floats, outcome: Outcome) -> Floats:
    """Return the moments of the runs with an outcome, by order and node."""
    if outcome is Outcome.EITHER:
        return np.asarray(moments.sum(axis=1))
    return moments[:, int(outcome is Outcome.TOP)]


def log_chances(solution: Solution, counts: Ints) -> Floats:
    """Return the logs of a solution for a rare outcome at some counts."""
    assert solution.logs is not None
    index, weights = solution.space.reading(counts)
    return solution.logs.interpolated(index, weights).floats()


class _Question:
    """Reads one quantity from the solvers. It takes a probability by its log."""

    def __init__(self, plan: Plan, outcome: Outcome, quantity: Quantity, unit: Unit) -> None:
        self._plan, self._outcome, self._quantity, self._unit = plan, outcome, quantity, unit

    def _read(self, solver: PlainPassage, cases: Any) -> tuple[Floats, Floats, Floats]:
        """Return the values, the log chances, and how many times rounding is magnified."""
        groups, table = by_start(cases), np.empty((4, len(cases)))
        solutions = solver.at(start for start, _ in groups)
        for start, at in groups:
            solution, counts = solutions[start], cases["i"][at]
            table[:3, at] = solution.space.read(
                for_outcome(solution.moments, self._outcome), counts
            )
            plain = solution.logs is None
            table[3, at] = np.log(table[0, at]) if plain else log_chances(solution, counts)
        (chance, first, second, logs), once = table, np.ones(len(cases))
        if self._quantity in ("probability", "log"):
            return logs, logs, once
        if self._quantity == "mean":
            return first / chance, logs, once
        variance = second / chance - (first / chance) ** 2
        # Only a time of one step is certain; any other variance of zero is rounding.
        magnified = np.where(second == chance, 1, second / chance / np.abs(variance))
        trusted = logs > math.log(LEAST_CHANCE) if plain else True
        if (trusted & (16 * EPSILON * magnified > self._plan.tolerance)).all():
            raise AccuracyError("this time is so nearly certain that rounding hides its variance")
        return np.sqrt(variance), logs, magnified

    def _estimate(self, values: Floats, errors: Floats) -> Estimate:
        """Return the answer, given absolute errors of logs or else relative errors."""
        if self._quantity == "log":
            return Estimate(values, errors / np.maximum(np.abs(np.nan_to_num(values)), 1))
        if self._quantity == "probability":
            lost = values + errors / _RESOLVED < _UNDERFLOW
            return Estimate(np.exp(values), np.where(lost, 0, errors))
        return Estimate(values, errors)

    def _longest(self, solver: PlainPassage) -> float:
        """Return the largest mean time to absorption in the part that repeats."""
        return max(float(moments[1].sum(axis=0).max()) for moments in solver.coupled.moments)

    def direct(self, how: Resolution, cases: Any) -> Estimate:
        """Answer on all states."""
        solver, timetable = self._plan.solver(how, self._unit), self._plan.timetable
        values, logs, magnified = self._read(solver, cases)
        rounding = rounding_error(self._plan.resolutions.largest) + 16 * EPSILON * magnified
        if how.rare:
            # Each term comes from a log, whose rounding grows with its size.
            errors = 4 * rounding + 2 * EPSILON * np.abs(np.nan_to_num(logs, neginf=0))
            return self._estimate(values, errors)
        # The runs that would have taken a jump that was cut may be all of those with the outcome.
        steps = max(model._steps_per(self._unit) for model in timetable.model._distinct_models)
        longest = self._longest(solver) * steps + timetable.horizon + 1
        cut = math.log(16 * longest) - min(how.depth, _UNDERFLOW_DEPTH) - logs
        if order := {"mean": 1, "std": 2}.get(self._quantity):
            cut += order * np.log(longest / np.where(values == 0, 1, values))
        return self._estimate(values, rounding + np.exp(cut))

    def compare(self, rare: Outcome | None, level: int, cases: Any) -> Estimate:
        """Answer on the grids of a level, with their distance from the next coarser ones."""
        # At one count alone, the errors of the two grids would now and then be equal by chance.
        aside = cases.copy()
        for start, at in by_start(cases):
            counts, size = cases["i"][at], self._plan.timetable.size_at(start)
            distance = np.where(2 * counts < size, counts, counts - size)
            aside["i"][at] += np.trunc(_ASIDE * distance).astype(np.int64)
        found, longest = [], []
        for each in (level - 1, level):
            solver = self._plan.solver(Resolution(each, rare=rare), self._unit)
            values, logs, magnified = self._read(solver, np.concatenate([cases, aside]))
            if rare is None:
                values = np.where(logs > math.log(LEAST_CHANCE), values, np.nan)
            if np.isnan(values).all():
                return Estimate(values[: len(cases)], values[: len(cases)])
            found.append(values.reshape(2, -1))
            longest.append(self._longest(solver))
        coarse, fine = found
        errors = np.where(fine == coarse, 0, np.abs(fine - coarse))
        if self._quantity in ("mean", "std"):
            errors = np.where(errors == 0, 0, errors / np.maximum(fine, 0))
        errors = errors.max(axis=0) + SHARED_ROUNDING + 16 * EPSILON * magnified[: len(cases)]
        # A metastable region that neither grid resolves may sway an answer on which they agree.
        unresolved = np.abs(np.log(np.float64(longest[1]) / longest[0]))
        return self._estimate(fine[0], errors if unresolved < _RESOLVED else errors + unresolved)
