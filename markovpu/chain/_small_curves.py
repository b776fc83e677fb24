"""The questions on time for a small chain: every value keeps its relative accuracy."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Ints, Steps
from markovpu.chain._equations import Equations
from markovpu.chain._equilibrium import Equilibrium
from markovpu.chain._long_run import LongRun
from markovpu.numerics._driver import Driver, Estimate
from markovpu.numerics._passage import Outcome
from markovpu.numerics.evolution._deviations import Deviations
from markovpu.numerics.evolution._grid_curves import diversity
from markovpu.numerics.evolution._limits import Stationary
from markovpu.numerics.evolution._whole_chain import WholeChain

_CONVERGENCE_TOLERANCE = 1e-10


class SmallCurves:
    """Each answer is a table, with a row for each time and a column for each start."""

    def __init__(
        self, equations: Equations, driver: Driver, long_run: LongRun, equilibrium: Equilibrium
    ) -> None:
        self._equations = equations
        self._driver = driver
        self._long_run = long_run
        self._equilibrium = equilibrium

    @cached_property
    def _whole(self) -> WholeChain:
        return WholeChain(self._equations.kernel, self._driver.budget, stopped=False)

    @cached_property
    def _whole_stopped(self) -> WholeChain:
        if self._long_run.both_absorb:
            return self._whole
        return WholeChain(self._equations.kernel, self._driver.budget, stopped=True)

    @cached_property
    def _deviations(self) -> Deviations:
        limit = Stationary(self._equilibrium.whole)
        return Deviations(self._equations.kernel, self._whole.matrix, limit, self._driver.budget)

    def distribution(self, times: Steps, starts: Ints) -> Estimate:
        return self._whole.forward(times, starts, lambda masses: masses)

    def convergence(self, times: Steps, starts: Ints) -> Estimate:
        if self._long_run.absorbed is not None:
            distance = self._long_run.absorbed.distance(
                np.arange(self._equations.N + 1), np.ones(self._equations.N + 1)
            )
            return self._whole.forward(times, starts, distance)
        found = self._deviations.distances(times, starts)
        for when, where in np.argwhere(~(found.errors <= _CONVERGENCE_TOLERANCE))[:1]:
            raise AccuracyError(
                f"from i={starts[where]}, convergence at t={times[when]} is lost in rounding, as "
                "happens when the start has no share in the slowest mode; use an earlier t, "
                "another i, or PreciseChain"
            )
        return found

    def heterozygosity(self, times: Steps, starts: Ints) -> Estimate:
        return self._whole.means(
            diversity(self._equations.N, np.arange(self._equations.N + 1)), times, starts
        )

    def cdf(self, outcome: Outcome, times: Steps, starts: Ints) -> Estimate:
        at_end = np.arange(self._equations.N + 1) == (
            self._equations.N if outcome is Outcome.TOP else 0
        )
        return self._whole_stopped.means(at_end * 1.0, times, starts)
