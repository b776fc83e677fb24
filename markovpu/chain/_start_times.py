"""The arguments and the shape of an answer that may depend on the time at which runs start.

The size of a changing population, and with it the range of the counts and the length of a
generation, depends on the start. Each reduced start (see `Timeline`) is answered once, and the
answer has the axes of `start` first. For a constant model all starts are one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from markovpu._core import checks
from markovpu._core.types import Answer, Floats, Ints, Unit
from markovpu._inputs.questions import Origin, When, chosen_states, initial_distribution
from markovpu.chain._evolution import Evolution
from markovpu.models._base import Model
from markovpu.models._schedules import Schedule
from markovpu.numerics._driver import Driver
from markovpu.numerics._passage import Outcome
from markovpu.numerics.evolution._powers import FEWER
from markovpu.numerics.evolution._timeline import Timeline


class StartTimes:
    """The `reduced` starts of one question. `evolution` gives the questions on time from each."""

    def __init__(
        self,
        model: Model,
        origin: Origin,
        timeline: Timeline | None,
        driver: Driver,
        evolution: Callable[[int], Evolution],
    ) -> None:
        self._model, self._origin, self._timeline = model, origin, timeline
        self._budget, self._evolution, self._given = driver.budget, evolution, origin.times()
        self.reduced, self._which = [0], np.zeros(self._given.shape, dtype=np.int64)
        if timeline and self._given.size:
            distinct, first = np.unique(self._given, return_inverse=True)
            timeline.size_at(int(distinct[-1]))  # refuses an environment that does not exist
            reduced, second = np.unique(
                list(map(timeline.reduced, distinct.tolist())), return_inverse=True
            )
            self.reduced, self._which = reduced.tolist(), second[first].reshape(self._given.shape)

    def _size(self, start: int) -> int:
        return self._timeline.size_at(start) if self._timeline else self._model.N

    def counts(self, start: int) -> Ints:
        """Return the starting counts at a reduced start."""
        try:
            counts = self._origin.counts(self._size(start))
        except ValueError as error:
            if not self._timeline or not self._given.size:
                raise
            named = self._given[self._which == self.reduced.index(start)].flat[0]
            raise ValueError(f"{error}, the population size at start={named}") from None
        if self._timeline:
            self._budget.require("the answer", FEWER, 200.0 * len(self.reduced) * counts.size)
        return counts

    def gathered(self, answers: Iterable[Floats]) -> Answer:
        """Return the answers from the reduced starts as one. A single one is not copied."""
        first = next(answers := iter(answers))
        if not self._which.ndim:
            return first if first.ndim else float(first)
        self._budget.require(
            "the answer", FEWER, 8.0 * first.size * (self._which.size + len(self.reduced))
        )
        return np.asarray(np.array([first, *answers])[self._which])

    def curve(self, name: str, when: When, outcome: Outcome) -> Answer:
        """Return the "cdf" of an outcome, or the "heterozygosity" or "mean_frequency" given it."""

        def answer(start: int) -> Floats:
            times, counts = self._model._steps_after(when, start), self.counts(start)
            values: Floats = getattr(self._evolution(start), name)(
                times.ravel(), counts.ravel(), outcome
            )
            return values.reshape(times.shape + counts.shape)

        return self.gathered(map(answer, self.reduced))

    def quantiles(self, levels: Floats, outcome: Outcome, unit: Unit) -> Answer:
        """Return the first time at which the cdf, given the outcome, reaches each level."""
        model, in_steps = self._model, checks.choice("unit", unit, checks.UNITS) == "steps"
        per_unit = 1.0 if isinstance(model, Schedule) else model._steps_per(unit)

        def answer(start: int) -> Floats:
            counts = self.counts(start)
            steps = self._evolution(start).quantiles(levels.ravel(), counts.ravel(), outcome)
            if isinstance(model, Schedule) and not in_steps:
                known = np.isfinite(steps)
                steps[known] = [model._generations(start, int(each)) for each in steps[known]]
            return np.asarray(steps.reshape(levels.shape + counts.shape) / per_unit)

        return self.gathered(map(answer, self.reduced))

    def distribution(self, when: When, initial: object, states: object, given: Outcome) -> Answer:
        """Return the chance of the `states`, or of each count up to the largest size reached."""
        times = {start: self._model._steps_after(when, start) for start in self.reduced}
        top = max(self._evolution(start).largest_size(own.ravel()) for start, own in times.items())
        wanted = chosen_states(
            states, max(m.N for m in self._timeline.models) if self._timeline else top
        )

        def answer(start: int) -> Floats:
            mixed = initial_distribution(self._origin, initial, self._size(start))
            counts = np.zeros((), dtype=np.int64) if mixed else self.counts(start)
            masses = self._evolution(start).distribution(
                times[start].ravel(),
                mixed or counts.ravel(),
                None if wanted is None else wanted.ravel(),
                given,
            )
            if wanted is None and (missing := top + 1 - masses.shape[2]):
                masses = np.concatenate(
                    [masses, 0 * masses[..., :1].repeat(missing, axis=2)], axis=2
                )
            each = (top + 1,) if wanted is None else wanted.shape
            return masses.reshape(times[start].shape + counts.shape + each)

        return self.gathered(map(answer, self.reduced))
