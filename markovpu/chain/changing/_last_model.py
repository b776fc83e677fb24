"""First passage under a history whose last model holds both types almost for ever.

No grid resolves the rare exits from such a polymorphism, but the methods for a constant model do.
Their probabilities and mean times at the nodes are carried back through the scheduled steps, which
are too few for those exits to matter.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from markovpu._core.errors import RangeError
from markovpu._core.types import Floats, Ints, Unit
from markovpu.chain._constant import ConstantChain
from markovpu.chain.changing._methods import Plan, Resolution
from markovpu.chain.changing._passage import PlainPassage, Solution
from markovpu.chain.changing._readings import Reading
from markovpu.numerics._driver import Estimate
from markovpu.numerics._passage import Outcome, Quantity
from markovpu.numerics._potential import OVERFLOW
from markovpu.numerics._refinement import HOPEFUL
from markovpu.numerics.evolution._grid_runs import LEAST_CHANCE

#: The two grids that are compared.
_LEVELS = (1, 2)
#: Takes the place of times beyond the float range. The scheduled steps add nothing to it.
_VERY_LONG = 1e100


class _Given(PlainPassage):
    """Has the chances of an outcome at the horizon, and the mean times to it, from elsewhere."""

    def __init__(self, plain: PlainPassage, outcome: Outcome, chances: Floats, times: Floats):
        super().__init__(plain.timetable, plain.steps, plain.unit, plain.is_smooth)
        self._moments = np.zeros((3, 2, len(chances)))
        self._moments[:2, int(outcome is Outcome.TOP)] = chances, chances * np.pad(times, 1)

    def recurring(self, environment: int) -> Solution:
        return Solution(self._spaces[0], self._moments)


class LastModel:
    """Answers for one outcome. The `last` model takes so many `steps_per_unit` of time."""

    def __init__(
        self, plan: Plan, last: ConstantChain, outcome: Outcome, unit: Unit, steps_per_unit: float
    ) -> None:
        self._plan, self._last, self._outcome = plan, last, outcome
        self._unit, self._steps_per_unit = unit, steps_per_unit

    def _chances(self, counts: Ints) -> Floats:
        if self._outcome is Outcome.EITHER:
            return np.ones(len(counts))
        return self._last.passage.answer(self._outcome, "probability", counts)

    def answer(self, quantity: Quantity, cases: Any) -> Estimate:
        """Return the chances, their logs or the mean times."""
        plan, last, outcome = self._plan, self._last, self._outcome
        solvers, longest, overflows = [], 0.0, quantity == "mean"
        for level in _LEVELS:
            plain = plan.solver(Resolution(level), self._unit)
            nodes = plain.steps.space(last.equations.N).nodes
            inner, times = nodes[1:-1], np.full(len(nodes) - 2, _VERY_LONG)
            if overflows:
                least = last.equations.barriers.log_time_at_least(outcome, inner).min()
                overflows = least + 2 * math.log(LEAST_CHANCE) > OVERFLOW
            if quantity == "mean" and not overflows:
                found = last.passage.answer_if_quick(outcome, "mean", inner, seconds=math.inf)
                times = found.values / self._steps_per_unit
            longest = float(times.max())
            solvers.append(_Given(plain, outcome, self._chances(nodes), times))
        values, errors = Reading(plan, outcome, quantity, self._unit).between(solvers, cases)
        if quantity == "mean":
            # A far shorter time may come through jumps that were cut.
            chances = Reading(plan, outcome, "probability", self._unit).between(solvers, cases)
            errors[~(values * chances.values > LEAST_CHANCE * longest)] = np.nan
        if overflows and (errors < HOPEFUL).any():
            raise RangeError(
                "the last model holds both types for over 1e308 steps, so this time is beyond the "
                "float range; it is shorter with a smaller N or weaker selection"
            )
        return Estimate(values, errors * np.nan if overflows else errors)
