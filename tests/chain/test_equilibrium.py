"""The stationary distribution and the age of an allele."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import markovpu as mpu
from tests.models.paper_rows import birth_chance
from tests.precise import twin


def moran_product(N, **options):
    """Return the distribution in which the flows between neighbouring counts balance."""
    chances = [twin.wide(birth_chance(N, i, **options)) for i in range(N + 1)]
    weights = [twin.wide(1)]
    for i in range(N):
        weights.append(weights[-1] * (N - i) * chances[i] / ((i + 1) * (1 - chances[i + 1])))
    total = sum(weights)
    return [float(weight / total) for weight in weights]


def exact_ages(P):
    """Return the mean and the spread of the age, indexed by the count seen and then the start."""
    Q, G = P[1:-1, 1:-1], twin.fundamental(P)
    mean = Q @ G @ G / G
    variance = (Q + Q @ Q) @ G @ G @ G / G - mean**2
    return mean.T.astype(float), np.sqrt(variance.T.astype(float))


@pytest.mark.parametrize(
    ("N", "options"),
    [
        (2, {"u": 0.3, "v": 0.1}),
        (500, {"u": 1e-9, "v": 1e-9}),
        (500, {"s": -0.6, "u": 1e-9, "v": 1e-9}),
        (500, {"s": 0.05, "h": 3, "u": 0.01, "v": 1e-30}),
        (1000, {"s": 9, "u": 1e-5, "v": 0.2}),
        (3000, {"s": 0.01, "h": -90, "u": 1e-6, "v": 1e-6}),  # a valley below the float range
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:the stationary distribution is exact")
def test_the_moran_stationary_distribution_is_its_product_formula(N, options):
    found = mpu.Chain(mpu.Moran(N, **options)).stationary_distribution()
    assert_allclose(found, moran_product(N, **options), rtol=1e-11, atol=1e-290)


@pytest.mark.parametrize(
    "case",
    [
        twin.partial_update(10, 10, s=-0.999, u=1e-9, v=1e-9),
        twin.partial_update(10, 4, s=1e6, u=0.01, v=1e-40),
        twin.partial_update(10, 7, s=0.3, h=-3, u=0.9, v=0.8),
        twin.partial_update(6, 6, u=1, v=1),
        twin.partial_update(6, 2, s=0.5, u=0.1),
        twin.partial_update(6, 2, s=-0.5, v=0.1),
        twin.custom([[0, 1, 0], [0.5, 0, 0.5], [0, 1, 0]]),
        twin.custom([[0.5, 0.5, 0, 0], [0.2, 0.8, 0, 0], [0.1, 0, 0, 0.9], [0, 0, 1, 0]]),
    ],
)
@pytest.mark.filterwarnings("ignore:the stationary distribution is exact")
def test_every_entry_of_the_stationary_distribution_equals_the_exact_one(case):
    model, P = case
    found = mpu.Chain(model).stationary_distribution()
    assert_allclose(found, twin.limit(P)[0].astype(float), rtol=1e-12)


def test_births_that_ignore_the_parents_give_a_binomial_distribution():
    found = mpu.Chain(mpu.WrightFisher(1200, u=0.75, v=0.25)).stationary_distribution()
    assert_allclose(found, stats.binom.pmf(range(1201), 1200, 0.25), rtol=1e-10, atol=1e-280)


@pytest.mark.parametrize(
    "options",
    [
        {"s": -0.2, "u": 1e-9, "v": 1e-9},
        {"u": 0.05, "v": 0.01},
        {"s": 0.2, "h": -2, "u": 1e-6, "v": 1e-4},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:the stationary distribution is exact")
def test_cutting_the_rows_takes_no_digits_from_the_tails(options):
    chain = mpu.Chain(mpu.WrightFisher(1200, **options))
    uncut = mpu.Chain(mpu.CustomModel(chain.transition_matrix())).stationary_distribution()
    assert_allclose(chain.stationary_distribution(), uncut, rtol=1e-11, atol=1e-280)


def test_the_neutral_stationary_distribution_has_its_mean_and_heterozygosity_at_large_n():
    N, u, v = 10_000, 1e-5, 3e-5
    shares = mpu.Chain(mpu.WrightFisher(N, u=u, v=v)).stationary_distribution()
    x, mean = np.arange(N + 1) / N, v / (u + v)
    variance = mean * (1 - mean) / (1 + (N - 1) * (u + v) * (2 - u - v))
    assert_allclose([shares @ x, shares @ (x - mean) ** 2], [mean, variance], rtol=1e-11)


def test_without_mutation_the_long_run_depends_on_the_start():
    with pytest.raises(ValueError, match=r"there is no mutation.*give u > 0 or v > 0"):
        mpu.Chain(mpu.Moran(10)).stationary_distribution()


def test_the_stationary_distribution_handed_out_is_a_copy():
    chain = mpu.Chain(mpu.Moran(2, u=0.25, v=0.25))
    chain.stationary_distribution()[:] = 0
    assert_allclose(chain.stationary_distribution(), 1 / 3, rtol=1e-14)


@pytest.mark.parametrize(
    "case",
    [
        twin.partial_update(2, 1),
        twin.partial_update(9, 3, s=0.1, u=1e-3, v=0.01),
        twin.partial_update(9, 9, s=-0.999),
        twin.partial_update(9, 1, s=1000),
        twin.partial_update(9, 5, s=1, h=30),
        twin.fluctuating(7, "uniform", dict.fromkeys(range(8), Fraction(1, 8)), 0.2),
        twin.lifetime(7, 0.3, -0.2, 0.5),
    ],
)
def test_the_age_and_its_spread_equal_the_exact_sums(case):
    model, P = case
    chain, inner = mpu.Chain(model), np.arange(1, model.N)
    for ask, wanted in zip((chain.allele_age, chain.allele_age_std), exact_ages(P), strict=True):
        assert_allclose(ask(inner, inner), wanted, rtol=1e-11)
        assert_allclose(ask(1, inner), wanted[0], rtol=1e-11)
        assert_allclose(ask(model.N - 1), wanted[-1, 0], rtol=1e-11)


def test_a_birth_death_allele_is_as_old_at_one_end_as_it_takes_to_fix():
    # A path from 1 to N - 1 becomes one that fixes by a last step.
    chain = mpu.Chain(mpu.Moran(2000, s=-0.5))
    assert_allclose(chain.allele_age(1999) + 1, chain.fixation_time(), rtol=1e-11)
    assert_allclose(chain.allele_age_std(1999), chain.fixation_time_std(), rtol=1e-10)


def test_cutting_the_rows_takes_no_digits_from_the_age_at_a_rare_count():
    chain, seen = mpu.Chain(mpu.WrightFisher(800, s=-0.2)), [3, 40, 700]
    uncut = mpu.Chain(mpu.CustomModel(chain.transition_matrix()))
    for count in seen:
        assert_allclose(chain.allele_age(count), uncut.allele_age(count), rtol=1e-11)


def test_the_age_is_nan_at_a_count_that_cannot_be_reached():
    chain = mpu.Chain(mpu.CustomModel([[1, 0, 0, 0], [0.5, 0.5, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1]]))
    assert_allclose(chain.allele_age([1, 2], [1, 2]), [[1, 2], [np.nan, 0]], rtol=1e-14)
    assert_allclose(chain.allele_age_std([1, 2], 2), [np.sqrt(2), 0], rtol=1e-14)


def test_an_age_in_generations_is_rho_times_that_in_steps():
    chain = mpu.Chain(mpu.PartialUpdate(20, 5))
    assert isinstance(chain.allele_age(4), float)
    assert_allclose(chain.allele_age(4, unit="generations"), chain.allele_age(4) / 4, rtol=1e-15)


def test_an_age_that_rests_on_underflowing_jumps_equals_the_sum_over_its_paths():
    N, s, seen = 160, -0.9999, 150
    counts = np.arange(1, N)
    log_Q = stats.binom.logpmf(counts, N, (counts * (1 + s) / (N + counts * s))[:, None])
    logs = [log_Q[0]]
    for _ in range(40):
        logs.append(special.logsumexp(logs[-1][:, None] + log_Q, axis=0))
    weights, steps = special.softmax(np.array(logs)[:, seen - 1]), np.arange(1, 42)
    mean, chain = weights @ steps, mpu.Chain(mpu.WrightFisher(N, s=s))
    assert_allclose(chain.allele_age(seen), mean, rtol=1e-11)
    assert_allclose(chain.allele_age_std(seen), (weights @ (steps - mean) ** 2) ** 0.5, rtol=1e-11)
    with pytest.raises(mpu.AccuracyError, match="from i=1 at observed=150"):
        mpu.Chain(chain.model, method="direct").allele_age(seen)


@pytest.mark.parametrize(
    ("question", "arguments", "error", "message"),
    [
        ("allele_age", (0,), ValueError, "observed=0 is out of range"),
        ("allele_age_std", (5, 10**9), ValueError, "i=1000000000 is out of range"),
        ("stationary_distribution", (), mpu.LimitError, "states="),
    ],
)
def test_bad_or_oversize_requests_name_the_remedy(question, arguments, error, message):
    with pytest.raises(error, match=message):
        getattr(mpu.Chain(mpu.WrightFisher(10**9, u=1e-9, v=1e-9)), question)(*arguments)
