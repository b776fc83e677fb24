"""Distributions of the lifetime T, in steps, and their renewal sequences."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from markovpu._core import checks
from markovpu._core.errors import LimitError
from markovpu._core.types import Floats, Ints, Number, Steps
from markovpu._inputs.distributions import describe, named_distribution, read_distribution

_LONGEST_LIFETIME = 10**15
#: Lifetimes rarer than this move no moment, and no simulation meets them. Past twice the mean
#: they move no renewal either: two lives in a row get there far more often.
_NEGLIGIBLE = 1e-30
#: Listed lifetimes that differ from geometric ones by less, in total, count as geometric.
_GEOMETRIC_TOLERANCE = 1e-12
#: The renewal sequence has reached its limit once a lifespan of terms agree this closely.
_SETTLED = 1e-12
#: Limits on the terms of the renewal sequence (memory), and on the products that give them (time).
_MOST_TERMS = 2**24
_MOST_PRODUCTS = 2 * 10**10


class LifetimeDistribution(ABC):
    """The distribution of the number of steps that an individual lives."""

    @abstractmethod
    def exact_mean(self) -> Fraction:
        """Return the mean of T exactly."""

    @abstractmethod
    def moments(self) -> tuple[float, float]:
        """Return the mean of T, and the mean of T squared over the mean of T."""

    @abstractmethod
    def renewals(self, t: Steps) -> Floats:
        """Return the chance that a line of successors begun at step 0 has a birth at step t."""


@dataclass(frozen=True, repr=False)
class GeometricLifetimes(LifetimeDistribution):
    """An individual dies with the same chance at every step, whatever its age."""

    chance: Number

    def exact_mean(self) -> Fraction:
        return 1 / checks.as_typed(self.chance)

    def moments(self) -> tuple[float, float]:
        return float(1 / self.chance), float((2 - self.chance) / self.chance)

    def renewals(self, t: Steps) -> Floats:
        return np.where(t == 0, 1.0, float(self.chance))

    def __repr__(self) -> str:
        return f"geom({self.chance})"


@dataclass(frozen=True, repr=False)
class ListedLifetimes(LifetimeDistribution):
    """T takes listed values, held in increasing order."""

    values: tuple[int, ...]
    masses: tuple[Number, ...]

    def arrays(self) -> tuple[Ints, Floats]:
        """Return the values and their probabilities."""
        return np.array(self.values, dtype=np.int64), np.array(self.masses, dtype=np.float64)

    def common_arrays(self) -> tuple[Ints, Floats]:
        """Return the values that a simulation can meet, and their probabilities."""
        values, masses = self.arrays()
        return values[masses >= _NEGLIGIBLE], masses[masses >= _NEGLIGIBLE]

    def exact_mean(self) -> Fraction:
        masses = [checks.as_typed(mass) for mass in self.masses]
        total = sum((T * mass for T, mass in zip(self.values, masses, strict=True)), Fraction(0))
        return total / sum(masses)

    def moments(self) -> tuple[float, float]:
        values, masses = self.arrays()
        mean = math.fsum(masses * values)
        return mean, math.fsum(masses * values * values) / mean

    def renewals(self, t: Steps) -> Floats:
        values, masses = self.arrays()
        period = math.gcd(*self.values)
        cycles, phase = np.divmod(t, np.uint64(period))
        last = int(np.max(cycles, where=phase == 0, initial=0))
        terms = _renewal_terms(values // period, masses, last, period)
        known = terms[np.minimum(cycles, np.uint64(len(terms) - 1)).astype(np.int64)]
        limit = period / self.moments()[0]
        return np.where(phase == 0, np.where(cycles < len(terms), known, limit), 0.0)

    def __repr__(self) -> str:
        return describe(self.values, self.masses)


def _renewal_terms(values: Ints, masses: Floats, last: int, period: int) -> Floats:
    """Return the renewal sequence of aperiodic lifetimes up to `last`, or until it settles.

    Its length doubles each round: the first birth past the known terms starts the sequence afresh.
    Nothing is subtracted, so small terms keep their digits.
    """
    span = int(values[-1])
    terms = np.ones(1)
    while len(terms) <= last:
        known = len(terms)
        # Each term is a mean of the `span` before it, so later ones stay within their range.
        if known >= span and np.ptp(terms[-span:]) <= _SETTLED * terms[-1]:
            break
        if known >= _MOST_TERMS or known * min(known, span) > _MOST_PRODUCTS:
            raise LimitError(
                f"t={last * period} is too far: this renewal sequence settles too slowly; "
                f"give t below {known * period}, or use its long-run mean, 1/generation_time"
            )
        within = values < 2 * known
        lifetimes = np.zeros(min(span + 1, 2 * known))
        lifetimes[values[within]] = masses[within]
        recent = terms[-span:]
        first_births = np.convolve(recent, lifetimes)[len(recent) :][:known]
        terms = np.concatenate([terms, np.convolve(terms, first_births)[:known]])
    return terms


def lifetime_distribution(law: object) -> LifetimeDistribution:
    """Return the checked distribution of the lifetime, recognising a geometric one."""
    if isinstance(law, LifetimeDistribution):
        return law
    name, given = named_distribution(law) or ("", {})
    if name == "geom" and np.ndim(given["loc"]) == 0 and given["loc"] == 0:
        chance = checks.real("the geometric law's p", given["p"])
        if not 1 / _LONGEST_LIFETIME <= chance <= 1:
            raise ValueError(
                f"law=geom({chance}) is out of range; give p from {1 / _LONGEST_LIFETIME} to 1"
            )
        return GeometricLifetimes(chance)
    masses = read_distribution(law, "lifetime T", 1, _LONGEST_LIFETIME, _NEGLIGIBLE)
    listed = ListedLifetimes(tuple(masses), tuple(masses.values()))
    return GeometricLifetimes(min(masses[1], 1.0)) if _is_geometric(listed) else listed


def _is_geometric(law: ListedLifetimes) -> bool:
    values, masses = law.arrays()
    if values[-1] != len(values):
        return False
    survival = max(1 - masses[0], 0.0) ** np.arange(len(values) + 1)
    distance = np.abs(masses - masses[0] * survival[:-1]).sum() + survival[-1]
    return bool(distance <= _GEOMETRIC_TOLERANCE)
