"""The Diffusion solver: moments, limits and the stationary law, beside what it inherits."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.types import Answer, Floats, Ints, Unit
from markovpu.diffusion._absorption import Absorption
from markovpu.diffusion._base import each, frequencies, in_batches
from markovpu.diffusion._positions import of_frequencies
from markovpu.diffusion._selection import constant_advantage
from markovpu.diffusion._stationary import WrightLaw


class Diffusion(Absorption):
    """The diffusion approximation of a model, evaluated to a relative accuracy of 1e-10.

    Over one step the frequency x = i/N changes with mean rho s x(1 - x) and variance
    rho (2 - rho) x(1 - x)/N; other models bring their own two coefficients. The formulas are
    evaluated as they stand for any s, but describe the model only where N is large and s small.
    `Chain` gives the exact answers to the same questions.

    Formulas written with N_e take rho to be 1 over the generation time. General lifetimes are the
    exception: there the rate of selection is 1 over the mean remaining lifetime.

    Parameters
    ----------
    model : Model
        Any model but a `CustomModel`.

    Examples
    --------
    >>> from markovpu import Diffusion, PartialUpdate
    >>> diffusion = Diffusion(PartialUpdate(1000, rho=0.25, s=0.002))
    >>> diffusion.absorption_time([1, 400]).round(3)
    array([  40.984, 2994.175])
    """

    def step_mean(self, i: ArrayLike = 1) -> Answer:
        """Return the mean change in the number of mutants over one step, to leading order."""
        terms, N, mutants = self._terms, self._N, self._starts(i)
        selected = self._advantage(mutants) * self._diversity(mutants)
        return checks.answer(terms.rate * (selected - terms.u * mutants + terms.v * (N - mutants)))

    def step_variance(self, i: ArrayLike = 1) -> Answer:
        """Return the variance of the change in the number of mutants, to leading order."""
        return checks.answer(self._terms.spread * self._diversity(self._starts(i)))

    def effective_size(self) -> float:
        """Return N_e, the size of a Wright-Fisher population with the same drift per generation.

        Examples
        --------
        >>> from markovpu import Diffusion, PartialUpdate
        >>> round(Diffusion(PartialUpdate(900, rho=0.5)).effective_size(), 9)  # N / (2 - rho)
        600.0
        """
        return self._N / (self._terms.spread * self._model._steps_per("generations"))

    def spectral_gap(self) -> float:
        """Return 1 - lambda_* = rho (2 - rho)/N, the share of diversity lost per neutral step."""
        self._require_no_mutation("lambda_* and the heterozygosity")
        if constant_advantage(self._terms) != 0:
            raise ValueError(
                f"{self._model!r:.100} has selection, and Diffusion gives lambda_* and the "
                "heterozygosity only for neutral mutants; use Chain, or s=0"
            )
        return self._terms.spread / self._N

    def leading_eigenvalue(self) -> float:
        """Return lambda_* for neutral mutants. It may round to 1; `spectral_gap` does not."""
        return 1 - self.spectral_gap()

    def heterozygosity(self, t: ArrayLike, i: ArrayLike = 1) -> Answer:
        """Return the chance that two individuals differ in type after `t` neutral steps.

        It is lambda_*^t i (N - i) / C(N, 2). The axes are those of `t`, then those of `i`.
        """
        steps, mutants = checks.times(t), self._starts(i)
        kept = np.exp(steps.astype(np.float64) * math.log1p(-self.spectral_gap()))
        return checks.answer(np.multiply.outer(kept, 2 * self._diversity(mutants) / (self._N - 1)))

    def haldane_probability(self) -> float:
        """Return 2s/(2 - rho), the limit of one mutant's fixation probability for 1/N << s << 1.

        With dominance or `fitness`, s is the advantage of a rare mutant. The value is the formula's
        and exceeds 1 where s is far too large for it.

        Examples
        --------
        >>> from markovpu import Diffusion, WrightFisher
        >>> Diffusion(WrightFisher(10**6, s=0.01)).haldane_probability()
        0.02
        """
        self._require_no_mutation("Haldane's probability")
        terms, s = self._terms, float(self._advantage(np.array(0)))
        if s < 0:
            raise ValueError(
                f"a rare mutant has the advantage {s:.6g}, and Haldane's probability is for "
                "beneficial mutants; use fixation_probability()"
            )
        return 2 * abs(s) * terms.rate / terms.spread

    def neutral_absorption_time(self, i: ArrayLike = 1, *, unit: Unit = "steps") -> Answer:
        """Return the limit of `absorption_time` as s tends to 0, in steps or generations.

        It is -2 N_e (x log x + (1 - x) log(1 - x)) generations, whatever the model's selection.
        """
        self._require_no_mutation("the neutral absorption time")
        mutants, N = self._starts(i), self._N
        rarer = np.minimum(mutants, N - mutants)
        entropy = rarer * np.log(N / np.maximum(rarer, 1)) - (N - rarer) * np.log1p(-(rarer / N))
        return checks.answer(2 * entropy / (self._terms.spread * self._model._steps_per(unit)))

    def strong_selection_fixation_time(self, *, unit: Unit = "steps") -> float:
        """Return the leading term of one mutant's fixation time for 1/N << |s| << 1.

        It is (2/|s|) log(2 N_e |s|) generations, given in steps or generations. The fixation time
        is the same for s and -s.
        """
        self._require_no_mutation("the strong-selection fixation time")
        s = constant_advantage(self._terms)
        if s is None:
            raise ValueError(
                "with dominance or fitness the advantage depends on the frequency, and the "
                "strong-selection formula needs a constant one; use fixation_time()"
            )
        strength = self._twice_scaled(abs(s))
        if strength <= 1:
            raise ValueError(
                f"the advantage s={s} gives 2 N_e |s| = {strength:.3g}, and the strong-selection "
                "formula needs far more than 1; use fixation_time()"
            )
        return 2 * math.log(strength) / (self._terms.rate * abs(s) * self._model._steps_per(unit))

    def stationary_density(self, x: ArrayLike) -> Answer:
        """Return Wright's stationary density at the frequency `x`, for u > 0 and v > 0.

        It is proportional to x^(2 N_e v - 1) (1 - x)^(2 N_e u - 1) exp(2 N_e s x), and is inf at an
        end whose power is negative.

        Examples
        --------
        >>> from markovpu import Diffusion, WrightFisher
        >>> round(Diffusion(WrightFisher(1000, u=0.001, v=0.001)).stationary_density(0.5), 9)
        1.5
        """
        at, law = frequencies("x", x), self._wright_law
        logs = each(lambda at: law.log_density(of_frequencies(self._N, at)), at)
        with np.errstate(over="ignore"):
            return checks.answer(np.exp(logs + math.log(self._N)))

    def stationary_distribution(self) -> Floats:
        """Return the mass that `stationary_density` has within half a copy of each count 0..N.

        The masses sum to 1 and compare with those of `Chain`.
        """
        self._require_room(1, "stationary_density(x)")
        law = self._wright_law
        return in_batches(self._N + 1, lambda counts: np.exp(law.log_masses(counts)))

    @cached_property
    def _wright_law(self) -> WrightLaw:
        u, v = self._terms.u, self._terms.v
        if not (u and v):
            raise ValueError(
                f"u={u} and v={v}: one type is lost for good, so there is no stationary density; "
                "give u > 0 and v > 0"
            )
        return WrightLaw(self._N, self._selection, self._twice_scaled(v), self._twice_scaled(u))

    def _twice_scaled(self, coefficient: float) -> float:
        """Return 2 N_e times a coefficient of selection or mutation."""
        return 2 * self._N * self._terms.rate / self._terms.spread * coefficient

    def _diversity(self, mutants: Ints) -> Floats:
        """Return N x (1 - x)."""
        return mutants * (self._N - mutants) / self._N

    def _advantage(self, mutants: Ints) -> Floats:
        """Return the mutant's advantage; `fitness` is read at the nearest of 1..N-1."""
        terms = self._terms
        if terms.advantage is not None:
            inside = np.clip(mutants, 1, self._N - 1)
            return terms.advantage(inside.ravel()).reshape(inside.shape)
        gradient = self._selection.gradient(mutants.astype(np.float64), np.zeros(mutants.shape))
        return gradient / (2 * terms.rate / terms.spread)
