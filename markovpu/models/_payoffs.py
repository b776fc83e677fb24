"""Frequency-dependent fitness from a two-player game."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.checks import as_typed
from markovpu._core.types import Answer, Floats, Ints, Number
from markovpu.models._paper_sums import exponential

#: The largest fitness, and ratio of fitnesses, that leaves room in the range of a float.
_LARGEST = 1e300


@dataclass(frozen=True, repr=False)
class PayoffFitness:
    """The mutant's relative fitness in a game, as a function of its count."""

    N: int
    payoff: tuple[tuple[Number, ...], ...]
    intensity: Number
    mapping: str

    def __call__(self, i: ArrayLike) -> Answer:
        return checks.answer(self.ratio_and_advantage(checks.counts("i", i, 0, self.N))[0])

    def __repr__(self) -> str:
        mapping = "" if self.mapping == "linear" else f", mapping={self.mapping!r}"
        payoff = [list(row) for row in self.payoff]
        return f"payoff_fitness({self.N}, {payoff}, {self.intensity!r}{mapping})"

    def ratio_and_advantage(self, i: Ints) -> tuple[Floats, Floats]:
        """Return the relative fitness, and that less 1; they are infinite beside a lethal."""
        mutant, wild, gain = self.fitnesses(i)
        wild = np.where((mutant == 0) & (wild == 0), 1.0, wild)
        with np.errstate(divide="ignore"):
            return np.where(gain == 0, 1.0, mutant / wild), gain / wild

    def fitnesses(self, i: Ints) -> tuple[Floats, Floats, Floats]:
        """Return each type's fitness, and the difference, which weak selection would round away."""
        # The fitnesses are linear in i, so they follow from their exact values at 1 and N - 1.
        upper = (np.clip(i, 1, self.N - 1) - 1) / max(self.N - 2, 1)
        lower = (self.N - 1 - np.clip(i, 1, self.N - 1)) / (self.N - 2) if self.N > 2 else 1 - upper
        mutant, wild, gain = (lower * first + upper * last for first, last in self._end_terms)
        if self.mapping == "linear":
            return mutant, wild, gain
        return np.exp(gain), np.ones_like(gain), np.expm1(gain)

    def exact_fitnesses(self, i: int) -> tuple[Fraction, Fraction]:
        """Return each type's fitness: exactly if it is rational, or to the decimal precision."""
        mutant, wild, gain = self.linear_terms(i)
        return (mutant, wild) if self.mapping == "linear" else (exponential(gain), Fraction(1))

    @cached_property
    def _end_terms(self) -> list[tuple[float, float]]:
        ends = self.linear_terms(1), self.linear_terms(self.N - 1)
        return [(float(first), float(last)) for first, last in zip(*ends, strict=True)]

    def linear_terms(self, i: int) -> tuple[Fraction, Fraction, Fraction]:
        """Return 1 - w + w * payoff for a mutant and for a wild type, and their difference."""
        (a, b), (c, d) = ([as_typed(entry) for entry in row] for row in self.payoff)
        N, w = self.N, as_typed(self.intensity)
        mutant = 1 - w + w * (a * (i - 1) + b * (N - i)) / (N - 1)
        wild = 1 - w + w * (c * i + d * (N - i - 1)) / (N - 1)
        return mutant, wild, mutant - wild


def payoff_fitness(
    N: Number,
    payoff: Any,
    intensity: Number,
    *,
    mapping: Literal["linear", "exponential"] = "linear",
) -> PayoffFitness:
    """Return the `fitness` of a model in which each individual plays a game with all the others.

    With i mutants and the payoffs ``[[a, b], [c, d]]``, a mutant earns on average
    (a(i - 1) + b(N - i))/(N - 1), and a wild type (ci + d(N - i - 1))/(N - 1): nobody plays
    against themselves.

    Parameters
    ----------
    N : int
        Population size, the same as the model's.
    payoff : 2 x 2 array_like
        The row is who earns and the column is the opponent; the mutant comes first in both.
    intensity : float
        Selection intensity w, where 0 is neutral. The linear mapping takes at most 1.
    mapping : {"linear", "exponential"}
        An individual's fitness is 1 - w + w * payoff, or exp(w * payoff). It may be 0.

    Returns
    -------
    callable
        A picklable function from counts to the mutant's fitness over the wild type's. At 0 and N,
        where one type is absent, it repeats its values at 1 and N - 1.

    Examples
    --------
    >>> from markovpu import Moran, payoff_fitness
    >>> fitness = payoff_fitness(5, [[3, 0], [5, 1]], 0.5)
    >>> fitness([1, 4]).round(4)
    array([0.3333, 0.5417])
    >>> model = Moran(5, fitness=fitness)
    """
    size = checks.population_size(N)
    checks.choice("mapping", mapping, ("linear", "exponential"))
    w = checks.real("intensity", intensity)
    if w < 0 or (mapping == "linear" and w > 1):
        allowed = "from 0 to 1" if mapping == "linear" else "of 0 or more"
        raise ValueError(f"intensity={intensity} is out of range; give a number {allowed}")
    table = np.asarray(payoff, dtype=object)
    if table.shape != (2, 2):
        raise ValueError(f"payoff={payoff!r:.60} is not 2 x 2; give [[a, b], [c, d]], mutant first")
    entries = tuple(
        tuple(checks.real(f"payoff[{row}][{column}]", table[row, column]) for column in (0, 1))
        for row in (0, 1)
    )
    fitness = PayoffFitness(size, entries, w, mapping)
    for i in (1, size - 1):
        mutant, wild, gain = fitness.linear_terms(i)
        if mapping == "linear" and min(mutant, wild) < 0:
            raise ValueError(
                f"intensity={intensity} leaves {'mutants' if mutant < 0 else 'wild types'} a "
                f"fitness of {float(min(mutant, wild)):.6g} at i={i}; lower it, raise the payoffs, "
                "or use mapping='exponential'"
            )
        if mapping == "linear":
            in_range = not (mutant and wild) or max(mutant / wild, wild / mutant) <= _LARGEST
        else:
            in_range = abs(gain) <= math.log(_LARGEST)
        if not in_range or max(abs(mutant), abs(wild)) > _LARGEST:
            raise ValueError(
                f"intensity={intensity} puts the fitness at i={i} beyond the range of a float; "
                "lower it, or scale down the payoffs"
            )
    return fitness
