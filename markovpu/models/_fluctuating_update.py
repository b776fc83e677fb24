"""The partial-update model with M drawn anew at each step."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

from markovpu._core import checks
from markovpu._core.types import Number
from markovpu.models._base import DiffusionTerms, Model, require_neutral
from markovpu.models._births import Births
from markovpu.models._distributions.replacement import (
    BinomialReplacement,
    ReplacementDistribution,
    replacement_distribution,
)
from markovpu.models._draws.steppers import FluctuatingStepper, Stepper
from markovpu.models._paper_sums import ExactRow, lifetime_row, replacement_row
from markovpu.models._steps import replacement_kernel
from markovpu.numerics.rows._kernel import Kernel


@dataclass(frozen=True, init=False)
class FluctuatingUpdate(Model):
    """At each step M is drawn from `law`, and M individuals are replaced as in `PartialUpdate`.

    Parameters
    ----------
    N : int
        Number of gene copies, from 2 to 1e12.
    law : sequence, dict, scipy.stats distribution or "uniform"
        The distribution of M on 0..N. Entry k of a sequence is the probability of M = k.
    s : float
        Selection coefficient on births, from -1 (a lethal) up.

    Examples
    --------
    >>> from markovpu import FluctuatingUpdate
    >>> FluctuatingUpdate(100, {10: 0.5, 40: 0.5}).generation_time
    4.0
    """

    N: int
    law: ReplacementDistribution
    s: Number

    def __init__(self, N: Number, law: object, *, s: Number = 0) -> None:
        checks.one_value_each(N=N, s=s)
        size = checks.population_size(N)
        self._freeze(N=size, law=replacement_distribution(size, law), s=checks.selection("s", s))

    @property
    def generation_time(self) -> float:
        """The mean lifetime, 1 over the mean of M/N, in steps."""
        return 1 / self.law.moments()[0]

    @property
    def _births(self) -> Births:
        return Births(self.N, self.s)

    def _kernel(self) -> Kernel:
        return replacement_kernel(self.law, self._births)

    def _exact_row(self, i: int) -> ExactRow:
        if isinstance(self.law, BinomialReplacement):
            # Each dies on its own, so the sum over M collapses.
            chance = self.law.exact_mean()
            return lifetime_row(self.N, chance, chance, i, self._births.exact_chance(i))
        return replacement_row(self.N, self.law.exact_masses(), i, self._births.exact_chance(i))

    def _exact_generation_time(self) -> Fraction:
        return 1 / self.law.exact_mean()

    def _stepper(self) -> Stepper:
        return FluctuatingStepper(self.law, self._births)

    def _diffusion_terms(self) -> DiffusionTerms:
        mean, mean_square = self.law.moments()
        return DiffusionTerms(rate=mean, spread=2 * mean - mean_square, s=float(self.s))

    def _neutral_replacement(self) -> ReplacementDistribution:
        require_neutral(s=self.s)
        return self.law
