"""The equations of one chain, on every state and on the graded grids. Each is built when needed."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from markovpu.numerics._budget import Budget
from markovpu.numerics.direct._plan import DirectPlan
from markovpu.numerics.graded._grid import SMALLEST_N
from markovpu.numerics.graded._plan import GradedPlan
from markovpu.numerics.rows._kernel import Kernel, SmoothKernel
from markovpu.numerics.spectrum._ends import Ends

METHODS = ("auto", "direct", "graded")
#: Up to this N the direct method is as quick as the graded one.
_DIRECT_UP_TO = 2000
#: With a user's function, whose smoothness is in doubt, the direct method may take this long.
PATIENT_SECONDS = 5.0


class Equations:
    """What the questions on one chain share. `asked` is one of the `METHODS`."""

    def __init__(self, kernel: Kernel, asked: str, budget: Budget) -> None:
        if asked == "graded" and not isinstance(kernel, SmoothKernel):
            raise ValueError(
                "method='graded' needs rows that change smoothly with the count, which a matrix "
                "does not promise; use method='direct'"
            )
        self.kernel, self.N, self.asked, self._budget = kernel, kernel.N, asked, budget

    @cached_property
    def ends(self) -> Ends:
        """What the chain does at 0 and N."""
        return Ends.of(self.kernel)

    @cached_property
    def prefers_graded(self) -> bool:
        """Whether questions that both methods answer go to the graded one first."""
        return self.grids_first(self.N, lambda: self.direct)

    def grids_first(self, top: int, direct: Callable[[], DirectPlan]) -> bool:
        """Return whether first passage to `top` goes to the graded method first."""
        kernel = self.kernel
        if self.asked == "direct" or top < SMALLEST_N or not isinstance(kernel, SmoothKernel):
            return False
        if self.asked == "graded" or (top > _DIRECT_UP_TO and not kernel.from_function):
            return True
        size, seconds = direct().cost()
        return size > self._budget.max_memory or seconds > PATIENT_SECONDS

    @cached_property
    def direct(self) -> DirectPlan:
        """One equation for each state."""
        graded_left = self.asked == "direct" and isinstance(self.kernel, SmoothKernel)
        remedy = "use method='graded'" if graded_left else "use a smaller N"
        return DirectPlan(self.kernel, self.N, self._budget, remedy)

    @cached_property
    def graded(self) -> GradedPlan:
        """The same equations at the nodes of ever finer grids."""
        assert isinstance(self.kernel, SmoothKernel)
        return GradedPlan(self.kernel, self.N, self._budget)
