"""The chain in which each of N items is redrawn with a chance r that is uniform on (0, 1).

A redrawn item is counted with probability p. The integral over r is an incomplete beta
function, so with F the distribution function of Binomial(N + 1, p) a row has the closed form

    P_ij  proportional to  F(min(i, j)) * (1 - F(max(i, j))).

At large N such a row is a plateau between i and N p with sharp edges, so its own moments are of no
use on a grid. It is taken there as a Gauss-Legendre sum over r of rows that each have one peak.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics import _costs
from markovpu.numerics.rows._counts import Counts, reach
from markovpu.numerics.rows._jump_kernel import JumpKernel, Jumps
from markovpu.numerics.rows._kernel import (
    MOST_COMPONENTS,
    ROUNDING_DEPTH,
    Block,
    Components,
    Landing,
    SimpleKernel,
)
from markovpu.numerics.rows._mixture_kernel import mixed_reversing_tilt

#: Gauss-Legendre points in r. A tilt turns the integrand into a peak, which takes more.
_POINTS, _TILTED_POINTS = 32, 48
#: Chances at which to look for that peak: it narrows as 1/sqrt(N).
_CHANCES = 2.0 ** -np.arange(0, 26, 0.25)
#: Below the odds of any birth that can happen.
_LETHAL_ODDS = 1e-290


class UniformKernel(SimpleKernel):
    """The average over r of the jumps that a function gives for states and a chance r each."""

    def __init__(self, N: int, jumps_at: Callable[[Ints, Floats], Jumps]) -> None:
        self.N, self._jumps_at = N, jumps_at
        self._whole = JumpKernel(N, lambda states: jumps_at(states, np.ones(len(states))))

    def _spread(self, states: Ints, chances: Floats) -> Jumps:
        """Return the jumps at every chance and state, with the chance as the slower index."""
        return self._jumps_at(np.tile(states, len(chances)), np.repeat(chances, len(states)))

    def _binomial(self, states: Ints) -> Counts:
        # The gain from state N has no trials and so no odds; the loss has their inverse.
        whole = self._whole.jumps(states)
        inner = (states > 0) & (states < self.N)
        trials = np.where(inner, self.N + 1.0, 0.0)
        # A lethal is the limit of vanishing odds, in which a row is uniform on 0..i.
        odds = np.where(inner & (whole.gain.span == 0), _LETHAL_ODDS, whole.gain.odds)
        return Counts(np.where(states == self.N, self.N, 0), (0 * trials,), (trials,), odds)

    def moments(self, states: Ints) -> tuple[Floats, Floats]:
        points, weights = _gauss_legendre(2)  # exact: both are at most quadratic in r
        jumps = self._spread(states, points)
        means, variances = jumps.mean.reshape(2, -1), jumps.variance.reshape(2, -1)
        mean = weights @ means
        return mean, weights @ (variances + (means - mean) ** 2)

    def reversing_tilt(self, states: Ints) -> Floats:
        chances = _CHANCES[1::2]
        jumps, shape = self._spread(states, chances), (len(chances), -1)
        weights = chances / chances.sum()
        return mixed_reversing_tilt(
            weights, jumps.variance.reshape(shape), jumps.reversing_tilt.reshape(shape)
        )

    def rare_depth(self, states: Ints) -> Floats:
        return self._whole.rare_depth(states)

    def window(self, states: Ints, depth: Floats | float) -> tuple[Ints, Ints]:
        return self._around(states, self._binomial(states), depth)

    def _around(self, states: Ints, counts: Counts, depth: Floats | float) -> tuple[Ints, Ints]:
        centre = counts.least + counts.mode.astype(np.int64)
        distance = np.where(counts.span > 0, reach(counts.variance + 1, depth) + 2, 0).astype(
            np.int64
        )
        low, high = np.minimum(states, centre) - distance, np.maximum(states, centre) + distance
        return np.maximum(low, 0), np.minimum(high, self.N)

    def rows(self, states: Ints, depth: Floats | float) -> Block:
        logs = self.log_rows(states, np.zeros(len(states)), depth)
        return Block(logs.first, np.exp(logs.values))

    def row_seconds(self, states: Ints, depth: Floats | float) -> Floats:
        low, high = self.window(states, depth)
        return _costs.UNIFORM_ROW + _costs.UNIFORM_ENTRY * (high - low)

    def reaches(self, states: Ints, top: int, upward: bool) -> Bools:
        return self._whole.reaches(states, top, upward)

    def landing(self, states: Ints) -> Callable[[Ints, Floats], Landing]:
        # Away from the state itself, a row has the shape of the row for r = 1.
        return self._whole.landing(states)

    def log_rows(self, states: Ints, tilt: Floats, depth: Floats | float) -> Block:
        counts = self._binomial(states)
        low, high = self._around(states, counts.tilted(tilt), depth)
        # Tail sums at the edge of the window need terms from beyond it.
        outer_low, outer_high = self._around(states, counts, np.add(depth, ROUNDING_DEPTH))
        margin = int(reach(counts.variance + 1, ROUNDING_DEPTH).max())
        first = max(min(int(low.min()) - margin, int(outer_low.min())), 0)
        last = min(max(int(high.max()) + margin, int(outer_high.max())), self.N)
        columns, at = np.arange(first, last + 1), (states - first)[:, None]
        ratios = np.log(counts.odds[:, None] * ((self.N + 1 - columns) / (columns + 1)))
        mode = np.clip(counts.mode - first, 0, len(columns)).astype(np.int64)[:, None]
        below = np.logaddexp.accumulate(_log_terms(ratios, np.minimum(at, mode))[:, :-1], axis=1)
        above = _log_terms(ratios, np.maximum(at + 1, mode))[:, :0:-1]
        above = np.logaddexp.accumulate(above, axis=1)[:, ::-1]
        logs = np.where(
            columns <= states[:, None],
            below - np.take_along_axis(below, at, 1),
            above - np.take_along_axis(above, at, 1),
        )
        logs[(counts.span == 0)[:, None] & (columns != states[:, None])] = -np.inf
        logs[(counts.odds == _LETHAL_ODDS)[:, None] & (columns > states[:, None])] = -np.inf
        logs -= np.log(np.exp(logs).sum(axis=1, keepdims=True))
        return Block(first, logs).within(int(low.min()), int(high.max()) + 1)

    def components(
        self, states: Ints, tilt_of: Callable[[SimpleKernel, Ints], Floats] | None, detail: float
    ) -> Components:
        points, weights = _gauss_legendre(round(detail * (_TILTED_POINTS if tilt_of else _POINTS)))
        ends = np.ones(len(states)) if tilt_of is None else self._last_chance(states, tilt_of)
        owner = np.repeat(np.arange(len(states), dtype=np.int64), len(points))
        chances, pieces = np.outer(ends, points).ravel(), []
        for first in range(0, max(len(owner), 1), MOST_COMPONENTS):
            some = slice(first, first + MOST_COMPONENTS)
            own = states[owner[some]]
            pieces.append(self._at(own, chances[some]).components(own, tilt_of, detail))
        weight = np.outer(ends, weights).ravel()
        return Components.joined(pieces)._replace(owner=owner, weight=weight)

    def _at(self, states: Ints, chances: Floats) -> JumpKernel:
        """Return a kernel for just these states, each with a chance of its own."""
        jumps = self._jumps_at(states, chances)
        return JumpKernel(self.N, lambda _: jumps)

    def _last_chance(self, states: Ints, tilt_of: Callable[[SimpleKernel, Ints], Floats]) -> Floats:
        """Return the r beyond which the tilted integrand, which is log-concave, is negligible."""
        # The tilt is asked for a short jump, but not for one so short that it would get none.
        stiffness = tilt_of(self._whole, states) ** 2 * self._whole.moments(states)[1]
        short = self._at(states, 1 / np.maximum(stiffness, 1))
        tilt = np.tile(tilt_of(short, states), len(_CHANCES))
        landing = self._spread(states, _CHANCES).landing(np.arange(len(tilt)), tilt)
        cumulants = (tilt * landing.jump - landing.rarity).reshape(len(_CHANCES), -1)
        alive = cumulants > cumulants.max(axis=0) - ROUNDING_DEPTH
        return np.asarray(_CHANCES[np.maximum(alive.argmax(axis=0) - 1, 0)])


@cache
def _gauss_legendre(count: int) -> tuple[Floats, Floats]:
    """Return the points and weights of the rule on (0, 1)."""
    points, weights = leggauss(count)
    return (points + 1) / 2, weights / 2


def _log_terms(log_ratios: Floats, anchor: Ints) -> Floats:
    """Return running sums of the log ratios, outward from an anchor to keep them small."""
    after = np.arange(log_ratios.shape[1]) >= anchor
    logs = np.zeros((len(log_ratios), log_ratios.shape[1] + 1))
    logs[:, 1:] = np.cumsum(np.where(after, log_ratios, 0), axis=1)
    logs[:, :-1] -= np.cumsum(np.where(after, 0, log_ratios)[:, ::-1], axis=1)[:, ::-1]
    return logs
