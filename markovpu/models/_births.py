"""The chance that a newborn is a mutant: selection first, then mutation.

With x = i/N, and a and b the mean fitnesses of a mutant and of a wild-type copy, the parent is a
mutant with chance p = x a / (x a + (1 - x) b). Where no individual can breed, p = x.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from markovpu._core.checks import as_typed
from markovpu._core.types import Floats, Ints, Number
from markovpu.models._payoffs import PayoffFitness

Fitness = Callable[[Ints], Any]
Genotypes = tuple[Number, Number, Number]


@lru_cache(typed=True)
def _one_plus(*factors: Number) -> float:
    """Return 1 plus a product, rounded once: near -1 a rounded product would cancel."""
    if math.prod(map(as_typed, factors)) == -1:  # h=10 and s=-0.1 mean a lethal
        return 0.0
    return float(1 + math.prod(Fraction(factor) for factor in factors))


@lru_cache(typed=True)
def _genotype_terms(*w: Number) -> tuple[float, ...]:
    """Return the three fitnesses and the two differences between them, over the largest.

    They are read as typed, since the rounding of 1.000000001 is 1e-7 of its advantage.
    """
    w0, w1, w2 = map(as_typed, w)
    return tuple(float(term / max(w0, w1, w2)) for term in (w0, w1, w2, w1 - w0, w2 - w1))


@dataclass(frozen=True)
class Births:
    """The rule that gives each newborn its type."""

    N: int
    s: Number = 0.0
    h: Number | None = None
    u: Number = 0.0
    v: Number = 0.0
    fitness: Fitness | None = None
    w: Genotypes | None = None

    @property
    def is_haploid_selection(self) -> bool:
        """Whether the odds of a mutant birth are (1 + s) i/(N - i), with no other force."""
        return self.h is None and self.fitness is None and self.w is None and not (self.u or self.v)

    def chances(self, i: Ints) -> tuple[Floats, Floats, Floats]:
        """Return p, q = 1 - p and p - i/N, each found without cancellation."""
        x, y = i / self.N, (self.N - i) / self.N
        mutant, wild, advantage = self._fitnesses(i, x, y)
        mean = x * mutant + y * wild
        if np.count_nonzero(mean) < np.size(mean):
            barren = mean == 0
            mutant, wild, mean = (np.where(barren, 1.0, value) for value in (mutant, wild, mean))
            advantage = np.where(barren, 0.0, advantage)
        p, q, excess = x * mutant / mean, y * wild / mean, x * y * advantage / mean
        if self.u or self.v:
            u, v = float(self.u), float(self.v)
            excess = excess + (q * v - p * u)
            p, q = p * _one_plus(-self.u) + q * v, q * _one_plus(-self.v) + p * u
        return p, q, excess

    def _fitnesses(self, i: Ints, x: Floats, y: Floats) -> tuple[Any, Any, Any]:
        """Return the mean fitness of a mutant copy, of a wild-type copy, and their difference."""
        if isinstance(self.fitness, PayoffFitness):
            return self.fitness.fitnesses(i)
        if self.fitness is not None:
            relative = self.relative_fitness(i)
            return relative, 1.0, relative - 1
        if self.w is not None:
            w0, w1, w2, first, second = _genotype_terms(*self.w)
            return x * w2 + y * w1, x * w1 + y * w0, x * second + y * first
        if self.h is None:
            return _one_plus(self.s), 1.0, float(self.s)
        mixed = max(_one_plus(self.h, self.s), 0.0)
        advantage = float(self.s) * (x * _one_plus(-self.h) + y * float(self.h))
        return x * _one_plus(self.s) + y * mixed, x * mixed + y, advantage

    def ratio_and_advantage(self, i: Ints) -> tuple[Floats, Floats]:
        """Return the user's fitness at each count, and that less 1."""
        if isinstance(self.fitness, PayoffFitness):
            return self.fitness.ratio_and_advantage(i)
        relative = self.relative_fitness(i)
        return relative, relative - 1

    def relative_fitness(self, i: Ints) -> Floats:
        """Return the user's fitness at each count. It is not asked at 0 or N, where it is moot."""
        inside = (i > 0) & (i < self.N)
        values = np.ones(np.shape(i))
        if inside.any():
            values[inside] = self._ask_fitness(np.asarray(i)[inside]).astype(np.float64)
        return values

    def _ask_fitness(self, counts: Ints) -> Any:
        assert self.fitness is not None
        try:
            given = np.asarray(self.fitness(counts.copy()))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"fitness failed on an array of counts ({error}); it must take an array, so wrap "
                "a function of one count in numpy.vectorize"
            ) from error
        if given.dtype.kind not in "iufO" or given.shape not in ((), counts.shape):
            raise ValueError(
                f"fitness returned {given.dtype} of shape {given.shape} for {len(counts)} counts; "
                "return one real number for each count"
            )
        given = np.broadcast_to(given, counts.shape)
        floats = given.astype(np.float64)
        bad = ~(np.isfinite(floats) & (floats >= 0))
        if bad.any():
            raise ValueError(
                f"fitness({counts[bad][0]}) is {given[bad][0]}; a relative fitness must be "
                "finite and not negative, with 1 for no selection and 0 for a lethal"
            )
        return given

    def exact_chance(self, i: int) -> Fraction:
        """Return p exactly, with each float read as the decimal that was typed."""
        x = Fraction(i, self.N)
        mutant, wild = self._exact_fitnesses(i, x) if 0 < i < self.N else (0, 0)
        mean = x * mutant + (1 - x) * wild
        p = x * mutant / mean if mean else x
        return p * (1 - as_typed(self.u)) + (1 - p) * as_typed(self.v)

    def _exact_fitnesses(self, i: int, x: Fraction) -> tuple[Fraction, Fraction]:
        one, s = Fraction(1), as_typed(self.s)
        if isinstance(self.fitness, PayoffFitness):
            return self.fitness.exact_fitnesses(i)
        if self.fitness is not None:
            return as_typed(self._ask_fitness(np.array([i]))[0]), one
        if self.w is not None:
            w0, w1, w2 = map(as_typed, self.w)
        elif self.h is not None:
            w0, w1, w2 = one, 1 + as_typed(self.h) * s, 1 + s
        else:
            return 1 + s, one
        return x * w2 + (1 - x) * w1, x * w1 + (1 - x) * w0
