"""The equations of first passage of one chain, on every count and on the graded grids.

Nothing is built until a method needs it, and it is then kept, since one factorisation answers for
every start and most questions. A small chain uses the direct method alone. A large one starts on
grids, whose cost does not grow with N, and falls back on lattices and at last on every count.
"""

from __future__ import annotations

from functools import cached_property

from markovpu.numerics._barriers import Barriers
from markovpu.numerics._budget import Budget
from markovpu.numerics._driver import Method
from markovpu.numerics._passage import Outcome, Quantity, usual_tolerance
from markovpu.numerics.direct._lattice_plan import LatticePlan
from markovpu.numerics.direct._plan import DirectPlan
from markovpu.numerics.graded._grid import SMALLEST_N
from markovpu.numerics.graded._matching import MatchedPlan
from markovpu.numerics.graded._methods import GradedMethods
from markovpu.numerics.graded._plan import GradedPlan
from markovpu.numerics.rows._kernel import Kernel, SmoothKernel
from markovpu.numerics.spectrum._ends import Ends

METHODS = ("auto", "direct", "graded")
NO_GRIDS = (
    "method='graded' needs rows that change smoothly with the count, which a matrix does not "
    "promise; use method='direct'"
)
#: Up to this N the direct method is as quick as the graded one.
_DIRECT_UP_TO = 2000
#: Up to that N it also needs less memory than this.
_DIRECT_BYTES = 2**28
#: With a user's function, whose smoothness is in doubt, the direct method may take this long.
PATIENT_SECONDS = 5.0
#: A bound on the barriers seldom settles a question, so it waits for any work that is this quick.
_BOUND_SECONDS = 0.05


class Equations:
    """What the questions on one chain share. `asked` is one of the `METHODS`.

    Runs stop at 0 and at `top`, which is N unless it is the target of a question on hitting.
    The equations for N are then the `whole` ones.
    """

    def __init__(
        self,
        kernel: Kernel,
        asked: str,
        budget: Budget,
        top: int | None = None,
        whole: Equations | None = None,
    ) -> None:
        if asked == "graded" and not isinstance(kernel, SmoothKernel):
            raise ValueError(NO_GRIDS)
        self.kernel, self.N, self.asked, self._budget = kernel, kernel.N, asked, budget
        self.top, self._whole = top or kernel.N, whole

    def stopped_at(self, top: int) -> Equations:
        """Return the equations of the same chain for runs that stop at `top` or more."""
        return Equations(self.kernel, self.asked, self._budget, top, self._whole or self)

    def methods(self, outcome: Outcome, quantity: Quantity) -> list[Method]:
        """Return every method for one question of first passage."""
        if not self.prefers_graded:
            direct = self.direct.methods(outcome, quantity)
            return [*direct, *self.barriers.methods(outcome, quantity, _BOUND_SECONDS)]
        first, *graded = self._on_grids.methods(outcome, quantity)
        first_seconds, last = self.graded.cost(1).seconds, self.asked == "graded"
        quick = self.graded.quick_seconds
        tolerance = usual_tolerance(self.N)
        hitting = self._whole is not None and outcome is Outcome.TOP and quantity != "std"
        return [
            first,
            *self.barriers.methods(outcome, quantity, first_seconds),
            *graded,
            *self._lattices.methods(outcome, quantity, quick, tolerance),
            *(self._matched.methods(quantity, quick, tolerance) if hitting else []),
            # The finest grid of all keeps every state, which is the direct method.
            *self.direct.methods(outcome, quantity, quick, last),
        ]

    @cached_property
    def barriers(self) -> Barriers:
        """The rough sizes of rare probabilities and long times."""
        return Barriers(self.kernel, self.top)

    @cached_property
    def _on_grids(self) -> GradedMethods:
        assert isinstance(self.kernel, SmoothKernel)
        return GradedMethods(self.kernel, self.top, self.graded, self.barriers)

    @cached_property
    def _lattices(self) -> LatticePlan:
        assert isinstance(self.kernel, SmoothKernel)
        return LatticePlan(self.kernel, self.top, self.barriers, self._budget)

    @cached_property
    def _matched(self) -> MatchedPlan:
        assert isinstance(self.kernel, SmoothKernel)
        assert self._whole is not None
        return MatchedPlan(self.kernel, self._whole.graded, self._lattices)

    @cached_property
    def ends(self) -> Ends:
        """What the chain does at 0 and N."""
        return Ends.of(self.kernel)

    @cached_property
    def prefers_graded(self) -> bool:
        """Whether questions that both methods answer go to the graded one first."""
        kernel, top = self.kernel, self.top
        if self.asked == "direct" or top < SMALLEST_N or not isinstance(kernel, SmoothKernel):
            return False
        if self.asked == "graded" or (top > _DIRECT_UP_TO and not kernel.from_function):
            return True
        if top <= _DIRECT_UP_TO and kernel.single_component and self._budget.allows(_DIRECT_BYTES):
            return False  # a forecast would take a tenth of the time of the smallest problems
        size, seconds = self.direct.cost()
        return size > self._budget.max_memory or seconds > PATIENT_SECONDS

    @cached_property
    def direct(self) -> DirectPlan:
        """One equation for each state."""
        graded_left = self.asked == "direct" and isinstance(self.kernel, SmoothKernel)
        smaller = "use a smaller N" if self.top == self.N else "use a lower target"
        remedy = f"{smaller}, or method='graded'" if graded_left else smaller
        return DirectPlan(self.kernel, self.top, self._budget, remedy)

    @cached_property
    def graded(self) -> GradedPlan:
        """The same equations at the nodes of ever finer grids."""
        assert isinstance(self.kernel, SmoothKernel)
        return GradedPlan(self.kernel, self.top, self._budget)
