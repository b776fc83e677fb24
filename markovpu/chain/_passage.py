"""First passage: to 0 or N, to another count, and from 0 to N by mutation."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.chain._equations import Equations
from markovpu.numerics._driver import Driver
from markovpu.numerics._passage import Outcome, Passage, Quantity, refuse_overflow
from markovpu.numerics.direct._plan import DirectPlan
from markovpu.numerics.graded._grid import SMALLEST_N
from markovpu.numerics.graded._plan import QUICK_WAYS, GradedPlan
from markovpu.numerics.rows._kernel import FULL_DEPTH, SmoothKernel

#: Up to this N the direct method is quicker than marching or the finest grids.
_DIRECT_SOON = 6000
#: Smaller chances near the edge of the float range, and are taken by their logs.
_LEAST_CHANCE = 1e-290


class FirstPassage:
    """Where a run ends, and after how many steps."""

    def __init__(
        self,
        equations: Equations,
        driver: Driver,
    ) -> None:
        self._equations = equations
        self._driver = driver

    @property
    def method(self) -> str:
        """The method in use for probabilities and times: ``"direct"`` or ``"graded"``.

        It turns from ``"graded"`` to ``"direct"`` once an answer has needed that.
        """
        if self._equations.asked == "graded" and self._equations.N < SMALLEST_N:
            return "graded"  # on a grid that keeps every state
        return (
            "graded"
            if self._equations.prefers_graded and "direct" not in self.passage.used
            else "direct"
        )

    @cached_property
    def passage(self) -> Passage:
        # The finest grid of all keeps every state, which is the direct method.
        graded = self._equations.graded.methods() if self._equations.prefers_graded else []
        first = (
            QUICK_WAYS
            if self._equations.asked == "auto" and self._equations.N <= _DIRECT_SOON
            else len(graded)
        )
        methods = graded[:first] + self._equations.direct.methods() + graded[first:]
        return Passage(self._equations.kernel, self._equations.N, methods)

    def answer(
        self, outcome: Outcome, quantity: Quantity, starts: Ints, passage: Passage | None = None
    ) -> Floats:
        """Return an answer for starts of any shape, and note its error."""
        values, errors = (passage or self.passage).answer(outcome, quantity, starts.ravel())
        self._driver.note_error(errors)
        return values.reshape(starts.shape)

    @cached_property
    def _last_target(self) -> dict[int, Passage]:
        """The passage to the latest target only: a loop over targets would fill the memory."""
        return {}

    def hitting(self, quantity: Quantity, top: int, starts: Ints) -> Floats:
        """Answer for the runs that reach `top` or more before 0."""
        if top == self._equations.N:
            return self.answer(Outcome.TOP, quantity, starts)
        if top not in self._last_target:
            plan = DirectPlan(
                self._equations.kernel, top, self._driver.budget, "use a lower target, or target=N"
            )
            methods = plan.methods()
            if isinstance(self._equations.kernel, SmoothKernel) and self._equations.grids_first(
                top, lambda: plan
            ):
                methods = (
                    GradedPlan(self._equations.kernel, top, self._driver.budget).methods() + methods
                )
            self._last_target.clear()
            self._last_target[top] = Passage(self._equations.kernel, top, methods)
        return self.answer(Outcome.TOP, quantity, starts, self._last_target[top])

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
