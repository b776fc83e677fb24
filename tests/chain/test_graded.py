from fractions import Fraction

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose
from scipy.special import digamma

import markovpu as mpu
from tests.chain.passage_twin import QUESTIONS, methods_used, moran_log_fixation, relative_error


def spread_starts(N):
    return np.array([1, 2, 77, N // 7, N // 2, N - N // 9, N - 333, N - 1])


def assert_graded_equals_direct(model, questions=QUESTIONS):
    graded, direct = mpu.Chain(model, method="graded"), mpu.Chain(model, method="direct")
    for question in questions:
        found, wanted = (getattr(c, question)(spread_starts(model.N)) for c in (graded, direct))
        error = relative_error(found, wanted, question)
        assert error < 1e-9, question
        assert error < 3 * (graded.error_estimate() + direct.error_estimate()), question
    assert methods_used(graded) == {"graded"}


def random_models(count):
    rng = np.random.default_rng(3)
    for _ in range(count):
        N = int(rng.integers(2000, 6000))
        M = int(np.exp(rng.uniform(0, np.log(N))))
        yield mpu.PartialUpdate(
            N, M, s=max(rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 4) / N, -0.1)
        )


@pytest.mark.parametrize("model", list(random_models(8)))
def test_graded_equals_direct_on_a_random_sample(model):
    assert_graded_equals_direct(model)


@pytest.mark.parametrize(
    "model",
    [
        mpu.WrightFisher(10**4, s=0.003, h=0),
        mpu.PartialUpdate(10**4, 300, s=0.05, h=-1),
        mpu.PartialUpdate(10**4, 50, s=0.001, h=2),
        mpu.PartialUpdate(10**4, 100, s=-0.002, u=1e-5, v=1e-4),
        mpu.WrightFisher(3000, s=-0.01, u=1e-3),
        mpu.Moran(10**4, fitness=lambda i: 1 + 0.003 * np.cos(i / 2000)),
        mpu.LifetimeSelection(4000, 0.3, s=0.01, s_death=-0.05),
        mpu.FluctuatingUpdate(3000, {0: 0.25, 1: 0.25, 700: 0.5}, s=-0.03),
        mpu.FluctuatingUpdate(3000, scipy.stats.binom(3000, 0.1), s=0.02),
        mpu.FluctuatingUpdate(2500, "uniform", s=0.002),
    ],
)
def test_graded_equals_direct_for_every_model(model):
    assert_graded_equals_direct(model)


def test_graded_equals_direct_where_the_time_to_a_rare_outcome_is_a_staircase():
    assert_graded_equals_direct(mpu.WrightFisher(2500, s=10))


@pytest.mark.parametrize(
    ("model", "target"),
    [
        (mpu.WrightFisher(10**9, s=1e-4), 11_000),  # rows this wide are sampled, not built
        (mpu.PartialUpdate(10**9, rho=0.5, s=0.05, v=1e-10), 3000),
        (mpu.FluctuatingUpdate(4000, {1: 0.5, 900: 0.5}, s=-0.001), 3950),
    ],
)
def test_graded_equals_direct_for_a_target_below_N(model, target):
    graded, direct = mpu.Chain(model), mpu.Chain(model, method="direct")
    for question in ("hitting_probability", "hitting_time"):
        found, wanted = (
            getattr(c, question)(target, spread_starts(target)) for c in (graded, direct)
        )
        assert_allclose(found, wanted, rtol=1e-10)
    assert methods_used(graded) == {"graded"}


def test_moran_at_a_billion_hits_a_target_as_if_that_were_N():
    found = mpu.Chain(mpu.Moran(10**9, s=-2e-8)).hitting_probability(3 * 10**8, 7)
    assert np.log(found) == pytest.approx(moran_log_fixation(3 * 10**8, -2e-8, 7), abs=1e-10)


@pytest.mark.parametrize("s", [1e-9, -3e-8, 0.01, -0.01, -0.1, 10])
def test_moran_at_a_billion_follows_its_closed_form(s):
    N = 10**9
    chain, starts = mpu.Chain(mpu.Moran(N, s=s)), spread_starts(N)
    wanted = [moran_log_fixation(N, s, i) for i in starts]
    error = relative_error(chain.log_fixation_probability(starts), wanted, "log_")
    assert error < min(1e-10, 3 * chain.error_estimate())
    lost = [
        moran_log_fixation(N, 1 / (1 + s) - 1 if s > 1 else -s / (1 + s), N - i) for i in starts
    ]
    assert relative_error(chain.log_extinction_probability(starts), lost, "log_") < 1e-10
    assert chain.fixation_time(1) == pytest.approx(chain.extinction_time(N - 1), rel=1e-9)
    assert chain.method == "graded"


def test_neutral_moran_times_at_a_billion_follow_the_harmonic_sums():
    N = 10**9
    chain, i = mpu.Chain(mpu.Moran(N)), spread_starts(N)[:5]
    below = (N - i) * -np.log1p(-i / (N - 0.5))  # the sum of 1/(N - j) for j up to i
    wanted = N * (below + i * (digamma(N) - digamma(i + 1.0)))
    assert_allclose(chain.absorption_time(i), wanted, rtol=1e-10)
    assert chain.fixation_time() == pytest.approx(N * (N - 1.0), rel=1e-10)


@pytest.mark.parametrize("M", [1, 1000, 250_000_000, 10**9 - 1, 10**9])
def test_a_neutral_mutant_among_a_billion_fixes_with_its_frequency(M):
    chain, starts = mpu.Chain(mpu.PartialUpdate(10**9, M)), spread_starts(10**9)
    assert_allclose(chain.fixation_probability(starts), starts / 10**9, rtol=1e-10)
    assert_allclose(chain.extinction_probability(starts), (10**9 - starts) / 10**9, rtol=1e-10)


def test_at_a_billion_a_strong_mutant_is_lost_as_in_a_branching_process():
    chain, lost = mpu.Chain(mpu.WrightFisher(10**9, s=10)), 0.0
    for _ in range(50):
        lost = np.exp(11 * (lost - 1))
    # The finite population changes the log by about 1e-8 for each mutant.
    assert_allclose(chain.log_extinction_probability([1, 5]), np.log(lost) * np.r_[1, 5], rtol=1e-7)
    assert np.isfinite(chain.extinction_time_std(spread_starts(10**9))).all()
    assert chain.error_estimate() < 1e-9


def test_dominance_that_equals_haploid_selection_gives_its_answers_at_a_billion():
    s = Fraction(-1, 100)
    haploid = mpu.Chain(mpu.PartialUpdate(10**9, rho=0.5, s=s))
    diploid = mpu.Chain(mpu.PartialUpdate(10**9, rho=0.5, s=2 * s + s * s, h=1 / (2 + s)))
    assert diploid.fixation_time() == pytest.approx(haploid.fixation_time(), rel=1e-10)


def test_rare_neutral_mutations_substitute_at_the_mutation_rate():
    time = mpu.Chain(mpu.WrightFisher(10**8, v=1e-24)).substitution_time()
    assert time == pytest.approx(1e24, rel=1e-10)


@pytest.mark.parametrize(
    "model",
    [mpu.PartialUpdate(3000, 200, s=0.1, h=2), mpu.WrightFisher(3000, s=-0.01, u=3e-4, v=7e-4)],
)
def test_a_metastable_region_that_rare_runs_enter_counts_in_their_time(model):
    chain, direct = mpu.Chain(model), mpu.Chain(model, method="direct")
    for question in ("log_extinction_probability", "fixation_time", "extinction_time_std"):
        found, wanted = (getattr(c, question)([1, 333, 2999]) for c in (chain, direct))
        assert relative_error(found, wanted, question) < 1e-9


def test_strong_balancing_selection_at_a_billion_has_a_probability_and_no_time():
    chain, lost = mpu.Chain(mpu.WrightFisher(10**9, s=0.01, h=10)), 0.0
    for _ in range(600):
        lost = np.exp(1.1 * (lost - 1))
    # A mutant that escapes early loss fixes in the end. Its advantage falls by 1e-7 meanwhile.
    assert chain.fixation_probability() == pytest.approx(1 - lost, rel=1e-6)
    with pytest.raises(mpu.RangeError, match="over 1e308 steps"):
        chain.extinction_time()


@pytest.mark.parametrize(
    "fitness",
    [
        lambda i: np.where(i < 4e8, 1 + 1e-9, 1 - 1e-9),
        lambda i: 1 + 1e-17 * np.abs(i - 3e8),
        lambda i: np.where(i == 123_456_000, 2.0, 1.0),
        lambda i: 1 + 1e-6 * np.exp(-(((i - 5.1e8) / 3e5) ** 2)),
    ],
    ids=["step", "kink", "spike", "bump"],
)
def test_a_rough_fitness_at_a_billion_is_refused(fitness):
    with pytest.raises(mpu.AccuracyError, match="not smooth near i="):
        mpu.Chain(mpu.Moran(10**9, fitness=fitness)).fixation_probability()


@pytest.mark.parametrize("method", ["auto", "graded"])
def test_a_spike_in_fitness_is_solved_where_every_state_fits(method):
    N = 5000
    chain = mpu.Chain(mpu.Moran(N, fitness=lambda i: np.where(i == 1777, 4.0, 1.0)), method=method)
    assert chain.fixation_probability() == pytest.approx(1 / (1777 + (N - 1777) / 4), rel=1e-10)
