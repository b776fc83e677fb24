"""First passage past metastable regions, by renewal at one reference state in each.

A run may stay in a metastable region for exp(1e6) steps. No float holds that time, and rounding
would add up over the steps. But the run is a series of independent legs, each from one visit to a
reference state to the next, and a leg is short. With p the chance that a leg returns, e the sum of
the chances that it ends anywhere else, and m and v the mean and variance of a leg that returns,
the returns take a time with

    mean = m p / e,        variance = v p / e + m**2 p / e**2.

The reference states are removed one by one in this way. All terms are positive and are held as
logs, and e is never found as 1 - p (Grassmann, Taksar and Heyman, Operations Research 33, 1107,
1985). With no metastable region there is one leg.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._driver import Estimate
from markovpu.numerics._passage import EPSILON, Outcome, Quantity, from_logs
from markovpu.numerics.direct._log_rows import LogRows
from markovpu.numerics.direct._passage_moments import ConditionedRuns, PassageMoments

#: Terms below exp(-this) of their row's sum change no answer but the spread of a nearly certain
#: time. That is due to the rarest jumps, and takes rows as deep as floats allow.
ROW_DEPTH, WHOLE_ROW_DEPTH = 50.0, 700.0
#: The rounding that every answer has.
_LEAST_ERROR = 1e-12


@dataclass(frozen=True)
class _Log:
    """Non-negative numbers by their logs, with a bound on the error of each log."""

    value: Floats
    error: Floats

    @classmethod
    def of(cls, value: Floats, error: Floats) -> _Log:
        finite = np.isfinite(value)
        error = np.where(finite, error + EPSILON * np.abs(value), 0)
        return cls(np.where(finite, value, -np.inf), error)

    def __mul__(self, other: _Log) -> _Log:
        return _Log.of(self.value + other.value, self.error + other.error)

    def __truediv__(self, other: _Log) -> _Log:
        return _Log.of(self.value - other.value, self.error + other.error)

    def _weighted_error(self, total: Floats) -> Floats:
        return np.where(self.value > -np.inf, self.error * np.exp(self.value - total), 0)

    def __add__(self, other: _Log) -> _Log:
        total = np.logaddexp(self.value, other.value)
        return _Log.of(total, self._weighted_error(total) + other._weighted_error(total))

    def share(self, rest: _Log) -> _Log:
        """Return self / (self + rest), in which the error of the larger cancels."""
        odds = np.where(self.value > -np.inf, rest.value - self.value, np.inf)
        return _Log.of(-np.logaddexp(0, odds), (self.error + rest.error) / (1 + np.exp(-odds)))

    def squared_distance(self, other: _Log) -> _Log:
        larger = np.maximum(self.value, other.value)
        blur = self._weighted_error(larger) + other._weighted_error(larger)
        gap = np.maximum(-np.expm1(-np.abs(self.value - other.value)), EPSILON * blur)
        return _Log.of(2 * (larger + np.log(gap)), blur / gap * (2 + blur / gap))


class _Leg(NamedTuple):
    """The chance of some paths, and the mean and variance of their time."""

    chance: _Log
    mean: _Log
    variance: _Log

    @classmethod
    def of(cls, runs: PassageMoments, which: slice) -> _Leg:
        log, log_error, mean, mean_error, variance, variance_error = (f[which] for f in runs)
        moments = _Log.of(np.log(mean), mean_error), _Log.of(np.log(variance), variance_error)
        return cls(_Log.of(log, log_error), *moments)

    def then(self, other: _Leg) -> _Leg:
        return _Leg(
            self.chance * other.chance, self.mean + other.mean, self.variance + other.variance
        )

    def or_else(self, other: _Leg) -> _Leg:
        mine, theirs = self.chance.share(other.chance), other.chance.share(self.chance)
        between = mine * theirs * self.mean.squared_distance(other.mean)
        return _Leg(
            self.chance + other.chance,
            mine * self.mean + theirs * other.mean,
            mine * self.variance + theirs * other.variance + between,
        )


def _after_returns(legs: dict[int, _Leg], reference: int) -> dict[int, _Leg]:
    """Return the paths from a reference state to each other stop, through any number of returns."""
    back = legs.pop(reference)
    escape = reduce(_Log.__add__, (leg.chance for leg in legs.values()))
    returns = back.chance / escape
    mean = back.mean * returns
    variance = back.variance * returns + back.mean * mean / escape
    found = {}
    for stop, leg in legs.items():
        rest = reduce(_Log.__add__, (other.chance for k, other in legs.items() if k != stop))
        found[stop] = _Leg(leg.chance.share(rest), leg.mean + mean, leg.variance + variance)
    return found


class Renewal:
    """First passage on some nodes. Terms below exp(-depth) of their row's sum are left out."""

    def __init__(self, chain: LogRows, depth: float) -> None:
        self.chain, self._depth = chain, depth
        self._runs: dict[int, ConditionedRuns] = {}

    def _runs_to(self, goal: int, starts: Ints) -> ConditionedRuns:
        """Return the runs that stop first at a node: 0, the top, or a reference state."""
        ends = np.append(np.searchsorted(self.chain.nodes, starts), goal)
        first, last = self.chain.range_of_runs(ends, self._depth)
        known = self._runs.get(goal)
        if known is None or first < known.visited[0] or last > known.visited[1]:
            # Questions on one count after another must not each start afresh.
            visited = (first, last) if known is None else (1, self.chain.size - 1)
            self._runs[goal] = ConditionedRuns(self.chain, goal, visited, self._depth)
        return self._runs[goal]

    def estimate(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Estimate:
        """Answer for counts between the ends."""
        references, top = self.chain.metastable, self.chain.size
        ends = {Outcome.BOTTOM: [0], Outcome.TOP: [top], Outcome.EITHER: [0, top]}[outcome]
        starts = np.concatenate([self.chain.nodes[references], states])
        stops = [0, *references, top] if references else ends
        timed = quantity in ("mean", "std")
        runs = {stop: self._runs_to(stop, starts).starting_at(starts, timed) for stop in stops}
        places = [*(slice(k, k + 1) for k in range(len(references))), slice(len(references), None)]
        sources = [{stop: _Leg.of(runs[stop], place) for stop in stops} for place in places]
        for reference in references:
            onward = _after_returns(sources.pop(0), reference)
            for legs in sources:
                arrival = legs.pop(reference)
                for stop, leg in onward.items():
                    legs[stop] = legs[stop].or_else(arrival.then(leg))
        chance, mean, variance = reduce(_Leg.or_else, (sources[0][end] for end in ends))
        if not timed:
            return from_logs(quantity, chance.value, chance.error + _LEAST_ERROR)
        found = mean if quantity == "mean" else _Log(variance.value / 2, variance.error / 2)
        values, errors = from_logs(quantity, found.value, found.error + _LEAST_ERROR)
        if outcome is Outcome.EITHER:  # where neither type can die out, some runs never end
            return Estimate(np.where(chance.value < -1e-6 - chance.error, np.inf, values), errors)
        return Estimate(np.where(chance.value > -np.inf, values, np.nan), errors)
