"""The time from no mutant to N mutants, through any number of returns to 0.

A trial is one step from 0 and the run that follows it, until 0 or N. Trials are independent, and
they repeat until one fixes. With p the chance of that, q = 1 - p, and m and v the mean and variance
of the length of a trial that fixes or fails,

    mean = (mean length of a trial) / p,
    variance = v_fixes + v_fails q / p + m_fails**2 q / p**2.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._passage import Outcome, Quantity, refuse_overflow
from markovpu.numerics.rows._kernel import FULL_DEPTH, Kernel

#: Trials with a smaller share of an outcome add nothing to it, and may be slow to solve.
_NEGLIGIBLE = 1e-40


class Substitution:
    """The trials of a chain, given what answers the questions on first passage."""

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
