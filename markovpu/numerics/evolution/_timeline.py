"""The steps of a population over time, in one description for every kind of model.

Scheduled steps come first, up to the time `horizon`, and then something repeats for ever:

    a constant model   no scheduled steps, and its own step repeats
    a history          its epochs, and then the step of its last model
    a cycle            one period, and then that period again
    switching          no scheduled steps, and a step that follows a random switch of environment

Many starts have the same future. The earliest of them stands for all, and is called the reduced
start. Under switching a start is an environment.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from markovpu._core.types import Floats, Ints

if TYPE_CHECKING:
    from markovpu.numerics.rows._kernel import Kernel


class BirthRule(Protocol):
    """Gives each newborn its type."""

    def chances(self, i: Ints) -> tuple[Floats, Floats, Floats]:
        """Return p, 1 - p and p - i/N, where p is the chance that a newborn is a mutant."""


class StepRule(Hashable, Protocol):
    """What the numerics need of the model of an epoch."""

    @property
    def N(self) -> int:
        """The size after a step."""

    @property
    def generation_time(self) -> float:
        """The steps in a generation."""

    @property
    def _forces(self) -> Hashable:
        """What is equal for models that differ only in N and M; None if it has only one size."""

    def _kernel(self) -> Kernel:
        """Return the step at its own size."""

    def _resizing(self, size: int) -> tuple[int, int, BirthRule]:
        """Return the survivors, the newborns and their rule in a step from this size."""


class Epoch(NamedTuple):
    """Equal steps in a row, from a population of `size`. A change of size is a single step."""

    size: int
    model: StepRule
    steps: int


class Transition(NamedTuple):
    """The epochs that lead from one environment to the next, with their chance."""

    source: int
    target: int
    chance: float
    epochs: tuple[Epoch, ...]


@dataclass(frozen=True, eq=False)
class OneKernel:
    """The rule of a constant population. Unlike a model, it is cheap to hash and keeps its rows."""

    kernel: Kernel
    generation_time: float = 1.0
    _forces = None

    @property
    def N(self) -> int:
        """The size."""
        return self.kernel.N

    def _kernel(self) -> Kernel:
        return self.kernel

    def _resizing(self, size: int) -> tuple[int, int, BirthRule]:
        raise TypeError("a constant population keeps its size")


@dataclass(frozen=True, eq=False)
class Timeline:
    """The `models` that occur, the size at each time, and the `epochs` between two times."""

    models: Sequence[StepRule]
    size_at: Callable[[int], int]
    epochs: Callable[[int, int], Iterable[Epoch]] = lambda start, stop: ()
    horizon: int = 0
    #: The steps in what repeats.
    period: int = 1
    #: The model that goes on for ever, if one does.
    last: StepRule | None = None
    #: The chances of the switches between the `models`, which are then the environments.
    switch: Floats | None = None

    @classmethod
    def constant(cls, rule: StepRule) -> Timeline:
        """Return the timeline of one step that is repeated for ever."""

        def epochs(start: int, stop: int) -> list[Epoch]:
            return [Epoch(rule.N, rule, stop - start)] if stop > start else []

        return cls([rule], lambda t: rule.N, epochs, last=rule)

    @property
    def is_cycle(self) -> bool:
        """Whether the scheduled steps are themselves what repeats."""
        return self.last is None and self.switch is None

    @cached_property
    def transitions(self) -> list[Transition]:
        """The part that repeats. All but switching have one environment."""
        if self.switch is None:
            epochs = self.epochs(self.horizon, self.horizon + self.period)
            return [Transition(0, 0, 1.0, tuple(epochs))]
        return [
            Transition(a, b, float(self.switch[a, b]), (Epoch(self.size_at(a), self.models[b], 1),))
            for a, b in np.argwhere(self.switch > 0).tolist()
        ]

    @cached_property
    def recurring(self) -> list[Epoch]:
        """The epochs of all the distinct transitions."""
        return [e for epochs in dict.fromkeys(t.epochs for t in self.transitions) for e in epochs]

    def sizes_at(self, t: int) -> tuple[int, ...]:
        """Return the size at a time in each environment."""
        return (self.size_at(t),) if self.switch is None else tuple(m.N for m in self.models)

    def reduced(self, start: int) -> int:
        """Return the start up to the horizon that has the same future as this one."""
        if self.switch is not None:
            return start
        return start % self.period if self.is_cycle else min(start, self.horizon)

    def after(self, start: int, steps: int) -> int:
        """Return the reduced start so many steps after one. Under switching 0 stands for all."""
        return self.reduced(start + steps) if self.switch is None else 0

    def environment(self, start: int) -> int | None:
        """Return the environment at a reduced start, or None if scheduled steps come first."""
        if self.switch is not None:
            return start
        return 0 if start == self.reduced(self.horizon) else None

    def constant_from(self, start: int) -> StepRule | None:
        """Return the model of every step from a reduced start on, if that is all one."""
        if self.last is not None:
            return self.last if start == self.horizon else None
        if self.switch is not None and np.flatnonzero(self.switch[start]).tolist() == [start]:
            return self.models[start]
        return self.models[0] if all(model == self.models[0] for model in self.models) else None
