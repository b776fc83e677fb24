"""The distribution after t steps from the graded grids, at any N.

The weights w that read a function at the start become w S**t, and `graded._entries` turns those
into the probability of each count. That needs a distribution that is smooth on the scale of the
grid, so it fails soon after a start far from the ends, while the distribution is a narrow peak.

One narrow peak makes two grids disagree, but a comb of them is smoothed away alike on both. A comb
can come from a rough starting distribution, or from a few values of M. In those cases genetic drift
must have had the time to widen every peak.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from markovpu._core.types import Bools, Floats, Ints, Steps
from markovpu.numerics._budget import log_spaced
from markovpu.numerics._driver import Estimate
from markovpu.numerics._refinement import SHARED_ROUNDING
from markovpu.numerics.evolution._grid_runs import IN_STEP, Source, with_earlier
from markovpu.numerics.evolution._runs import Starts
from markovpu.numerics.graded._entries import SMALL_SHARE, entries
from markovpu.numerics.graded._plan import GradedPlan

#: A peak this many nodes wide has no detail that both grids would smooth away.
_WIDE_PEAK = 12.0
#: A starting distribution is smooth if the grid gives it back, at so many counts, within this share.
_SAMPLED, _SMOOTH = 500, 1e-9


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

    def _may_be_a_comb(self, level: int, times: Steps) -> Bools:
        kernel, ratio = self._plan.linear(level).kernel, self._plan.levels[level - 1][0]
        counts, masses = self._starts
        if masses is None and len(kernel.parts) == 1:
            return np.zeros(len(times), dtype=bool)
        which = np.unique(np.linspace(0, len(counts) - 1, _SAMPLED).round().astype(np.int64))
        if masses is not None and len(kernel.parts) == 1:
            given = self._entries(level, np.zeros(1, dtype=np.uint64), counts[which])[0, 0]
            scale = np.maximum(masses[which], SMALL_SHARE * masses.max())
            which = which[~(np.abs(given - masses[which]) <= _SMOOTH * scale)]
        # On the log odds, a peak widens for as long as the runs stay near their start.
        inner = np.clip(counts[which], 1, kernel.N - 1)
        unit = inner * ((kernel.N - inner) / kernel.N)
        variance = sum(weight * part.moments(inner)[1] for weight, part in kernel.parts) / unit**2
        steps = np.minimum(times[:, None], unit / np.abs(kernel.moments(inner)[0]))
        return np.asarray((variance * steps < (_WIDE_PEAK * ratio) ** 2).any(axis=1))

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
        errors[self._may_be_a_comb(level, times)] = np.inf
        if times[0] == 0:
            fine[0], errors[0] = self._starts.at(N, states), 0
        return Estimate(np.maximum(fine, 0), errors)
