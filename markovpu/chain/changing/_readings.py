"""Reading a probability or a time from the solvers, with an estimate of its error."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Ints, Unit
from markovpu.chain.changing._methods import Plan, Resolution
from markovpu.chain.changing._passage import PlainPassage, Solution
from markovpu.chain.changing._rare import RarePassage
from markovpu.numerics._driver import Declined, Estimate
from markovpu.numerics._passage import EPSILON, Outcome, Quantity
from markovpu.numerics._refinement import SHARED_ROUNDING
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.evolution._grid_runs import LEAST_CHANCE
from markovpu.numerics.evolution._grid_step import STEP_DEPTH

#: A chance below exp(this) is 0.0 as a float.
UNDERFLOW = -800.0
#: Grids that agree this well on the longest mean time resolve every metastable region.
_RESOLVED = 1e-4
#: Grids are also compared this share of the distance to the nearer end away from each count.
_ASIDE = 0.02
#: A longer mean time is far beyond what any grid resolves.
_TOO_LONG = 1e100
_METASTABLE = "selection or mutation holds both types for longer than the graded grids resolve"
#: Underflow cuts even whole rows at this depth.
_UNDERFLOW_DEPTH = 700.0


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


class Reading:
    """Reads one quantity from the solvers. It takes a probability by its log."""

    def __init__(self, plan: Plan, outcome: Outcome, quantity: Quantity, unit: Unit) -> None:
        self._plan, self._outcome, self._quantity, self._unit = plan, outcome, quantity, unit
        #: Whether the part that repeats has turned out too long for the grids.
        self.is_metastable = False
        #: Whether the outcome has turned out too rare for the usual rows.
        self._is_rare = False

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
            table[3, at] = np.log(table[0, at].clip(0)) if plain else log_chances(solution, counts)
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
            lost = values + errors / _RESOLVED < UNDERFLOW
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

    def compare(self, how: Resolution, cases: Any) -> Estimate:
        """Answer on the grids of a level, with their distance from the next coarser ones."""
        if self.is_metastable and (how.rare or how.depth > STEP_DEPTH):
            raise Declined(_METASTABLE)
        if how.depth > STEP_DEPTH and not self._is_rare:
            raise Declined("the outcome is not rare")
        solvers = [self._plan.solver(each, self._unit) for each in how.pair]
        longest = [self._longest(solver) for solver in solvers]
        # A metastable region that neither grid resolves may sway an answer on which they agree.
        unresolved = abs(float(np.log(np.float64(longest[1]) / longest[0])))
        if not (unresolved < 1 and (how.rare or 0 < longest[0] < _TOO_LONG)):
            self.is_metastable = True
            raise AccuracyError(_METASTABLE)
        return self.between(solvers, cases, 0.0 if unresolved < _RESOLVED else unresolved)

    def between(self, solvers: Sequence[PlainPassage], cases: Any, doubt: float = 0.0) -> Estimate:
        """Answer by the finer of two solvers, with their distance plus a `doubt` as the error."""
        # At one count alone, the errors of the two grids would now and then be equal by chance.
        aside = cases.copy()
        for start, at in by_start(cases):
            counts, size = cases["i"][at], self._plan.timetable.size_at(start)
            distance = np.where(2 * counts < size, counts, counts - size)
            aside["i"][at] += np.trunc(_ASIDE * distance).astype(np.int64)
        found = []
        for solver in solvers:
            values, logs, magnified = self._read(solver, np.concatenate([cases, aside]))
            least = math.log(LEAST_CHANCE) + STEP_DEPTH - solver.steps.depth
            too_rare = (logs <= least) & (not isinstance(solver, RarePassage))
            self._is_rare |= bool(too_rare.any())
            if too_rare.all():
                raise Declined(f"the outcome has a probability below {math.exp(least):.0e}")
            found.append(np.where(too_rare, np.nan, values).reshape(2, -1))
        coarse, fine = found
        errors = np.where(fine == coarse, 0, np.abs(fine - coarse))
        if self._quantity in ("mean", "std"):
            errors = np.where(errors == 0, 0, errors / np.maximum(fine, 0))
        rounding = SHARED_ROUNDING + 16 * EPSILON * magnified[: len(cases)]
        return self._estimate(fine[0], errors.max(axis=0) + rounding + doubt)
