"""Slow twins of each model's rows: the paper's sums, term by term, in fractions."""

from fractions import Fraction
from math import comb


def typed(number):
    return Fraction(str(number))


def binomial(n, k, p):
    return comb(n, k) * p**k * (1 - p) ** (n - k)


def birth_chance(N, i, s=0, h=None, u=0, v=0, fitness=None):
    """Return the mutant's share of the gametes, after selection and then mutation."""
    x = Fraction(i, N)
    if h is None:
        mutant, wild = x * (1 + typed(s) if fitness is None else typed(fitness(i))), 1 - x
    else:
        half_of_mixed = x * (1 - x) * (1 + typed(h) * typed(s))
        mutant, wild = x * x * (1 + typed(s)) + half_of_mixed, (1 - x) ** 2 + half_of_mixed
    return (mutant * (1 - typed(u)) + wild * typed(v)) / (mutant + wild)


def fixed_row(N, M, i, p):
    """Return the sum over the k mutants among the M dead."""
    row, births = [Fraction(0)] * (N + 1), [binomial(M, born, p) for born in range(M + 1)]
    for k in range(max(0, M - N + i), min(i, M) + 1):
        deaths = Fraction(comb(i, k) * comb(N - i, M - k), comb(N, M))
        for born, chance in enumerate(births):
            row[i - k + born] += deaths * chance
    return row


def fluctuating_row(N, law, i, p):
    """Return the sum over M."""
    rows = [[mass * entry for entry in fixed_row(N, M, i, p)] for M, mass in law.items()]
    return [sum(column) for column in zip(*rows, strict=True)]


def lifetime_row(N, p_m, p_w, i, p):
    """Return the triple sum over the M dead, the k mutants among them and the mutants born."""
    row = [Fraction(0)] * (N + 1)
    for M in range(N + 1):
        for k in range(max(0, M - N + i), min(i, M) + 1):
            deaths = binomial(i, k, p_m) * binomial(N - i, M - k, p_w)
            for born in range(M + 1):
                row[i - k + born] += deaths * binomial(M, born, p)
    return row
