"""The graded method for the questions on time: an answer is taken where two grids agree on it.

Curves and quantiles use the grids of first passage, or the same with more nodes at their sharp
fronts (`_fronts`). Distributions use finer grids, with more nodes at a narrow peak if there is one
(`_fronts`). On each, the trajectories follow the plain step or the conditioned one
(`_grid_trajectories`).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache, cached_property, partial

import numpy as np

from markovpu._core.types import Bools, Floats, Ints, Steps
from markovpu.numerics import _costs
from markovpu.numerics._budget import Budget, probes
from markovpu.numerics._cache import Cache
from markovpu.numerics._driver import Cost, Declined, Driver, Method
from markovpu.numerics._refinement import Comparison, refinements
from markovpu.numerics.evolution._comparisons import (
    CURVE_TOLERANCE,
    ENTRY_TOLERANCE,
    DistributionsOnGrids,
    Source,
    are_near_ends,
    compare_means,
    compare_quantiles,
    entry_scale,
    with_earlier,
)
from markovpu.numerics.evolution._fronts import Fronts, is_narrow, round_a_peak
from markovpu.numerics.evolution._grid_trajectories import GridSteps, GridTrajectories
from markovpu.numerics.evolution._propagator import grid_squares
from markovpu.numerics.evolution._trajectories import Function, Starts, Statistic, Trajectories
from markovpu.numerics.graded._entries import RATIOS
from markovpu.numerics.graded._plan import LEVELS, GradedPlan
from markovpu.numerics.rows._kernel import SmoothKernel

#: The grids for a distribution, as in `LEVELS`. The first two suffice for a broad one.
_FINE = [(ratio, 2.0) for ratio in (0.024, 0.018, *RATIOS)]
#: A window goes first for a distribution if it takes under this many seconds: as a rule, and if
#: the distribution may be a narrow peak.
_PATIENCE, _NARROW_PATIENCE = 2.0, 10.0
#: So many squares are held at once.
_HELD = 6
#: Fronts that lengthen the scale by less than this do not need grids of their own.
_LEAST_STRETCH = 1.0


def _at_fronts(kernel: SmoothKernel, budget: Budget, kept: Cache) -> tuple[GridSteps, float]:
    """Return the grids that resolve the `Fronts`, and how many times larger they are."""
    fronts = Fronts(kernel)
    if fronts.length < _LEAST_STRETCH:
        raise Declined("the curves of this model have no sharp front")
    plan = GradedPlan(kernel, kernel.N, budget, fronts.stretch)
    return GridSteps(plan, budget, kept), 1 + fronts.length / (2 * np.log(kernel.N))


class GridCurves:
    """Gives the methods on graded grids. None is tried before `wait` seconds of other methods."""

    def __init__(self, kernel: SmoothKernel, plan: GradedPlan, driver: Driver, wait: float) -> None:
        budget, kept = self._budget, self._cache = driver.budget, driver.cache
        self._kernel, self._wait = kernel, wait
        self._steps = GridSteps(plan, budget, kept)
        self._fronts = cache(partial(_at_fronts, kernel, budget, kept))

    @cached_property
    def _fine(self) -> GridSteps:
        plan = GradedPlan(self._kernel, self._kernel.N, self._budget, levels=_FINE)
        return GridSteps(plan, self._budget, self._cache)

    def seconds(self, level: int, t: int) -> float:
        """Return the forecast for t steps on one of the plain grids."""
        return self._cost(lambda: (self._steps, 1.0), 1.0, t, level).seconds

    def _cost(
        self, grids: Callable[[], tuple[GridSteps, float]], effort: float, t: int, level: int
    ) -> Cost:
        steps, larger = grids()
        size, memory, seconds = (larger * part for part in steps.plan.cost(level))
        # A grid that is stretched keeps a narrow band, so it costs in proportion.
        seconds = effort * seconds + larger * grid_squares(size / larger, t)
        return Cost(int(size), 2 * memory + 8 * _HELD * size**2 / larger, seconds)

    def _family(
        self,
        name: str,
        grids: Callable[[], tuple[GridSteps, float]],
        levels: Iterable[int],
        counted: Trajectories,
        t: int,
        compare: Callable[[Source], Comparison],
        tolerance: float,
        wait: float = 0.0,
    ) -> list[Method]:
        """Return the methods on some grids, by the plain step and by the conditioned one."""

        def plain(level: int, starts: Starts) -> GridTrajectories:
            return grids()[0].plain(level, counted, starts)

        def conditioned(level: int, starts: Starts) -> GridTrajectories:
            steps = grids()[0]
            if steps is not self._steps:  # a failure is quicker to find on a plain grid
                self._steps.solved(1, counted, starts.counts)
            return steps.conditioned(level, counted, starts)

        wait = max(wait, self._wait)
        cost = partial(self._cost, grids, 1.0, t)
        methods = refinements(name, compare(plain), cost, tolerance, levels, least_seconds=wait)
        if counted.conditioned and grids is not self._fronts:
            cost = partial(self._cost, grids, _costs.NEWTON_FOR_CURVE, t)
            methods += refinements(
                f"{name}, conditioned",
                compare(conditioned),
                cost,
                tolerance,
                levels,
                least_seconds=wait,
            )
        return methods

    def _methods(
        self, counted: Trajectories, t: int, compare: Callable[[Source], Comparison]
    ) -> list[Method]:
        question, levels = (counted, t, compare, CURVE_TOLERANCE), range(1, len(LEVELS))
        plain = self._family("graded", lambda: (self._steps, 1.0), levels, *question)
        wait = _costs.NEWTON_FOR_CURVE * self.seconds(1, t)
        return plain + self._family("graded at a front", self._fronts, levels, *question, wait)

    def means(
        self,
        statistic: Statistic,
        counted: Trajectories,
        times: Steps,
        scale: Function | None,
        least: float = 0.0,
    ) -> list[Method]:
        """Return the methods for the mean of a statistic, with arguments as in `compare_means`."""
        question = statistic, times, with_earlier(times), scale, least
        return self._methods(
            counted, int(times[-1]), lambda source: compare_means(source, *question)
        )

    def quantiles(self, levels: Floats, counted: Trajectories) -> list[Method]:
        """Return the methods for the times at which the cdf reaches some levels, by start."""
        # A neutral mutant sets the usual time, for want of a better forecast.
        return self._methods(counted, self._kernel.N, partial(compare_quantiles, levels=levels))

    def _may_be_a_comb(self, grids: DistributionsOnGrids, level: int, times: Steps) -> Bools:
        """A comb can come from a few values of M, or from a rough starting distribution."""
        kernel, (counts, masses) = self._kernel, grids.starts
        which = probes(0, len(counts))
        if len(kernel.parts) == 1 and masses is None:
            which = which[:0]
        elif len(kernel.parts) == 1 and masses is not None:
            # A starting distribution is smooth wherever the grid gives it back.
            given = grids.entries(level, np.zeros(1, dtype=np.uint64), counts[which])[0, 0]
            scale = entry_scale(masses[which], masses)
            which = which[~(np.abs(given - masses[which]) <= ENTRY_TOLERANCE * scale)]
        if not len(which):
            return np.zeros(len(times), dtype=bool)
        return is_narrow(kernel, times, counts[which], grids.ratio(level - 1))

    def distributions(
        self, counted: Trajectories, times: Steps, starts: Starts, states: Ints | None
    ) -> list[Method]:
        """Return the methods for the probabilities of increasing states, by time."""
        kernel, extremes = self._kernel, starts.counts[[0, -1]]

        def family(
            name: str, grids: Callable[[], tuple[GridSteps, float]], last: int, wait: float
        ) -> list[Method]:
            def compare(source: Source) -> Comparison:
                def ratio(level: int) -> float:
                    return grids()[0].plan.levels[level][0]

                return DistributionsOnGrids(
                    source, starts, kernel.N, states, ratio, self._may_be_a_comb
                )

            question = counted, int(times[-1]), compare, ENTRY_TOLERANCE, wait
            return self._family(name, grids, range(1, last + 1), *question)

        @cache
        def at_the_peak() -> tuple[GridSteps, float]:
            stretch, length = round_a_peak(kernel, times, extremes)
            plan = GradedPlan(kernel, kernel.N, self._budget, stretch, _FINE)
            return GridSteps(plan, self._budget, self._cache), 1 + length / (2 * np.log(kernel.N))

        if are_near_ends(kernel.N, states):
            return family("graded", lambda: (self._steps, 1.0), len(LEVELS) - 1, 0.0)
        narrow = bool(is_narrow(kernel, times[-1:], extremes, RATIOS[0]).any())
        # A narrow peak may have widened on its path, so the plain grids are still tried, last.
        wait = 2 * _NARROW_PATIENCE if narrow else _PATIENCE
        methods = family("graded", lambda: (self._fine, 1.0), len(_FINE) - 1, wait)
        if narrow:
            methods += family("graded at a peak", at_the_peak, len(_FINE) - 1, _NARROW_PATIENCE)
        return methods
