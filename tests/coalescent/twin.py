"""A slow twin of Coalescent: the paper's sum in fractions, and alternating sums in many digits."""

from fractions import Fraction
from functools import cache
from math import comb, perm

import mpmath

mp = mpmath.mp.clone()
mp.dps = 400


@cache
def stirling(i, j, r):
    """Count the partitions of i things into j blocks that keep the first r apart."""
    if i == r:
        return int(j == r)
    return j * stirling(i - 1, j, r) + stirling(i - 1, j - 1, r) if r <= j <= i and j else 0


def listed(N, masses):
    """Return the chance of k newborns among i, where M has these masses."""
    return lambda i, k: sum(
        Fraction(mass) * comb(N - M, i - k) * comb(M, k) / comb(N, i) for M, mass in masses.items()
    )


def binomial(r):
    """Return the same where each individual dies on its own."""
    return lambda i, k: comb(i, k) * Fraction(r) ** k * (1 - Fraction(r)) ** (i - k)


def uniform(i, k):
    """Return the same where M is uniform."""
    return Fraction(1, i + 1)


def row(N, newborns, i):
    """Return G[i, 0..i] from the paper's sum."""
    chances = [newborns(i, k) / N**k for k in range(i + 1)]
    chances = [mp.mpf(chance.numerator) / chance.denominator for chance in chances]
    return [
        mp.fsum(
            chances[k] * (perm(N - i + k, j - i + k) * stirling(i, j, i - k))
            for k in range(i - j, i + 1)
        )
        for j in range(i + 1)
    ]


def moments(G):
    """Return the mean and standard deviation of the time from the last row of G to one lineage."""
    first, second = [0, 0], [0, 0]
    for *fewer, stay in G[2:]:
        first.append((1 + mp.fdot(fewer, first)) / (1 - stay))
        second.append((2 * first[-1] - 1 + mp.fdot(fewer, second)) / (1 - stay))
    return float(first[-1]), float(mp.sqrt(second[-1] - first[-1] ** 2))


def power_row(G, t):
    """Return the last row of G**t, by squaring."""
    power = [entries + [0] * (len(G) - len(entries)) for entries in G]
    masses = [0] * (len(G) - 1) + [1]
    for bit in reversed(f"{t:b}"):
        columns = list(zip(*power, strict=True))
        if bit == "1":
            masses = [mp.fdot(masses, column) for column in columns]
        power = [[mp.fdot(entries, column) for column in columns] for entries in power]
    return list(map(float, masses))


def pure_death_distribution(pair, n, decay):
    """Return the distribution on 0..n where one pair merges at a time, from its eigenvectors.

    `decay` gives what is left of a mode with a given rate.
    """
    rates = [pair * comb(k, 2) for k in range(n + 1)]
    masses, weights = [0.0] * (n + 1), {}
    for j in range(n, 0, -1):
        weights = {
            k: weight * rates[j + 1] / (rates[j] - rates[k]) for k, weight in weights.items()
        }
        weights[j] = int(j == n) - mp.fsum(weights.values())
        masses[j] = weights
    left = [decay(rate) for rate in rates]
    return [0.0, *(float(mp.fsum(w * left[k] for k, w in modes.items())) for modes in masses[1:])]
