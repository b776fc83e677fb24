"""First passage: to 0 or N, to another count, and from 0 to N by mutation."""

from __future__ import annotations

from markovpu._core.types import Floats, Ints
from markovpu.chain._equations import Equations
from markovpu.chain._shortened import Shortened
from markovpu.chain._substitution import Substitution
from markovpu.numerics._driver import Driver, Estimate, Method
from markovpu.numerics._passage import Outcome, Passage, Quantity
from markovpu.numerics.direct._sparse import SparsePassage
from markovpu.numerics.graded._grid import SMALLEST_N
from markovpu.numerics.rows._matrix_kernel import MatrixKernel

#: An optional answer is tried by the methods that are forecast to take at most this long.
_QUICK_SECONDS = 1.0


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
