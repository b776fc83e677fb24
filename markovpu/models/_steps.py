"""The jump in the number of mutants that each scheme of replacing individuals gives."""

from __future__ import annotations

from fractions import Fraction
from functools import partial

import numpy as np

from markovpu._core.checks import as_typed
from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Ints
from markovpu.models._births import Births
from markovpu.models._distributions.replacement import (
    BinomialReplacement,
    ListedReplacement,
    ReplacementDistribution,
)
from markovpu.models._payoffs import PayoffFitness
from markovpu.numerics.rows._counts import Counts
from markovpu.numerics.rows._jump_kernel import JumpKernel, Jumps
from markovpu.numerics.rows._kernel import Kernel
from markovpu.numerics.rows._mixture_kernel import MixtureKernel
from markovpu.numerics.rows._uniform_kernel import UniformKernel

#: Below this a chance nears the denormal floats, which have lost digits.
_LEAST_CHANCE = 1e-280


def replacement_kernel(replaced: ReplacementDistribution, births: Births) -> Kernel:
    """Return the chain in which M individuals, M drawn at random, are replaced at each step."""
    N = replaced.N
    if isinstance(replaced, BinomialReplacement):
        return independent_deaths_kernel(
            as_typed(replaced.chance), as_typed(replaced.chance), births
        )
    if not isinstance(replaced, ListedReplacement):
        # A uniform M is a binomial M whose chance is uniform.
        return UniformKernel(N, partial(_equal_deaths, births))
    from_function = births.fitness is not None and not isinstance(births.fitness, PayoffFitness)

    alone = len(replaced.values) == 1

    def replacing(M: int) -> JumpKernel:
        return JumpKernel(N, partial(_fixed_deaths, M, births), from_function, alone)

    if alone:
        return replacing(replaced.values[0])
    return MixtureKernel(
        N, np.array(replaced.values), np.array(replaced.masses, np.float64), replacing
    )


def independent_deaths_kernel(p_m: Fraction, p_w: Fraction, births: Births) -> Kernel:
    """Return the chain in which each mutant dies with chance p_m, each wild type with p_w."""
    # Selection on birth and on death may cancel, so their sum is taken exactly.
    net = float(p_w * (1 + as_typed(births.s)) - p_m)
    mutants, wild_types = (float(p_m), float(1 - p_m)), (float(p_w), float(1 - p_w))
    jumps = partial(_independent_deaths, mutants, wild_types, net, births)
    return JumpKernel(births.N, jumps, keeps=True)


def _fixed_deaths(M: int, births: Births, i: Ints) -> Jumps:
    """Return the mutants among M newborns less those among M dead."""
    N = births.N
    p, q, excess = births.chances(i)
    x, y = i / N, (N - i) / N
    variance = M * (p * q + x * y * ((N - M) / (N - 1)))
    neutral_odds = i / np.maximum(N - i, 1) if births.is_haploid_selection else None
    gain, loss = _binomial(M, p, q, neutral_odds), Counts.hypergeometric(N, i, M)
    return Jumps(gain, loss, M * excess, variance, _reversing_tilt(p * y, q * x, M / N))


def _equal_deaths(births: Births, i: Ints, chance: Floats) -> Jumps:
    fate = (chance, 1 - chance)
    return _independent_deaths(fate, fate, chance * float(births.s), births, i)


def _independent_deaths(
    mutants: tuple[Floats | float, Floats | float],
    wild_types: tuple[Floats | float, Floats | float],
    net: Floats | float,
    births: Births,
    i: Ints,
) -> Jumps:
    """Return the wild types that a mutant replaces, less the mutants that a wild type replaces.

    Each type comes with its chances of dying and of surviving.
    """
    N, (p_m, mutant_lives), (p_w, wild_lives) = births.N, mutants, wild_types
    p, q, _ = births.chances(i)
    turns, keeps = p_w * p, wild_lives + p_w * q
    goes, stays = p_m * q, mutant_lives + p_m * p
    variance = (N - i) * turns * keeps + i * goes * stays
    reversing_tilt = _reversing_tilt((N - i) * turns, i * goes, np.sqrt(p_m * p_w))
    gain, loss = _binomial(N - i, turns, keeps), _binomial(i, goes, stays)
    return Jumps(gain, loss, net * i * q, variance, reversing_tilt)


def _binomial(n: Ints | int, p: Floats, q: Floats, neutral_odds: Floats | None = None) -> Counts:
    least = np.minimum(p, q)
    if least[least < _LEAST_CHANCE].any():
        raise AccuracyError(
            f"a birth has a chance of {least[least > 0].min():.1e}, at the edge of the float "
            "range; use less extreme parameters, or PreciseChain"
        )
    return Counts.binomial(n, p, q, neutral_odds)


def _reversing_tilt(gains: Floats, losses: Floats, rho: Floats | float) -> Floats:
    """Return the diffusion's tilt -2s/(2 - rho), with s read as a log so that it may be large."""
    return np.asarray(2 * (np.log(losses + 1e-300) - np.log(gains + 1e-300)) / (2 - rho))
