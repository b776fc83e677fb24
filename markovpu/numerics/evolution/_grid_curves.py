"""The graded method for the questions on time: an answer is taken where two grids agree on it.

Curves and quantiles use the grids of first passage, or the same with more nodes at their sharp
fronts (`_fronts`). Distributions use finer grids, with more nodes at a narrow peak if there is one
(`_grid_distributions`). On each, the runs follow the plain step or the conditioned one
(`_grid_runs`).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache, cached_property, partial

import numpy as np

from markovpu._core.types import Floats, Ints, Steps
from markovpu.numerics._budget import FLOPS, Budget
from markovpu.numerics._driver import Cost, Declined, Estimate, Method
from markovpu.numerics._refinement import Comparison, refinements, two_grids
from markovpu.numerics.evolution._fronts import Fronts
from markovpu.numerics.evolution._grid_distributions import (
    ENTRY_TOLERANCE,
    DistributionsOnGrids,
    are_near_ends,
    is_narrow,
    round_a_peak,
)
from markovpu.numerics.evolution._grid_runs import (
    IN_STEP,
    GridRuns,
    GridSteps,
    Source,
    with_earlier,
)
from markovpu.numerics.evolution._runs import Function, Runs, Starts
from markovpu.numerics.graded._entries import RATIOS
from markovpu.numerics.graded._plan import LEVELS, GradedPlan
from markovpu.numerics.rows._kernel import SmoothKernel

#: Two grids must agree within this share of a curve's largest value, or of a quantile.
_TOLERANCE = 5e-10
#: The grids for a distribution, as in `LEVELS`. The first two suffice for a broad one.
_FINE = [(ratio, 2.0) for ratio in (0.024, 0.018, *RATIOS)]
#: A window goes first for a distribution if it takes under this many seconds: as a rule, and if
#: the distribution may be a narrow peak.
_PATIENCE, _NARROW_PATIENCE = 2.0, 10.0
#: A squaring costs about this share of a dense one, and this many squares are held at once.
_FILLED, _HELD = 0.2, 6
#: Newton's method makes a grid cost about this many times as much.
_NEWTON = 2.0
#: Fronts that lengthen the scale by less than this do not need grids of their own.
_LEAST_STRETCH = 1.0


def _at_fronts(kernel: SmoothKernel, budget: Budget, toward: int) -> tuple[GridSteps, float]:
    """Return the grids that resolve the `Fronts`, and how many times larger they are."""
    fronts = Fronts(kernel, toward)
    if fronts.length < _LEAST_STRETCH:
        raise Declined("the curves of this model have no sharp front")
    plan = GradedPlan(kernel, kernel.N, budget, fronts.stretch)
    return GridSteps(plan, budget), 1 + fronts.length / (2 * np.log(kernel.N))


class GridCurves:
    """Gives the methods on graded grids. None is tried before `wait` seconds of other methods."""

    def __init__(self, kernel: SmoothKernel, plan: GradedPlan, budget: Budget, wait: float) -> None:
        self._kernel, self._budget, self._wait = kernel, budget, wait
        self._steps = GridSteps(plan, budget)
        self._fronts = cache(partial(_at_fronts, kernel, budget))

    @cached_property
    def _fine(self) -> GridSteps:
        plan = GradedPlan(self._kernel, self._kernel.N, self._budget, levels=_FINE)
        return GridSteps(plan, self._budget)

    def seconds(self, level: int, t: int) -> float:
        """Return the forecast for t steps on one of the plain grids."""
        return self._cost(lambda: (self._steps, 1.0), 1.0, t, level).seconds

    def _cost(
        self, grids: Callable[[], tuple[GridSteps, float]], effort: float, t: int, level: int
    ) -> Cost:
        steps, larger = grids()
        size, memory, seconds = (larger * part for part in steps.plan.cost(level))
        # A grid that is stretched keeps a narrow band, so it costs in proportion.
        squaring = _FILLED * 2 * (size / larger) ** 3 / FLOPS * larger
        seconds = effort * seconds + squaring * t.bit_length()
        return Cost(int(size), 2 * memory + 8 * _HELD * size**2 / larger, seconds)

    def _family(
        self,
        name: str,
        grids: Callable[[int], tuple[GridSteps, float]],
        levels: Iterable[int],
        runs: Runs,
        t: int,
        compare: Callable[[Source], Comparison],
        tolerance: float,
        wait: float = 0.0,
    ) -> list[Method]:
        """Return the methods on some grids, by the plain step and by the conditioned one."""

        def plain(level: int, starts: Starts) -> GridRuns:
            return grids(0)[0].plain(level, runs, starts)

        def conditioned(level: int, starts: Starts) -> GridRuns:
            steps = grids(runs.outcome.toward)[0]
            if steps is not self._steps:  # a failure is quicker to find on a plain grid
                self._steps.solved(1, runs, starts.counts)
            return steps.conditioned(level, runs, starts)

        wait = max(wait, self._wait)
        cost = partial(self._cost, partial(grids, 0), 1.0, t)
        methods = refinements(name, compare(plain), cost, tolerance, levels, least_seconds=wait)
        if runs.conditioned:
            cost = partial(self._cost, partial(grids, runs.outcome.toward), _NEWTON, t)
            methods += refinements(
                f"{name}, conditioned",
                compare(conditioned),
                cost,
                tolerance,
                levels,
                least_seconds=wait,
            )
        return methods

    def _methods(self, runs: Runs, t: int, compare: Callable[[Source], Comparison]) -> list[Method]:
        question, levels = (runs, t, compare, _TOLERANCE), range(1, len(LEVELS))
        plain = self._family("graded", lambda toward: (self._steps, 1.0), levels, *question)
        wait = _NEWTON * self.seconds(1, t)
        return plain + self._family("graded at a front", self._fronts, levels, *question, wait)

    def means(
        self,
        function: Function,
        runs: Runs,
        times: Steps,
        scale: Function | None,
        least: float = 0.0,
    ) -> list[Method]:
        """Return the methods for the mean of a function. Their cases are the starts.

        Errors count against the `scale` for each start, or else the largest value of its curve.
        A curve that stays below `least` has no answer.
        """
        known, asked = with_earlier(times)
        slack = np.full(len(known), IN_STEP / _TOLERANCE)
        slack[asked] = 1

        def compare(source: Source) -> Comparison:
            def on_grid(level: int, starts: Ints) -> Floats:
                values = source(level, Starts(starts)).means(function, known, starts)
                values[values.max(axis=1) < (least or -np.inf)] = np.nan
                return values if scale is None else values / scale(starts)[:, None]

            def largest(values: Floats) -> Floats:
                return slack if scale else slack * np.maximum(values.max(axis=1), 1e-300)[:, None]

            pair = two_grids(on_grid, largest)

            def comparison(level: int, starts: Ints) -> Estimate:
                values, errors = pair(level, starts)
                return Estimate(values[:, asked] * (scale(starts)[:, None] if scale else 1), errors)

            return comparison

        return self._methods(runs, int(times[-1]), compare)

    def quantiles(self, levels: Floats, runs: Runs) -> list[Method]:
        """Return the methods for the times at which the cdf reaches some levels, by start."""

        def compare(source: Source) -> Comparison:
            return two_grids(
                lambda level, starts: source(level, Starts(starts)).crossing_times(
                    levels, starts, self._budget
                )
            )

        # A neutral mutant sets the usual time, for want of a better forecast.
        return self._methods(runs, self._kernel.N, compare)

    def distributions(
        self, runs: Runs, times: Steps, starts: Starts, states: Ints | None
    ) -> list[Method]:
        """Return the methods for the probabilities of increasing states, by time."""
        kernel, extremes = self._kernel, starts.counts[[0, -1]]

        def family(
            name: str, grids: Callable[[], tuple[GridSteps, float]], last: int, wait: float
        ) -> list[Method]:
            compare = partial(DistributionsOnGrids, lambda: grids()[0].plan, starts, states)
            question = runs, int(times[-1]), compare, ENTRY_TOLERANCE, wait
            return self._family(name, lambda toward: grids(), range(1, last + 1), *question)

        @cache
        def at_the_peak() -> tuple[GridSteps, float]:
            stretch, length = round_a_peak(kernel, times, extremes)
            plan = GradedPlan(kernel, kernel.N, self._budget, stretch, _FINE)
            return GridSteps(plan, self._budget), 1 + length / (2 * np.log(kernel.N))

        if are_near_ends(kernel.N, states):
            return family("graded", lambda: (self._steps, 1.0), len(LEVELS) - 1, 0.0)
        narrow = bool(is_narrow(kernel, times[-1:], extremes, RATIOS[0]).any())
        # A narrow peak may have widened on its path, so the plain grids are still tried, last.
        wait = 2 * _NARROW_PATIENCE if narrow else _PATIENCE
        methods = family("graded", lambda: (self._fine, 1.0), len(_FINE) - 1, wait)
        if narrow:
            methods += family("graded at a peak", at_the_peak, len(_FINE) - 1, _NARROW_PATIENCE)
        return methods
