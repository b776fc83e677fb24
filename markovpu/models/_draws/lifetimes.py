"""Random deaths and births in populations whose members have ages."""

from __future__ import annotations

import numpy as np

from markovpu._core.errors import LimitError
from markovpu._core.types import Bools, Floats, Ints
from markovpu.models._births import Births
from markovpu.models._draws.steppers import Stepper, birth_chance, newborn_draws

#: Numbers held for a whole batch of runs (32 MB), and at most for a single run.
_BATCH_CELLS = 2**22
_MOST_CELLS = 10**7


def ageing_stepper(lifetimes: Ints, masses: Floats, births: Births) -> Stepper:
    """Return a stepper that tracks individuals or cohorts, whichever are fewer."""
    longest = int(lifetimes[-1])
    if min(births.N, longest) > _MOST_CELLS:
        raise LimitError(
            f"N={births.N} with lifetimes of up to {longest} steps is too much to track; "
            f"keep one of them within {_MOST_CELLS}, or use model.renewal_limit()"
        )
    kind = CohortStepper if longest <= births.N else IndividualStepper
    return kind(lifetimes, masses, births)


class CohortStepper(Stepper):
    """Counts how many of each type will die at each coming step, so N costs nothing."""

    def __init__(self, lifetimes: Ints, masses: Floats, births: Births) -> None:
        self._N, self._newborns = births.N, newborn_draws(births)
        self._lifetimes, self._masses, self._span = lifetimes, masses, int(lifetimes[-1])
        self.batch = max(1, _BATCH_CELLS // (2 * self._span))

    def start(self, rng: np.random.Generator, i: int, runs: int, time: int = 0) -> Ints:
        # In the stationary state k steps remain with chance P(T >= k)/<T>.
        at_least = np.cumsum(self._masses[::-1])[::-1]
        remaining = np.repeat(at_least, np.diff(self._lifetimes, prepend=0))
        remaining /= remaining.sum()
        # A ring: entry [run, type, k] dies when the clock next shows k. Mutants come first.
        self._due = rng.multinomial([i, self._N - i], remaining, size=(runs, 2))
        self._runs, self._clock = np.arange(runs), 0
        return super().start(rng, i, runs)

    def advance(self, rng: np.random.Generator, counts: Ints) -> Ints:
        dead = self._due[self._runs, :, self._clock]
        self._due[self._runs, :, self._clock] = 0
        places = dead[:, 0] + dead[:, 1]
        mutants = self._newborns(rng, places, counts)
        newborns = rng.multinomial(np.stack([mutants, places - mutants], axis=1), self._masses)
        dates = (self._clock + self._lifetimes) % self._span
        self._due[np.ix_(self._runs, np.arange(2), dates)] += newborns
        self._clock = (self._clock + 1) % self._span
        after: Ints = counts - dead[:, 0] + mutants
        return after

    def keep(self, counts: Ints, going: Bools) -> Ints:
        self._runs = self._runs[going]
        return counts[going]


class IndividualStepper(Stepper):
    """Holds each individual's type and date of death, so long lifetimes cost no memory."""

    def __init__(self, lifetimes: Ints, masses: Floats, births: Births) -> None:
        self._N, self._chance = births.N, birth_chance(births)
        self._lifetimes, self._masses = lifetimes, masses
        self._boundaries = np.cumsum(masses)[:-1]
        self.batch = max(1, _BATCH_CELLS // self._N)

    def start(self, rng: np.random.Generator, i: int, runs: int, time: int = 0) -> Ints:
        # In the stationary state a life is met in proportion to its length, at a uniform point.
        weights = self._lifetimes * self._masses
        lives = rng.choice(self._lifetimes, (runs, self._N), p=weights / weights.sum())
        self._dates = rng.integers(1, lives, endpoint=True)
        self._is_mutant = np.tile(np.arange(self._N) < i, (runs, 1))
        self._clock = 0
        return super().start(rng, i, runs)

    def advance(self, rng: np.random.Generator, counts: Ints) -> Ints:
        self._clock += 1
        places = np.flatnonzero(self._dates == self._clock)
        born_mutant = rng.random(len(places)) < self._chance(counts)[places // self._N]
        lives = self._lifetimes[self._boundaries.searchsorted(rng.random(len(places)), "right")]
        self._is_mutant.put(places, born_mutant)
        self._dates.put(places, self._clock + lives)
        return np.asarray(self._is_mutant.sum(axis=1), dtype=np.int64)

    def keep(self, counts: Ints, going: Bools) -> Ints:
        self._dates, self._is_mutant = self._dates[going], self._is_mutant[going]
        return counts[going]
