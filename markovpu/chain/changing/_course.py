"""Distributions carried forward in time through a population that changes.

All the starts share one pass through the scheduled steps, so that each matrix is built once. The
part that repeats then takes squaring, and a cycle ends with the first steps of a period.
"""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints
from markovpu.chain.changing._growing import carried
from markovpu.chain.changing._passage import PlainPassage
from markovpu.chain.changing._rare import RarePassage
from markovpu.chain.changing._steps import powers_for
from markovpu.models._schedules import Run
from markovpu.models._switching import Switching
from markovpu.numerics._budget import Budget
from markovpu.numerics.changing._spaces import Space
from markovpu.numerics.changing._step_matrix import StepMatrix
from markovpu.numerics.evolution._powers import FEWER, Powers

#: The weights at up to this many entries are held at once.
_MOST_HELD = 2**22


class Snapshot(NamedTuple):
    """The weights from one start at some of its times, which have the same reduced time."""

    start: int
    #: Indices into the times of that start.
    which: Sequence[int]
    time: int
    #: By time, row and state.
    weights: Floats


@dataclass
class _Cohort:
    """The runs from one start: weights to carry from `time` to `end`, and to read at `stops`."""

    start: int
    rows: Floats
    time: int
    end: int
    #: Each time, with its index among those that were asked for.
    stops: list[tuple[int, int]]


class _Segment(NamedTuple):
    """A matrix that is applied again and again from `begin` to `end`, for `stride` steps each."""

    begin: int
    end: int
    stride: int
    matrix: StepMatrix


class _Growth(NamedTuple):
    """A stretch of steady growth, which is taken whole."""

    begin: int
    end: int
    runs: list[Run]


