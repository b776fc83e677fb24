"""The counts that a population can have at all, which show the events whose chance is exactly 0.

A computed zero may be underflow, so it proves nothing. The proof here follows a set that holds
every count that is still possible: a range of counts, and each absorbing end on its own. A sample
cuts the set down, and the steps between samples widen it by the largest jumps.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics._budget import log_spaced
from markovpu.numerics.evolution._timeline import StepRule, Timeline
from markovpu.numerics.rows._jump_kernel import JumpKernel
from markovpu.numerics.rows._kernel import Kernel, SmoothKernel

#: Beyond so many whole cycles between two times, the rest are bounded as one.
_MOST_CYCLES = 200


class JumpBounds(NamedTuple):
    """Bounds on one step from any count but an absorbing end."""

    bottom_absorbs: bool
    top_absorbs: bool
    longest_fall: float = math.inf
    longest_rise: float = math.inf
    #: The lowest count that a step from above 0 can reach, and the highest from below N.
    lowest: float = 0
    highest: float = math.inf

    @classmethod
    def of(cls, kernel: Kernel) -> JumpBounds:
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
    ) -> JumpBounds:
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


class BoundedSteps(NamedTuple):
    """Some steps with the same bounds, which end in a population of this size."""

    reach: JumpBounds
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

    def after(self, bounded: BoundedSteps) -> Support:
        """Return the counts that are possible after some steps."""
        (reach, steps, size), N = bounded, self.size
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


class StepBounds:
    """The bounds on each step of a timeline without switching."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._births: dict[Hashable, list[list[bool]]] = {}
        self._others: dict[StepRule, JumpBounds] = {}

    def _reach(self, size: int, model: StepRule) -> JumpBounds:
        if (key := model._forces) is None:
            if model not in self._others:
                self._others[model] = JumpBounds.of(model._kernel())
            return self._others[model]
        if key not in self._births:
            p, q, _ = model._resizing(model.N)[2].chances(np.array([0, 1, model.N]))
            self._births[key] = (np.array([p, q]) > 0).tolist()
        # Whether a newborn can be of each type: with no mutant, with both types, and with only
        # them.
        mutant, wild = self._births[key]
        bottom, top = not mutant[0], not wild[2]
        survivors = 0 if model.generation_time == 1 else model._resizing(size)[0]
        if not survivors and mutant[1] and wild[1]:
            return JumpBounds(bottom, top)
        born, landings = model.N - survivors, []
        for i, kind in ((0, 0), (1, 1), (size - 1, 1), (size, 2))[bottom : 4 - top]:
            low = max(i - size + survivors, 0) + born * (not wild[kind])
            landings.append((i, low, min(i, survivors) + born * mutant[kind]))
        return JumpBounds.between(bottom, top, size, landings)

    def between(self, start: int, stop: int) -> Iterator[BoundedSteps]:
        """Yield the steps between two times. Those that can lead anywhere are taken together."""
        timeline, period, held = self._timeline, self._timeline.period, None
        if timeline.is_cycle and stop - start > (_MOST_CYCLES + 2) * period:
            resumed = start + ((stop - start) // period - 1) * period
            yield from self.between(start, start + period)
            yield self._any_number(start, start + period)
            start = resumed
        for size, model, steps in timeline.epochs(start, stop):
            reach = self._reach(size, model)
            if held and not (reach == held.reach == JumpBounds(*reach[:2])):
                yield held
            held = BoundedSteps(reach, float(steps), model.N)
        yield from filter(None, [held])

    def _any_number(self, start: int, stop: int) -> BoundedSteps:
        """Return bounds on any number of cycles, which say only in which directions counts move."""
        reaches = [bounded.reach for bounded in self.between(start, stop)]
        bottom, top, falls, rises, *_ = zip(*reaches, strict=True)
        longest = (np.inf if any(jumps) else 0.0 for jumps in (falls, rises))
        return BoundedSteps(
            JumpBounds(all(bottom), all(top), *longest), 1.0, self._timeline.size_at(start)
        )

    def fates(self, counts: Ints, start: int, stop: int, upward: bool) -> tuple[Bools, Bools]:
        """Return whether each count can lead to one end first, and whether to neither by `stop`."""
        support = Support.between(self._timeline.size_at(start), counts, counts)
        for reach, steps, size in self.between(start, stop):
            stopped = reach._replace(bottom_absorbs=True, top_absorbs=True)
            support = support.after(BoundedSteps(stopped, steps, size))
            if support.includes(upward).all():
                break
        goes_on = np.maximum(support.low, 1) <= np.minimum(support.high, support.size - 1)
        return support.includes(upward), goes_on
