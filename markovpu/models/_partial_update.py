"""The partial-update model, and its two ends: Moran and Wright-Fisher."""

from __future__ import annotations

import dataclasses
import math
import sys
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from markovpu._core import checks
from markovpu._core.types import Floats, Ints, Number
from markovpu.models._base import DiffusionTerms, Model, require_neutral
from markovpu.models._births import Births, Fitness, Genotypes
from markovpu.models._distributions.replacement import ReplacementDistribution, fixed_replacement
from markovpu.models._draws.steppers import FixedStepper, SingleStepper, Stepper
from markovpu.models._paper_sums import ExactRow, replacement_row
from markovpu.models._payoffs import PayoffFitness
from markovpu.models._steps import replacement_kernel
from markovpu.numerics.rows._kernel import Kernel


@dataclass(frozen=True, init=False, repr=False)
class PartialUpdate(Model):
    """At each step M of the N individuals, chosen at random, are replaced by M newborns.

    Parents come from the population as it was before the deaths. With x = i/N, a newborn is a
    mutant with probability p = x(1 + s)/(1 + xs). Mutation then makes that p(1 - u) + (1 - p)v.
    Where no individual can breed, as when a lethal has fixed, p is x.

    Parameters
    ----------
    N : int
        Number of gene copies, from 2 to 1e12. A diploid population of 500 is ``N=1000``.
    M : int, optional
        Number replaced per step, from 1 to N. Give `M` or `rho`.
    rho : float, optional
        Fraction replaced per step, M/N.
    s : float
        Selection coefficient: the mutant's relative fitness is 1 + s. At -1 it is a lethal.
    h : float, optional
        Dominance. It switches to diploid fitnesses 1, 1 + hs, 1 + s with random mating.
    w : three floats, optional
        The fitnesses of the genotypes with 0, 1 and 2 mutant copies, in place of `s` and `h`.
    u, v : float
        Chance of mutation per birth, from mutant to wild type (`u`) and back (`v`).
    fitness : callable, optional
        Gives the mutant's relative fitness for an array of counts, in place of `s` and `h`.

    Examples
    --------
    >>> from markovpu import PartialUpdate
    >>> PartialUpdate(1000, rho=0.25, s=0.01)
    PartialUpdate(N=1000, M=250, s=0.01)
    """

    N: int
    M: int
    s: Number
    h: Number | None
    u: Number
    v: Number
    fitness: Fitness | None
    w: Genotypes | None = None

    def __init__(
        self,
        N: Number,
        M: Number | None = None,
        *,
        rho: Number | None = None,
        s: Number = 0,
        h: Number | None = None,
        w: Sequence[Number] | None = None,
        u: Number = 0,
        v: Number = 0,
        fitness: Fitness | None = None,
    ) -> None:
        checks.one_value_each(N=N, M=M, rho=rho, s=s, h=h, u=u, v=v)
        size = checks.population_size(N)
        self._freeze(
            N=size,
            M=_number_replaced(size, M, rho),
            s=checks.selection("s", s),
            h=None if h is None else checks.real("h", h),
            u=checks.probability("u", u),
            v=checks.probability("v", v),
            fitness=fitness,
            w=None if w is None else _genotype_fitnesses(w),
        )
        hs = checks.as_typed(self.h) * checks.as_typed(self.s) if self.h else 0
        if not -1 <= hs < sys.float_info.max:
            fault = "below 0; give hs >= -1" if hs < 0 else "that overflows; lower them"
            raise ValueError(f"h={h} and s={s} leave heterozygotes a fitness 1 + hs {fault}")
        if w is not None and (self.s != 0 or h is not None or fitness is not None):
            raise ValueError(f"w={self.w} takes the place of s, h and fitness; leave those out")
        if fitness is not None:
            if not callable(fitness):
                raise TypeError(
                    f"fitness={fitness!r:.60} is not a function; give one of the counts, or use s"
                )
            if self.s != 0 or h is not None:
                raise ValueError(f"fitness takes the place of s={s} and h={h}; leave them out")
            if isinstance(fitness, PayoffFitness) and size != fitness.N:
                raise ValueError(
                    f"fitness was made for N={fitness.N}, not N={size}; "
                    f"use payoff_fitness({size}, ...)"
                )
            self._births.chances(np.array([1, size // 2, size - 1]))

    def __repr__(self) -> str:
        shown = [
            f"{name}={getattr(self, name)!r}"
            for name, spec in self.__dataclass_fields__.items()
            if spec.init and getattr(self, name) != (None if name in ("h", "w", "fitness") else 0)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    def rho(self) -> float:
        """The fraction M/N replaced per step."""
        return self.M / self.N

    @property
    def generation_time(self) -> float:
        """The mean lifetime N/M, in steps."""
        return self.N / self.M

    @property
    def _births(self) -> Births:
        return Births(self.N, self.s, self.h, self.u, self.v, self.fitness, self.w)

    def _parameters(self) -> dict[str, Any]:
        return {"N": self.N, "M": self.M, "rho": self.rho} | super()._parameters()

    @property
    def _forces(self) -> Hashable:
        return (self.s, self.h, self.w, self.u, self.v) if self.fitness is None else None

    def _resizing(self, size: int) -> tuple[int, int, Births]:
        survivors = min(self.N - self.M, size)
        return survivors, self.N - survivors, dataclasses.replace(self._births, N=size)

    def _kernel(self) -> Kernel:
        return replacement_kernel(fixed_replacement(self.N, self.M), self._births)

    def _exact_row(self, i: int) -> ExactRow:
        return replacement_row(self.N, {self.M: Fraction(1)}, i, self._births.exact_chance(i))

    def _exact_generation_time(self) -> Fraction:
        return Fraction(self.N, self.M)

    def _stepper(self) -> Stepper:
        return SingleStepper(self._births) if self.M == 1 else FixedStepper(self.M, self._births)

    def _diffusion_terms(self) -> DiffusionTerms:
        s, hs = self.s, None
        if self.w is not None:
            w0, w1, w2 = map(checks.as_typed, self.w)
            if not w0:
                raise ValueError(
                    f"w={self.w} makes the wild-type homozygote lethal, so the selection "
                    "coefficients of the diffusion are infinite; use Chain"
                )
            s, hs = w2 / w0 - 1, w1 / w0 - 1
        return DiffusionTerms(
            rate=self.rho,
            spread=self.rho * (2 - self.rho),
            s=float(s),
            h=self.h,
            hs=hs,
            advantage=None if self.fitness is None else self._advantage,
            u=float(self.u),
            v=float(self.v),
        )

    def _advantage(self, i: Ints) -> Floats:
        return self._births.ratio_and_advantage(i)[1]

    def _neutral_replacement(self) -> ReplacementDistribution:
        if self.fitness is not None:
            raise ValueError("fitness is selection, and the coalescent is neutral; leave it out")
        if self.w is not None and len(set(self.w)) > 1:
            raise ValueError(
                f"w={self.w} is selection, and the coalescent is neutral; leave it out"
            )
        require_neutral(s=self.s)
        return fixed_replacement(self.N, self.M)


@dataclass(frozen=True, init=False, repr=False)
class WrightFisher(PartialUpdate):
    """The whole population is replaced at each step: `PartialUpdate` with M = N.

    Examples
    --------
    >>> from markovpu import WrightFisher
    >>> WrightFisher(100, s=0.01).M
    100
    """

    M: int = field(init=False)

    def __init__(
        self,
        N: Number,
        *,
        s: Number = 0,
        h: Number | None = None,
        w: Sequence[Number] | None = None,
        u: Number = 0,
        v: Number = 0,
        fitness: Fitness | None = None,
    ) -> None:
        super().__init__(N, N, s=s, h=h, w=w, u=u, v=v, fitness=fitness)


@dataclass(frozen=True, init=False, repr=False)
class Moran(PartialUpdate):
    """One individual is replaced at each step: `PartialUpdate` with M = 1.

    Examples
    --------
    >>> from markovpu import Moran
    >>> Moran(100).generation_time
    100.0
    """

    M: int = field(init=False)

    def __init__(
        self,
        N: Number,
        *,
        s: Number = 0,
        h: Number | None = None,
        w: Sequence[Number] | None = None,
        u: Number = 0,
        v: Number = 0,
        fitness: Fitness | None = None,
    ) -> None:
        super().__init__(N, 1, s=s, h=h, w=w, u=u, v=v, fitness=fitness)


def _genotype_fitnesses(w: Any) -> Genotypes:
    meaning = "the fitnesses of the genotypes with 0, 1 and 2 mutant copies"
    if np.asarray(w, dtype=object).shape != (3,):
        raise ValueError(f"w={w!r:.60} is not three numbers; give {meaning}, such as (1, 1.1, 1)")
    w0, w1, w2 = values = [checks.real(f"w[{k}]", value) for k, value in enumerate(w)]
    if min(values) < 0 or max(values) == 0:
        raise ValueError(f"w={w!r} is out of range; {meaning} must be 0 or more, and not all 0")
    return w0, w1, w2


def _number_replaced(N: int, M: object, rho: object) -> int:
    if M is None and rho is None:
        raise ValueError("neither M nor rho is given; give M, the number replaced, or rho = M/N")
    if M is not None and rho is not None:
        raise ValueError(f"both M={M} and rho={rho} are given; give one of them")
    if M is not None:
        if 0 < checks.real("M", M) < 1:
            raise ValueError(f"M={M} is not whole; for a fraction of the population, give rho={M}")
        return checks.whole("M", M, 1, N)
    fraction = checks.real("rho", rho)
    if not 0 < fraction <= 1:
        raise ValueError(f"rho={rho} is out of range; give a fraction above 0 and at most 1")
    # A float32 is read as its short decimal: at large N its rounding alone would move M.
    narrow = isinstance(rho, np.float32 | np.float16)
    product = N * (Fraction(str(rho)) if narrow else Fraction(fraction))
    nearest = round(product)
    as_given = type(rho)(nearest / N) == rho if isinstance(rho, np.floating) else False
    if nearest >= 1 and (as_given or abs(product - nearest) <= min(1e-14 * nearest, 0.01)):
        return nearest
    nearby = sorted({max(1, math.floor(product)), math.ceil(product)})
    raise ValueError(
        f"rho={rho} gives M={float(product):.15g} for N={N}; "
        f"use {' or '.join(f'M={value}' for value in nearby)}"
    )
