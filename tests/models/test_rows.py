"""The rows, moments and windows of every model are those of the paper's sums."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import markovpu as mpu
from markovpu.numerics.rows._kernel import FULL_DEPTH, ROUNDING_DEPTH
from tests.models import paper_rows
from tests.models.paper_rows import birth_chance, typed

NEARLY_LETHAL = Fraction("-0.999999")
SELECTIONS = [0, 1e-12, 0.05, -0.5, NEARLY_LETHAL, 1e6]


def dense(block, N):
    assert 0 <= block.first < block.stop <= N + 1
    return np.pad(block.values, [(0, 0), (block.first, N + 1 - block.stop)])


def exact_moments(row, i):
    mean = sum(entry * (j - i) for j, entry in enumerate(row) if entry)
    return mean, sum(entry * (j - i - mean) ** 2 for j, entry in enumerate(row) if entry)


def assert_kernel_has_rows(model, exact_row):
    """Check the rows built together and one at a time, and all that is said about them."""
    N, kernel, states = model.N, model._kernel(), np.arange(model.N + 1)
    exact = [exact_row(i) for i in range(N + 1)]
    assert all(sum(row) == 1 for row in exact)
    expected = np.array(exact, dtype=float)
    singly = [dense(kernel.rows(states[[i]], FULL_DEPTH), N)[0] for i in states]
    for rows in (dense(kernel.rows(states, FULL_DEPTH), N), singly):
        assert_allclose(rows, expected, rtol=1e-12, atol=1e-290)
        assert not np.signbit(rows).any()

    moments = np.array([exact_moments(row, i) for i, row in enumerate(exact)], dtype=float)
    assert_allclose(kernel.moments(states), moments.T, rtol=1e-12)

    for depth in (5.0, ROUNDING_DEPTH, FULL_DEPTH):
        low, high = kernel.window(states, depth)
        assert (low.min() >= 0, high.max() <= N) == (True, True)
        outside = (states < low[:, None]) | (states > high[:, None])
        assert (expected * outside).sum(axis=1).max() <= 2 * math.exp(-depth)
        block = kernel.rows(states, depth)
        assert low.min() <= block.first < block.stop <= high.max() + 1


def assert_fixed_update(N, M, **options):
    assert_kernel_has_rows(
        mpu.PartialUpdate(N, M, **options),
        lambda i: paper_rows.fixed_row(N, M, i, birth_chance(N, i, **options)),
    )


def assert_fluctuating_update(model, law):
    assert_kernel_has_rows(
        model,
        lambda i: paper_rows.fluctuating_row(model.N, law, i, birth_chance(model.N, i, model.s)),
    )


@pytest.mark.parametrize("s", SELECTIONS)
@pytest.mark.parametrize(("N", "M"), [(2, 1), (2, 2), (3, 2), (17, 1), (17, 8), (17, 16), (17, 17)])
def test_a_fixed_update_has_the_rows_of_the_paper(N, M, s):
    assert_fixed_update(N, M, s=s)


@pytest.mark.parametrize("M", [1, 5, 12])
@pytest.mark.parametrize(
    "options",
    [
        {"s": 0.1, "h": 3},
        {"s": -0.9, "h": 0},
        {"s": -0.1, "h": 0.5, "u": 1e-9, "v": 1e-9},
        {"s": 0.3, "u": 0.1},
        {"v": 0.2},
        {"u": 1},
        {"v": 1},
        {"u": 1, "v": 1},
        {"fitness": lambda i: 2.0 ** (i - 6), "u": 0.01},
    ],
)
def test_dominance_mutation_and_fitness_change_only_the_birth_chance(M, options):
    assert_fixed_update(12, M, **options)


@given(st.integers(2, 25), st.floats(0, 1), st.integers(-99, 300), st.integers(0, 3))
def test_any_fixed_update_has_the_rows_of_the_paper(N, rho, percent, mutation):
    assert_fixed_update(N, max(1, round(rho * N)), s=percent / 100, v=mutation / 100)


@pytest.mark.parametrize("s", SELECTIONS)
@pytest.mark.parametrize("N", [2, 3, 12])
def test_the_uniform_law_is_the_sum_over_m(N, s):
    law = dict.fromkeys(range(N + 1), Fraction(1, N + 1))
    assert_fluctuating_update(mpu.FluctuatingUpdate(N, "uniform", s=s), law)


@pytest.mark.parametrize("s", [0, 0.05, NEARLY_LETHAL])
@pytest.mark.parametrize("chance", [1e-9, 0.3, 0.999999, 1])
def test_the_binomial_law_and_geometric_lifetimes_are_the_sum_over_m(chance, s):
    N = 8
    law = {M: paper_rows.binomial(N, M, typed(chance)) for M in range(N + 1)}
    assert_fluctuating_update(mpu.FluctuatingUpdate(N, stats.binom(N, chance), s=s), law)
    assert_fluctuating_update(mpu.FluctuatingLifetimes(N, stats.geom(chance), s=s), law)


@pytest.mark.parametrize("s", [0, 0.05, NEARLY_LETHAL])
@pytest.mark.parametrize(
    "law",
    [
        {5: 1},
        {0: 0.25, 5: 0.625, 11: 0.125},
        {0: 0.999999999999, 12: 1e-12},
        {1: 0.999999999999, 12: 1e-12},
        {M: Fraction(M, 78) for M in range(1, 13)},
    ],
)
def test_a_listed_law_is_the_sum_over_m(law, s):
    exact = {M: typed(mass) for M, mass in law.items()}
    assert_fluctuating_update(mpu.FluctuatingUpdate(12, law, s=s), exact)


@pytest.mark.parametrize("N", [2, 10])
@pytest.mark.parametrize(
    ("p_w", "s", "s_death"),
    [
        (0.3, 0, 0.05),
        (0.7, 0.03, -0.1),
        (0.4, 0.25, -0.25),
        (0.4, 0.250000000001, -0.25),
        (1, -0.5, 0.999999),
        (0.5, 1e6, -1),
        (1e-9, NEARLY_LETHAL, 0.5),
    ],
)
def test_the_collapsed_lifetime_row_is_the_triple_sum(N, p_w, s, s_death):
    p_m = (1 - typed(s_death)) * typed(p_w)
    assert_kernel_has_rows(
        mpu.LifetimeSelection(N, p_w, s=s, s_death=s_death),
        lambda i: paper_rows.lifetime_row(N, p_m, typed(p_w), i, birth_chance(N, i, s)),
    )


def test_a_custom_model_has_the_rows_it_was_given():
    P = [[0.5, 0.5, 0, 0], [0.1, 0, 0, 0.9], [0, 0.25, 0.25, 0.5], [0, 0, 0, 1]]
    assert_kernel_has_rows(mpu.CustomModel(P), lambda i: [typed(entry) for entry in P[i]])
