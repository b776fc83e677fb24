"""First passage under a constant model: to 0 or N, to another count, and from 0 to N by mutation.

`Passage` settles the counts that need no method, and `Equations` lists the methods for the others.
A lower target has equations of its own, in which every count from the target up absorbs. Two
questions here reduce to such passages: early extinction, and the time to a substitution.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.chain._equations import Equations
from markovpu.numerics._driver import Cost, Declined, Driver, Estimate, Method
from markovpu.numerics._passage import Outcome, Passage, Quantity, refuse_overflow, usual_tolerance
from markovpu.numerics.direct._sparse import SparsePassage
from markovpu.numerics.graded._grid import SMALLEST_N
from markovpu.numerics.rows._kernel import FULL_DEPTH, Kernel
from markovpu.numerics.rows._matrix_kernel import MatrixKernel

#: An optional answer is tried by the methods that are forecast to take at most this long.
_QUICK_SECONDS = 1.0


#: The range must shrink by this factor to be worth equations of its own.
_LEAST_GAIN = 4
#: The power of the time in each quantity.
_POWERS = {"probability": 0, "log": 0, "mean": 1, "std": 2}


class Shortened:
    """Early extinction, from the lowest counts alone.

    Once a favoured mutant is common enough, its chance of being lost is below any float, and so is
    that chance times the time that the loss would take. Whether and when it is lost are then
    questions on hitting such a count, whatever lies above it.
    """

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


#: Trials with a smaller share of an outcome add nothing to it, and may be slow to solve.
_NEGLIGIBLE = 1e-40


class Substitution:
    """The time from no mutant to N mutants, through any number of returns to 0.

    A trial is one step from 0 and the run that follows it, until 0 or N. Trials are independent,
    and they repeat until one fixes. With p the chance of that, q = 1 - p, and m and v the mean and
    variance of the length of a trial that fixes or fails,

        mean = (mean length of a trial) / p,
        variance = v_fixes + v_fails q / p + m_fails**2 q / p**2.
    """

    def __init__(self, kernel: Kernel, answer: Callable[[Outcome, Quantity, Ints], Floats]) -> None:
        self._kernel, self._answer = kernel, answer

    @cached_property
    def _first_step(self) -> tuple[Ints, Floats]:
        """The counts that one step from 0 can reach, and their chances."""
        N, row = self._kernel.N, self._kernel.rows(np.zeros(1, dtype=np.int64), FULL_DEPTH)
        counts, chances = row.columns[row.values[0] > 0], row.values[row.values > 0]
        if not counts.any():
            raise ValueError("no mutant ever arises from i=0, so none can fix; give v > 0")
        if counts[-1] < N and not self._kernel.reaches(counts[counts > 0], N, True).any():
            raise ValueError("no mutant that arises from i=0 can reach N; give u < 1")
        return counts, chances

    def _chances(self, outcome: Outcome) -> Floats:
        counts, chances = self._first_step
        return chances * self._answer(outcome, "probability", counts)

    def mean(self) -> float:
        """Return the mean number of steps."""
        counts, chances = self._first_step
        length = 1 + chances @ self._answer(Outcome.EITHER, "mean", counts)
        return _finite(length / self._chances(Outcome.TOP).sum())

    def _length(self, outcome: Outcome, chances: Floats) -> tuple[float, float]:
        """Return the mean and the standard deviation of the length of the trials that end so."""
        shares = chances / chances.sum()
        counts, shares = self._first_step[0][shares > _NEGLIGIBLE], shares[shares > _NEGLIGIBLE]
        means, deviations = (self._answer(outcome, moment, counts) for moment in ("mean", "std"))
        mean = float(shares @ means)
        return 1 + mean, math.hypot(*(np.sqrt(shares) * np.hypot(deviations, means - mean)))

    def std(self) -> float:
        """Return the standard deviation of the number of steps."""
        fixing = self._chances(Outcome.TOP)
        fixes = fixing.sum()
        _finite(1 / fixes)
        terms, failing = [self._length(Outcome.TOP, fixing)[1]], self._chances(Outcome.BOTTOM)
        if (fails := failing.sum()) > _NEGLIGIBLE:
            mean, deviation = self._length(Outcome.BOTTOM, failing)
            terms += [deviation * np.sqrt(fails / fixes), mean * np.sqrt(fails) / fixes]
        return _finite(math.hypot(*terms))


def _finite(time: float) -> float:
    refuse_overflow(np.array([time]), np.zeros(1, dtype=np.int64))
    return float(time)


def _passage(equations: Equations, driver: Driver) -> Passage:
    kernel, more = equations.kernel, Shortened(equations, driver).methods
    if isinstance(kernel, MatrixKernel):
        more = SparsePassage(kernel, equations.top, driver.budget).methods

    def methods(outcome: Outcome, quantity: Quantity) -> list[Method]:
        return equations.methods(outcome, quantity) + more(outcome, quantity)

    return Passage(kernel, equations.top, methods, driver)


class FirstPassage:
    """Where a run ends, and after how many steps."""

    def __init__(self, equations: Equations, driver: Driver) -> None:
        self._equations, self._driver = equations, driver
        self._to_N = _passage(equations, driver)
        #: Only the latest target is kept, as a loop over targets would fill the memory.
        self._to_target = self._to_N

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
        found = (passage or self._to_N).answer(outcome, quantity, starts.ravel())
        self._driver.note_error(0.0)  # from an end, no method is needed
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
        return self._to_N.answer_if_quick(outcome, quantity, starts, seconds, tolerance)

    def hitting(self, quantity: Quantity, top: int, starts: Ints) -> Floats:
        """Answer for the runs that reach `top` or more before 0."""
        if top == self._equations.N:
            return self.answer(Outcome.TOP, quantity, starts)
        if top != self._to_target.top:
            self._to_target = _passage(self._equations.stopped_at(top), self._driver)
        return self.answer(Outcome.TOP, quantity, starts, self._to_target)

    def substitution_time(self) -> float:
        """Return the mean number of steps from 0 to N."""
        return Substitution(self._equations.kernel, self.answer).mean()

    def substitution_time_std(self) -> float:
        """Return the standard deviation of the number of steps from 0 to N."""
        return Substitution(self._equations.kernel, self.answer).std()
