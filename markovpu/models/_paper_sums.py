"""Rows in exact arithmetic, written from the paper's sums. They share nothing with Chain.

A row is a polynomial in z: the coefficient of z^j is the weight of a move to j mutants. Weights
are whole numbers, in proportion to the probabilities, and are only ever added and multiplied. So
the same code is exact in ints, and keeps its relative accuracy in any rounded arithmetic.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: Turns an int into a number of the arithmetic in use.
Convert: TypeAlias = Callable[[int], Any]
Polynomial: TypeAlias = NDArray[np.object_]


@dataclass(frozen=True)
class ExactRow:
    """A row that is not yet summed, so that its cost is known before it is paid.

    ``weights(convert)`` gives the weights of the states from `start` to `stop` - 1. That takes
    about `products` multiplications, and the exact weights have about `digits` digits.
    """

    start: int
    stop: int
    weights: Callable[[Convert], Polynomial]
    products: int
    digits: float


def replacement_row(N: int, masses: Mapping[int, Fraction], i: int, p: Fraction) -> ExactRow:
    """Return row i when M has these probabilities, and each newborn is a mutant with chance p."""
    most = max(masses)
    start, stop = max(0, i - most), min(N, i + most) + 1
    deaths = min(i, N - i, most, N - most) + 1
    products = (deaths + 4) * (most + 1) if len(masses) == 1 else 2 * most * (most + 2)
    digits = most * math.log10(p.denominator) + min(most * math.log10(N), N / 2)
    digits += max(math.log10(mass.denominator) for mass in masses.values())
    return ExactRow(start, stop, partial(_replacement_weights, N, masses, i, p), products, digits)


def _replacement_weights(
    N: int, masses: Mapping[int, Fraction], i: int, p: Fraction, convert: Convert
) -> Polynomial:
    """Return the sum over M and k of P(M) hypergeometric(k) z^(i - k) (1 - p + pz)^M.

    Horner's rule in 1 - p + pz makes a distribution over every M cost as little as a few fixed M.
    """
    sizes = sorted(masses, reverse=True)
    most, deepest = sizes[0], min(i, sizes[0])
    shares = _whole_ratios([masses[M] / math.comb(N, M) for M in sizes])
    mutants, wild = _choices(i, deepest, convert), _choices(N - i, min(N - i, most), convert)
    scale = convert(p.denominator)
    # Entry j of `total` belongs to z^(i - deepest + j), and is zero from j = used on.
    total = np.zeros(min(N, i + most) - (i - deepest) + 1, dtype=object)
    used = 0
    for M, share, smaller in zip(sizes, shares, [*sizes[1:], 0], strict=True):
        dead = np.arange(max(0, M - N + i), min(i, M) + 1)
        factor = convert(share) * scale ** (most - M)
        total[deepest - dead] += factor * mutants[dead] * wild[M - dead]
        used = max(used, deepest - int(dead[0]) + 1)
        if smaller < M:
            grown = np.convolve(total[:used], _binomial(M - smaller, p, convert))
            used = len(grown)
            total[:used] = grown
    return total


def resizing_row(N: int, survivors: int, newborns: int, i: int, p: Fraction) -> ExactRow:
    """Return row i when so many of the N survive, and each newborn is a mutant with chance p."""
    fewest, most = max(0, survivors - (N - i)), min(i, survivors)
    digits = newborns * math.log10(p.denominator) + min(survivors * math.log10(N), N / 2)
    weights = partial(_resizing_weights, N, survivors, newborns, i, p)
    products = (most - fewest + 4) * (newborns + 1)
    return ExactRow(fewest, most + newborns + 1, weights, products, digits)


def _resizing_weights(
    N: int, survivors: int, newborns: int, i: int, p: Fraction, convert: Convert
) -> Polynomial:
    """Return the sum over k of C(i, k) C(N - i, survivors - k) z^k (1 - p + pz)^newborns."""
    k = np.arange(max(0, survivors - (N - i)), min(i, survivors) + 1)
    mutants, wild = _choices(i, k[-1], convert), _choices(N - i, survivors - k[0], convert)
    return np.convolve(mutants[k] * wild[survivors - k], _binomial(newborns, p, convert))


def lifetime_row(N: int, p_m: Fraction, p_w: Fraction, i: int, p: Fraction) -> ExactRow:
    """Return row i when mutants die with chance p_m and wild types with chance p_w.

    By the binomial theorem, the paper's sum over the dead of each type and over the newborns is
    (1 - a + az)^i (1 - b + bz)^(N - i), with a = 1 - p_m (1 - p) and b = p_w p.
    """
    a, b = 1 - p_m * (1 - p), p_w * p
    digits = i * math.log10(a.denominator) + (N - i) * math.log10(b.denominator)
    return ExactRow(0, N + 1, partial(_lifetime_weights, N, i, a, b), (i + 1) * (N - i + 1), digits)


def _lifetime_weights(N: int, i: int, a: Fraction, b: Fraction, convert: Convert) -> Polynomial:
    return np.convolve(_binomial(i, a, convert), _binomial(N - i, b, convert))


def normalised_row(entries: Sequence[Fraction]) -> ExactRow:
    """Return a row of a user's matrix, scaled to sum to exactly 1."""
    used = [j for j, entry in enumerate(entries) if entry]
    start, stop = used[0], used[-1] + 1
    weights = _whole_ratios(entries[start:stop])
    return ExactRow(
        start, stop, partial(_converted, weights), stop - start, math.log10(sum(weights))
    )


def exponential(power: Fraction) -> Fraction:
    """Return e^power to the precision of the decimal context, which PreciseChain sets.

    Unless the power is 0 this signals ``decimal.Inexact``, so that exact arithmetic can refuse it.
    """
    context = decimal.getcontext().copy()
    exponent = context.divide(power.numerator, power.denominator)
    # Weak selection lies in the difference from 1, which needs digits of its own.
    context.prec += max(0, -exponent.adjusted())
    return Fraction(context.exp(exponent))


def _binomial(n: int, p: Fraction, convert: Convert) -> Polynomial:
    """Return (1 - p + pz)^n, times the denominator of p to the power n."""
    hits = _powers(p.numerator, n, convert)
    misses = _powers(p.denominator - p.numerator, n, convert)
    weights: Polynomial = _choices(n, n, convert) * hits * misses[::-1]
    return weights


def _powers(base: int, n: int, convert: Convert) -> Polynomial:
    return np.cumprod(np.array([convert(1)] + [convert(base)] * n, dtype=object))


def _choices(n: int, most: int, convert: Convert) -> Polynomial:
    """Return C(n, k) for k from 0 to `most`."""
    counts = [1]
    for k in range(most):
        counts.append(counts[-1] * (n - k) // (k + 1))
    return _converted(counts, convert)


def _whole_ratios(fractions: Sequence[Fraction]) -> list[int]:
    common = math.lcm(*(fraction.denominator for fraction in fractions))
    return [fraction.numerator * (common // fraction.denominator) for fraction in fractions]


def _converted(numbers: Sequence[int], convert: Convert) -> Polynomial:
    return np.array([convert(number) for number in numbers], dtype=object)
