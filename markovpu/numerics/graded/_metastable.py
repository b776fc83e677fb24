"""First passage on a grid when runs can stay for an astronomical time in one metastable region.

Such a run forgets its start, and leaves toward each end at a constant, tiny rate r. The chance of
an outcome is then flat over most counts and rises abruptly near its end, which no grid follows. So
runs are killed at a smooth rate kappa in the middle of the region. The chance phi of reaching an
end alive has a smooth log, which Newton's method finds, and it solves

    (P - I) phi = (exp(kappa) - 1) phi.

The mean of the left side under the region's stationary distribution pi is the rate r toward that
end, so r = pi . (exp(kappa) - 1) phi. A killed run stands for one that has settled in the region:
it waits an exponential time of mean 1 / (r_0 + r_N), and leaves in proportion to the rates. What
this leaves out is the time of a passage beside the time of the stay.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._barriers import running_integral
from markovpu.numerics._passage import Outcome, Quantity
from markovpu.numerics.graded._chains import LinearChain, RareChain

_ENDS = (Outcome.BOTTOM, Outcome.TOP)
#: The killing is a Gaussian in the log odds, narrower than pi by this, so that kappa phi falls too.
_NARROWER = 2.0
#: Both pi and the killing are cut where they have fallen by exp(-this).
_DEPTH = 40.0
#: A smaller chance of being killed has lost its digits, as it is found by subtraction.
_LEAST_SETTLED = 1e-5
#: Runs that survive the killing are the quick ones, and a usual passage takes several of theirs.
_PASSAGES = 10.0


class MetastableChain:
    """The chain on one grid, with a metastable region round the count `centre`."""

    def __init__(self, linear: LinearChain, centre: int, coarser: MetastableChain | None) -> None:
        self._linear, kernel, nodes = linear, linear.kernel, linear.grid.nodes[1:-1]
        self._heights = running_integral(kernel.reversing_tilt(nodes), nodes)
        near = np.abs(nodes - centre) <= linear.grid.top // 100 + 1
        near[np.abs(nodes - centre).argmin()] = True
        self._lowest = int(np.flatnonzero(near)[self._heights[near].argmin()])
        odds = np.log(nodes / (linear.grid.top - nodes))
        # Every grid must kill alike, so that the coarser solution is a start for the finer.
        self._shape: tuple[float, float, float]
        self._shape = coarser._shape if coarser else self._killing_shape(nodes, odds)
        middle, width, rate = self._shape
        falls = ((odds - middle) * _NARROWER / width) ** 2 / 2
        self._killing = np.pad(np.where(falls < _DEPTH, rate * np.exp(-falls), 0), 1)
        self._alive: dict[Outcome, RareChain] = {
            end: RareChain(linear, end, coarser._alive[end] if coarser else None, self._killing)
            for end in _ENDS
        }

    def _killing_shape(self, nodes: Ints, odds: Floats) -> tuple[float, float, float]:
        """Return the middle and width of pi in log odds, and the rate of return to the middle."""
        around = self._lowest + np.array([-1, 0, 1])
        mean, variance = self._linear.kernel.moments(nodes[around])
        span = nodes[around[2]] - nodes[around[0]]
        rate = (mean[0] - mean[2]) / span
        width = np.sqrt(variance[1] / (2 * rate)) * (odds[around[2]] - odds[around[0]]) / span
        return float(odds[self._lowest]), float(width), float(min(rate, 0.1))

    @cached_property
    def _rates(self) -> dict[Outcome, float]:
        """The log of r for each end."""
        outside = np.flatnonzero(self._heights - self._heights[self._lowest] > _DEPTH)
        first = outside[outside < self._lowest].max(initial=-1) + 2
        inside = np.arange(
            first, outside[outside > self._lowest].min(initial=len(self._heights)) + 1
        )
        matrix = self._linear.operator.dense()[np.ix_(inside, inside)]
        np.fill_diagonal(matrix, 0)
        np.fill_diagonal(matrix, -matrix.sum(axis=1))
        # One balance equation follows from the others, and gives its place to the sum of pi.
        scale, total = np.abs(matrix).max(axis=1), inside == self._lowest + 1
        matrix[:, total] = scale.min()
        weights = np.linalg.solve((matrix / scale[:, None]).T, total * scale.min()) / scale
        killing, rates = np.expm1(self._killing[inside]), {}
        for end, chain in self._alive.items():
            lifts = np.where(killing > 0, chain.logs.between(inside, self._lowest + 1), 0)
            level = chain.logs.floats()[self._lowest + 1]
            rates[end] = float(level + np.log(weights @ (killing * np.exp(lifts))))
        return dict.fromkeys(_ENDS, rates[Outcome.TOP]) if self._is_symmetric else rates

    @property
    def _stay(self) -> float:
        """The log of the mean stay in the region."""
        return float(-np.logaddexp(self._rates[Outcome.BOTTOM], self._rates[Outcome.TOP]))

    @property
    def _is_symmetric(self) -> bool:
        """Whether the rates are equal, which their rounding would hide behind a high barrier."""
        kernel, nodes = self._linear.kernel, self._linear.grid.nodes
        mean, mirrored = kernel.moments(nodes)[0], kernel.moments(kernel.N - nodes)[0]
        return self._linear.grid.top == kernel.N and bool((mean == -mirrored).all())

    @property
    def is_solved(self) -> bool:
        """Whether Newton's method has converged at every node, for both ends."""
        return all(chain.complete for chain in self._alive.values())

    @property
    def neglected(self) -> float:
        """The longest passage to an end, as a share of the stay."""
        nodes = self._linear.grid.nodes[1:-1]
        passage = max(chain.values("mean", nodes).max() for chain in self._alive.values())
        return float(_PASSAGES * passage * np.exp(-self._stay))

    def logs(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Floats:
        """Return the log of an answer for counts between the ends."""
        alive = {end: chain.values("log", states) for end, chain in self._alive.items()}
        settled = -np.expm1(np.logaddexp(alive[Outcome.BOTTOM], alive[Outcome.TOP]))
        settled = np.log(np.where(settled > _LEAST_SETTLED, settled, np.nan))
        stay = self._stay
        if outcome is Outcome.EITHER and quantity == "std":
            return _spread_of_stay(settled, stay)
        if outcome is Outcome.EITHER:
            quick = (alive[end] + np.log(self._alive[end].values("mean", states)) for end in _ENDS)
            return np.asarray(np.logaddexp.reduce([settled + stay, *quick]))
        odds = self._rates[outcome.other] - self._rates[outcome]
        by_stay = settled - np.logaddexp(0, odds)
        if quantity in ("probability", "log"):
            return np.asarray(np.logaddexp(alive[outcome], by_stay))
        # Where the outcome is the rarer exit, the few runs that stay may add nothing to the time.
        share, rest = (-np.logaddexp(0, side * (alive[outcome] - by_stay)) for side in (1, -1))
        own = np.log(self._alive[outcome].values(quantity, states))
        if quantity == "mean":
            return np.asarray(np.logaddexp(share + stay, rest + own))
        return np.asarray(np.logaddexp(2 * _spread_of_stay(share, stay), rest + 2 * own) / 2)


def _spread_of_stay(share: Floats, stay: float) -> Floats:
    """Return the log deviation of a time that is exponential with some chance, and else 0."""
    return np.asarray(stay + (share + np.log(2 - np.exp(share))) / 2)
