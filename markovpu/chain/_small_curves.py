"""The methods for the questions on time in a small chain, which keep every digit."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Ints, Steps
from markovpu.chain._equilibrium import Equilibrium
from markovpu.chain._long_run import LongRun
from markovpu.numerics._budget import Budget
from markovpu.numerics._driver import Cost, Estimate, Method
from markovpu.numerics._passage import Outcome
from markovpu.numerics.evolution._conditioned import ConditionedKernel, kernel_of
from markovpu.numerics.evolution._deviations import Deviations
from markovpu.numerics.evolution._limits import Stationary
from markovpu.numerics.evolution._runs import Function, Runs, Starts, arrived
from markovpu.numerics.evolution._whole_chain import WholeChain
from markovpu.numerics.rows._kernel import Kernel

_TOLERANCE = 1e-10


class SmallCurves:
    """The cases of a method are the starting counts, or for a distribution the times."""

    def __init__(
        self, kernel: Kernel, budget: Budget, long_run: LongRun, equilibrium: Equilibrium
    ) -> None:
        self._kernel, self._budget, self._states = kernel, budget, np.arange(kernel.N + 1)
        self._long_run, self._equilibrium = long_run, equilibrium
        self._chains: dict[tuple[bool, Outcome], WholeChain] = {}

    def _chain(self, runs: Runs) -> WholeChain:
        key = runs.stopped, runs.outcome
        if key not in self._chains:
            if isinstance(kernel := kernel_of(self._kernel, runs), ConditionedKernel):
                kernel.log_chances(self._states)  # all at once, and not block by block
            self._chains[key] = WholeChain(kernel, self._budget, runs.stopped)
        return self._chains[key]

    def _method(self, attempt: Callable[[Any], Estimate], name: str = "the matrix") -> list[Method]:
        cost = Cost(len(self._states), 0.0, 0.0)  # the powers check their own memory and time
        return [Method(f"direct, powers of {name}", attempt, lambda: cost, _TOLERANCE)]

    def means(
        self, function: Function, runs: Runs, times: Steps, starts: Ints, scale: Function | None
    ) -> list[Method]:
        """Return the methods for the mean of a function of the count."""
        return self._method(lambda at: self._chain(runs).means(function(self._states), times, at))

    def quantiles(self, levels: Floats, runs: Runs, starts: Ints) -> list[Method]:
        """Return the methods for the times at which the cdf reaches some levels."""
        ends = arrived(self._kernel.N, runs.outcome, self._states)
        return self._method(lambda at: self._chain(runs).crossing_times(ends, levels, at))

    def distributions(
        self, runs: Runs, times: Steps, starts: Starts, states: Ints | None
    ) -> list[Method]:
        """Return the methods for the probabilities of some states, or of all."""

        def attempt(times: Steps) -> Estimate:
            wanted = slice(None) if states is None else states
            rows = starts.on(self._states)
            values, errors = self._chain(runs).forward(
                times, rows, lambda masses: masses[..., wanted]
            )
            return Estimate(values.swapaxes(0, 1), np.full(len(times), errors[0]))

        return self._method(attempt)

    def convergence(self, times: Steps, starts: Ints) -> list[Method]:
        """Return the methods for the distance from the limit."""
        runs = self._long_run.all_runs
        if (limit := self._long_run.absorbed(runs)) is None:
            return self._method(lambda at: self._from_stationary(times, at), "P - 1 pi")

        def attempt(starts: Ints) -> Estimate:
            distance = limit.distance(self._states, np.ones(len(self._states)))
            return self._chain(runs).forward(times, Starts(starts).on(self._states), distance)

        return self._method(attempt)

    @cached_property
    def _deviations(self) -> Deviations:
        matrix, limit = self._chain(self._long_run.all_runs).matrix, self._equilibrium.whole
        return Deviations(self._kernel, matrix, Stationary(limit), self._budget)

    def _from_stationary(self, times: Steps, starts: Ints) -> Estimate:
        values, errors = self._deviations.distances(times, starts)
        for when in times[~(errors <= _TOLERANCE).all(axis=1)][:1]:
            raise AccuracyError(
                f"at t={when} it is smaller than the effect of rounding, because the slowest mode "
                "of the chain is absent from this start; use an earlier t, another i, or "
                "PreciseChain"
            )
        return Estimate(values.T, errors.max(axis=0))
