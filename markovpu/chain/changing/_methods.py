"""The resolutions at which a population that changes is solved, as methods for the driver.

Every question has the same list. It is solved on all the counts or on a pair of grids, and in plain
floats or through the logs of the chance of a rare outcome. The question only says what to read from
a solver. Each forecast adds the scheduled steps to the product and elimination of those that
repeat.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

from markovpu.numerics import _costs
from markovpu.numerics._driver import Cost, Driver, Estimate, Method
from markovpu.numerics._passage import Outcome, usual_tolerance
from markovpu.numerics._refinement import Comparison, refinements
from markovpu.numerics.changing._conditioned_steps import cost_in_logs
from markovpu.numerics.changing._plain_passage import PlainPassage
from markovpu.numerics.changing._rare_passage import RarePassage
from markovpu.numerics.evolution._grid_step import STEP_DEPTH
from markovpu.numerics.evolution._propagator import (
    MOST_DIRECT,
    Propagator,
    Propagators,
    Resolution,
    Work,
)
from markovpu.numerics.evolution._timeline import Timeline
from markovpu.numerics.evolution._trajectories import Trajectories
from markovpu.numerics.graded._entries import RATIOS
from markovpu.numerics.graded._grid import SMALLEST_N
from markovpu.numerics.graded._nodes import SampleSize
from markovpu.numerics.graded._plan import LEVELS
from markovpu.numerics.graded._rows import DEPTH
from markovpu.numerics.rows._kernel import FULL_DEPTH

#: The spacing and detail of the grids: five for smooth functions, then four for single entries.
GRIDS = (*LEVELS[:5], *((ratio, 2.0) for ratio in RATIOS[:4]))
#: The finer grid of each pair that is tried. Still finer ones would take gigabytes.
_LEVELS, FINE_LEVELS = range(1, 5), range(6, 9)
#: In logs, smaller populations keep all their states: a rare outcome crosses them in one jump.
_WHOLE_IN_LOGS = 1000
#: A tenth of the promised accuracy, as the errors of two grids may partly cancel.
_GRID_TOLERANCE = 1e-10
#: Deep rows serve probabilities down to 1e-43, on grids as fine as those for a sample of this size.
_USUAL, _DEEP = Resolution(DEPTH), Resolution(140.0, sample=SampleSize(800))

#: Gives the solver on the grids of a level.
SolverAt = Callable[[int], PlainPassage]


class Solvers:
    """Lists the methods with their forecasts, and keeps the solver of each."""

    def __init__(self, timeline: Timeline, asked: str, driver: Driver) -> None:
        self.timeline, self.asked, self._budget = timeline, asked, driver.budget
        self.propagators = Propagators(timeline, driver.budget, driver.cache)
        self._solvers: dict[tuple[Propagator, Outcome | None, bool], PlainPassage] = {}
        #: How closely two grids must agree.
        self.tolerance = min(usual_tolerance(self.propagators.largest), _GRID_TOLERANCE)

    def _solver(
        self,
        resolution: Resolution,
        rare: Outcome | None,
        in_generations: bool,
        coarser: Resolution | None = None,
    ) -> PlainPassage:
        key = (propagator := self.propagators.at(resolution)), rare, in_generations
        if key not in self._solvers:
            if resolution.ratio is None:
                # The factors on all states may take most of the memory, so one set is kept.
                self._solvers = {k: v for k, v in self._solvers.items() if k[0].resolution.ratio}
            first = self._solvers.get((self.propagators.at(coarser), *key[1:])) if coarser else None
            self._solvers[key] = (
                RarePassage(propagator, in_generations, rare, first)
                if rare
                else PlainPassage(propagator, in_generations)
            )
        return self._solvers[key]

    @cached_property
    def recurring(self) -> Work:
        """The work of the part that repeats."""
        return Work(self.timeline.recurring, self._budget)

    def _cost(
        self, scheduled: Work, recurs: bool, rows: int, resolution: Resolution, in_logs: bool
    ) -> Cost:
        first = cost_in_logs(scheduled, resolution) if in_logs else scheduled.cost(resolution, rows)
        if not recurs:
            return first
        environments = len(self.timeline.sizes_at(0))
        rest, band = self.recurring.product(resolution)
        rest = cost_in_logs(self.recurring, resolution) if in_logs else rest
        size, band = rest.size * environments, band * environments
        seconds = (rest.seconds + size * band**2 / _costs.FLOPS) * (
            _costs.NEWTON_PASSES if in_logs else 1
        )
        memory = first.memory + rest.memory * environments + 16 * size * band
        return Cost(max(first.size, size), memory, first.seconds + seconds)

    def methods(
        self,
        counted: Trajectories,
        direct: Callable[[PlainPassage, Any], Estimate],
        on_grids: Callable[[SolverAt], Comparison] | None,
        span: tuple[int, int | None],
        *,
        rows: int = 6,
        levels: Sequence[int] = _LEVELS,
        tolerance: float = 0.0,
        patience: int = 2,
        deep: bool = False,
        in_generations: bool = False,
        from_last: Callable[[SolverAt, Any], Estimate] | None = None,
    ) -> list[Method]:
        """Return the methods for a `span` of time, which has no end if that is None.

        `direct` answers some cases on all the counts, and `on_grids` compares two grids. With
        `deep`, grids with deep rows are tried too. `from_last` follows two pairs of plain ones.
        """
        (start, stop), owner, horizon = span, self.propagators, self.timeline.horizon
        recurs = stop is None or counted.conditioned or stop > horizon or not horizon
        epochs = self.timeline.epochs(start, horizon if recurs or stop is None else stop)
        scheduled = Work(epochs, self._budget, not (counted.stopped and owner.mutates))
        cost = cache(partial(self._cost, scheduled, recurs, rows))
        grids = on_grids is not None and owner.has_grids and self.asked != "direct"

        def graded(name: str, kind: Resolution, rare: Outcome | None) -> list[Method]:
            def at(level: int) -> Resolution:
                return kind._replace(
                    ratio=GRIDS[level][0], detail=GRIDS[level][1], stopped=counted.stopped
                )

            def solver(level: int) -> PlainPassage:
                return self._solver(
                    at(level), rare, in_generations, at(level - 1) if level and rare else None
                )

            assert on_grids is not None
            own = refinements(
                name,
                on_grids(solver),
                lambda level: cost(at(level), bool(rare)),
                tolerance or self.tolerance,
                levels,
                patience=patience,
                remedy="use fewer changes of size",
            )
            if from_last and kind is _USUAL:
                attempt = partial(from_last, solver)
                own.append(replace(own[1], name="graded, from the last model", attempt=attempt))
            return own

        def on_all_counts(name: str, depth: float, rare: Outcome | None = None) -> Method:
            resolution = Resolution(depth, stopped=counted.stopped)
            only_asked = self.asked == "direct" and owner.has_grids and on_grids is not None
            return Method(
                name,
                lambda cases: direct(self._solver(resolution, rare, in_generations), cases),
                partial(cost, resolution, bool(rare)),
                usual_tolerance(owner.largest),
                last_resort=grids and self.asked == "graded",
                shortfall="rounding and underflow leave too few correct digits",
                remedy="use method='graded'" if only_asked else "use smaller sizes",
                family="direct",
            )

        methods = graded("graded", _USUAL, None) if grids else []
        if grids and counted.conditioned:
            methods += graded(
                "graded, in logs", _USUAL._replace(least=_WHOLE_IN_LOGS), counted.outcome
            )
            methods += graded("graded, deep rows", _DEEP, None) if deep else []
        first = on_all_counts("direct", FULL_DEPTH if owner.largest < SMALLEST_N else STEP_DEPTH)
        if grids and first.forecast().memory > MOST_DIRECT:
            return methods
        methods.append(first)
        if owner.largest >= SMALLEST_N:
            methods.append(on_all_counts("direct, whole rows", FULL_DEPTH))
        if counted.conditioned:
            methods.append(on_all_counts("direct, in logs", FULL_DEPTH, counted.outcome))
        return methods
