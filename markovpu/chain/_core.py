"""What all of Chain's questions share: the rows, the choice of method, and the error so far."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from markovpu._core import checks
from markovpu._core.types import Floats, Ints
from markovpu.models._base import Model, checked_model
from markovpu.numerics._budget import Budget
from markovpu.numerics._passage import Outcome, Passage, Quantity
from markovpu.numerics.direct._plan import DirectPlan
from markovpu.numerics.graded._grid import SMALLEST_N
from markovpu.numerics.graded._plan import QUICK_WAYS, GradedPlan
from markovpu.numerics.rows._kernel import SmoothKernel

METHODS = ("auto", "direct", "graded")
#: Up to this N the direct method is as quick as the graded one.
_DIRECT_UP_TO = 2000
#: Up to this N it is quicker than marching or the finest grids.
_DIRECT_SOON = 6000
#: With a user's function, whose smoothness is in doubt, the direct method may take this long.
PATIENT_SECONDS = 5.0


class ChainCore:
    """A model, read as a Markov chain."""

    def __init__(self, model: Model, *, method: str = "auto", max_memory: int = 4 * 2**30) -> None:
        self._model = checked_model(model)
        self._asked = checks.choice("method", method, METHODS)
        self._budget = Budget(checks.whole("max_memory", max_memory, 1))
        self._N, self._kernel = model.N, model._kernel()
        self._error: float | None = None
        if self._asked == "graded" and not isinstance(self._kernel, SmoothKernel):
            raise ValueError(
                "method='graded' needs rows that change smoothly with the count, which a matrix "
                "does not promise; use method='direct'"
            )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._model!r}, method={self._asked!r})"

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self._model, "method": self._asked, "max_memory": self._budget.max_memory}

    def __setstate__(self, state: dict[str, Any]) -> None:
        ChainCore.__init__(self, **state)

    @property
    def model(self) -> Model:
        """The model that is solved."""
        return self._model

    @property
    def method(self) -> str:
        """The method in use for probabilities and times: ``"direct"`` or ``"graded"``.

        It turns from ``"graded"`` to ``"direct"`` once an answer has needed that.
        """
        if self._asked == "graded" and self._N < SMALLEST_N:
            return "graded"  # on a grid that keeps every state
        return "graded" if self._prefers_graded and "direct" not in self._passage.used else "direct"

    @cached_property
    def _prefers_graded(self) -> bool:
        """Whether questions that both methods answer go to the graded one first."""
        return self._grids_first(self._N, lambda: self._direct)

    def _grids_first(self, top: int, direct: Callable[[], DirectPlan]) -> bool:
        """Return whether first passage to `top` goes to the graded method first."""
        kernel = self._kernel
        if self._asked == "direct" or top < SMALLEST_N or not isinstance(kernel, SmoothKernel):
            return False
        if self._asked == "graded" or (top > _DIRECT_UP_TO and not kernel.from_function):
            return True
        size, seconds = direct().cost()
        return size > self._budget.max_memory or seconds > PATIENT_SECONDS

    def error_estimate(self) -> float:
        """Return the largest relative error of the answers given so far.

        Before any question, it is that of the fixation probability and the mean absorption time
        from one mutant. The error of a log counts against at least 1.

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> Chain(WrightFisher(100, s=0.01)).error_estimate() < 1e-12
        True
        """
        if self._error is None:
            self._first_passage(Outcome.TOP, "probability", np.array(1))
            self._first_passage(Outcome.EITHER, "mean", np.array(1))
        return self._error or 0.0

    def _note_error(self, errors: Floats | float) -> None:
        """Count the relative errors of an answer in `error_estimate`."""
        self._error = max(self._error or 0.0, float(np.max(errors, initial=0.0)))

    def _starts(self, i: object) -> Ints:
        return checks.counts("i", i, 0, self._N)

    @cached_property
    def _direct(self) -> DirectPlan:
        graded_left = self._asked == "direct" and isinstance(self._kernel, SmoothKernel)
        remedy = "use method='graded'" if graded_left else "use a smaller N"
        return DirectPlan(self._kernel, self._N, self._budget, remedy)

    @cached_property
    def _graded(self) -> GradedPlan:
        assert isinstance(self._kernel, SmoothKernel)
        return GradedPlan(self._kernel, self._N, self._budget)

    @cached_property
    def _passage(self) -> Passage:
        # The finest grid of all keeps every state, which is the direct method.
        graded = self._graded.methods() if self._prefers_graded else []
        first = QUICK_WAYS if self._asked == "auto" and self._N <= _DIRECT_SOON else len(graded)
        methods = graded[:first] + self._direct.methods() + graded[first:]
        return Passage(self._kernel, self._N, methods)

    def _first_passage(
        self, outcome: Outcome, quantity: Quantity, starts: Ints, passage: Passage | None = None
    ) -> Floats:
        """Return an answer for starts of any shape, and note its error."""
        values, errors = (passage or self._passage).answer(outcome, quantity, starts.ravel())
        self._note_error(errors)
        return values.reshape(starts.shape)
