"""The questions on time for a small chain: every value keeps its relative accuracy."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Ints, Steps
from markovpu.chain._long_run import LongRun
from markovpu.numerics._passage import Estimate, Outcome
from markovpu.numerics.evolution._deviations import Deviations
from markovpu.numerics.evolution._grid_curves import diversity
from markovpu.numerics.evolution._limits import Stationary
from markovpu.numerics.evolution._whole_chain import WholeChain

_CONVERGENCE_TOLERANCE = 1e-10


class SmallCurves(LongRun):
    """Each answer is a table, with a row for each time and a column for each start."""

    @cached_property
    def _whole(self) -> WholeChain:
        return WholeChain(self._kernel, self._budget, stopped=False)

    @cached_property
    def _whole_stopped(self) -> WholeChain:
        if self._both_absorb:
            return self._whole
        return WholeChain(self._kernel, self._budget, stopped=True)

    @cached_property
    def _deviations(self) -> Deviations:
        limit = Stationary(self._stationary)
        return Deviations(self._kernel, self._whole.matrix, limit, self._budget)

    def _small_laws(self, times: Steps, starts: Ints) -> Estimate:
        return self._whole.forward(times, starts, lambda masses: masses)

    def _small_distances(self, times: Steps, starts: Ints) -> Estimate:
        if self._absorbed is not None:
            distance = self._absorbed.distance(np.arange(self._N + 1), np.ones(self._N + 1))
            return self._whole.forward(times, starts, distance)
        found = self._deviations.distances(times, starts)
        for when, where in np.argwhere(~(found.errors <= _CONVERGENCE_TOLERANCE))[:1]:
            raise AccuracyError(
                f"from i={starts[where]}, convergence at t={times[when]} is lost in rounding, as "
                "happens when the start has no share in the slowest mode; use an earlier t, "
                "another i, or PreciseChain"
            )
        return found

    def _small_diversity(self, times: Steps, starts: Ints) -> Estimate:
        return self._whole.means(diversity(self._N, np.arange(self._N + 1)), times, starts)

    def _small_cdf(self, outcome: Outcome, times: Steps, starts: Ints) -> Estimate:
        at_end = np.arange(self._N + 1) == (self._N if outcome is Outcome.TOP else 0)
        return self._whole_stopped.means(at_end * 1.0, times, starts)
