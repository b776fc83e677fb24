"""First passage for a sparse matrix whose moves reach far, by state reduction.

A jump from every count to 0 leaves the matrix sparse but gives it no band, which the blocked
elimination needs. With h the chance of the outcome and G the inverse of I - Q, the mean time is
G h / h, and the mean of T (T + 1) / 2 is G G h / h.
"""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from markovpu._core.types import Ints
from markovpu.numerics import _costs
from markovpu.numerics._budget import Budget
from markovpu.numerics._driver import Cost, Estimate, Method
from markovpu.numerics._passage import Outcome, Quantity, usual_tolerance
from markovpu.numerics._reduction import Reduction
from markovpu.numerics._scaled import Scaled
from markovpu.numerics.rows._matrix_kernel import MatrixKernel

#: It comes after any elimination that is forecast to take less than so many seconds.
_WAIT = 2.0
#: Rounding adds up over the rounds of the reduction, which are few.
_ROUNDING = 1e-13


class SparsePassage:
    """The runs of a matrix until they reach 0, or `top` or more."""

    def __init__(self, kernel: MatrixKernel, top: int, budget: Budget) -> None:
        self._kernel, self._top, self._budget = kernel, top, budget

    def methods(self, outcome: Outcome, quantity: Quantity) -> list[Method]:
        """Return the method for one question."""
        cost = partial(Cost, self._top - 1, _costs.MOVE_BYTES * self._kernel.matrix.nnz, _WAIT)
        attempt, tolerance = partial(self._estimate, outcome, quantity), usual_tolerance(self._top)
        return [Method("direct, state reduction", attempt, cost, tolerance, _WAIT)]

    def _exits(self, outcome: Outcome) -> Scaled:
        counts = np.arange(self._kernel.N + 1)
        low, high = outcome is not Outcome.TOP, outcome is not Outcome.BOTTOM
        ends = (low & (counts == 0)) | (high & (counts >= self._top))
        return Scaled.of((self._kernel.matrix @ ends.astype(np.float64))[1 : self._top])

    @cached_property
    def _factors(self) -> Reduction:
        inner = self._kernel.matrix[1 : self._top, 1 : self._top]
        return Reduction(inner, self._exits(Outcome.EITHER).floats(), self._budget, banded=True)

    def _estimate(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Estimate:
        least = most = self._exits(outcome)
        sums, errors = [], np.full(len(states), _ROUNDING)
        for _ in range({"mean": 2, "std": 3}.get(quantity, 1)):
            solved = self._factors.solve(least)
            least, most = solved if most is least else (solved[0], self._factors.solve(most)[1])
            sums.append(least[states - 1])
            errors += (most / least)[states - 1].floats() - 1  # what underflow may hide
        if quantity in ("probability", "log"):
            return Estimate(sums[0].log() if quantity == "log" else sums[0].floats(), errors)
        mean = sums[1] / sums[0]
        if quantity == "mean":
            return Estimate(mean.floats(), errors)
        share = 2 * (sums[2] / sums[1] / mean).floats() - 1 - 1 / mean.floats()
        return Estimate(mean.floats() * np.sqrt(share), errors / np.abs(share))
