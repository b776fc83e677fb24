"""One description of the three kinds of changing population, for the methods of Chain."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovpu.models._base import Model
from markovpu.models._changing import ChangingModel
from markovpu.models._schedules import Cycle, History, Run, Schedule
from markovpu.models._switching import Switching


class Transition(NamedTuple):
    """The runs that lead from one environment to the next, with their chance."""

    source: int
    target: int
    chance: float
    runs: tuple[Run, ...]


class Timetable:
    """Scheduled steps up to the time `horizon`, and then transitions that repeat for ever.

    A history repeats one step of its last model, and a cycle its period; each has one environment.
    `Switching` has no scheduled steps, and its starts are environments. Many starts have the same
    future; the earliest of them, which stands for all, is called the reduced start.
    """

    def __init__(self, model: ChangingModel) -> None:
        self.model, self.size_at = model, model._size_at
        #: The steps in a transition.
        self.period = model.duration if isinstance(model, Cycle) else 1
        #: The model that goes on for ever in a history.
        self.last_model = model._final_model if isinstance(model, History) else None
        self.horizon = 0
        if isinstance(model, Schedule):
            self.horizon = model._settled if isinstance(model, History) else model.duration

    @cached_property
    def transitions(self) -> list[Transition]:
        """The part that repeats."""
        if not isinstance(self.model, Switching):
            return [Transition(0, 0, 1.0, self.runs(self.horizon, self.horizon + self.period))]
        models, switch = self.model.models, self.model._switch_matrix
        return [
            Transition(a, b, float(switch[a, b]), (Run(models[a].N, models[b], 1),))
            for a, b in np.argwhere(switch > 0).tolist()
        ]

    @property
    def recurring_sizes(self) -> list[int]:
        """The size in each environment."""
        if isinstance(self.model, Switching):
            return [model.N for model in self.model.models]
        return [self.size_at(self.horizon)]

    def runs(self, start: int, stop: int) -> tuple[Run, ...]:
        """Return the scheduled steps between two times."""
        return tuple(self.model._runs(start, stop)) if isinstance(self.model, Schedule) else ()

    def reduced(self, start: int) -> int:
        """Return the start up to the horizon that has the same future as this one."""
        if isinstance(self.model, Cycle):
            return start % self.period
        return min(start, self.horizon) if isinstance(self.model, History) else start

    def environment(self, start: int) -> int | None:
        """Return the environment at a reduced start, or None if scheduled steps come first."""
        if isinstance(self.model, Switching):
            return start
        return 0 if start == self.reduced(self.horizon) else None

    def constant_from(self, start: int) -> Model | None:
        """Return the model of every step from a reduced start on, if that is all one."""
        model = self.model
        if isinstance(model, History):
            return self.last_model if start == self.horizon else None
        if isinstance(model, Switching) and model._switch_matrix[start, start] == 1:
            return (
                model.models[start] if np.count_nonzero(model._switch_matrix[start]) == 1 else None
            )
        return model._distinct_models[0] if len(model._distinct_models) == 1 else None
