"""The counts that a population can have at all, which show the events whose chance is exactly 0.

A computed zero may be underflow, so it proves nothing. The proof here follows a set that holds
every count that is still possible: a range of counts, and each absorbing end on its own. A sample
cuts the set down, and the steps between samples widen it by the largest jumps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics._budget import log_spaced
from markovpu.numerics.likelihood._samples import Samples
from markovpu.numerics.rows._jump_kernel import JumpKernel
from markovpu.numerics.rows._kernel import Kernel, SmoothKernel


class Reach(NamedTuple):
    """Bounds on one step from any count but an absorbing end."""

    bottom_absorbs: bool
    top_absorbs: bool
    longest_fall: float = math.inf
    longest_rise: float = math.inf
    #: The lowest count that a step from above 0 can reach, and the highest from below N.
    lowest: float = 0
    highest: float = math.inf

    @classmethod
    def of(cls, kernel: Kernel) -> Reach:
        """Return the bounds of a chain."""
        N = kernel.N
        mean, variance = kernel.moments(np.array([0, N]))
        bottom, top = ((mean == 0) & (variance == 0)).tolist()
        if not isinstance(kernel, SmoothKernel) or kernel.from_function:
            return cls(bottom, top)
        if not isinstance(kernel, JumpKernel):
            states = log_spaced(N)[int(bottom) : -1 if top else None]
            moves = (kernel.reaches(states, N, upward).any() for upward in (False, True))
            return cls(bottom, top, *(math.inf if may else 0 for may in moves))
        states = np.clip([0, 1, 2, N - 2, N - 1, N], int(bottom), N - top)
        falls, rises = kernel.jumps(states).extremes()
        landings = zip(states.tolist(), states + falls, states + rises, strict=True)
        return cls.between(bottom, top, N, list(landings))

    @classmethod
    def between(
        cls, bottom: bool, top: bool, N: int, landings: Sequence[tuple[int, int, int]]
    ) -> Reach:
        """Return the bounds from some counts, each with the lowest and highest that can follow it.

        The bounds on a jump are monotone in the count, so the counts beside the ends are enough.
        """
        return cls(
            bottom,
            top,
            max(0, *(i - low for i, low, _ in landings)),
            max(0, *(high - i for i, _, high in landings)),
            min(low for i, low, _ in landings if i > 0),
            max(high for i, _, high in landings if i < N),
        )


class Passing(NamedTuple):
    """Some steps with the same bounds, which end in a population of this size."""

    reach: Reach
    #: One number, or one for each of the sets that are followed.
    steps: Floats | float
    size: int


class Support(NamedTuple):
    """Sets of counts in a population of `size`: from `low` to `high`, and perhaps 0 and N."""

    size: int
    low: Floats
    high: Floats
    lost: Bools
    fixed: Bools

    @classmethod
    def between(cls, size: int, low: Ints, high: Ints) -> Support:
        """Return the sets that are these ranges."""
        neither = np.zeros(len(low), dtype=bool)
        return cls(size, low.astype(np.float64), high.astype(np.float64), neither, neither)

    def includes(self, upward: bool) -> Bools:
        """Return whether each set holds N, or if not `upward` 0."""
        at_end = self.high >= self.size if upward else self.low <= 0
        return np.asarray((self.fixed if upward else self.lost) | at_end & (self.low <= self.high))

    def after(self, passing: Passing) -> Support:
        """Return the counts that are possible after some steps."""
        (reach, steps, size), N = passing, self.size
        bottom, top = self.includes(upward=False), self.includes(upward=True)
        low = np.maximum(self.low, reach.bottom_absorbs)
        high = np.minimum(self.high, N - reach.top_absorbs)
        low, high = np.where(low <= high, [low, high], [[math.inf], [-math.inf]])
        for end, absorbs, is_there in (
            (0, reach.bottom_absorbs, bottom),
            (N, reach.top_absorbs, top),
        ):
            if not absorbs:  # an earlier model may have kept the population there
                low = np.where(is_there, np.minimum(low, end), low)
                high = np.where(is_there, np.maximum(high, end), high)
        lengths, is_moving = np.maximum(steps, 1), low <= high
        with np.errstate(invalid="ignore"):
            lowest = np.maximum(low - lengths * reach.longest_fall, (low > 0) * reach.lowest)
            highest = np.minimum(high + lengths * reach.longest_rise, size)
        highest = np.where(high < N, np.minimum(highest, reach.highest), highest)
        moved = (
            np.where(is_moving, lowest, 1),
            np.where(is_moving, highest, 0),
            bottom & reach.bottom_absorbs,
            top & reach.top_absorbs,
        )
        return Support(size, *map(np.where, [np.greater(steps, 0)] * 4, moved, self[1:]))

    def given(self, mutants: Ints, others: Ints) -> Support:
        """Return the counts with at least so many of each type."""
        low, high = np.maximum(self.low, mutants), np.minimum(self.high, self.size - others)
        return Support(self.size, low, high, self.lost & (mutants == 0), self.fixed & (others == 0))


#: Gives the steps between two times. A constant model takes those of each series from its `gaps`.
Passings = Callable[[int, int, Floats], Iterable[Passing]]


def impossible(samples: Samples, size: int, passings: Passings) -> Bools:
    """Return which series cannot occur in a population that has this size at their start."""
    none, begins = np.zeros(len(samples.k), dtype=np.int64), samples.begins
    starts, gaps = samples.starts, samples.gaps.astype(np.float64)
    support = Support.between(size, *((none, none + size) if starts is None else (starts, starts)))
    for j, (before, now) in enumerate(pairwise(samples.stops)):
        for passing in passings(before, now, gaps[:, j]) if now > before else ():
            support = support.after(passing)
        if j and (late := begins == j).any():
            low, high = np.where(late, [[0], [support.size]], [support.low, support.high])
            support = support._replace(low=low, high=high)
        mutants, others = samples.k[:, j], samples.n[:, j] - samples.k[:, j]
        if samples.replace:
            mutants, others = np.minimum(mutants, 1), np.minimum(others, 1)
        support = support.given(mutants, others)
    return np.asarray((support.low > support.high) & ~support.lost & ~support.fixed)
