"""Detail in a distribution that is too fine for any grid, so that all grids agree to miss it.

A single narrow peak makes two grids disagree. A row of evenly spaced ones does not: each grid gives
their smooth average. Such peaks come from the counts of a small population that suddenly grows,
from the number of steps spent in each environment, and from a starting distribution. Genetic drift
merges them once their standard deviation is 1.3 times their distance, as exp(-2 pi**2 1.3**2) is
below rounding. This module follows that deviation, taking selection to spread the peaks apart.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from markovpu._core.types import Ints
from markovpu._inputs.questions import Initial
from markovpu.chain.changing._methods import Plan
from markovpu.models._schedules import Run
from markovpu.models._switching import Switching
from markovpu.numerics._driver import Declined
from markovpu.numerics.rows._kernel import SmoothKernel

#: Peaks merge at this ratio of their variance to their squared distance.
_MERGED = 1.7
#: Growth by less than this factor in one step leaves no gaps between the peaks.
_SUDDEN = 2.5
#: Grids see peaks that are this wide, or this far apart, in the log odds; or that are so few.
_SEEN, _FEW_PEAKS = 0.15, 4
#: Within so many counts of an end, the weights on a fine grid are the entries.
_EXACT = 16


def decline_if_hidden(plan: Plan, start: int, origin: Any, t: int, states: Ints | None) -> None:
    """Decline if the entries t steps after a start may have detail that no grid sees."""
    timetable, model = plan.timetable, plan.timetable.model
    switches = isinstance(model, Switching)
    sizes = timetable.recurring_sizes if switches else [timetable.size_at(start + t)]
    distances = np.arange(_EXACT + 2)
    if states is not None:
        distances = np.concatenate([np.minimum(states, N - states) for N in sizes])
    if not t or not (distances > _EXACT).any():
        return
    nearest, tilt = int(distances[distances > _EXACT].min()), _strongest_tilt(plan)
    if isinstance(model, Switching):
        largest = max(model.models, key=lambda each: each.N * each.generation_time)
        growth = max(sizes) / min(sizes)
        spread = math.exp(min(tilt * growth, 700))
        hidden = growth > _SUDDEN and nearest < _MERGED * growth**2 * spread
        variance = _drift([Run(largest.N, largest, t)], tilt, math.inf)[0]
    else:
        # Earlier periods of a cycle only add to the variance.
        first = max(start, start + t - 3 * timetable.period) if timetable.period > 1 else start
        runs = timetable.runs(first, start + t)
        variance, hidden = _drift(runs, tilt, nearest / sizes[0])
    counts, size = (
        origin.counts if isinstance(origin, Initial) else origin,
        timetable.size_at(start),
    )
    inner = counts[(counts > 0) & (counts < size)]
    x_y = inner / size * (1 - inner / size)
    gaps = np.full(len(inner), tilt if switches else 0.0)
    if isinstance(origin, Initial) and len(inner) > _FEW_PEAKS:
        gaps = np.maximum(gaps, np.gradient(inner) / size / x_y)
    if hidden or (variance / x_y < np.minimum(_MERGED * gaps**2, _SEEN**2)).any():
        raise Declined("the distribution may have narrow peaks, which a grid would average")


def _strongest_tilt(plan: Plan) -> float:
    """Return the largest ratio of twice the mean change to its variance, away from the ends."""
    return max(
        float(np.abs(kernel.reversing_tilt(np.clip(counts, 1, kernel.N - 1))).max())
        for kernel in plan.resolutions.kernels
        if isinstance(kernel, SmoothKernel)
        for counts in [kernel.N * np.array([1, 50, 99]) // 100]
    )


def _drift(runs: Sequence[Run], tilt: float, nearest: float) -> tuple[float, bool]:
    """Return the variance that drift adds to a frequency x, over x (1 - x), as seen from the start.

    Also return whether sudden growth leaves peaks as far from an end as the frequency `nearest`.
    """
    variance, selection, hidden = 0.0, 0.0, False
    for size, model, steps in reversed(runs):
        rho = min(max(1 / model.generation_time, 1 - size / model.N), 1)
        noise = rho * (2 - rho) if size == model.N else rho
        rate = tilt * noise / 2
        lasting = -math.expm1(-rate * steps) / rate if rate else steps
        variance = noise / model.N * lasting + math.exp(-rate * steps) * variance
        selection = min(selection + rate * steps, 700)
        # The peak that was at k copies has the variance k * size * variance, in old copies.
        merged_from = _MERGED / (size * variance)
        if _SUDDEN * size < model.N and merged_from > 1 / _SEEN:
            hidden |= nearest < merged_from / size * math.exp(selection)
    return variance, hidden
