"""First passage: to 0 or N, to another count, and from 0 to N by mutation."""

from __future__ import annotations

import math

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.chain._equations import Equations
from markovpu.numerics._driver import Driver, Estimate
from markovpu.numerics._passage import Outcome, Passage, Quantity, refuse_overflow
from markovpu.numerics.graded._grid import SMALLEST_N
from markovpu.numerics.rows._kernel import FULL_DEPTH

#: An optional answer is tried by the methods that are forecast to take at most this long.
_QUICK_SECONDS = 1.0
#: Smaller chances near the edge of the float range, and are taken by their logs.
_LEAST_CHANCE = 1e-290


class FirstPassage:
    """Where a run ends, and after how many steps."""

    def __init__(self, equations: Equations, driver: Driver) -> None:
        self._equations, self._driver = equations, driver
        self.passage = Passage(equations.kernel, equations.N, equations.methods, driver)
        #: Only the latest target is kept, as a loop over targets would fill the memory.
        self._to_target = self.passage

    @property
    def method(self) -> str:
        """The method in use for probabilities and times: ``"direct"`` or ``"graded"``.

        It turns from ``"graded"`` to ``"direct"`` once an answer has needed that.
        """
        equations = self._equations
        if equations.asked == "graded" and equations.N < SMALLEST_N:
            return "graded"  # on a grid that keeps every state
        graded = equations.prefers_graded and not equations.direct.has_answered
        return "graded" if graded else "direct"

    def answer(
        self, outcome: Outcome, quantity: Quantity, starts: Ints, passage: Passage | None = None
    ) -> Floats:
        """Return an answer for starting counts of any shape."""
        found = (passage or self.passage).answer(outcome, quantity, starts.ravel())
        self._driver.note_error(0.0)  # a start at an end has an exact answer, from no method
        return found.values.reshape(starts.shape)

    def answer_if_quick(
        self,
        outcome: Outcome,
        quantity: Quantity,
        starts: Ints,
        *,
        seconds: float = _QUICK_SECONDS,
        tolerance: float = 0.0,
    ) -> Estimate:
        """Answer for a flat array of counts, with nan in place of a refusal or of slow work.

        An error up to `tolerance` is accepted, and `Chain.error_estimate` does not count it. A
        time beyond the float range is inf.
        """
        return self.passage.answer_if_quick(outcome, quantity, starts, seconds, tolerance)

    def hitting(self, quantity: Quantity, top: int, starts: Ints) -> Floats:
        """Answer for the runs that reach `top` or more before 0."""
        if top == self._equations.N:
            return self.answer(Outcome.TOP, quantity, starts)
        if top != self._to_target.top:
            equations = self._equations.stopped_at(top)
            self._to_target = Passage(equations.kernel, top, equations.methods, self._driver)
        return self.answer(Outcome.TOP, quantity, starts, self._to_target)

    def substitution_time(self) -> float:
        """Return the mean number of steps from 0 to N."""
        origin = np.zeros(1, dtype=np.int64)
        row = self._equations.kernel.rows(origin, FULL_DEPTH).within(1, self._equations.N + 1)
        founders, chances = row.columns[row.values[0] > 0], row.values[row.values > 0]
        if not len(founders):
            raise ValueError("no mutant ever arises from i=0, so none can fix; give v > 0")
        fixing = self.answer(Outcome.TOP, "probability", founders)
        # The log of a chance near 1 would need the other outcome, which may be out of reach.
        rare, logs = fixing < _LEAST_CHANCE, np.log(np.maximum(fixing, _LEAST_CHANCE))
        logs[rare] = self.answer(Outcome.TOP, "log", founders[rare])
        logs += np.log(chances)
        if logs.max() == -np.inf:
            raise ValueError("no mutant that arises from i=0 can reach N; give u < 1")
        times = self.answer(Outcome.EITHER, "mean", founders)
        # Runs from 0 repeat until one fixes: the mean length of a run, over the chance of that.
        log_time = math.log1p(chances @ times) - np.logaddexp.reduce(logs, keepdims=True)
        with np.errstate(over="ignore"):
            time = np.exp(log_time)
        refuse_overflow(time, origin)
        return float(time[0])

    def substitution_time_std(self) -> float:
        """Return the standard deviation of the number of steps from 0 to N."""
        raise NotImplementedError
