"""Random deaths and births in populations that change."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from markovpu._core import checks
from markovpu._core.types import Bools, Ints
from markovpu.models._base import Model
from markovpu.models._draws.large import binomial, hypergeometric
from markovpu.models._draws.steppers import Stepper
from markovpu.models._draws.tables import DrawTable
from markovpu.models._schedules import Schedule
from markovpu.models._switching import Switching

#: A stepper may hold tables of 50 MB, and steady growth has a new model at every step.
_STEPPERS_KEPT = 16


class _ResizingStepper(Stepper):
    """Some individuals survive, and newborns make up the new size."""

    def __init__(self, size: int, model: Model) -> None:
        self._survivors, self._newborns, self._births = model._resizing(size)

    def advance(self, rng: np.random.Generator, counts: Ints) -> Ints:
        born = binomial(rng, self._newborns, *self._births.chances(counts)[:2])
        if not self._survivors:
            return born
        return born + hypergeometric(rng, self._births.N, counts, self._survivors)


def _stepper_from(size: int, model: Model) -> Stepper:
    return model._stepper() if size == model.N else _ResizingStepper(size, model)


class ScheduleStepper(Stepper):
    """All the runs of a batch go through the epochs of a `History` or a `Cycle` together."""

    def __init__(self, model: Schedule) -> None:
        self._model, self._stepper_from = model, lru_cache(_STEPPERS_KEPT)(_stepper_from)

    def start(self, rng: np.random.Generator, i: int, runs: int, time: int = 0) -> Ints:
        self._epochs, self._left = self._model._epochs_between(time, time + checks.LONGEST_TIME), 0
        self.size, self.generations = self._model._size_at(time), 0.0
        return super().start(rng, i, runs)

    def advance(self, rng: np.random.Generator, counts: Ints) -> Ints:
        if not self._left:
            size, self._current, self._left = next(self._epochs)
            self._stepper, self.size = self._stepper_from(size, self._current), self._current.N
        self._left -= 1
        self.generations += 1 / self._current.generation_time
        return self._stepper.advance(rng, counts)


class SwitchingStepper(Stepper):
    """Each run draws its own next environment, and takes a step of that environment's model."""

    def __init__(self, model: Switching) -> None:
        self._models, self._stepper_from = model.models, lru_cache(None)(_stepper_from)
        with np.errstate(divide="ignore"):
            self._switch = DrawTable.from_log_weights(np.log(model._switch_matrix))
        self._sizes = np.array([part.N for part in model.models])
        self._lengths = np.array([1 / part.generation_time for part in model.models])

    def start(self, rng: np.random.Generator, i: int, runs: int, time: int = 0) -> Ints:
        self._environments = np.full(runs, time, dtype=np.int64)
        self.size, self.generations = self._sizes[self._environments], np.zeros(runs)
        return super().start(rng, i, runs)

    def advance(self, rng: np.random.Generator, counts: Ints) -> Ints:
        following = self._switch.draw(rng, self._environments).astype(np.int64)
        moves, after = self._environments * len(self._models) + following, np.empty_like(counts)
        for move in np.flatnonzero(np.bincount(moves)).tolist():
            before, now = (self._models[k] for k in divmod(move, len(self._models)))
            chosen = moves == move
            after[chosen] = self._stepper_from(before.N, now).advance(rng, counts[chosen])
        self._environments, self.size = following, self._sizes[following]
        self.generations = self.generations + self._lengths[following]
        return after

    def keep(self, counts: Ints, going: Bools) -> Ints:
        self._environments, self.generations = self._environments[going], self.generations[going]
        self.size = self.size[going]
        return counts[going]


def stepper_of(model: Model) -> Stepper:
    """Return what draws the steps of any model."""
    if isinstance(model, Schedule):
        return ScheduleStepper(model)
    return SwitchingStepper(model) if isinstance(model, Switching) else model._stepper()
