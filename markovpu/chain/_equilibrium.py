"""The long-run law under mutation, and the age of an allele."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.errors import AccuracyError
from markovpu._core.progress import progress
from markovpu._core.types import Answer, Floats, Ints, Unit
from markovpu.chain._core import ChainCore
from markovpu.numerics._passage import Estimate, refuse_overflow
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.rows._kernel import SmoothKernel
from markovpu.numerics.spectrum._ages import Ages
from markovpu.numerics.spectrum._ends import Ends
from markovpu.numerics.spectrum._stationary import NEGLIGIBLE, stationary_distribution

#: Bytes of the factors that a solve reads in a second.
_SOLVE_SPEED = 5e8


class Equilibrium(ChainCore):
    """Chain's questions on a population that mutation keeps variable."""

    @cached_property
    def _ends(self) -> Ends:
        return Ends.of(self._kernel)

    @cached_property
    def _stationary(self) -> Floats:
        if self._ends.closed_sets > 1:
            raise ValueError(
                "neither 0 nor N leads to the other, so the long run depends on the start and no "
                "one law is stationary; give u > 0 or v > 0, or use quasi_stationary_distribution"
            )
        with np.errstate(all="ignore"):
            law = stationary_distribution(self._kernel, self._ends, self._budget)
        self._note_error(0.0 if self._ends.always_absorbed else rounding_error(self._N))
        return law

    def stationary_distribution(self) -> Floats:
        """Return the law pi with pi P = pi: the share of time spent in each state in the long run.

        Each entry keeps its relative accuracy, down to 1e-275. With one-way mutation all the mass
        is on the end that is never left.

        Returns
        -------
        ndarray
            With one entry for each count from 0 to N.

        Raises
        ------
        ValueError
            If there is no mutation, so that the long run depends on the start.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> Chain(Moran(2, u=0.25, v=0.25)).stationary_distribution().round(6)
        array([0.333333, 0.333333, 0.333333])
        """
        return self._stationary.copy()

    def allele_age(self, observed: ArrayLike, i: ArrayLike = 1, *, unit: Unit = "steps") -> Answer:
        """Return the mean age of an allele that arose as `i` copies and is seen at `observed`.

        This is the mean of t under the weights ``(Q^t)[i, observed]``, where Q is the block of P
        for the states 1..N-1: the allele is equally likely to have arisen at any past step, and
        has been neither lost nor fixed since.

        Parameters
        ----------
        observed, i : int or array of int
            The count now and at the start, from 1 to N - 1.
        unit : {"steps", "generations"}

        Returns
        -------
        float or ndarray
            With the axes of `observed`, then those of `i`. It is nan where `observed` cannot be
            reached from `i`.

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> round(Chain(WrightFisher(1000)).allele_age(100), 1)
        509.9
        """
        return self._age(Ages.mean, observed, i, unit)

    def allele_age_std(
        self, observed: ArrayLike, i: ArrayLike = 1, *, unit: Unit = "steps"
    ) -> Answer:
        """Return the standard deviation, in `unit`, of the age whose mean is `allele_age`."""
        return self._age(Ages.std, observed, i, unit)

    def _age(
        self, ask: Callable[[Ages, Ints], Estimate], observed: ArrayLike, i: ArrayLike, unit: Unit
    ) -> Answer:
        steps = self._model._steps_per(unit)
        seen = checks.counts("observed", observed, 1, self._N - 1)
        starts = checks.counts("i", i, 1, self._N - 1)
        from_start = starts.size <= seen.size
        few, many = (starts, seen) if from_start else (seen, starts)
        size, seconds = self._direct.cost()
        self._budget.require(
            f"the age of an allele at N={self._N}",
            "use a smaller N, or fewer counts",
            size + 24.0 * few.size * many.size,
            seconds + 3 * few.size * size / _SOLVE_SPEED,
        )
        ages = np.empty((few.size, many.size))
        with progress(few.size, "solving", "counts") as advance, np.errstate(all="ignore"):
            for k, fixed in enumerate(few.ravel().tolist()):
                ages[k] = self._ages_with(ask, fixed, from_start, many.ravel())
                advance(1)
        ages = ages.T if from_start else ages
        return checks.answer(ages.reshape(seen.shape + starts.shape) / steps)

    def _ages_with(
        self, ask: Callable[[Ages, Ints], Estimate], fixed: int, from_start: bool, others: Ints
    ) -> Floats:
        plan, tolerance = self._direct, 1e-11 if self._N <= 1000 else 1e-9
        depth = plan.likely_paths_depth
        if isinstance(self._kernel, SmoothKernel) and depth < plan.all_paths_depth:
            # Short rows cost a tenth as much, and serve all but the counts that are seldom seen.
            with suppress(AccuracyError):
                ages = Ages(self._kernel, plan.likely_paths, fixed, from_start, math.exp(-depth))
                values, errors = ask(ages, others)
                if (errors <= 0.1 * tolerance).all():
                    self._note_error(errors)
                    return values
        ages = Ages(self._kernel, plan.all_paths, fixed, from_start)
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
        self._note_error(errors)
        return values
