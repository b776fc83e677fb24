"""The trajectories that a question counts, from one start in a population that changes.

Weights go forward by the propagator of a solver of first passage. Among the trajectories with an
outcome, the mean of a function f at time t is

    w_t . (h_t f) / (w_0 . h_0),

where h_t is the chance of the outcome from each count at that time, which the solver gives. If the
outcome is so rare that the solver works in logs, the weights take its conditioned steps instead,
and h is 1. Under switching there is a weight for each pair of an environment and a count.

A quantile is found by repeated section. The weights at the lower end of its interval are kept, so
each round covers a shorter time than the last, with squares that the cache already holds.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from markovpu._core.checks import LONGEST_TIME
from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Ints, Steps
from markovpu.numerics._passage import Outcome
from markovpu.numerics.changing._plain_passage import PlainPassage
from markovpu.numerics.changing._rare_passage import RarePassage
from markovpu.numerics.evolution._banded import Banded
from markovpu.numerics.evolution._comparisons import LEAST_CHANCE, Weights
from markovpu.numerics.evolution._powers import FEWER
from markovpu.numerics.evolution._propagator import visit
from markovpu.numerics.evolution._quantiles import shortfall
from markovpu.numerics.evolution._spaces import Space, point_weights, spread_over
from markovpu.numerics.evolution._trajectories import Starts, Statistic, arrived, polymorphic
from markovpu.numerics.rows._kernel import FULL_DEPTH

#: Smaller chances are near the edge of the float range.
_LEAST_PLAIN = 1e-150
#: The times that one round of the search for quantiles looks at, and the most in one interval.
_LOOKS, _MOST_SECTIONS = 256, 16
#: Within this share of a quantile the cdf is linear, up to rounding.
_LINEAR = 1e-9


class _Interval(NamedTuple):
    """Where some quantiles are sought, with the weights and the `shortfall` at its lower end."""

    low: int
    high: int
    cases: Ints
    weights: Floats
    short: Floats


def _everywhere(N: int, states: Ints) -> Floats:
    return np.ones(len(states))


class Propagation:
    """The trajectories with an outcome, or all, from a reduced start. It is a `Propagated`."""

    def __init__(self, solver: PlainPassage, start: int, outcome: Outcome) -> None:
        self._solver, self._start, self._outcome = solver, start, outcome
        self._propagator, self._timeline = solver.propagator, solver.timeline
        self._space, self._switches = (
            solver.propagator.space(start),
            solver.timeline.switch is not None,
        )
        self.depth = solver.propagator.depth
        self._weighs = outcome is not Outcome.EITHER and not isinstance(solver, RarePassage)
        #: The conditioned steps from each time at which some begin, with the time after them.
        self._conditioned: dict[int, tuple[int, Banded]] = {}

    def _prepare(self, times: Iterable[int]) -> None:
        """Find what the outcome adds to the steps up to these times, in one backward pass."""
        solver, timeline, budget = self._solver, self._timeline, self._propagator.budget
        times = list(times)
        cuts = {self._start, *(timeline.after(self._start, t) for t in times)}
        if self._weighs:
            size = 48.0 * len(cuts) * self._space.size
            budget.require("the chances of this outcome at each time", FEWER, size)
            solver.at(range(len(solver.spaces)) if self._switches else cuts)
        elif isinstance(solver, RarePassage) and not self._switches:
            if timeline.is_cycle and self._start + max(times) > timeline.horizon:
                cuts.add(0)
            logs, held, self._conditioned = solver.recurring(0).logs, 0, {}
            for stop, start in pairwise(sorted(cuts | {timeline.horizon}, reverse=True)):
                assert logs is not None
                for piece in solver.conditioning.pieces(list(timeline.epochs(start, stop)), logs):
                    self._conditioned[stop - piece.steps] = stop, piece.timed.matrix
                    stop, logs, held = (
                        stop - piece.steps,
                        piece.logs,
                        held + piece.timed.matrix.nbytes,
                    )
                    budget.require("the steps given this rare outcome", "use a later start", held)

    def _by_conditioned_steps(
        self, weights: Floats, now: int, stops: Sequence[int]
    ) -> Iterator[Floats]:
        for stop in stops:
            while now < stop:
                now, matrix = self._conditioned[now]
                weights = matrix.advance(weights)
            yield weights

    def _visit(self, weights: Floats, now: int, times: Sequence[int]) -> Iterator[Floats]:
        """Yield the weights at increasing times after the start, given those at the time `now`."""
        solver, in_logs = self._solver, isinstance(self._solver, RarePassage)
        owner = solver if in_logs or self._weighs or self._switches else self._propagator
        scheduled = self._by_conditioned_steps if in_logs else self._propagator.at_each
        start, steps = self._timeline.after(self._start, now), [t - now for t in times]
        return visit(self._timeline, scheduled, lambda: owner.repeating, weights, start, steps)

    def _environments(self, time: int) -> Iterator[tuple[Space, Ints, Floats]]:
        """Yield the space of each environment at a reduced time, its places, and h on it."""
        solver = self._solver
        for start in range(len(solver.spaces)) if self._switches else [time]:
            space = self._propagator.space(start)
            places = solver.coupled.places[start] if self._switches else np.arange(space.size)
            chances = solver.at([start])[start].given(self._outcome)[0] if self._weighs else 1.0
            yield space, places, chances * np.ones(space.size)

    def _weighted(self, statistic: Statistic, time: int) -> Floats:
        """Return h times a statistic, on all the states at a reduced time."""
        parts = [statistic(space.top, space.nodes) * h for space, _, h in self._environments(time)]
        return self._solver.coupled.joined(parts) if self._switches else parts[0]

    def _placed(self, rows: Floats) -> Floats:
        """Return weights at the start on all the states, which span every environment."""
        if not self._switches:
            return rows
        placed = np.zeros((len(rows), self._solver.coupled.size))
        placed[:, self._solver.coupled.places[self._start]] = rows
        return placed

    def _trusted(self, totals: Floats) -> Floats:
        """Return chances of the outcome, or nan where they may come through jumps that were cut."""
        least = _LEAST_PLAIN if self.depth >= FULL_DEPTH else LEAST_CHANCE
        return np.where(totals > least, totals, np.nan)

    def _starting(self, starts: Starts) -> tuple[Floats, Floats]:
        """Return the weights of each start, and its chance of the outcome or else nan."""
        counts, masses = starts
        shares: Floats = np.ones(len(counts))
        if isinstance(self._solver, RarePassage):
            logs = self._solver.at([self._start])[self._start].log_chances(counts)
            # Among the trajectories with an outcome, each start counts by its chance of that.
            shares = np.exp(
                np.where(logs > -np.inf, 0, logs) if masses is None else logs - logs.max()
            )
        if masses is None:
            rows = point_weights(self._space, counts) * shares[:, None]
        else:
            rows = spread_over(self._space, counts, masses * shares / (masses @ shares))[None]
        rows = self._placed(np.nan_to_num(rows))
        return rows, self._trusted(rows @ self._weighted(_everywhere, self._start))

    def means(self, statistic: Statistic, times: Steps, starts: Ints) -> Floats:
        """Return the mean of a statistic, by start and time."""
        space, steps, after = (
            self._space,
            times.tolist(),
            partial(self._timeline.after, self._start),
        )
        self._prepare(steps)
        rows = self._placed(
            point_weights(space, starts if len(starts) < space.size else space.nodes)
        )
        weighted, reached = (
            lru_cache(64)(partial(self._weighted, statistic)),
            self._visit(rows, 0, steps),
        )
        sums = [weights @ weighted(after(t)) for t, weights in zip(steps, reached, strict=True)]
        found = np.array([*sums, rows @ self._weighted(_everywhere, self._start)])
        found = found if len(starts) < space.size else space.read(found, starts)
        return np.asarray(found[:-1] / self._trusted(found[-1])).T

    def weights(self, times: Steps, starts: Starts) -> list[Weights]:
        """Return the weights that stand for the distribution at each time."""
        steps, parts = (
            times.tolist(),
            dict[tuple[int, int], tuple[Space, list[int], list[Floats]]](),
        )
        self._prepare(steps)
        rows, totals = self._starting(starts)
        for t, weights in zip(steps, self._visit(rows, 0, steps), strict=True):
            environments = self._environments(self._timeline.after(self._start, t))
            for k, (space, places, chances) in enumerate(environments):
                _, own, values = parts.setdefault((k, space.top), (space, [], []))
                own.append(t)
                values.append(weights[:, places] * chances / totals[:, None])
        return [
            Weights(np.array(t, np.uint64), space, np.array(w)) for space, t, w in parts.values()
        ]

    def crossing_times(self, levels: Floats, starts: Ints) -> Floats:
        """Return when the cdf of the time to the outcome reaches each level, by start."""
        size = 200.0 * len(starts) * len(levels) * self._space.size
        self._propagator.budget.require("finding these quantiles", "ask for fewer at once", size)
        self._prepare([0])
        rows, totals = (each.repeat(len(levels), axis=0) for each in self._starting(Starts(starts)))
        wanted, found = np.tile(levels, len(starts)), np.full(len(rows), np.nan)

        def short_at(t: int, cases: Ints, weights: Floats) -> Floats:
            time, ended = self._timeline.after(self._start, t), partial(arrived, Outcome.EITHER)
            parts = np.stack([self._weighted(each, time) for each in (ended, polymorphic)], axis=1)
            return shortfall(weights @ parts / totals[cases, None], wanted[cases])

        cases = np.flatnonzero(totals > 0)
        intervals = [
            _Interval(0, _MOST_SECTIONS, cases, rows[cases], short_at(0, cases, rows[cases]))
        ]
        while intervals := [interval for interval in intervals if len(interval.cases)]:
            n = min(max(_LOOKS // len(intervals), 4), _MOST_SECTIONS)
            looks = [sorted({a - (a - b) * k // n for k in range(n + 1)}) for a, b, *_ in intervals]
            self._prepare(itertools.chain(*looks))
            earlier, intervals = intervals, []
            for (low, _, cases, weights, short), (_, *times) in zip(earlier, looks, strict=True):
                is_open = np.ones(len(cases), dtype=bool)
                for t, later in zip(times, self._visit(weights, low, times), strict=True):
                    after = short_at(t, cases, later)
                    met = is_open & ~(after > 0)
                    if t - low > max(1, _LINEAR * t):
                        intervals.append(_Interval(low, t, cases[met], weights[met], short[met]))
                    else:
                        crossing = low + (t - low) * (short / (short - after))[met]
                        found[cases[met]] = np.maximum(crossing, np.nextafter(float(low), np.inf))
                    low, weights, short, is_open = t, later, after, is_open & ~met
                    if not is_open.any():
                        break
                if is_open.any() and low >= LONGEST_TIME:
                    raise AccuracyError(
                        f"the quantile for q={wanted[cases[is_open][0]]:g} is over "
                        f"{LONGEST_TIME:.0e} steps, the longest time that a changing population is "
                        "followed for; use the mean time"
                    )
                high = min(_MOST_SECTIONS * low, LONGEST_TIME)
                intervals.append(
                    _Interval(low, high, cases[is_open], weights[is_open], short[is_open])
                )
        return found.reshape(len(starts), len(levels))
