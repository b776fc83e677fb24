"""Chains whose jump is a gain less an independent loss."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics.rows._convolution import difference, terms_between
from markovpu.numerics.rows._counts import Counts, deepened, reach
from markovpu.numerics.rows._kernel import (
    FULL_DEPTH,
    ROUNDING_DEPTH,
    Block,
    Components,
    Landing,
    SimpleKernel,
)
from markovpu.numerics.rows._moments import jump_components


class Jumps(NamedTuple):
    """The jump out of each of some states, with its mean and variance in closed form."""

    gain: Counts
    loss: Counts
    mean: Floats
    variance: Floats
    reversing_tilt: Floats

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
        # Given the jump, the loss is a bell of its own. Skew moves it as the jump grows.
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


class JumpKernel(SimpleKernel):
    """The chain with the jumps that a function gives for an array of states."""

    single_component = True

    def __init__(self, N: int, jumps: Callable[[Ints], Jumps], from_function: bool = False) -> None:
        self.N, self.jumps, self.from_function = N, jumps, from_function

    def moments(self, states: Ints) -> tuple[Floats, Floats]:
        jumps = self.jumps(states)
        return jumps.mean, jumps.variance

    def reversing_tilt(self, states: Ints) -> Floats:
        return self.jumps(states).reversing_tilt

    def window(self, states: Ints, depth: Floats | float) -> tuple[Ints, Ints]:
        jumps = self.jumps(states)
        return _window(states, jumps, _cut(depth, jumps.variance))

    def rows(self, states: Ints, depth: Floats | float) -> Block:
        jumps = self.jumps(states)
        cut = _cut(depth, jumps.variance)
        low, high = _window(states, jumps, cut)
        firsts, values = terms_between(jumps.gain, jumps.loss, cut, low - states, high - states)
        values /= values.sum(axis=1, keepdims=True)
        return Block.aligned(states + firsts, values).within(int(low.min()), int(high.max()) + 1)

    def row_seconds(self, states: Ints, depth: Floats | float) -> Floats:
        jumps = self.jumps(states)
        gains, losses = (
            np.minimum(2 * reach(law.variance, depth), law.span) + 1
            for law in (jumps.gain, jumps.loss)
        )
        return np.asarray(4e-6 + 2e-8 * (gains + losses) + 1e-10 * gains * losses)

    def reaches(self, states: Ints, top: int, upward: bool) -> Bools:
        # A jump one way is possible from every inner state or from none.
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


def _window(states: Ints, jumps: Jumps, depth: Floats) -> tuple[Ints, Ints]:
    distance = reach(jumps.variance, depth)
    lowest, highest = jumps.extremes()
    low = np.maximum(np.floor(jumps.mean - distance).astype(np.int64), lowest)
    high = np.minimum(np.ceil(jumps.mean + distance).astype(np.int64), highest)
    return states + low, states + high
