"""Reaching a count other than N, and reaching N from 0 by mutation."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.types import Answer, Floats, Unit
from markovpu.chain._core import ChainCore
from markovpu.numerics._passage import Outcome, Passage, Quantity, refuse_overflow
from markovpu.numerics.direct._plan import DirectPlan
from markovpu.numerics.graded._plan import GradedPlan
from markovpu.numerics.rows._kernel import FULL_DEPTH, SmoothKernel

#: Smaller chances near the edge of the float range, and are taken by their logs.
_LEAST_CHANCE = 1e-290


class Hitting(ChainCore):
    """Chain's questions on first passage from and to other states."""

    @cached_property
    def _last_target(self) -> dict[int, Passage]:
        """The passage to the latest target only: a loop over targets would fill the memory."""
        return {}

    def _hit(self, quantity: Quantity, target: object, i: ArrayLike) -> Floats:
        top, starts = checks.whole("target", target, 1, self._N), self._starts(i)
        if top == self._N:
            return self._first_passage(Outcome.TOP, quantity, starts)
        if top not in self._last_target:
            plan = DirectPlan(self._kernel, top, self._budget, "use a lower target, or target=N")
            methods = plan.methods()
            if isinstance(self._kernel, SmoothKernel) and self._grids_first(top, lambda: plan):
                methods = GradedPlan(self._kernel, top, self._budget).methods() + methods
            self._last_target.clear()
            self._last_target[top] = Passage(self._kernel, top, methods)
        return self._first_passage(Outcome.TOP, quantity, starts, self._last_target[top])

    def hitting_probability(self, target: int, i: ArrayLike = 1) -> Answer:
        """Return the probability that the mutants reach `target` or more before 0.

        Parameters
        ----------
        target : int
            From 1 to N.
        i : int or array of int
            Starting number of mutants, from 0 to N.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> round(Chain(Moran(10**9)).hitting_probability(100), 12)
        0.01
        """
        return checks.answer(self._hit("probability", target, i))

    def hitting_time(self, target: int, i: ArrayLike = 1, *, unit: Unit = "steps") -> Answer:
        """Return the mean time to `target` or more, in `unit`, among runs that get there before 0.

        It is 0 from ``i >= target``, and nan from ``i=0``.
        """
        steps = self._model._steps_per(unit)
        return checks.answer(self._hit("mean", target, i) / steps)

    def substitution_time(self, *, unit: Unit = "steps") -> float:
        """Return the mean time from no mutant to N mutants, through any number of returns to 0.

        Parameters
        ----------
        unit : {"steps", "generations"}

        Raises
        ------
        ValueError
            If no mutant arises (``v=0``), or none can fix.

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> round(Chain(WrightFisher(100, v=1e-9)).substitution_time() / 1e9, 5)
        1.0
        """
        steps, origin = self._model._steps_per(unit), np.zeros(1, dtype=np.int64)
        row = self._kernel.rows(origin, FULL_DEPTH).within(1, self._N + 1)
        founders, chances = row.columns[row.values[0] > 0], row.values[row.values > 0]
        if not len(founders):
            raise ValueError("no mutant ever arises from i=0, so none can fix; give v > 0")
        fixing = self._first_passage(Outcome.TOP, "probability", founders)
        # The log of a chance near 1 would need the other outcome, which may be out of reach.
        rare, logs = fixing < _LEAST_CHANCE, np.log(np.maximum(fixing, _LEAST_CHANCE))
        logs[rare] = self._first_passage(Outcome.TOP, "log", founders[rare])
        logs += np.log(chances)
        if logs.max() == -np.inf:
            raise ValueError("no mutant that arises from i=0 can reach N; give u < 1")
        times = self._first_passage(Outcome.EITHER, "mean", founders)
        # Runs from 0 repeat until one fixes: the mean length of a run, over the chance of that.
        log_time = math.log1p(chances @ times) - np.logaddexp.reduce(logs, keepdims=True)
        with np.errstate(over="ignore"):
            time = np.exp(log_time)
        refuse_overflow(time, origin)
        return float(time[0]) / steps
