"""Selection on death, on birth, or on both."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

from markovpu._core import checks
from markovpu._core.checks import as_typed
from markovpu._core.types import Number
from markovpu.models._base import DiffusionTerms, Model, require_neutral
from markovpu.models._births import Births
from markovpu.models._distributions.replacement import BinomialReplacement, ReplacementDistribution
from markovpu.models._draws.steppers import IndependentDeathsStepper, Stepper
from markovpu.models._paper_sums import ExactRow, lifetime_row
from markovpu.models._steps import independent_deaths_kernel
from markovpu.numerics.rows._kernel import Kernel

_ROUNDING = Fraction(1, 10**15)


@dataclass(frozen=True, init=False)
class LifetimeSelection(Model):
    """Each individual dies on its own, and newborns take the places of the dead.

    Parents come from the population as it was before the deaths.

    Parameters
    ----------
    N : int
        Number of gene copies, from 2 to 1e12.
    p_w : float
        Chance that a wild type dies in a step, above 0 and at most 1.
    s : float
        Selection coefficient on births, from -1 (a lethal) up.
    s_death : float
        Selection coefficient on deaths: a mutant dies with chance p_m = (1 - s_death) p_w.

    Examples
    --------
    >>> from markovpu import LifetimeSelection
    >>> LifetimeSelection(100, 0.5, s_death=0.1).p_m
    0.45
    """

    N: int
    p_w: Number
    s: Number
    s_death: Number

    def __init__(self, N: Number, p_w: Number, *, s: Number = 0, s_death: Number = 0) -> None:
        checks.one_value_each(N=N, p_w=p_w, s=s, s_death=s_death)
        self._freeze(
            N=checks.population_size(N),
            p_w=checks.real("p_w", p_w),
            s=checks.selection("s", s),
            s_death=checks.real("s_death", s_death),
        )
        if not (float(self.p_w) > 0 and self.p_w <= 1):
            raise ValueError(f"p_w={p_w} is not a death probability; give p_w in (0, 1]")
        if not 0 < self._exact_p_m <= 1:
            raise ValueError(
                f"s_death={s_death} gives mutants a death probability of {self.p_m:.16g}, outside "
                f"(0, 1]; give s_death from 1 - 1/p_w = {1 - 1 / float(self.p_w):.16g} to below 1"
            )

    @property
    def p_m(self) -> float:
        """The chance that a mutant dies in a step."""
        return float(self._exact_p_m)

    @property
    def generation_time(self) -> float:
        """The mean lifetime 1/p_w of a wild type, in steps."""
        return float(1 / self.p_w)

    @property
    def _exact_p_m(self) -> Fraction:
        p_m = (1 - as_typed(self.s_death)) * as_typed(self.p_w)
        # s_death = 1 - 1/p_w means certain death, even if its rounding overshoots.
        return Fraction(1) if 1 < p_m < 1 + _ROUNDING else p_m

    @property
    def _births(self) -> Births:
        return Births(self.N, self.s)

    def _kernel(self) -> Kernel:
        return independent_deaths_kernel(self._exact_p_m, as_typed(self.p_w), self._births)

    def _exact_row(self, i: int) -> ExactRow:
        p = self._births.exact_chance(i)
        return lifetime_row(self.N, self._exact_p_m, as_typed(self.p_w), i, p)

    def _exact_generation_time(self) -> Fraction:
        return 1 / as_typed(self.p_w)

    def _stepper(self) -> Stepper:
        return IndependentDeathsStepper(self.p_m, float(self.p_w), self._births)

    def _diffusion_terms(self) -> DiffusionTerms:
        p_w, net = float(self.p_w), float(as_typed(self.s) + as_typed(self.s_death))
        return DiffusionTerms(rate=p_w, spread=p_w * (2 - p_w), s=net)

    def _neutral_replacement(self) -> ReplacementDistribution:
        require_neutral(s=self.s, s_death=self.s_death)
        return BinomialReplacement(self.N, self.p_w)
