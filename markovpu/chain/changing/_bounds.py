"""Bounds on the steps of a schedule, from which follow the counts that are possible at all."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import numpy as np

from markovpu._core.types import Bools, Ints
from markovpu.chain.changing._steps import forces
from markovpu.models._base import Model
from markovpu.models._partial_update import PartialUpdate
from markovpu.models._schedules import Cycle, Schedule
from markovpu.numerics.likelihood._support import Passing, Reach, Support

#: Beyond so many whole cycles between two times, the rest are bounded as one.
_MOST_CYCLES = 200


class StepBounds:
    """The bounds on each step of a `History` or a `Cycle`."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._births: dict[Hashable, list[list[bool]]] = {}
        self._others: dict[Model, Reach] = {}

    def _reach(self, size: int, model: Model) -> Reach:
        if not isinstance(model, PartialUpdate) or model.fitness is not None:
            if model not in self._others:
                self._others[model] = Reach.of(model._kernel())
            return self._others[model]
        if (key := forces(model)) not in self._births:
            p, q, _ = model._births.chances(np.array([0, 1, model.N]))
            self._births[key] = (np.array([p, q]) > 0).tolist()
        # Whether a newborn can be of each type: with no mutant, with both types, and with only
        # them.
        mutant, wild = self._births[key]
        bottom, top, survivors = not mutant[0], not wild[2], min(model.N - model.M, size)
        if not survivors and mutant[1] and wild[1]:
            return Reach(bottom, top)
        born, landings = model.N - survivors, []
        for i, kind in ((0, 0), (1, 1), (size - 1, 1), (size, 2))[bottom : 4 - top]:
            low = max(i - size + survivors, 0) + born * (not wild[kind])
            landings.append((i, low, min(i, survivors) + born * mutant[kind]))
        return Reach.between(bottom, top, size, landings)

    def between(self, start: int, stop: int) -> Iterator[Passing]:
        """Yield the steps between two times. Those that can lead anywhere are taken together."""
        schedule, held = self._schedule, None
        if isinstance(schedule, Cycle) and stop - start > (_MOST_CYCLES + 2) * schedule.duration:
            period = schedule.duration
            resumed = start + ((stop - start) // period - 1) * period
            yield from self.between(start, start + period)
            yield self._any_number(start, start + period)
            start = resumed
        for size, model, steps in schedule._runs(start, stop):
            reach = self._reach(size, model)
            if held and not (reach == held.reach == Reach(*reach[:2])):
                yield held
            held = Passing(reach, float(steps), model.N)
        yield from filter(None, [held])

    def _any_number(self, start: int, stop: int) -> Passing:
        """Return bounds on any number of cycles, which say only in which directions counts move."""
        reaches = [passing.reach for passing in self.between(start, stop)]
        bottom, top, falls, rises, *_ = zip(*reaches, strict=True)
        longest = (np.inf if any(jumps) else 0.0 for jumps in (falls, rises))
        return Passing(Reach(all(bottom), all(top), *longest), 1.0, self._schedule._size_at(start))

    def fates(self, counts: Ints, start: int, stop: int, upward: bool) -> tuple[Bools, Bools]:
        """Return whether each count can lead to one end first, and whether to neither by `stop`."""
        support = Support.between(self._schedule._size_at(start), counts, counts)
        for reach, steps, size in self.between(start, stop):
            stopped = reach._replace(bottom_absorbs=True, top_absorbs=True)
            support = support.after(Passing(stopped, steps, size))
            if support.includes(upward).all():
                break
        goes_on = np.maximum(support.low, 1) <= np.minimum(support.high, support.size - 1)
        return support.includes(upward), goes_on
