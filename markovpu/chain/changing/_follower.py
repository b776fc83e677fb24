"""The runs that a curve or a distribution counts: all of them, or those with one outcome."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from markovpu._core.types import Floats
from markovpu.chain.changing._methods import Plan, Resolution
from markovpu.chain.changing._readings import for_outcome
from markovpu.models._schedules import Run
from markovpu.numerics._budget import Budget
from markovpu.numerics._passage import Outcome
from markovpu.numerics.changing._spaces import Space
from markovpu.numerics.evolution._powers import FEWER

#: Up to this size every value has its relative accuracy, however small it is.
SMALL_UP_TO = 2000
#: Smaller chances are near the edge of the float range.
LEAST_PLAIN = 1e-150

#: The increasing steps after each reduced start.
Times = dict[int, list[int]]


class Follower:
    """Carries runs from their starts on one resolution, weighed by the chance of an outcome."""

    def __init__(
        self, plan: Plan, how: Resolution, outcome: Outcome, stopped: bool, budget: Budget
    ) -> None:
        self.solver = plan.solver(how, "steps", stopped)
        self.course, self._budget = plan.course(how, stopped, budget), budget
        self._timetable, self._outcome = plan.timetable, outcome
        #: In logs the steps are those given the outcome already.
        self._weighs = outcome is not Outcome.EITHER and how.rare is None

    def space(self, start: int) -> Space:
        """Return the states at a reduced start."""
        return self.solver.steps.space(self._timetable.size_at(start))

    def prepare(self, times: Times) -> None:
        """Find the chances of the outcome at the starts and at these times, in one pass."""
        if self._weighs:
            reached = {self.course.reduced(start, t) for start in times for t in times[start]}
            needed = {
                *times,
                *reached,
                *range(len(self._timetable.recurring_sizes) * self.course.switches),
            }
            size = 48.0 * len(needed) * max(self.space(start).size for start in times)
            self._budget.require("the chances of this outcome at each time", FEWER, size)
            self.solver.at(needed)

    def chances(self, start: int, space: Space) -> Floats:
        """Return the weight of each state at a reduced start."""
        if not self._weighs:
            return np.ones(space.size)
        return np.asarray(for_outcome(self.solver.at([start])[start].moments, self._outcome)[0])


def scheduled_runs(plan: Plan, outcome: Outcome, times: Times) -> tuple[Sequence[Run], bool]:
    """Return the scheduled steps that a question needs, and whether it needs what follows them."""
    horizon, last = plan.timetable.horizon, max(start + t[-1] for start, t in times.items())
    recurs = outcome is not Outcome.EITHER or last > horizon or not horizon
    return plan.timetable.runs(min(times), horizon if recurs else last), recurs
