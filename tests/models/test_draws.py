"""One random step follows the distribution that scipy.stats gives for it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import markovpu as mpu
from markovpu.models._draws.tables import DrawTable


class EvenlySpaced:
    """Stands in for a generator, so that a table's shares come out without noise."""

    def random(self, size):
        return (np.arange(size) + 0.5) / size


class Extremes:
    def random(self, size):
        return np.resize([0, 1 - 2.0**-53], size)


def replacement_row(N, M, i, p):
    k = np.arange(M + 1)
    changes = np.convolve(stats.hypergeom.pmf(k, N, i, M)[::-1], stats.binom.pmf(k, M, p))
    return np.pad(changes, N)[N + M - i :][: N + 1]


def p_value(sample, row):
    """Return the p-value of a chi-squared test, with the rare outcomes pooled."""
    seen, expected = np.bincount(sample, minlength=len(row)), row * len(sample)
    assert not seen[row == 0].any()
    pool = np.where(expected < 10, np.argmax(row), np.arange(len(row)))
    seen, expected = np.bincount(pool, seen), np.bincount(pool, expected)
    return stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue


def test_a_table_draws_each_outcome_in_proportion():
    rows = np.array([[0, 0, 1, 0], [0.25] * 4, [1e-4, 0, 0.3, 0.6999], [1 / 3, 1 / 3, 1 / 3, 0]])
    matrix, size = sparse.csr_array(rows), 100_000
    table = DrawTable(matrix.indptr, matrix.indices, matrix.data)
    for i, row in enumerate(rows):
        drawn = table.draw(EvenlySpaced(), np.full(size, i))
        assert_allclose(np.bincount(drawn, minlength=4) / size, row, rtol=0, atol=1 / size)
        assert_array_equal(table.draw(Extremes(), np.full(2, i)), np.flatnonzero(row)[[0, -1]])


@pytest.mark.parametrize("size", [128, 129, 32_769])
def test_a_table_holds_outcomes_beyond_narrow_integer_types(size):
    table = DrawTable(np.arange(size + 1), np.arange(size)[::-1], np.ones(size))
    rows = np.arange(size)
    assert_array_equal(table.draw(np.random.default_rng(1), rows), rows[::-1])


@pytest.mark.parametrize("runs", [4000, 400_000], ids=["sampled", "tabulated"])
@pytest.mark.parametrize(
    ("N", "M", "i"), [(30, 2, 10), (30, 30, 29), (30, 25, 20), (600, 150, 1), (600, 150, 400)]
)
def test_a_fixed_update_draws_hypergeometric_deaths_and_binomial_births(N, M, i, runs):
    stepper = mpu.PartialUpdate(N, M, s=0.3, u=0.01)._stepper()
    after = stepper.advance(np.random.default_rng(1), np.full(runs, i))
    assert (stepper._tables is not None) == (runs > 4000)
    p = 0.99 * 1.3 * i / (N + 0.3 * i)
    assert p_value(after, replacement_row(N, M, i, p)) > 1e-3


@pytest.mark.parametrize("i", [1, 10, 29])
def test_a_moran_step_draws_one_death_and_one_birth(i):
    stepper = mpu.Moran(30, s=0.3, u=0.01)._stepper()
    after = stepper.advance(np.random.default_rng(1), np.full(100_000, i))
    assert p_value(after, replacement_row(30, 1, i, 0.99 * 1.3 * i / (30 + 0.3 * i))) > 1e-3


def test_a_fluctuating_update_draws_m_afresh_for_each_run_and_step():
    stepper, rng = mpu.FluctuatingUpdate(20, {0: 0.3, 15: 0.7})._stepper(), np.random.default_rng(1)
    steps = [stepper.advance(rng, np.full(1000, 5)) for _ in range(100)]
    row = 0.3 * replacement_row(20, 0, 5, 0.25) + 0.7 * replacement_row(20, 15, 5, 0.25)
    assert p_value(np.concatenate(steps), row) > 1e-3
    assert p_value(np.array(steps)[:, 0], row) > 1e-3


def test_steps_in_a_billion_have_the_right_mean_and_variance():
    N, i, runs = 10**9, 3 * 10**8, 20_000
    stepper = mpu.PartialUpdate(N, rho=0.25, s=1e-4)._stepper()
    change = stepper.advance(np.random.default_rng(1), np.full(runs, i)) - i
    p = 0.3 * 1.0001 / 1.00003
    variance = N / 4 * (p * (1 - p) + 0.21 * 0.75)
    assert abs(change.mean() - N / 4 * (p - 0.3)) < 4 * np.sqrt(variance / runs)
    assert change.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / runs))
