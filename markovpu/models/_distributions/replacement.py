"""Distributions of M, the number of individuals replaced in a step."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from markovpu._core import checks
from markovpu._core.errors import LimitError
from markovpu._core.types import Floats, Ints, Number
from markovpu._inputs.distributions import describe, named_distribution, read_distribution
from markovpu.numerics._sampling import from_ratios

#: Terms of a mixture of hypergeometrics: how many are held at once, and how many take 20 s.
_TERMS_AT_ONCE = 2**18
_MOST_TERMS = 10**9


@dataclass(frozen=True, repr=False)
class ReplacementDistribution(ABC):
    """The distribution of M in a population of N."""

    N: int

    @abstractmethod
    def exact_mean(self) -> Fraction:
        """Return the mean of rho = M/N exactly."""

    @abstractmethod
    def moments(self) -> tuple[float, float]:
        """Return the means of rho and of rho squared, as the paper's diffusion takes them."""

    @abstractmethod
    def exact_masses(self) -> dict[int, Fraction]:
        """Return the probability of each M exactly."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        """Return independent values of M."""

    @abstractmethod
    def largest(self) -> int:
        """Return the largest M that can occur."""

    @abstractmethod
    def newborns_in_sample(self, n: int) -> Floats:
        """Return the probability of 0, 1, ... n newborns among n different individuals."""


@dataclass(frozen=True, repr=False)
class ListedReplacement(ReplacementDistribution):
    """M takes listed values."""

    values: tuple[int, ...]
    masses: tuple[Number, ...]

    def exact_mean(self) -> Fraction:
        return sum((M * mass for M, mass in self.exact_masses().items()), Fraction(0)) / self.N

    def moments(self) -> tuple[float, float]:
        rho, masses = np.array(self.values) / self.N, np.array(self.masses, dtype=np.float64)
        return math.fsum(masses * rho), math.fsum(masses * rho**2)

    def exact_masses(self) -> dict[int, Fraction]:
        masses = [checks.as_typed(mass) for mass in self.masses]
        total = sum(masses)
        return {M: mass / total for M, mass in zip(self.values, masses, strict=True)}

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        return rng.choice(np.array(self.values), size, p=np.array(self.masses, dtype=np.float64))

    def largest(self) -> int:
        return max(self.values)

    def newborns_in_sample(self, n: int) -> Floats:
        if len(self.values) * n > _MOST_TERMS:
            raise LimitError(
                f"n={n} is too large a sample for {len(self.values)} values of M; "
                f"use n <= {_MOST_TERMS // len(self.values)}, or fewer values"
            )
        values, masses = np.array(self.values, np.float64), np.array(self.masses, np.float64)
        k, mixed, batch = np.arange(n), np.zeros(n + 1), max(1, _TERMS_AT_ONCE // n)
        for first in range(0, len(values), batch):
            M = values[first : first + batch, None]
            gain, loss = (M - k) * (n - k), (k + 1) * (self.N - M - n + k + 1)
            mixed += masses[first : first + batch] @ from_ratios(gain, loss)
        return mixed

    def __repr__(self) -> str:
        return describe(self.values, self.masses)


@dataclass(frozen=True, repr=False)
class BinomialReplacement(ReplacementDistribution):
    """Each individual is replaced on its own, with the same chance."""

    chance: Number

    def exact_mean(self) -> Fraction:
        return checks.as_typed(self.chance)

    def moments(self) -> tuple[float, float]:
        # As in the paper, without the term r(1 - r)/N: the variance of a step does not have it.
        r = float(self.chance)
        return r, r * r

    def exact_masses(self) -> dict[int, Fraction]:
        r, N = self.exact_mean(), self.N
        masses = {M: math.comb(N, M) * r**M * (1 - r) ** (N - M) for M in range(N + 1)}
        return {M: mass for M, mass in masses.items() if mass}

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        return rng.binomial(self.N, float(self.chance), size)

    def largest(self) -> int:
        return self.N

    def newborns_in_sample(self, n: int) -> Floats:
        k, r = np.arange(n, dtype=np.float64), self.exact_mean()
        return from_ratios((n - k) * float(r), (k + 1) * float(1 - r))

    def __repr__(self) -> str:
        return f"binom({self.N}, {self.chance})"


@dataclass(frozen=True, repr=False)
class UniformReplacement(ReplacementDistribution):
    """Every M from 0 to N is equally likely."""

    def exact_mean(self) -> Fraction:
        return Fraction(1, 2)

    def moments(self) -> tuple[float, float]:
        return 0.5, (2 * self.N + 1) / (6 * self.N)

    def exact_masses(self) -> dict[int, Fraction]:
        return dict.fromkeys(range(self.N + 1), Fraction(1, self.N + 1))

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        return rng.integers(0, self.N + 1, size)

    def largest(self) -> int:
        return self.N

    def newborns_in_sample(self, n: int) -> Floats:
        return np.full(n + 1, 1 / (n + 1))

    def __str__(self) -> str:
        return "uniform"

    def __repr__(self) -> str:
        return "'uniform'"


def fixed_replacement(N: int, M: int) -> ListedReplacement:
    """Return the distribution of a constant M."""
    return ListedReplacement(N, (M,), (1.0,))


def replacement_distribution(N: int, law: object) -> ReplacementDistribution:
    """Return the checked distribution of M, recognising the two that have fast rows."""
    checked = _recognise(N, law)
    if checked.moments()[0] == 0:
        raise ValueError(
            "law has all its mass on M=0, so nothing ever changes; give some mass to M >= 1"
        )
    return checked


def _recognise(N: int, law: object) -> ReplacementDistribution:
    if isinstance(law, ListedReplacement):
        law = dict(zip(law.values, law.masses, strict=True))
    if isinstance(law, UniformReplacement):
        law = "uniform"
    if isinstance(law, BinomialReplacement):
        if law.N != N:
            raise ValueError(f"law={law} belongs to N={law.N}, not N={N}; give it anew")
        return law
    if isinstance(law, str):
        checks.choice("law", law, ["uniform"])
        return UniformReplacement(N)
    name, given = named_distribution(law) or ("", {})
    if name == "binom" and (given["n"], given["loc"]) == (N, 0):
        return BinomialReplacement(N, checks.probability("the binomial law's p", given["p"]))
    if name == "randint" and (given["low"], given["high"], given["loc"]) == (0, N + 1, 0):
        return UniformReplacement(N)
    masses = read_distribution(law, "M", 0, N)
    if len(masses) == N + 1 and len(set(masses.values())) == 1:
        return UniformReplacement(N)
    return ListedReplacement(N, tuple(masses), tuple(masses.values()))
