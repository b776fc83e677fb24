"""Probabilities and times in a population that changes, read from a solver with their errors.

A solver gives at each node the chance h of an outcome, m = E[T; outcome] and q = E[T**2; outcome].
The mean time is m/h, and its variance q/h - (m/h)**2, which magnifies rounding by q/h over itself.

On all counts the only other error is from the jumps below exp(-depth) that were left out. A
trajectory of at most L steps on average takes one with a chance of about L exp(-depth), and all of
those might have had the outcome. On grids the error is the difference between two of them. They
must also agree on L: if both miss the exits from a metastable region, they can share a wrong
answer.

The last model of a history may have such a region. The methods for a constant model do resolve it,
so their answers at the nodes are then carried back through the scheduled steps, which are too few
for those exits to matter.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Ints
from markovpu.numerics._barriers import Barriers
from markovpu.numerics._driver import Declined, Estimate
from markovpu.numerics._passage import EPSILON, Outcome, Quantity
from markovpu.numerics._potential import OVERFLOW
from markovpu.numerics._refinement import HOPEFUL, distance
from markovpu.numerics.changing._plain_passage import PlainPassage, Solution, step_duration
from markovpu.numerics.changing._rare_passage import RarePassage
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.evolution._comparisons import LEAST_CHANCE
from markovpu.numerics.evolution._grid_step import STEP_DEPTH
from markovpu.numerics.evolution._timeline import Timeline
from markovpu.numerics.evolution._trajectories import arrived
from markovpu.numerics.rows._kernel import FULL_DEPTH

#: Each case is a reduced start and a count.
CASE = np.dtype([("start", np.int64), ("i", np.int64)])
#: A chance below exp(this) is 0.0 as a float.
UNDERFLOW = -800.0
#: Grids that agree this well on the longest mean time resolve every metastable region.
_RESOLVED = 1e-4
#: Grids are also compared this share of the distance to the nearer end away from each count.
_ASIDE = 0.02
#: A longer mean time is far beyond what any grid resolves.
_TOO_LONG = 1e100
_METASTABLE = "selection or mutation holds both types for longer than the graded grids resolve"
#: Underflow cuts even whole rows at this depth.
_UNDERFLOW_DEPTH = 700.0
#: The power of the time in each quantity.
_ORDERS = {"mean": 1, "std": 2}


def by_start(cases: Any) -> list[tuple[int, Ints]]:
    """Return each start with the indices of its cases."""
    order = np.argsort(cases["start"], kind="stable")
    starts, firsts = np.unique(cases["start"][order], return_index=True)
    return list(zip(starts.tolist(), np.split(order, firsts[1:]), strict=False))


def sizes_of(timeline: Timeline, cases: Any) -> Ints:
    """Return the population size at the start of each case."""
    starts, which = np.unique(cases["start"], return_inverse=True)
    return np.array(list(map(timeline.size_at, starts.tolist())), dtype=np.int64)[which]


def _longest(solver: PlainPassage) -> float:
    """Return the largest mean time to absorption in the part that repeats."""
    return max(float(moments[1].sum(axis=0).max()) for moments in solver.coupled.moments)


class _FromLastModel(PlainPassage):
    """Has the moments of one outcome at the horizon from elsewhere."""

    def __init__(self, plain: PlainPassage, outcome: Outcome, moments: Floats) -> None:
        super().__init__(plain.propagator, plain.in_generations)
        self._moments = np.zeros((3, 2, moments.shape[1]))
        self._moments[:, int(outcome is Outcome.TOP)] = moments

    def recurring(self, environment: int) -> Solution:
        return Solution(self.spaces[0], self._moments)


class Estimates:
    """Reads one quantity, which must be right within a `tolerance`. A chance is read by its log."""

    def __init__(self, outcome: Outcome, quantity: Quantity, tolerance: float) -> None:
        self._outcome, self._quantity, self._tolerance = outcome, quantity, tolerance
        #: Whether the part that repeats has turned out too long for the grids.
        self._is_metastable = False
        #: Whether the outcome has turned out too rare for the usual rows, and what all cases need.
        self._is_rare, self._needed_depth = False, 0.0

    def _read(self, solver: PlainPassage, cases: Any) -> tuple[Floats, Floats, Floats]:
        """Return the values, the log chances, and how many times rounding is magnified."""
        groups, table = by_start(cases), np.empty((4, len(cases)))
        solutions, plain = (
            solver.at(start for start, _ in groups),
            not isinstance(solver, RarePassage),
        )
        for start, at in groups:
            solution, counts = solutions[start], cases["i"][at]
            table[:3, at] = solution.space.read(solution.given(self._outcome), counts)
            table[3, at] = np.log(table[0, at].clip(0)) if plain else solution.log_chances(counts)
        (chance, first, second, logs), once = table, np.ones(len(cases))
        if self._quantity != "std":
            return first / chance if self._quantity == "mean" else logs, logs, once
        variance = second / chance - (first / chance) ** 2
        # Only a time of one step is certain; any other variance of zero is rounding.
        magnified = np.where(second == chance, 1, second / chance / np.abs(variance))
        trusted = logs > math.log(LEAST_CHANCE) if plain else True
        if (trusted & (16 * EPSILON * magnified > self._tolerance)).all():
            raise AccuracyError("this time is so nearly certain that rounding hides its variance")
        return np.sqrt(variance), logs, magnified

    def _estimate(self, values: Floats, errors: Floats) -> Estimate:
        """Return the answer, given absolute errors of logs or else relative errors."""
        if self._quantity == "log":
            return Estimate(values, errors / np.maximum(np.abs(np.nan_to_num(values)), 1))
        if self._quantity == "probability":
            lost = values + errors / _RESOLVED < UNDERFLOW
            return Estimate(np.exp(values), np.where(lost, 0, errors))
        return Estimate(values, errors)

    def direct(self, solver: PlainPassage, cases: Any) -> Estimate:
        """Answer on all counts."""
        if solver.propagator.depth < self._needed_depth:
            raise Declined("the grids have shown that the outcome needs deeper rows")
        (values, logs, magnified), timeline = self._read(solver, cases), solver.timeline
        rounding = rounding_error(max(m.N for m in timeline.models)) + 16 * EPSILON * magnified
        if isinstance(solver, RarePassage):
            # Each term comes from a log, whose rounding grows with its size.
            errors = 4 * rounding + 2 * EPSILON * np.abs(np.nan_to_num(logs, neginf=0))
            return self._estimate(values, errors)
        shortest = min(step_duration(solver.in_generations, model) for model in timeline.models)
        longest = _longest(solver) / shortest + timeline.horizon + 1
        cut = math.log(16 * longest) - min(solver.propagator.depth, _UNDERFLOW_DEPTH) - logs
        if order := _ORDERS.get(self._quantity):
            cut += order * np.log(longest / np.where(values == 0, 1, values))
        return self._estimate(values, rounding + np.exp(cut))

    def on_grids(
        self, solver_at: Callable[[int], PlainPassage], level: int, cases: Any
    ) -> Estimate:
        """Answer on the grids of a level, with their distance from the next coarser ones."""
        solvers = [solver_at(level - 1), solver_at(level)]
        in_logs, is_deep = (
            isinstance(solvers[0], RarePassage),
            solvers[0].propagator.depth > STEP_DEPTH,
        )
        if self._is_metastable and (in_logs or is_deep):
            raise Declined(_METASTABLE)
        if is_deep and not self._is_rare:
            raise Declined("the outcome is not rare")
        coarse, fine = map(_longest, solvers)
        unresolved = abs(float(np.log(np.float64(fine) / coarse)))
        if not (unresolved < 1 and (in_logs or 0 < coarse < _TOO_LONG)):
            self._is_metastable = True
            raise AccuracyError(_METASTABLE)
        return self._between(solvers, cases, 0.0 if unresolved < _RESOLVED else unresolved)

    def _between(self, solvers: Sequence[PlainPassage], cases: Any, doubt: float = 0.0) -> Estimate:
        """Answer by the finer of two solvers, with their distance plus a `doubt` as the error."""
        # At one count alone, the errors of the two grids would now and then be equal by chance.
        aside = cases.copy()
        for start, at in by_start(cases):
            counts, size = cases["i"][at], solvers[0].timeline.size_at(start)
            nearer = np.where(2 * counts < size, counts, counts - size)
            aside["i"][at] += np.trunc(_ASIDE * nearer).astype(np.int64)
        found = []
        for solver in solvers:
            values, logs, magnified = self._read(solver, np.concatenate([cases, aside]))
            least = math.log(LEAST_CHANCE) + STEP_DEPTH - solver.propagator.depth
            too_rare = (logs <= least) & (not isinstance(solver, RarePassage))
            self._is_rare |= bool(too_rare.any())
            if too_rare.all():
                self._needed_depth = max(self._needed_depth, 20 - least)
                raise Declined(f"the outcome has a probability below {math.exp(least):.0e}")
            found.append(np.where(too_rare, np.nan, values).reshape(2, -1).T)
        coarse, fine = found
        errors = distance(coarse, fine, np.maximum(fine, 0) if self._quantity in _ORDERS else 1.0)
        return self._estimate(fine[:, 0], errors + 16 * EPSILON * magnified[: len(cases)] + doubt)

    def from_last_model(
        self,
        solver_at: Callable[[int], PlainPassage],
        last: Callable[[Quantity, Ints], Floats],
        barriers: Barriers,
        cases: Any,
    ) -> Estimate:
        """Answer for a history, given the answers of its `last` model and the barriers of that."""
        if not self._is_metastable:
            raise Declined("the grids resolve the last model themselves")
        outcome, order, plain = (
            self._outcome,
            _ORDERS.get(self._quantity, 0),
            [*map(solver_at, (1, 2))],
        )
        nodes = np.union1d(*(solver.spaces[0].nodes for solver in plain))
        inner, chances = nodes[1:-1], arrived(outcome, nodes[-1], nodes)
        times, spreads = np.zeros((2, len(nodes)))

        def given(solver: PlainPassage) -> PlainPassage:
            moments = chances * np.array([np.ones(len(nodes)), times, times**2 + spreads**2])
            at = np.searchsorted(nodes, solver.spaces[0].nodes)
            return _FromLastModel(solver, outcome, moments[:, at])

        rough = np.exp(barriers.log_chances(outcome, inner))
        chances[1:-1] = rough.max(axis=0)
        at_most = Estimates(outcome, "log", self._tolerance)._read(given(plain[0]), cases)[0]
        if not (at_most > math.log(LEAST_CHANCE)).any():
            self._needed_depth = FULL_DEPTH
            raise Declined("the outcome is too rare after the scheduled steps")
        least = barriers.log_time_at_least(outcome, inner).min() if order else 0.0
        if overflows := least + 2 * math.log(LEAST_CHANCE) > OVERFLOW:
            # Chances that are too low only make an overflow less sure.
            chances[1:-1], times[1:-1], spreads[1:-1] = rough.min(axis=0), _TOO_LONG, _TOO_LONG
        else:
            chances[1:-1] = 1 if outcome is Outcome.EITHER else last("probability", inner)
            times[1:-1] = last("mean", inner) if order else 0
            spreads[1:-1] = last("std", inner) if order == 2 else 0
        # Times are scaled down so that their squares fit. The scheduled steps add nothing to them.
        unit = max(times.max() / _TOO_LONG, 1.0)
        times, spreads = times / unit, spreads / unit
        solvers = list(map(given, plain))
        values, errors = self._between(solvers, cases)
        if order:  # a far shorter time may come through jumps that were cut
            shares = np.exp(self._read(solvers[1], cases)[1]) * (values / times.max()) ** order
            errors[~(shares > LEAST_CHANCE)] = np.nan
        if overflows:
            return Estimate(values * np.inf, np.where(errors < HOPEFUL, 0, np.nan))
        return Estimate(values * unit, errors)
