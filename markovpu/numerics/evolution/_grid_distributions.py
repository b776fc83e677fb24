"""The distribution after t steps from the graded grids, at any N.

The weights w that read a function at the start become w S**t, and `graded._entries` turns those
into the probability of each count. That needs a distribution that is smooth on the scale of the
grid, so soon after a start far from the ends the nodes must crowd round its narrow peak.

One narrow peak makes two grids disagree, but a comb of them is smoothed away alike on both. A comb
can come from a rough starting distribution, or from a few values of M. In those cases genetic drift
must have had the time to widen every peak.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from markovpu._core.types import Bools, Floats, Ints, Steps
from markovpu.numerics._budget import log_spaced, probes
from markovpu.numerics._driver import Declined, Estimate
from markovpu.numerics._refinement import SHARED_ROUNDING
from markovpu.numerics.evolution._grid_runs import IN_STEP, Source, with_earlier
from markovpu.numerics.evolution._reach import reach
from markovpu.numerics.evolution._runs import Starts
from markovpu.numerics.graded._entries import FEW_STATES, SMALL_SHARE, entries
from markovpu.numerics.graded._nodes import Stretch
from markovpu.numerics.graded._plan import GradedPlan
from markovpu.numerics.rows._kernel import SmoothKernel

#: Two grids must agree on each entry within this share.
ENTRY_TOLERANCE = 1e-9
#: A peak this many nodes wide has no detail that both grids would smooth away.
_WIDE_PEAK = 12.0
#: The grids resolve a peak of this width on their scale, down to exp(-this depth) of its height.
_RESOLVED, _PEAK_DEPTH = 1.0, 20.0
#: A longer stretch would take over 15,000 nodes.
_LONGEST_STRETCH = 200.0
#: No interpolation reaches the counts this near to an end.
_NEAR_AN_END = 8


def are_near_ends(N: int, states: Ints | None) -> bool:
    """Return whether even the coarsest grids give these entries, as the weights themselves."""
    return states is not None and bool((np.minimum(states, N - states) <= _NEAR_AN_END).all())


def entry_scale(masses: Floats, everywhere: Floats | None = None) -> Floats:
    """Return what the error of each entry counts against. `everywhere` holds the largest entry."""
    largest = (masses if everywhere is None else everywhere).max(axis=-1, keepdims=True)
    return np.asarray(np.maximum(np.abs(masses), SMALL_SHARE * largest))


def _width(kernel: SmoothKernel, times: Steps, counts: Ints) -> Floats:
    """Return for each time the least width, on the log odds, of the peak from any of the counts.

    A peak widens for at least as long as the runs stay near their start.
    """
    inner = np.clip(counts, 1, kernel.N - 1)
    unit = inner * ((kernel.N - inner) / kernel.N)
    variance = sum(weight * part.moments(inner)[1] for weight, part in kernel.parts) / unit**2
    steps = np.minimum(times[:, None], unit / np.abs(kernel.moments(inner)[0]))
    return np.asarray(np.sqrt(variance * steps).min(axis=1))


def is_narrow(kernel: SmoothKernel, times: Steps, counts: Ints, ratio: float) -> Bools:
    """Return whether at each time the peak from any of the counts may be too narrow for a grid."""
    return _width(kernel, times, counts) < _WIDE_PEAK * ratio


def round_a_peak(kernel: SmoothKernel, times: Steps, counts: Ints) -> tuple[Stretch, float]:
    """Return a stretch that resolves a narrow peak up to the last time, and the length it adds."""
    N, t = kernel.N, int(times[-1])
    ends = np.clip([reach(kernel, count, t, _PEAK_DEPTH) for count in counts.tolist()], 1, N - 1)
    logits = np.log(ends / (N - ends))
    centre, half = (logits.max() + logits.min()) / 2, np.ptp(logits) / 2
    weight = half * (_RESOLVED / _width(kernel, times[-1:], counts)[0] - 1)
    length = float(2 * weight * np.arcsinh(np.log(N) / half))
    if not 0 < length < _LONGEST_STRETCH:
        raise Declined(
            "it is for a narrow peak that has moved by at most about fifty times its width"
        )
    return lambda y: weight * np.arcsinh((y - centre) / half), length


class DistributionsOnGrids:
    """Compares the distributions on two grids. The cases are the times."""

    def __init__(
        self, plan: Callable[[], GradedPlan], starts: Starts, states: Ints | None, source: Source
    ) -> None:
        self._plan, self._starts, self._states, self._source = plan, starts, states, source
        self._kept: dict[int, tuple[Steps, Floats]] = {}

    def _weights(self, level: int, times: Steps) -> Floats:
        if level not in self._kept:
            known, runs = with_earlier(times)[0], self._source(level, self._starts)
            self._kept[level] = known, runs.weights(known, self._starts)
        known, weights = self._kept[level]
        return weights[:, np.searchsorted(known, times)].swapaxes(0, 1)

    def _entries(self, level: int, times: Steps, states: Ints | None) -> Floats:
        grid, ratio = self._plan().linear(level).grid, self._plan().levels[level][0]
        weights = self._weights(level, times)
        if states is not None and are_near_ends(grid.top, states):
            return weights[..., grid.nearest(states)]
        found = entries(grid, ratio, np.nan_to_num(weights), states)
        found[np.isnan(weights).any(axis=2)] = np.nan
        return found

    def _out_of_step(self, level: int, times: Steps) -> Floats:
        """Return how far two grids have differed on E[x**2] up to each time."""
        known = with_earlier(times)[0]
        grids = {k: self._plan().linear(k).grid for k in (level - 1, level)}
        coarse, fine = (self._weights(k, known) @ (g.nodes / g.top) ** 2 for k, g in grids.items())
        apart = np.maximum.accumulate(np.abs(fine - coarse).max(axis=1))
        return np.asarray(apart[np.searchsorted(known, times)])

    def _may_be_a_comb(self, level: int, times: Steps) -> Bools:
        kernel, (counts, masses) = self._plan().linear(level).kernel, self._starts
        which = probes(0, len(counts))
        if len(kernel.parts) == 1 and masses is None:
            which = which[:0]
        elif len(kernel.parts) == 1 and masses is not None:
            # A starting distribution is smooth wherever the grid gives it back.
            given = self._entries(level, np.zeros(1, dtype=np.uint64), counts[which])[0, 0]
            scale = entry_scale(masses[which], masses)
            which = which[~(np.abs(given - masses[which]) <= ENTRY_TOLERANCE * scale)]
        if not len(which):
            return np.zeros(len(times), dtype=bool)
        return is_narrow(kernel, times, counts[which], self._plan().levels[level - 1][0])

    def __call__(self, level: int, times: Any) -> Estimate:
        states, N = self._states, self._plan().linear(level).kernel.N
        # The difference is smooth, so where many counts are wanted some of them stand for all.
        compared = everywhere = log_spaced(N)
        if states is not None:
            between = everywhere[(everywhere > states[0]) & (everywhere < states[-1])]
            many = len(states) > FEW_STATES
            compared = np.union1d(between, states[probes(0, len(states))]) if many else states
        if are_near_ends(N, states):
            everywhere = everywhere[np.minimum(everywhere, N - everywhere) <= _NEAR_AN_END]
        coarse, fine = (self._entries(k, times, compared) for k in (level - 1, level))
        scale = entry_scale(fine, self._entries(level, times, everywhere))
        errors = (np.abs(fine - coarse) / scale).max(axis=(1, 2)) + SHARED_ROUNDING
        errors[~(self._out_of_step(level, times) < IN_STEP)] = np.inf
        errors[self._may_be_a_comb(level, times)] = np.inf
        if compared is not states and (errors <= ENTRY_TOLERANCE).any():
            fine = self._entries(level, times, states)
        if times[0] == 0 and (errors <= ENTRY_TOLERANCE).any():
            fine[0], errors[0] = self._starts.at(N, states), 0
        return Estimate(np.maximum(fine, 0), errors)
