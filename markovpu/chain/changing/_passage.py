"""First passage in a population that changes, on one resolution and in plain floats.

Each kind has a part that repeats for ever: the last model of a history, the period of a cycle, or
a step with its switch of environment. That part is a system of linear equations. One pass backward
from its solution then gives every earlier start.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from markovpu._core.progress import progress
from markovpu._core.types import Floats, Unit
from markovpu.chain.changing._growing import moments_before, stretches
from markovpu.chain.changing._steps import Steps
from markovpu.chain.changing._timetable import Timetable
from markovpu.models._base import Model
from markovpu.models._schedules import Run
from markovpu.numerics._logs import Logs
from markovpu.numerics.changing._coupled import Coupled, Link
from markovpu.numerics.changing._spaces import Space
from markovpu.numerics.changing._step_matrix import repeated
from markovpu.numerics.changing._stretches import Stretch


class Solution(NamedTuple):
    """First passage from every node at one start."""

    space: Space
    #: By order, end and node, as in `Stretch`.
    moments: Floats
    #: If the moments are those given one outcome, the logs of its chance.
    logs: Logs | None = None


class PlainPassage:
    """Solves for both outcomes at once. Starts are reduced as by the timetable."""

    def __init__(
        self, timetable: Timetable, steps: Steps, unit: Unit, is_smooth: bool = False
    ) -> None:
        #: Whether functions are smooth up to the ends. They are not if runs that mutate stop there.
        self.is_smooth = is_smooth
        self.timetable, self.steps, self.unit = timetable, steps, unit
        self._spaces = [steps.space(size) for size in timetable.recurring_sizes]
        self._known: dict[int, Solution] = {}

    def _duration(self, model: Model) -> float:
        return 1 / model._steps_per(self.unit)

    def _step(self, size: int, model: Model) -> Stretch:
        return Stretch.step(self.steps.matrix(size, model), self._duration(model))

    def _powers(self, runs: Sequence[Run], as_product: bool) -> Iterator[Stretch]:
        """Yield stretches that make up the runs, the latest first."""
        with progress(len(runs), "following the epochs", "epochs") as advance:
            for size, model, steps in reversed(runs):
                step = self._step(size, model)
                yield from repeated(
                    step, steps, 1 if as_product else step.matrix.steps_per_square()
                )
                advance(1)

    @cached_property
    def coupled(self) -> Coupled:
        """The part that repeats."""
        links, products = [], dict[tuple[Run, ...], Stretch]()
        for source, target, chance, runs in self.timetable.transitions:
            if runs not in products:
                products[runs] = product(self._powers(runs, as_product=True))
            chances = np.full(self._spaces[source].size, chance)
            links.append(Link(source, target, chances, products[runs]))
        return Coupled(self._spaces, links)

    def recurring(self, environment: int) -> Solution:
        """Return the solution at the horizon, or in an environment."""
        return Solution(self._spaces[environment], self.coupled.moments[environment])

    def groups(self, start: int, stop: int) -> list[list[Run]]:
        """Return the runs between two times, with each stretch of steady growth as one group."""
        runs = self.timetable.runs(start, stop)
        return stretches(runs) if self.is_smooth else [[run] for run in runs]

    def _earlier(self, solution: Solution, start: int, stop: int) -> Solution:
        """Return the solution at time `start`, from that at time `stop`."""
        moments, groups = solution.moments, self.groups(start, stop)
        with progress(len(groups), "following the epochs", "epochs") as advance:
            for group in reversed(groups):
                grown = moments_before(self.steps, moments, group)
                for stretch in self._powers(group, as_product=False) if grown is None else ():
                    moments = stretch.before(moments)
                moments = moments if grown is None else grown
                advance(1)
        return Solution(self.steps.space(self.timetable.size_at(start)), moments)

    def at(self, starts: Iterable[int]) -> dict[int, Solution]:
        """Return the solutions at some starts. They are kept until others are asked for."""
        wanted = sorted(set(starts), reverse=True)
        if not self._known.keys() >= set(wanted):
            self._known = dict(self._pass(wanted))
        return self._known

    def _pass(self, starts: Sequence[int]) -> Iterator[tuple[int, Solution]]:
        time, solution = self.timetable.horizon, self.recurring(0)
        for start in starts:
            environment = self.timetable.environment(start)
            if environment is not None:
                yield start, self.recurring(environment)
            else:
                time, solution = start, self._earlier(solution, start, time)
                yield start, solution


def product(pieces: Iterable[Stretch]) -> Stretch:
    """Return stretches, which are given with the latest first, as one."""
    return reduce(lambda later, earlier: earlier.then(later), pieces)
