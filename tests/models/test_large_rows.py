"""In large populations, rows keep the promised relative accuracy far into both tails."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import markovpu as mpu
from markovpu.numerics.rows._kernel import FULL_DEPTH
from tests.models.paper_rows import birth_chance, typed

mp = mpmath.mp.clone()
mp.dps = 30


def precise(fraction):
    return mp.mpf(fraction.numerator) / fraction.denominator


def binomial(n, p):
    p, q = precise(p), precise(1 - p)
    return lambda k: mp.binomial(n, k) * p**k * q ** (n - k)


def hypergeometric(N, i, M):
    total = mp.binomial(N, M)
    return lambda k: mp.binomial(i, k) * mp.binomial(N - i, M - k) / total


def summed(term, first, last):
    """Return the sum of log-concave terms, from their peak down to 1e-18 of it on each side."""
    low, high = first, last
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if term(middle + 1) > term(middle) else (low, middle)
    total = peak = term(low)
    for side in (range(low + 1, last + 1), range(low - 1, first - 1, -1)):
        for value in map(term, side):
            total += value
            if value < 1e-18 * peak:
                break
    return total


def assert_row_has_entries(model, i, entry):
    """Check the peak of a row, and the columns where it falls to 1e-10 and to 1e-250."""
    block = model._kernel().rows(np.array([i]), FULL_DEPTH)
    row = block.values[0]
    edges = [np.flatnonzero(row > level)[[0, -1]] for level in (1e-10, 1e-250)]
    columns = np.unique([row.argmax(), *np.ravel(edges)])
    expected = [float(entry(block.first + int(column))) for column in columns]
    assert_allclose(row[columns], expected, rtol=1e-11 if model.N <= 1000 else 1e-9)


@pytest.mark.parametrize(
    ("N", "M", "s", "i"),
    [
        (1000, 250, 0.01, 1),
        (1000, 250, -0.5, 500),
        (1000, 999, 3, 998),
        (20_000, 6000, 0.001, 7000),
        (10**9, 1, 1e-8, 3 * 10**8),
        (10**9, 100, -0.01, 3 * 10**8),
        (10**9, 25 * 10**7, 0.01, 3),
        (10**9, 25 * 10**7, -0.01, 10**9 - 40),
        (10**9, 10**9 - 5, 1e-6, 3 * 10**8),
    ],
)
def test_a_fixed_update_keeps_its_tails(N, M, s, i):
    dead, born = hypergeometric(N, i, M), binomial(M, birth_chance(N, i, s))

    def entry(j):
        first, last = max(0, M - N + i, i - j), min(i, M, M + i - j)
        return summed(lambda k: dead(k) * born(k + j - i), first, last)

    assert_row_has_entries(mpu.PartialUpdate(N, M, s=s), i, entry)


@pytest.mark.parametrize(
    ("N", "p_w", "i"), [(1000, 0.3, 400), (10**9, 0.3, 20), (10**9, 1e-8, 10**8), (10**9, 0.9, -3)]
)
def test_lifetime_selection_keeps_its_tails(N, p_w, i):
    i %= N
    p = birth_chance(N, i, 0.02)
    lost, gained = binomial(i, typed(1.1) * typed(p_w) * (1 - p)), binomial(N - i, typed(p_w) * p)

    def entry(j):
        return summed(lambda k: lost(k) * gained(k + j - i), max(0, i - j), min(i, N - j))

    assert_row_has_entries(mpu.LifetimeSelection(N, p_w, s=0.02, s_death=-0.1), i, entry)


@pytest.mark.parametrize(
    ("N", "s", "i"), [(1000, 0.01, 1), (1000, -0.9, 3), (1000, 5, 998), (10**6, 0.01, 3)]
)
def test_the_uniform_law_keeps_its_tails(N, s, i):
    # A uniform M is a binomial M whose chance r is uniform, so the row is an integral over r.
    p = birth_chance(N, i, s)
    few, p = (i, precise(p)) if 2 * i < N else (N - i, precise(1 - p))

    def entry(j):
        j, total = j if few == i else N - j, 0
        for lost in range(max(0, few - j), min(few, N - j) + 1):
            gained = j - few + lost
            ways = mp.binomial(few, lost) * mp.binomial(N - few, gained)
            # Each term of (1 - r(1 - p))^(few - lost) gives an incomplete beta function.
            for k in range(few - lost + 1):
                integral = mp.betainc(lost + gained + k + 1, N - few - gained + 1, 0, p) / p
                odds = ((1 - p) / p) ** (lost + k)
                total += ways * (-1) ** k * mp.binomial(few - lost, k) * odds * integral
        return total

    assert_row_has_entries(mpu.FluctuatingUpdate(N, "uniform", s=s), i, entry)
