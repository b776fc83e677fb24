"""Closed-form moments and shared matrix products, against sums over exact terms."""

import math

import mpmath
import numpy as np
import pytest

import markovpu as mpu
from markovpu.numerics import _cache
from markovpu.numerics._products import small_product
from markovpu.numerics.rows._counts import Counts
from markovpu.numerics.rows._kernel import batches
from markovpu.numerics.rows._moments import jump_components


def binomial_terms(n, p, count):
    p = mpmath.mpf(p)
    return [mpmath.binomial(n, k) * p**k * (1 - p) ** (n - k) for k in range(min(n + 1, count))]


def hypergeometric_terms(N, marked, drawn):
    choose = mpmath.binomial
    total = choose(N, drawn)
    return [choose(marked, k) * choose(N - marked, drawn - k) / total for k in range(marked + 1)]


def tilted_series(terms, tilt, unit, degree):
    """Return log E[exp(tilt k)], the tilted mean, and E[((k - mean)/unit)**n]/n! after the tilt."""
    tilted = [term * mpmath.exp(mpmath.mpf(tilt) * k) for k, term in enumerate(terms)]
    total = sum(tilted)
    mean = sum(k * term for k, term in enumerate(tilted)) / total
    moments = [
        sum(term * ((k - mean) / unit) ** n for k, term in enumerate(tilted)) / total
        for n in range(degree + 1)
    ]
    return mpmath.log(total), mean, [m / math.factorial(n) for n, m in enumerate(moments)]


@pytest.mark.parametrize("tilt", [None, 1e-7, -0.02, 0.99, -2.5])
@pytest.mark.parametrize(
    ("N", "M", "i"), [(40, 10, 7), (200, 150, 90), (10**12, 25 * 10**10, 60), (10**12, 1, 1)]
)
def test_the_moments_of_a_tilted_jump_equal_sums_over_its_terms(N, M, i, tilt):
    p = 1.01 * i / N
    gain = Counts.binomial(M, np.array([p]), np.array([1 - p]))
    loss = Counts.hypergeometric(N, np.array([i]), M)
    with mpmath.workdps(60):
        mean = float(M * (mpmath.mpf(p) - mpmath.mpf(i) / N))
        found = jump_components(gain, loss, np.array([mean]), tilt and np.array([tilt]))
        t, unit = tilt or 0.0, mpmath.mpf(found.unit[0])
        up = tilted_series(binomial_terms(M, p, 220), t, unit, 10)
        down = tilted_series(hypergeometric_terms(N, i, M), -t, -unit, 10)
        moments = [sum(up[2][k] * down[2][n - k] for k in range(n + 1)) for n in range(11)]
        cumulant, landing = float(up[0] + down[0]), float(up[1] - down[1])
    size = min(2 * float(moments[2]), 1)  # a jump may be as rare as 1e-12
    assert found.moments[2:11, 0] == pytest.approx(np.array(moments[2:], float), abs=2e-14 * size)
    assert found.mean[0] == pytest.approx(landing, rel=1e-12, abs=0)
    # A very small population is summed term by term, where a log has an absolute error.
    rounding = 1e-15 if N < 100 else 1e-55  # the 60 digits of the sums
    assert found.cumulant[0] == pytest.approx(cumulant, rel=1e-12, abs=rounding)


@pytest.mark.parametrize("selection", [{"s": 0.05, "h": 0.3}, {"s": -0.002}, {"s": 0.6}], ids=str)
@pytest.mark.parametrize(
    ("N", "M", "first"), [(100, 25, 1), (1000, 250, 450), (500, 500, 1), (8000, 4000, 3000)]
)
def test_rows_from_one_matrix_product_equal_rows_built_one_at_a_time(N, M, first, selection):
    kernel = mpu.PartialUpdate(N, M, **selection)._kernel()
    states = np.arange(first, first + 96)
    block = kernel.rows(states, 45.0)
    for row in (0, 40, 95):
        alone = kernel.rows(states[row : row + 1], 200.0)
        whole, wanted = np.zeros((2, N + 1))
        whole[block.columns], wanted[alone.columns] = block.values[row], alone.values[0]
        assert np.abs(whole - wanted)[wanted < 1e-6].sum() < 1e-18
        assert whole[wanted >= 1e-6] == pytest.approx(wanted[wanted >= 1e-6], rel=5e-14, abs=0)


@pytest.mark.parametrize("M", [2, 100])
def test_rows_built_ahead_are_those_of_each_block(M):
    kernel = mpu.PartialUpdate(700, M, s=-0.02)._kernel()
    source = kernel.row_source(700, 50.0)
    for states in batches(1, 700):
        ahead, alone = source(states), kernel.rows(states, 50.0)
        assert ahead.first == alone.first
        np.testing.assert_allclose(ahead.values, alone.values, rtol=1e-13, atol=1e-21)


@pytest.mark.parametrize("shape", [(3, 5, 4), (70, 130, 301), (1, 9000, 70), (500, 40, 20)])
def test_a_product_in_pieces_is_the_whole_product(shape):
    rng = np.random.default_rng(0)
    left, right = rng.random(shape[:2]), rng.random(shape[1:])
    assert small_product(left, right) == pytest.approx(left @ right, rel=1e-13)


@pytest.mark.parametrize("N", [300, 10**7])
def test_an_answer_does_not_depend_on_what_was_asked_before(N):
    def answers(s):
        chain = mpu.Chain(mpu.PartialUpdate(N, rho=0.25, s=s))
        return [*chain.fixation_probability([1, N // 3]), *chain.fixation_time([1, N // 3])]

    _cache.SHARED.clear()
    first = answers(0.002)
    _cache.SHARED.clear()
    answers(0.003)
    assert answers(0.002) == first


def test_the_cache_drops_the_least_recently_used_arrays_to_keep_its_bound():
    cache, built = _cache.Cache(), []

    def ask(key):
        return cache.get((key,), lambda: (built.append(key), np.zeros(2**17)))[1]

    for key in range(1, 100):
        ask(0), ask(key)
        assert cache.nbytes <= _cache.MOST_BYTES
    ask(1)
    assert built == [0, *range(1, 100), 1]
    assert not ask(0).flags.writeable


@pytest.mark.parametrize("N", [6, 300])
def test_a_lethal_under_a_uniform_number_of_deaths_falls_to_a_uniform_count(N):
    chain = mpu.Chain(mpu.FluctuatingUpdate(N, law="uniform", s=-1))
    starts = np.array([1, 3, N - 1])
    harmonic = np.cumsum(1 / np.arange(1, N))[starts - 1]
    assert chain.absorption_time(starts) == pytest.approx(1 + harmonic, rel=1e-12)
    assert chain.fixation_probability(N - 1) == 0
    assert chain.distribution(1, 3) == pytest.approx([0.25] * 4 + [0] * (N - 3), rel=1e-13, abs=0)
