"""Early extinction, from the lowest counts alone.

Once a favoured mutant is common enough, its chance of being lost is below any float, and so is that
chance times the time that the loss would take. Whether and when it is lost are then questions on
hitting such a count, whatever lies above it.
"""

from __future__ import annotations

from functools import partial

from markovpu._core.types import Ints
from markovpu.chain._equations import Equations
from markovpu.numerics._driver import Cost, Declined, Driver, Estimate, Method
from markovpu.numerics._passage import Outcome, Passage, Quantity, usual_tolerance

#: The range must shrink by this factor to be worth equations of its own.
_LEAST_GAIN = 4
#: The power of the time in each quantity.
_POWERS = {"probability": 0, "log": 0, "mean": 1, "std": 2}


class Shortened:
    """The same first passage as in `equations`, with runs that stop at a lower top."""

    def __init__(self, equations: Equations, driver: Driver) -> None:
        self._equations, self._driver = equations, driver
        self._passage: Passage | None = None

    def methods(self, outcome: Outcome, quantity: Quantity) -> list[Method]:
        """Return the method for one question, if it has one. It follows the first pair of grids."""
        equations = self._equations
        if not equations.prefers_graded or (_POWERS[quantity] and outcome is not Outcome.BOTTOM):
            return []
        attempt, tolerance = partial(self._attempt, outcome, quantity), usual_tolerance(equations.N)
        return [Method("graded, lowest counts only", attempt, self._forecast, tolerance)]

    def _forecast(self) -> Cost:
        return self._equations.graded.cost(1)

    def _attempt(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Estimate:
        equations = self._equations
        top = equations.barriers.point_of_no_return(int(states.max()), _POWERS[quantity])
        if top is None or top * _LEAST_GAIN > equations.top:
            raise Declined("runs may still be lost from counts that are not far below the top")
        if self._passage is None or self._passage.top < top:
            lower = equations.stopped_at(2 * top)  # with room for the next question
            self._passage = Passage(lower.kernel, lower.top, lower.methods, self._driver)
        seconds = self._driver.budget.max_seconds
        return self._passage.answer_if_quick(outcome, quantity, states, seconds, 0.0)
