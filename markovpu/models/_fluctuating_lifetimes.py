"""Lifetimes drawn from any distribution."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.types import Answer, Number
from markovpu.models._base import DiffusionTerms, Model
from markovpu.models._births import Births
from markovpu.models._distributions.lifetimes import (
    GeometricLifetimes,
    LifetimeDistribution,
    ListedLifetimes,
    lifetime_distribution,
)
from markovpu.models._distributions.replacement import BinomialReplacement, ReplacementDistribution
from markovpu.models._draws.lifetimes import ageing_stepper
from markovpu.models._draws.steppers import IndependentDeathsStepper, Stepper
from markovpu.models._fluctuating_update import FluctuatingUpdate
from markovpu.models._paper_sums import ExactRow
from markovpu.numerics.rows._kernel import Kernel


@dataclass(frozen=True, init=False)
class FluctuatingLifetimes(Model):
    """Each individual lives a number of steps drawn from `law`, and a newborn takes its place.

    Parents come from the population as it was before the deaths. At the start all individuals,
    the mutants among them, are of random age. Ages carry memory, so the mutant count is a Markov
    chain only if lifetimes are geometric: `Chain` solves that case, and `simulate` and `Diffusion`
    take any distribution.

    Parameters
    ----------
    N : int
        Number of gene copies, from 2 to 1e12.
    law : sequence, dict or scipy.stats distribution
        The distribution of the lifetime T >= 1, in steps. Entry k of a sequence is the probability
        of T = k, so entry 0 must be 0.
    s : float
        Selection coefficient on births, from -1 (a lethal) up.

    Examples
    --------
    >>> from markovpu import FluctuatingLifetimes
    >>> FluctuatingLifetimes(200, {2: 0.5, 3: 0.5}, s=0.01).renewal_limit()
    FluctuatingUpdate(N=200, law=binom(200, 0.4), s=0.01)
    """

    N: int
    law: LifetimeDistribution
    s: Number

    def __init__(self, N: Number, law: object, *, s: Number = 0) -> None:
        checks.one_value_each(N=N, s=s)
        self._freeze(
            N=checks.population_size(N), law=lifetime_distribution(law), s=checks.selection("s", s)
        )

    @property
    def generation_time(self) -> float:
        """The mean lifetime, in steps."""
        return self.law.moments()[0]

    def update_probability(self, t: ArrayLike) -> Answer:
        """Return p_u(t), the chance that a place filled at step 0 is filled anew at step t.

        It solves p_u(t) = sum over k of P(T = k) p_u(t - k), with p_u(0) = 1, and tends to 1/<T>.
        If all lifetimes are multiples of some d > 1 it has no limit: it is 0 off the multiples of
        d and tends to d/<T> on them.

        Parameters
        ----------
        t : int or array_like of int
            Time in steps.

        Examples
        --------
        >>> from markovpu import FluctuatingLifetimes
        >>> FluctuatingLifetimes(200, {2: 0.5, 3: 0.5}).update_probability([0, 1, 2, 3, 4, 10**9])
        array([1.  , 0.  , 0.5 , 0.5 , 0.25, 0.4 ])
        """
        return checks.answer(self.law.renewals(checks.times(t)))

    def renewal_limit(self) -> FluctuatingUpdate:
        """Return the paper's stand-in, which replaces M ~ Binomial(N, 1/<T>) at each step.

        It forgets ages, so it is exact for geometric lifetimes only. For periodic lifetimes, 1/<T>
        is the average of `update_probability` over time rather than its limit.
        """
        chance: Number
        if isinstance(self.law, GeometricLifetimes):
            chance = self.law.chance
        else:
            exact = 1 / self.law.exact_mean()
            chance = float(exact)
            # A short fraction with no short decimal, such as 1/3, stays exact for PreciseChain.
            if exact.denominator < 10**9 and checks.as_typed(chance) != exact:
                chance = exact
        return FluctuatingUpdate(self.N, BinomialReplacement(self.N, chance), s=self.s)

    def _markov_twin(self) -> FluctuatingUpdate:
        if not isinstance(self.law, GeometricLifetimes):
            raise ValueError(
                f"law={self.law} is not geometric, so ages carry memory and the mutant count is "
                "not a Markov chain; use simulate(model, ...), or solve the paper's approximation, "
                "model.renewal_limit()"
            )
        return self.renewal_limit()

    def _kernel(self) -> Kernel:
        return self._markov_twin()._kernel()

    def _exact_row(self, i: int) -> ExactRow:
        return self._markov_twin()._exact_row(i)

    def _neutral_replacement(self) -> ReplacementDistribution:
        return self._markov_twin()._neutral_replacement()

    def _exact_generation_time(self) -> Fraction:
        return self.law.exact_mean()

    def _stepper(self) -> Stepper:
        births = Births(self.N, self.s)
        if isinstance(self.law, ListedLifetimes):
            return ageing_stepper(*self.law.common_arrays(), births)
        # The remainder of a geometric lifetime is geometric again, so there is no age to track.
        chance = 1 / self.generation_time
        return IndependentDeathsStepper(chance, chance, births)

    def _diffusion_terms(self) -> DiffusionTerms:
        # The frequency that diffuses weights each individual by its remaining lifetime.
        weighted_mean = self.law.moments()[1]
        remaining = (weighted_mean + 1) / 2
        return DiffusionTerms(
            rate=1 / remaining, spread=weighted_mean / remaining**2, s=float(self.s)
        )
