"""Random deaths and births, for many independent populations at once.

Nothing here uses the rows that Chain builds, so each is a check on the other.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.models._distributions.replacement import BinomialReplacement, ReplacementDistribution
from markovpu.models._draws.large import NUMPY_LIMIT, binomial, hypergeometric
from markovpu.models._draws.tables import DrawTable
from markovpu.models._draws.tilted import (
    TiltedDeaths,
    TiltedReplacement,
    TiltedStep,
    UntiltedMixture,
)

if TYPE_CHECKING:
    from markovpu.models._births import Births

#: Up to this N, the chance of a mutant birth is worked out once for every count.
_LISTED_CHANCES = 2**16
#: The largest table of deaths or births; building one takes about 50 bytes per entry.
_MOST_TABLE_ENTRIES = 2**21
#: A call to NumPy's samplers costs as much as this many draws, however few it makes.
_CALL_COST = 200
#: A table costs about one draw per entry, and this many for the guide to each row.
_ROW_COST = 256
#: Values of M drawn in one go, since a listed distribution takes long to set up for a draw.
_STOCK = 2**16


class Stepper(ABC):
    """Advances a batch of populations, all of which hold both types, by one step."""

    #: The most runs in one batch. It bounds memory; each batch waits for its slowest run.
    batch = 2**20
    #: The most by which a step changes the count, if that count is one fixed Markov chain.
    largest_jump: int | None = None
    #: In a population that changes, the present size and the generations since the start. Each is
    #: one number, or an array with one for each run.
    size: Any = None
    generations: Any = None

    def start(self, rng: np.random.Generator, i: int, runs: int, time: int = 0) -> Ints:
        """Begin a batch of runs with i mutants each at this time, and return their counts."""
        return np.full(runs, i, dtype=np.int64)

    @abstractmethod
    def advance(self, rng: np.random.Generator, counts: Ints) -> Ints:
        """Return the counts one step later."""

    def keep(self, counts: Ints, going: Bools) -> Ints:
        """Drop the runs that have ended, and return the counts of the others, in order."""
        return counts[going]

    def tilted(self, counts: Ints, tilt: Floats) -> TiltedStep:
        """Return the next step from each count, under an exponential tilt."""
        raise TypeError(f"{type(self).__name__} has no tilted steps")


def birth_chance(births: Births) -> Callable[[Ints], Floats]:
    """Return the function from counts to the chance that a newborn is a mutant."""

    def chance(counts: Ints) -> Floats:
        return np.minimum(births.chances(counts)[0], 1.0)  # mutation can round it above 1

    if births.N > _LISTED_CHANCES:
        return chance
    return chance(np.arange(births.N + 1, dtype=np.int64)).take


def newborn_draws(births: Births) -> Callable[[np.random.Generator, Any, Ints], Ints]:
    """Return the function that draws the mutants among so many newborns, at these counts."""
    if births.N > NUMPY_LIMIT:
        return lambda rng, born, counts: binomial(rng, born, *births.chances(counts)[:2])
    chance = birth_chance(births)
    return lambda rng, born, counts: rng.binomial(born, chance(counts))


class SingleStepper(Stepper):
    """One individual gives way to one newborn. Runs take N**2 steps, so each must be cheap."""

    largest_jump = 1

    def __init__(self, births: Births) -> None:
        self._N, self._births, self._chance = births.N, births, birth_chance(births)

    def advance(self, rng: np.random.Generator, counts: Ints) -> Ints:
        points = rng.random((2, len(counts)))
        after: Ints = counts - (points[0] * self._N < counts) + (points[1] < self._chance(counts))
        return after

    def tilted(self, counts: Ints, tilt: Floats) -> TiltedStep:
        return TiltedReplacement(1, self._births, counts, tilt)


class FixedStepper(Stepper):
    """M individuals, chosen without replacement, give way to M newborns."""

    def __init__(self, M: int, births: Births) -> None:
        self._N, self._M, self.largest_jump = births.N, M, M
        self._births, self._newborns = births, newborn_draws(births)
        self._tables: tuple[DrawTable, DrawTable] | None = None
        # Tables are built once the draws made without them have cost as much as they will.
        entries = (self._N + 1) * (M + 1)
        cost = entries + _ROW_COST * self._N
        self._draws_before_tables = cost if entries <= _MOST_TABLE_ENTRIES else math.inf

    def advance(self, rng: np.random.Generator, counts: Ints) -> Ints:
        if self._tables is None:
            self._draws_before_tables -= len(counts) + _CALL_COST
            if self._draws_before_tables > 0:
                N, M = self._N, self._M
                dead = counts if M == N else hypergeometric(rng, N, counts, M)
                return counts - dead + self._newborns(rng, M, counts)
            self._tables = self._tabulate()
        deaths, births = self._tables
        dead = counts if self._M == self._N else deaths.draw(rng, counts)
        after: Ints = counts - dead + births.draw(rng, counts)
        return after

    def tilted(self, counts: Ints, tilt: Floats) -> TiltedStep:
        return TiltedReplacement(self._M, self._births, counts, tilt)

    def _tabulate(self) -> tuple[DrawTable, DrawTable]:
        """Return the distributions of the mutants among the dead, and among the newborns."""
        from scipy.special import gammaln, xlog1py, xlogy

        N, M = self._N, self._M
        counts, k = np.arange(N + 1, dtype=np.int64), np.arange(M + 1)
        i, p = counts[:, None], birth_chance(self._births)(counts)[:, None]
        # Negative arguments index the padding at the far end, and mark what cannot happen.
        log_factorial = np.concatenate([gammaln(counts + 1), np.full(N, np.inf)])
        orders = -log_factorial[k] - log_factorial[M - k]
        deaths = orders - log_factorial[i - k] - log_factorial[N - i - M + k]
        births = orders + xlogy(k, p) + xlog1py(M - k, -p)
        return DrawTable.from_log_weights(deaths), DrawTable.from_log_weights(births)


class FluctuatingStepper(Stepper):
    """Each run draws its own M, and replaces that many individuals."""

    def __init__(self, replaced: ReplacementDistribution, births: Births) -> None:
        self._replaced, self.largest_jump = replaced, replaced.largest()
        self._births, self._newborns = births, newborn_draws(births)
        self._stock: Ints = np.empty(0, dtype=np.int64)

    def advance(self, rng: np.random.Generator, counts: Ints) -> Ints:
        runs = len(counts)
        if len(self._stock) < runs:
            self._stock = self._replaced.draw(rng, max(runs, _STOCK))
        M, self._stock = self._stock[:runs], self._stock[runs:]
        dead = hypergeometric(rng, self._births.N, counts, M)
        return counts - dead + self._newborns(rng, M, counts)

    def tilted(self, counts: Ints, tilt: Floats) -> TiltedStep:
        if isinstance(self._replaced, BinomialReplacement):
            chance = float(self._replaced.chance)
            return TiltedDeaths(chance, chance, self._births, counts, tilt)
        return UntiltedMixture(self._replaced.largest(), self._births, counts, self.advance)


class IndependentDeathsStepper(Stepper):
    """Each individual dies on its own, with a chance that depends on its type."""

    def __init__(self, p_m: float, p_w: float, births: Births) -> None:
        self._N, self._p_m, self._p_w, self.largest_jump = births.N, p_m, p_w, births.N
        self._births, self._newborns = births, newborn_draws(births)

    def advance(self, rng: np.random.Generator, counts: Ints) -> Ints:
        mutants = binomial(rng, counts, self._p_m, 1 - self._p_m)
        wild = binomial(rng, self._N - counts, self._p_w, 1 - self._p_w)
        return counts - mutants + self._newborns(rng, mutants + wild, counts)

    def tilted(self, counts: Ints, tilt: Floats) -> TiltedStep:
        return TiltedDeaths(self._p_m, self._p_w, self._births, counts, tilt)


class MatrixStepper(Stepper):
    """The next count is drawn from a user's matrix, a SciPy CSR array whose rows sum to 1."""

    def __init__(self, matrix: Any) -> None:
        self._table = DrawTable(matrix.indptr, matrix.indices, matrix.data)
        self.largest_jump = matrix.shape[0] - 1

    def advance(self, rng: np.random.Generator, counts: Ints) -> Ints:
        return np.asarray(self._table.draw(rng, counts), dtype=np.int64)
