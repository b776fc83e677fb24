"""Chains whose jump is a gain less an independent loss, each binomial or hypergeometric.

In the partial update the gain is the number of mutants among the newborns, and the loss is the
number among the dead. Such a jump is a sum of Bernoulli variables. So its distribution has one
peak, its tails obey Bennett's bound, and an exponential tilt only changes the odds of both parts.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics import _costs
from markovpu.numerics.rows._convolution import difference, terms_between
from markovpu.numerics.rows._counts import Counts, deepened, reach
from markovpu.numerics.rows._kernel import (
    FULL_DEPTH,
    ROUNDING_DEPTH,
    Block,
    Components,
    Landing,
    RowSource,
    SimpleKernel,
)
from markovpu.numerics.rows._moments import jump_components

#: The steps of a solve ask for the same states in turn, so the jumps of a few arrays are kept.
_RECENT, _MOST_KEPT = 16, 2000
#: Rows are built ahead until they have about this many terms, which fit in the processor's cache.
_TERMS_AHEAD = 50_000


class Jumps(NamedTuple):
    """The jump out of each of some states, with its mean and variance in closed form."""

    gain: Counts
    loss: Counts
    mean: Floats
    variance: Floats
    reversing_tilt: Floats

    def take(self, which: Ints) -> Jumps:
        """Return some of the jumps."""
        mean, variance, tilt = self.mean[which], self.variance[which], self.reversing_tilt[which]
        return Jumps(self.gain.take(which), self.loss.take(which), mean, variance, tilt)

    def extremes(self) -> tuple[Ints, Ints]:
        """Return the lowest and highest possible jump."""
        base = self.gain.least - self.loss.least
        return base - self.loss.span.astype(np.int64), base + self.gain.span.astype(np.int64)

    def log_chance(self, gained: Floats, lost: Floats) -> Floats:
        """Return the log of the chance of one gain and one loss, each counted from its least."""
        return (self.gain.log_mass(gained[:, None]) + self.loss.log_mass(lost[:, None]))[:, 0]

    def log_shapes(self, sizes: Ints, tilt: Floats) -> tuple[Floats, Floats]:
        """Return the log chance of a few jumps from each state, as in `JumpKernel.log_shapes`."""
        gain, loss = self.gain.tilted(tilt), self.loss.tilted(-tilt)
        beyond = sizes - (gain.least - loss.least + (gain.mode - loss.mode))[:, None]
        # Given the jump, the loss has one peak of its own. Skew moves it as the jump grows.
        total = gain.variance + loss.variance
        share = loss.variance / total
        variance = share * gain.variance
        stride = np.where(variance >= 36, np.sqrt(variance) // 2, 1.0)
        skew = variance * (np.abs(beyond).max(axis=1) / total) ** 2
        half = int(((reach(variance, ROUNDING_DEPTH) + skew) / stride).max()) + 2
        steps = stride[:, None, None] * np.arange(-half, half + 1)
        lost = np.round(-share[:, None] * beyond)[:, :, None] + steps
        logs = loss.log_ratio(lost.reshape(len(tilt), -1))
        logs += gain.log_ratio((lost + beyond[:, :, None]).reshape(len(tilt), -1))
        shapes = np.logaddexp.reduce(logs.reshape(lost.shape), axis=2) + np.log(stride)[:, None]
        return self.log_chance(gain.mode, loss.mode), shapes - tilt[:, None] * beyond

    def landing(self, which: Ints, tilt: Floats) -> Landing:
        """Return where some of the jumps have their mass after a tilt."""
        gain, loss = self.gain.take(which), self.loss.take(which)
        more, fewer = gain.tilted(tilt), loss.tilted(-tilt)
        jump = (gain.least - loss.least) + (more.cells[0] - fewer.cells[0])
        return Landing(jump, more.variance + fewer.variance, gain.rarity(more) + loss.rarity(fewer))


class _Rows(NamedTuple):
    """Rows that each start at a column of their own, with the first and last one that counts."""

    firsts: Ints
    values: Floats
    low: Ints
    high: Ints

    def block(self, which: slice) -> Block:
        block = Block.aligned(self.firsts[which], self.values[which])
        return block.within(int(self.low[which].min()), int(self.high[which].max()) + 1)


class JumpKernel(SimpleKernel):
    """The chain with the jumps that a function gives for an array of states.

    If it `keeps` them, the latest few are not found again. A mixture has too many parts for that.
    """

    single_component = True

    def __init__(
        self,
        N: int,
        jumps: Callable[[Ints], Jumps],
        from_function: bool = False,
        keeps: bool = False,
    ) -> None:
        self.N, self._jumps, self.from_function = N, jumps, from_function
        self._keeps = keeps
        self._recent: dict[bytes, Jumps] = {}
        self._longest: tuple[Ints, Jumps] | None = None

    def jumps(self, states: Ints) -> Jumps:
        """Return the jumps out of some states. Do not change their arrays, which are shared."""
        if not self._keeps or len(states) > _MOST_KEPT:
            return self._jumps(states)
        key = states.astype(np.int64, copy=False).tobytes()
        if (found := self._recent.get(key)) is None:
            found = self._picked(states)
            self._recent = dict([*list(self._recent.items())[1 - _RECENT :], (key, found)])
        return found

    def _picked(self, states: Ints) -> Jumps:
        """Pick the jumps out of those of a longer array, in a third of the time to find them."""
        if self._longest is None and self.N <= _MOST_KEPT and not self.from_function:
            inner = np.arange(1, self.N, dtype=np.int64)
            self._longest = (inner, self._jumps(inner)) if len(inner) else None
        if self._longest is not None:
            known, jumps = self._longest
            at = known.searchsorted(states)
            if (known.take(at, mode="clip") == states).all():
                return jumps.take(at)
        jumps = self._jumps(states)
        if len(states) > (0 if self._longest is None else len(self._longest[0])):
            self._longest = states.copy(), jumps
        return jumps

    def moments(self, states: Ints) -> tuple[Floats, Floats]:
        jumps = self.jumps(states)
        return jumps.mean.copy(), jumps.variance.copy()

    def reversing_tilt(self, states: Ints) -> Floats:
        return self.jumps(states).reversing_tilt.copy()

    def window(self, states: Ints, depth: Floats | float) -> tuple[Ints, Ints]:
        jumps = self.jumps(states)
        low, high = _window(jumps, _cut(depth, jumps.variance))
        return states + low, states + high

    def rows(self, states: Ints, depth: Floats | float) -> Block:
        return self._terms(states, depth).block(slice(None))

    def _terms(self, states: Ints, depth: Floats | float) -> _Rows:
        jumps = self.jumps(states)
        cut = _cut(depth, jumps.variance)
        low, high = _window(jumps, cut)
        firsts, values = terms_between(jumps.gain, jumps.loss, cut, low, high)
        values /= values.sum(axis=1, keepdims=True)
        return _Rows(states + firsts, values, states + low, states + high)

    def row_source(self, stop: int, depth: float) -> RowSource:
        """Build short rows several blocks ahead, which spreads the fixed cost of building them."""
        start, ahead = 0, cast("_Rows | None", None)

        def rows(states: Ints) -> Block:
            nonlocal start, ahead
            first, count = int(states[0]), len(states)
            if ahead is None or not start <= first <= start + len(ahead.values) - count:
                width = (
                    4 * math.isqrt(self.N * int(depth)) // 3
                    if ahead is None
                    else ahead.values.shape[1]
                )
                planned = max(_TERMS_AHEAD // (width * count), 1) * count
                start, last = first, max(min(first + planned, stop), first + count)
                ahead = self._terms(np.arange(first, last, dtype=np.int64), depth)
            return ahead.block(slice(first - start, first - start + count))

        return rows

    def row_seconds(self, states: Ints, depth: Floats | float) -> Floats:
        jumps = self.jumps(states)
        gains, losses = (
            np.minimum(2 * reach(counts.variance, depth), counts.span) + 1
            for counts in (jumps.gain, jumps.loss)
        )
        return _costs.convolved_row(gains, losses)

    def reaches(self, states: Ints, top: int, upward: bool) -> Bools:
        # Only the first jump is looked at. That settles it unless a fitness is 0 at some counts
        # and not at others, for which the caller must also ask at other states.
        lowest, highest = self.jumps(states).extremes()
        return highest > 0 if upward else lowest < 0

    def landing(self, states: Ints) -> Callable[[Ints, Floats], Landing]:
        return self.jumps(states).landing

    def log_rows(self, states: Ints, tilt: Floats, depth: Floats | float) -> Block:
        level, (first, shape) = self.log_shapes(states, tilt, depth)
        return Block(first, shape + level[:, None])

    def log_shapes(self, states: Ints, tilt: Floats, depth: Floats | float) -> tuple[Floats, Block]:
        """Return `log_rows` as a level for each row and the rest, which keeps its digits."""
        jumps = self.jumps(states)
        gain, loss = jumps.gain.tilted(tilt), jumps.loss.tilted(-tilt)
        cut = _cut(depth, gain.variance + loss.variance)
        firsts, peak, values = difference(gain, loss, cut)
        # Denormal terms have lost digits, which untilting would magnify.
        # So would the terms beside the mode, if a tilt took the odds past the float range.
        least = np.where(gain.is_clipped | loss.is_clipped, 1e-280, 1e-300)[:, None]
        logs = np.log(values, out=np.full_like(values, -np.inf), where=values > least)
        logs -= tilt[:, None] * (np.arange(values.shape[1]) - peak)
        centre = states + firsts + peak
        distance = reach(gain.variance + loss.variance, cut).astype(np.int64) + 3
        low, high = max((centre - distance).min(), 0), min((centre + distance).max(), self.N)
        shapes = Block.aligned(states + firsts, logs, -np.inf).within(int(low), int(high) + 1)
        return jumps.log_chance(gain.mode, loss.mode), shapes

    def components(
        self, states: Ints, tilt_of: Callable[[SimpleKernel, Ints], Floats] | None, detail: float
    ) -> Components:
        jumps = self.jumps(states)
        tilt = None if tilt_of is None else tilt_of(self, states)
        return jump_components(jumps.gain, jumps.loss, jumps.mean, tilt)


def _cut(depth: Floats | float, variance: Floats) -> Floats:
    return np.minimum(deepened(depth, variance), FULL_DEPTH)


def _window(jumps: Jumps, depth: Floats) -> tuple[Ints, Ints]:
    """Return the lowest and highest jump above the depth."""
    # Hoeffding's bound is the closer one at middle frequencies, and Bennett's near the ends.
    gaussian = np.sqrt(2 * depth * (jumps.gain.variance_proxy + jumps.loss.variance_proxy))
    distance = np.minimum(reach(jumps.variance, depth), gaussian)
    lowest, highest = jumps.extremes()
    low = np.maximum(np.floor(jumps.mean - distance).astype(np.int64), lowest)
    high = np.minimum(np.ceil(jumps.mean + distance).astype(np.int64), highest)
    return low, high
