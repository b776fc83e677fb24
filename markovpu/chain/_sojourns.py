"""The time that runs spend at each count, and the age of an allele."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints
from markovpu.chain._equations import Equations
from markovpu.chain._passage import FirstPassage
from markovpu.numerics._budget import FLOPS
from markovpu.numerics._driver import Driver, Estimate
from markovpu.numerics._passage import Outcome, refuse_overflow
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.rows._kernel import SmoothKernel
from markovpu.numerics.spectrum._ages import Ages
from markovpu.numerics.spectrum._stationary import NEGLIGIBLE

#: Bytes of the factors that a solve reads in a second.
_SOLVE_SPEED = 5e8


class Sojourns:
    """The questions that read the inverse of I - Q. All times are in steps."""

    def __init__(self, equations: Equations, driver: Driver, passage: FirstPassage) -> None:
        self._equations = equations
        self._driver = driver
        self._passage = passage

    def _stays(self, starts: Ints, what: str, remedy: str) -> Floats:
        """Return the mean steps in each inner state, with a row for each start."""
        size, count = self._equations.N - 1, len(starts)
        factor_bytes = self._equations.direct.cost(self._equations.direct.all_paths_depth)[0]
        self._driver.budget.require(
            f"{what} at N={self._equations.N}",
            remedy,
            24.0 * size * count + factor_bytes,
            count * factor_bytes / 4 / FLOPS,
        )
        source = np.zeros((size, count))
        inner = np.flatnonzero((starts > 0) & (starts < self._equations.N))
        source[starts[inner] - 1, inner] = 1
        stays = self._equations.direct.all_paths.solve_left(source).T
        refuse_overflow(np.where(np.isfinite(stays).all(axis=1), 0.0, np.inf), starts)
        self._driver.note_error(rounding_error(self._equations.N))
        return stays

    def fundamental_matrix(self) -> Floats:
        """Return the inverse of I - Q."""
        what, remedy = "the fundamental matrix", "use sojourn_times(i) for one row, or a smaller N"
        self._driver.budget.require(
            f"{what} at N={self._equations.N}", remedy, 24.0 * (self._equations.N - 1) ** 2
        )
        return np.ascontiguousarray(self._stays(np.arange(1, self._equations.N), what, remedy))

    def times(self, starts: Ints, states: Ints | None, outcome: Outcome) -> Floats:
        """Return a row for each start, with the mean stay at the `states`, or at all counts."""
        if outcome is not Outcome.EITHER:
            raise NotImplementedError
        remedy = "use a smaller N; absorption_time gives their sum at any N"
        stays = np.pad(self._stays(starts, "sojourn_times", remedy), ((0, 0), (1, 1)))
        return stays if states is None else stays[:, states]

    def ages(self, quantity: Literal["mean", "std"], seen: Ints, starts: Ints) -> Floats:
        """Return a row for each count that is seen, and a column for each start."""
        ask = Ages.mean if quantity == "mean" else Ages.std
        from_start = starts.size <= seen.size
        few, many = (starts, seen) if from_start else (seen, starts)
        size, seconds = self._equations.direct.cost()
        self._driver.budget.require(
            f"the age of an allele at N={self._equations.N}",
            "use a smaller N, or fewer counts",
            size + 24.0 * few.size * many.size,
            seconds + 3 * few.size * size / _SOLVE_SPEED,
        )
        ages = np.empty((few.size, many.size))
        with progress(few.size, "solving", "counts") as advance, np.errstate(all="ignore"):
            for k, fixed in enumerate(few.tolist()):
                ages[k] = self._ages_with(ask, fixed, from_start, many)
                advance(1)
        return ages.T if from_start else ages

    def _ages_with(
        self, ask: Callable[[Ages, Ints], Estimate], fixed: int, from_start: bool, others: Ints
    ) -> Floats:
        plan, tolerance = self._equations.direct, 1e-11 if self._equations.N <= 1000 else 1e-9
        depth = plan.likely_paths_depth
        if isinstance(self._equations.kernel, SmoothKernel) and depth < plan.all_paths_depth:
            # Short rows cost a tenth as much, and serve all but the counts that are seldom seen.
            with suppress(AccuracyError):
                ages = Ages(
                    self._equations.kernel, plan.likely_paths, fixed, from_start, math.exp(-depth)
                )
                values, errors = ask(ages, others)
                if (errors <= 0.1 * tolerance).all():
                    self._driver.note_error(errors)
                    return values
        ages = Ages(self._equations.kernel, plan.all_paths, fixed, from_start)
        values, errors = ask(ages, others)
        if not plan.is_complete:
            errors[ages.visits[others - 1].floats() < NEGLIGIBLE] = np.inf
        refuse_overflow(values, np.full(len(others), fixed) if from_start else others)
        wrong = ~(errors <= tolerance)
        if wrong.any():
            pair = (fixed, others[wrong][0])
            start, seen = pair if from_start else pair[::-1]
            raise AccuracyError(
                f"the age at observed={seen} from i={start} depends on events too rare for "
                "floats; use weaker selection or a smaller N"
            )
        self._driver.note_error(errors)
        return values
