"""Rows in exact arithmetic, written from the paper's sums. They share nothing with Chain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from math import comb

ExactRow = list[Fraction]


def _binomial(k: int, n: int, p: Fraction) -> Fraction:
    return comb(n, k) * p**k * (1 - p) ** (n - k)


def replacement_row(N: int, law: Mapping[int, Fraction], i: int, p: Fraction) -> ExactRow:
    """Return row i when M has the given law and each newborn is a mutant with chance p."""
    row = [Fraction(0)] * (N + 1)
    for M, weight in law.items():
        for k in range(max(0, M - N + i), min(i, M) + 1):
            deaths = weight * Fraction(comb(i, k) * comb(N - i, M - k), comb(N, M))
            for born in range(M + 1):
                row[i - k + born] += deaths * _binomial(born, M, p)
    return row


def lifetime_row(N: int, p_m: Fraction, p_w: Fraction, i: int, p: Fraction) -> ExactRow:
    """Return row i when mutants die with chance p_m and wild types with chance p_w."""
    row = [Fraction(0)] * (N + 1)
    for k in range(i + 1):
        for wild in range(N - i + 1):
            deaths = _binomial(k, i, p_m) * _binomial(wild, N - i, p_w)
            for born in range(k + wild + 1):
                row[i - k + born] += deaths * _binomial(born, k + wild, p)
    return row


def normalised_row(entries: Sequence[Fraction]) -> ExactRow:
    """Return a row of a user's matrix, scaled to sum to exactly 1."""
    total = sum(entries)
    return [entry / total for entry in entries]
