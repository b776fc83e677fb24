"""The methods that the driver may try for a population that changes.

Each is a resolution, all states or a pair of grids, with plain floats or with the logs of the
chance of a rare outcome.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from markovpu._core.types import Ints, Unit
from markovpu.chain.changing._course import Course
from markovpu.chain.changing._growing import cost_on_grids, stretches
from markovpu.chain.changing._passage import PlainPassage
from markovpu.chain.changing._rare import RarePassage
from markovpu.chain.changing._steps import Resolutions
from markovpu.chain.changing._timetable import Timetable
from markovpu.chain.changing._workload import MOST_DIRECT, Workload
from markovpu.models._schedules import Run
from markovpu.numerics._budget import FLOPS, Budget
from markovpu.numerics._driver import Cost, Estimate, Method
from markovpu.numerics._passage import Outcome, usual_tolerance
from markovpu.numerics._refinement import refinements
from markovpu.numerics.evolution._grid_step import STEP_DEPTH
from markovpu.numerics.graded._entries import RATIOS
from markovpu.numerics.graded._grid import SMALLEST_N
from markovpu.numerics.graded._plan import LEVELS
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
DEEP, _DEEP_SAMPLE = 180.0, 800
#: Newton's method takes about this many passes.
_ROUNDS = 6
#: Each case is a reduced start and a count.
CASE = np.dtype([("start", np.int64), ("i", np.int64)])
CASE_NAME = "from (start, i)"


def cases_at(start: int, counts: Ints) -> Any:
    """Return the cases of some counts at one reduced start."""
    cases = np.empty(len(counts), CASE)
    cases["start"], cases["i"] = start, counts
    return cases


class Resolution(NamedTuple):
    """How a question is solved."""

    #: The level of the grids, or None for all states.
    level: int | None
    #: Entries below exp(-depth) are dropped.
    depth: float = STEP_DEPTH
    #: The outcome whose logs are taken, if any.
    rare: Outcome | None = None

    @property
    def pair(self) -> tuple[Resolution, Resolution]:
        """The next coarser grids, and these."""
        assert self.level
        return self._replace(level=self.level - 1), self

    @property
    def sample(self) -> int:
        """The sample that the grids resolve. Deep rows are for steep functions, which need more."""
        return _DEEP_SAMPLE if self.depth > STEP_DEPTH else 0


class Plan:
    """Lists the methods with their forecasts, and keeps the solver of each."""

    def __init__(self, timetable: Timetable, resolutions: Resolutions, asked: str) -> None:
        self.timetable, self.resolutions, self.asked = timetable, resolutions, asked
        self._solvers: dict[tuple[Resolution, Unit, bool], PlainPassage] = {}
        self._courses: dict[PlainPassage, Course] = {}
        #: How closely two grids must agree.
        self.tolerance = min(usual_tolerance(resolutions.largest), _GRID_TOLERANCE)

    def solver(self, how: Resolution, unit: Unit = "steps", stopped: bool = True) -> PlainPassage:
        """Return the solver for a resolution."""
        key = (how, unit, stopped or not self.resolutions.mutates)
        if key not in self._solvers:
            if how.level is None:
                # The factors on all states may take most of the memory, so one set is kept.
                self._solvers = {k: v for k, v in self._solvers.items() if k[0].level is not None}
                steps = self.resolutions.direct(stopped, how.depth)
            else:
                least = _WHOLE_IN_LOGS if how.rare else SMALLEST_N
                steps = self.resolutions.on_grids(
                    *GRIDS[how.level], how.depth, stopped, how.sample, least
                )
            if how.rare is None:
                self._solvers[key] = PlainPassage(
                    self.timetable, steps, unit, self._is_smooth(stopped)
                )
            else:
                coarser = self._solvers.get((how.pair[0], *key[1:])) if how.level else None
                assert coarser is None or isinstance(coarser, RarePassage)
                self._solvers[key] = RarePassage(self.timetable, steps, unit, how.rare, coarser)
        return self._solvers[key]

    def _is_smooth(self, stopped: bool) -> bool:
        return not (stopped and self.resolutions.mutates)

    def course(self, how: Resolution, stopped: bool, budget: Budget) -> Course:
        """Return what follows a solver's chain in time. The latest two keep their squares."""
        solver = self.solver(how, "steps", stopped)
        course = self._courses.pop(solver, None) or Course(solver, budget)
        self._courses = dict([*list(self._courses.items())[-1:], (solver, course)])
        return course

    @cached_property
    def _recurring(self) -> Workload:
        distinct = {each.runs for each in self.timetable.transitions}
        return Workload(run for runs in distinct for run in runs)

    def _cost(
        self,
        scheduled: Workload,
        groups: list[list[Run]] | None,
        recurs: bool,
        vectors: int,
        how: Resolution,
    ) -> Cost:
        """Return a forecast for some scheduled steps, and for the part that repeats if `recurs`."""

        def part(work: Workload, vectors: int | None) -> Cost:
            if how.rare:
                return work.in_logs(
                    None if how.level is None else GRIDS[how.level][0], _WHOLE_IN_LOGS
                )
            if how.level is None:
                return work.direct(how.depth, vectors)
            return work.on_grids(GRIDS[how.level][0], how.sample, vectors)

        first = part(scheduled, vectors)
        if groups and how.level is not None and not how.rare:
            first = cost_on_grids(groups, GRIDS[how.level][0], how.sample, vectors)
        if not recurs:
            return first
        rest, environments = part(self._recurring, None), len(self.timetable.recurring_sizes)
        size = rest.size * environments
        band = min(size, environments * rest.memory / rest.size / 24)
        seconds = (rest.seconds + size * band**2 / FLOPS) * (_ROUNDS if how.rare else 1)
        memory = first.memory + rest.memory * environments + 16 * size * band
        return Cost(max(first.size, size), memory, first.seconds + seconds)

    def methods(
        self,
        outcome: Outcome,
        direct: Callable[[Resolution, Any], Estimate],
        compare: Callable[[Resolution, Any], Estimate] | None,
        scheduled: Sequence[Run],
        *,
        recurs: bool = True,
        stopped: bool = True,
        vectors: int = 6,
        levels: Sequence[int] = _LEVELS,
        deep: bool = False,
    ) -> list[Method]:
        """Return the methods for a question on the runs with an outcome.

        `direct` answers some cases on all states, and `compare` on a level of grids and the one
        before it. With `deep`, grids with deep rows are tried too.
        """
        groups = stretches(scheduled) if self._is_smooth(stopped) else None
        cost = cache(partial(self._cost, Workload(scheduled), groups, recurs, vectors))
        grids = compare is not None and self.resolutions.has_grids and self.asked != "direct"
        kinds = {"graded": Resolution(0)}
        if outcome is not Outcome.EITHER:
            kinds["graded, in logs"] = Resolution(0, rare=outcome)
            if deep:
                kinds["graded, deep rows"] = Resolution(0, DEEP)
        methods: list[Method] = []
        for name, kind in kinds.items() if compare and grids else ():
            assert compare is not None
            at_level = partial(_at_level, compare, kind), partial(_at_level, cost, kind)
            remedy = "use fewer changes of size"
            methods += refinements(name, *at_level, self.tolerance, levels, remedy=remedy)
        variants = {
            "direct": Resolution(None),
            "direct, whole rows": Resolution(None, FULL_DEPTH),
            "direct, in logs": Resolution(None, FULL_DEPTH, outcome),
        }
        if self.resolutions.largest < SMALLEST_N:
            variants["direct"] = variants.pop("direct, whole rows")
        if outcome is Outcome.EITHER:
            del variants["direct, in logs"]
        if grids and cost(variants["direct"]).memory > MOST_DIRECT:
            variants = {}
        only_asked = self.asked == "direct" and self.resolutions.has_grids and compare is not None
        return methods + [
            Method(
                name,
                partial(direct, how),
                partial(cost, how),
                usual_tolerance(self.resolutions.largest),
                last_resort=grids and self.asked == "graded",
                shortfall="rounding and underflow leave too few correct digits",
                remedy="use method='graded'" if only_asked else "use smaller sizes",
            )
            for name, how in variants.items()
        ]


def _at_level(function: Callable[..., Any], kind: Resolution, level: int, *cases: Any) -> Any:
    return function(kind._replace(level=level), *cases)
