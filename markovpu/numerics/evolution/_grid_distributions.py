"""The distribution after t steps from the graded grids, at any N.

The weights w that read a function at the start become w S**t, and `graded._entries` turns those
into the probability of each count. That needs a distribution that is smooth on the scale of the
grid, so it fails soon after a start far from the ends, while the distribution is a narrow peak.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from markovpu._core.types import Floats, Ints, Steps
from markovpu.numerics._budget import log_spaced
from markovpu.numerics._driver import Estimate
from markovpu.numerics._refinement import SHARED_ROUNDING
from markovpu.numerics.evolution._grid_runs import IN_STEP, Source, with_earlier
from markovpu.numerics.evolution._runs import Starts
from markovpu.numerics.graded._entries import SMALL_SHARE, entries
from markovpu.numerics.graded._plan import GradedPlan


class DistributionsOnGrids:
    """Compares the distributions on two grids. The cases are the times."""

    def __init__(
        self, plan: GradedPlan, starts: Starts, states: Ints | None, source: Source
    ) -> None:
        self._plan, self._starts, self._states, self._source = plan, starts, states, source
        self._kept: dict[int, tuple[Steps, Floats]] = {}

    def _weights(self, level: int, times: Steps) -> Floats:
        if level not in self._kept:
            known = with_earlier(times)[0]
            self._kept[level] = (
                known,
                self._source(level, self._starts).weights(known, self._starts),
            )
        known, weights = self._kept[level]
        return weights[:, np.searchsorted(known, times)].swapaxes(0, 1)

    def _entries(self, level: int, times: Steps, states: Ints | None) -> Floats:
        grid, ratio = self._plan.linear(level).grid, self._plan.levels[level][0]
        weights = self._weights(level, times)
        found = entries(grid, ratio, np.nan_to_num(weights), states)
        found[np.isnan(weights).any(axis=2)] = np.nan
        return found

    def _second_moments(self, level: int, times: Steps) -> Floats:
        grid = self._plan.linear(level).grid
        return np.asarray(self._weights(level, times) @ (grid.nodes / grid.top) ** 2)

    def __call__(self, level: int, times: Any) -> Estimate:
        states, N = self._states, self._plan.linear(level).kernel.N
        coarse, fine = (self._entries(k, times, states) for k in (level - 1, level))
        probed = fine if states is None else self._entries(level, times, log_spaced(N))
        scale = np.maximum(np.abs(fine), SMALL_SHARE * probed.max(axis=2, keepdims=True))
        errors = (np.abs(fine - coarse) / scale).max(axis=(1, 2)) + SHARED_ROUNDING
        known = with_earlier(times)[0]
        apart = np.abs(self._second_moments(level, known) - self._second_moments(level - 1, known))
        out_of_step = np.maximum.accumulate(apart.max(axis=1))[np.searchsorted(known, times)]
        errors = np.where(out_of_step < IN_STEP, errors, np.maximum(errors, out_of_step))
        if times[0] == 0:
            fine[0], errors[0] = self._starts.at(N, states), 0
        return Estimate(np.maximum(fine, 0), errors)
