"""Laws of M, the number of individuals replaced in a step."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from markovpu import _checks
from markovpu._types import Ints, Number
from markovpu.models._reading_laws import named_distribution, read_law

_VALUES_SHOWN = 12


@dataclass(frozen=True, repr=False)
class ReplacementLaw(ABC):
    """The law of M in a population of N."""

    N: int

    @abstractmethod
    def exact_mean(self) -> Fraction:
        """Return the mean of rho = M/N exactly."""

    @abstractmethod
    def moments(self) -> tuple[float, float]:
        """Return the means of rho and of rho squared."""

    @abstractmethod
    def exact_masses(self) -> dict[int, Fraction]:
        """Return the probability of each M exactly."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        """Return independent values of M."""


@dataclass(frozen=True, repr=False)
class ListedLaw(ReplacementLaw):
    """M takes listed values."""

    values: tuple[int, ...]
    masses: tuple[Number, ...]

    def exact_mean(self) -> Fraction:
        return sum((M * mass for M, mass in self.exact_masses().items()), Fraction(0)) / self.N

    def moments(self) -> tuple[float, float]:
        rho, masses = np.array(self.values) / self.N, np.array(self.masses, dtype=np.float64)
        return math.fsum(masses * rho), math.fsum(masses * rho**2)

    def exact_masses(self) -> dict[int, Fraction]:
        masses = [_checks.as_typed(mass) for mass in self.masses]
        total = sum(masses)
        return {M: mass / total for M, mass in zip(self.values, masses, strict=True)}

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        return rng.choice(np.array(self.values), size, p=np.array(self.masses, dtype=np.float64))

    def __repr__(self) -> str:
        if len(self.values) > _VALUES_SHOWN:
            return f"<{len(self.values)} values from {self.values[0]} to {self.values[-1]}>"
        return repr(dict(zip(self.values, self.masses, strict=True)))


@dataclass(frozen=True, repr=False)
class BinomialLaw(ReplacementLaw):
    """Each individual is replaced on its own, with the same chance."""

    chance: Number

    def exact_mean(self) -> Fraction:
        return _checks.as_typed(self.chance)

    def moments(self) -> tuple[float, float]:
        r = float(self.chance)
        return r, r * r + r * (1 - r) / self.N

    def exact_masses(self) -> dict[int, Fraction]:
        r, N = self.exact_mean(), self.N
        masses = {M: math.comb(N, M) * r**M * (1 - r) ** (N - M) for M in range(N + 1)}
        return {M: mass for M, mass in masses.items() if mass}

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        return rng.binomial(self.N, float(self.chance), size)

    def __repr__(self) -> str:
        return f"binom({self.N}, {self.chance})"


@dataclass(frozen=True, repr=False)
class UniformLaw(ReplacementLaw):
    """Every M from 0 to N is equally likely."""

    def exact_mean(self) -> Fraction:
        return Fraction(1, 2)

    def moments(self) -> tuple[float, float]:
        return 0.5, (2 * self.N + 1) / (6 * self.N)

    def exact_masses(self) -> dict[int, Fraction]:
        return dict.fromkeys(range(self.N + 1), Fraction(1, self.N + 1))

    def draw(self, rng: np.random.Generator, size: int) -> Ints:
        return rng.integers(0, self.N + 1, size)

    def __str__(self) -> str:
        return "uniform"

    def __repr__(self) -> str:
        return "'uniform'"


def fixed_law(N: int, M: int) -> ListedLaw:
    """Return the law of a constant M."""
    return ListedLaw(N, (M,), (1.0,))


def replacement_law(N: int, law: object) -> ReplacementLaw:
    """Return the checked law of M, recognising the two that have fast rows."""
    checked = _recognise(N, law)
    if checked.moments()[0] == 0:
        raise ValueError(
            "law has all its mass on M=0, so nothing ever changes; give some mass to M >= 1"
        )
    return checked


def _recognise(N: int, law: object) -> ReplacementLaw:
    if isinstance(law, ListedLaw):
        law = dict(zip(law.values, law.masses, strict=True))
    if isinstance(law, UniformLaw):
        law = "uniform"
    if isinstance(law, BinomialLaw):
        if law.N != N:
            raise ValueError(f"law={law} belongs to N={law.N}, not N={N}; give a new law")
        return law
    if isinstance(law, str):
        _checks.choice("law", law, ["uniform"])
        return UniformLaw(N)
    name, given = named_distribution(law) or ("", {})
    if name == "binom" and (given["n"], given["loc"]) == (N, 0):
        return BinomialLaw(N, _checks.probability("the binomial law's p", given["p"]))
    if name == "randint" and (given["low"], given["high"], given["loc"]) == (0, N + 1, 0):
        return UniformLaw(N)
    masses = read_law(law, "M", 0, N)
    if len(masses) == N + 1 and len(set(masses.values())) == 1:
        return UniformLaw(N)
    return ListedLaw(N, tuple(masses), tuple(masses.values()))