class Course:
    """Follows the chain of a solver, which is that given the outcome if the solver is in logs."""

    def __init__(self, solver: PlainPassage, budget: Budget) -> None:
        self._solver, self._timetable, self._budget = solver, solver.timetable, budget
        self.switches = isinstance(self._timetable.model, Switching)
        self._conditioned: list[_Segment] = []

    @cached_property
    def _repeats(self) -> Powers:
        return Powers(self._solver.coupled.matrix(), self._budget)

    def reduced(self, start: int, steps: int) -> int:
        """Return the reduced time some steps after a start. In `Switching` all are one."""
        return 0 if self.switches else self._timetable.reduced(start + steps)

    def on_states(self, time: int, function: Callable[[int, Space], Floats]) -> Floats:
        """Return a function of a reduced start and its space, on all the states at a time."""
        if not self.switches:
            return function(time, self._solver.steps.space(self._timetable.size_at(time)))
        coupled = self._solver.coupled
        return coupled.joined(list(itertools.starmap(function, enumerate(coupled.spaces))))

    def environments(self, time: int) -> list[tuple[Space, Ints]]:
        """Return the space of each environment at a time, with the states that are its nodes."""
        if self.switches:
            return list(zip(self._solver.coupled.spaces, self._solver.coupled.places, strict=True))
        space = self._solver.steps.space(self._timetable.size_at(time))
        return [(space, np.arange(space.size))]

    def visit(self, rows: dict[int, Floats], steps: dict[int, list[int]]) -> Iterator[Snapshot]:
        """Yield the weights so many increasing steps after each start, given those at the start."""
        horizon, cohorts = self._timetable.horizon, []
        for start, weights in rows.items():
            begin = 0 if self.switches else start
            if self.switches:
                weights = self.on_states(0, _only_in(start, weights))
            stops = [(begin + t, k) for k, t in enumerate(steps[start])]
            cohorts.append(_Cohort(start, weights, begin, min(stops[-1][0], horizon), stops))
        if isinstance(self._solver, RarePassage) and not self.switches:
            cuts = {self.reduced(0, time) for cohort in cohorts for time, _ in cohort.stops}
            wraps = self._timetable.period > 1 and max(w.stops[-1][0] for w in cohorts) > horizon
            self._condition(self._solver, {*cuts, *rows, *([0] if wraps else [])})
        yield from self._scheduled(cohorts)
        waiting: list[_Cohort] = []
        for cohort in cohorts:
            yield from self._recurring(cohort, waiting)
        yield from self._scheduled(waiting)

    def _condition(self, solver: RarePassage, cuts: set[int]) -> None:
        """Keep the steps given the outcome, in segments that end at each of the cuts."""
        logs, segments, held = solver.recurring(0).logs, [], 0
        times = sorted(cuts | {self._timetable.horizon}, reverse=True)
        for time, start in itertools.pairwise(times):
            assert logs is not None
            for piece in solver.conditioning.pieces(self._timetable.runs(start, time), logs):
                segments.append(
                    _Segment(time - piece.steps, time, piece.steps, piece.stretch.matrix)
                )
                time, logs, held = time - piece.steps, piece.logs, held + segments[-1].matrix.nbytes
                self._budget.require("the steps given this rare outcome", "use a later start", held)
        self._conditioned = segments[::-1]

    def _segments(self, begin: int, end: int, cuts: list[int]) -> Iterator[_Segment | _Growth]:
        """Yield the segments between two times. Those of growth do not span any of the cuts."""
        if isinstance(self._solver, RarePassage):
            yield from (segment for segment in self._conditioned if begin <= segment.begin < end)
            return
        for whole in self._solver.groups(begin, end):
            end, groups = begin + sum(run.steps for run in whole), [whole]
            inside = cuts[bisect.bisect_right(cuts, begin) : bisect.bisect_left(cuts, end)]
            if len(whole) > 1 and inside:
                spans = itertools.pairwise([begin, *inside, end])
                groups = [group for span in spans for group in self._solver.groups(*span)]
            for group in groups:
                span = (begin, begin := begin + sum(run.steps for run in group))
                if len(group) > 1:
                    yield _Growth(*span, group)
                else:
                    yield _Segment(
                        *span, 1, self._solver.steps.matrix(group[0].size, group[0].model)
                    )

    def _snapshots(self, cohort: _Cohort, count: int, weights: Floats) -> Iterator[Snapshot]:
        """Yield the next stops of a cohort, and drop them."""
        for (time, index), rows in zip(cohort.stops[:count], weights, strict=False):
            yield Snapshot(cohort.start, [index], self.reduced(0, time), rows[None])
        del cohort.stops[:count]

    def _scheduled(self, cohorts: list[_Cohort]) -> Iterator[Snapshot]:
        for cohort in cohorts:
            if cohort.stops[0][0] == cohort.time:
                yield from self._snapshots(cohort, 1, cohort.rows[None])
        moving = [cohort for cohort in cohorts if cohort.time < cohort.end]
        if not moving:
            return
        begin, end = min(w.time for w in moving), max(w.end for w in moving)
        cuts = sorted({t for w in moving for t in (w.time, *(time for time, _ in w.stops))})
        with progress(end - begin, "following the epochs", "steps") as advance:
            for segment in self._segments(begin, end, cuts):
                yield from self._along(
                    segment, [w for w in moving if w.time < min(w.end, segment.end)]
                )
                advance(segment.end - segment.begin)

    def _along(self, segment: _Segment | _Growth, cohorts: list[_Cohort]) -> Iterator[Snapshot]:
        """Move the cohorts through a segment, together unless they start or stop within it."""
        passing = [w for w in cohorts if w.time == segment.begin and w.stops[0][0] >= segment.end]
        if passing:
            rows = self._passed(segment, np.concatenate([cohort.rows for cohort in passing]))
            for cohort in passing:
                cohort.rows, rows = np.split(rows, [len(cohort.rows)])
                cohort.time = segment.end
                if cohort.stops[0][0] == segment.end:
                    yield from self._snapshots(cohort, 1, cohort.rows[None])
        if others := [cohort for cohort in cohorts if cohort.time < segment.end]:
            assert isinstance(segment, _Segment)
            powers = Powers(segment.matrix, self._budget)
        for cohort in others:
            end = min(cohort.end, segment.end)
            times = [time for time, _ in cohort.stops if time <= end]
            repeats = [time - cohort.time for time in sorted({*times, end})]
            for _, weights in _in_batches(powers, cohort.rows, repeats):
                yield from self._snapshots(cohort, count := min(len(times), len(weights)), weights)
                del times[:count]
            cohort.rows, cohort.time = weights[-1], end

    def _passed(self, segment: _Segment | _Growth, rows: Floats) -> Floats:
        if isinstance(segment, _Growth):
            return carried(self._solver.steps, rows, [segment.runs], arising=False)
        for matrix in powers_for(
            segment.matrix, (segment.end - segment.begin) // segment.stride, len(rows)
        ):
            rows = matrix.advance(rows)
        return rows

    def _recurring(self, cohort: _Cohort, waiting: list[_Cohort]) -> Iterator[Snapshot]:
        """Yield the stops after whole periods, and leave those within a period to `waiting`."""
        horizon, period = self._timetable.horizon, self._timetable.period
        phases: dict[int, list[tuple[int, int]]] = {}
        for time, index in cohort.stops:
            periods, phase = divmod(time - horizon, period)
            phases.setdefault(periods, []).append((phase, index))
        repeats = list(phases)
        if repeats == [0]:
            waiting.append(_Cohort(cohort.start, cohort.rows, 0, phases[0][-1][0], phases[0]))
            return
        for first, weights in _in_batches(self._repeats, cohort.rows, repeats) if repeats else ():
            stops = [phases[periods] for periods in repeats[first : first + len(weights)]]
            if period == 1:
                yield Snapshot(cohort.start, [own[0][1] for own in stops], horizon, weights)
            else:
                pairs = zip(weights, stops, strict=True)
                waiting += [_Cohort(cohort.start, w, 0, own[-1][0], own) for w, own in pairs]
            if sum(each.rows.size for each in waiting) > _MOST_HELD:
                yield from self._scheduled(waiting)
                waiting.clear()


def _only_in(environment: int, weights: Floats) -> Callable[[int, Space], Floats]:
    def placed(other: int, space: Space) -> Floats:
        return weights if other == environment else np.zeros((len(weights), space.size))

    return placed


def _in_batches(powers: Powers, rows: Floats, repeats: list[int]) -> Iterator[tuple[int, Floats]]:
    """Yield the rows after each number of repeats, a batch at a time, with its first index."""
    size = max(_MOST_HELD // rows.size, 1)
    for first in range(0, len(repeats), size):
        batch = np.array(repeats[first : first + size], dtype=np.uint64)
        yield first, powers.apply(rows, batch, remedy=FEWER)
