"""Means, distributions and quantiles over the runs with one outcome, and from a mixed start."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom

import markovpu as mpu
from markovpu.chain import _evolution

MODELS = [
    mpu.PartialUpdate(14, 5, s=0.2),
    mpu.Moran(12, s=-0.9),
    mpu.WrightFisher(13, s=-1, h=0),
    mpu.PartialUpdate(11, 5, s=0.3, h=2, u=0.02, v=0.05),
    mpu.FluctuatingUpdate(9, "uniform", s=-0.2),
    mpu.CustomModel([[0.5, 0.5, 0, 0], [0.2, 0.1, 0.7, 0], [0, 0.4, 0.3, 0.3], [0.6, 0, 0, 0.4]]),
]
ENDS = {"extinction": 0, "fixation": -1}


def stopped_powers(model, steps):
    """Return P**t for t below `steps`, and its limit, for runs that stop at 0 and N."""
    P = mpu.Chain(model).transition_matrix()
    P[[0, -1]] = np.eye(len(P))[[0, -1]]
    powers = [np.eye(len(P))]
    for _ in range(steps - 1):
        powers.append(powers[-1] @ P)
    for _ in range(40):
        P = P @ P
        P /= P.sum(axis=1, keepdims=True)
    return np.array(powers), P


def methods_used(chain):
    return {row["method"] for row in chain.explain() if row["answered"]}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("given", ENDS)
def test_conditioned_answers_equal_dense_powers_weighted_by_the_outcome(model, given):
    chain, N, t = mpu.Chain(model), model.N, np.arange(30)
    powers, limit = stopped_powers(model, len(t))
    chances, counts = limit[:, ENDS[given]], np.arange(N + 1)
    with np.errstate(invalid="ignore"):
        wanted = powers * chances / chances[:, None]
    assert_allclose(chain.distribution(t, counts, given=given), wanted, rtol=1e-11)
    assert_allclose(chain.mean_frequency(t, counts, given=given), wanted @ counts / N, rtol=1e-11)
    differing = wanted @ (counts * (N - counts)) / math.comb(N, 2)
    assert_allclose(chain.heterozygosity(t, counts, given=given), differing, rtol=1e-11)

    initial = binom.pmf(counts, N, 0.3)
    mixed = initial @ powers * chances / (initial @ chances)
    assert_allclose(chain.distribution(t, initial=initial, given=given), mixed, rtol=1e-11)


@pytest.mark.parametrize("model", MODELS)
def test_the_mean_frequency_and_a_mixed_start_follow_the_whole_chain(model):
    chain, N = mpu.Chain(model), model.N
    power = np.linalg.matrix_power(chain.transition_matrix(), 7)
    assert_allclose(chain.mean_frequency(7, range(N + 1)), power @ np.arange(N + 1) / N, 1e-12)
    found = chain.distribution(7, {0: 0.25, 2: 0.75}, states=[N, 1, 1])
    assert_allclose(found, (0.25 * power[0] + 0.75 * power[2])[[N, 1, 1]], rtol=1e-12)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("end", ["fixation", "extinction", "absorption"])
def test_a_quantile_is_the_first_step_at_which_the_cdf_reaches_its_level(model, end):
    levels, starts = np.array([0.9, 0, 1e-9, 0.31, 0.52, 0.9999]), [1, model.N - 1]
    powers, limit = stopped_powers(model, 1000)
    columns = [ENDS[end]] if end in ENDS else [0, -1]
    cdf = powers[:, starts][..., columns].sum(axis=-1) / limit[starts][:, columns].sum(axis=-1)
    wanted = (cdf < levels[:, None, None]).sum(axis=1)
    assert wanted.max() < len(powers)
    assert_array_equal(getattr(mpu.Chain(model), f"{end}_time_quantile")(levels, starts), wanted)


def test_the_quantiles_of_a_geometric_time_hold_at_ties_and_next_to_one():
    chain = mpu.Chain(mpu.Moran(2))
    levels = [0.5, 0.75, 0.75 + 1e-12, 1 - 2.0**-50]
    assert_array_equal(chain.fixation_time_quantile(levels), [1, 2, 3, 50])


def test_an_outcome_that_cannot_happen_gives_nan_and_one_that_has_happened_gives_zero():
    for N in (10, 10**9):
        chain = mpu.Chain(mpu.WrightFisher(N, s=0.01))
        assert_array_equal(chain.fixation_time_quantile(0.5, [0, N]), [np.nan, 0])
        assert_array_equal(chain.mean_frequency(5, [0, N], given="extinction"), [0, np.nan])
        assert np.isnan(chain.distribution(5, {0: 1}, states=[0, 1], given="fixation")).all()


def test_the_published_median_and_upper_quantile_of_a_fixation_time():
    chain = mpu.Chain(mpu.PartialUpdate(1000, rho=0.25, s=0.01))
    assert_array_equal(chain.fixation_time_quantile([0.5, 0.95]), [2196, 3871])


def test_a_fixation_far_below_the_float_range_has_the_mean_time_of_first_passage():
    chain, t = mpu.Chain(mpu.WrightFisher(300, s=-0.9)), np.arange(60)
    assert chain.log_fixation_probability() < -1000
    fixed = chain.distribution(t, states=300, given="fixation")
    assert_allclose((1 - fixed).sum(), chain.fixation_time(), rtol=1e-11)


@pytest.mark.parametrize(
    ("model", "i", "given"),
    [
        (mpu.PartialUpdate(300, 100, s=0.03, u=0.001, v=0.002), 2, "fixation"),
        (mpu.WrightFisher(300, s=-0.3), 100, "fixation"),
        (mpu.Moran(300, s=0.5, h=0.2), 250, "extinction"),
        (mpu.FluctuatingUpdate(300, {1: 0.5, 100: 0.5}, s=-0.1), 1, "fixation"),
    ],
)
def test_the_large_methods_equal_the_whole_matrix_given_an_outcome(monkeypatch, model, i, given):
    t = np.round(np.array([0, 1, 5, 40]) * model.generation_time)

    def answers(chain):
        return (
            chain.mean_frequency(t, i, given=given),
            chain.distribution(t, {i: 0.75, i + 9: 0.25}, given=given),
            getattr(chain, f"{given}_time_quantile")([0.01, 0.5, 0.999], i),
        )

    mean, distribution, quantiles = answers(mpu.Chain(model))
    monkeypatch.setattr(_evolution, "SMALL_UP_TO", 0)
    for method in ("graded", "direct"):
        found = answers(mpu.Chain(model, method=method))
        assert_allclose(found[0], mean, rtol=0, atol=1e-9 * mean.max())
        assert_allclose(found[1], distribution, rtol=1e-9, atol=1e-18)
        assert_array_equal(found[2], quantiles)


def test_a_selective_sweep_at_a_billion_agrees_with_simulated_runs():
    model, runs = mpu.WrightFisher(10**9, s=0.2), 2000
    chain, t = mpu.Chain(model), np.array([20, 90, 110, 130])
    simulated = mpu.simulate(model, runs=runs, given="fixation", seed=1, trajectories=runs)
    paths = np.array([np.pad(path, (0, 400), "edge")[t] for path in simulated.trajectories]) / 1e9
    errors = paths.std(axis=0) / runs**0.5
    assert (
        np.abs(chain.mean_frequency(t, given="fixation") - paths.mean(axis=0)) < 4 * errors
    ).all()
    lengths = np.array([len(path) - 1 for path in simulated.trajectories])
    for q, step in zip([0.1, 0.9], chain.fixation_time_quantile([0.1, 0.9]), strict=True):
        noise = 4 * math.sqrt(q * (1 - q) / runs)
        assert (lengths < step).mean() - noise < q < (lengths <= step).mean() + noise


def test_a_harmful_moran_mutant_fixes_along_the_course_of_its_mirror_image():
    # Given fixation, the fitnesses r and 1/r give one jump chain, and rates that differ by s.
    N, s, t = 10**6, 1e-4, [2 * 10**10, 5 * 10**10]
    rare, likely = (mpu.Chain(mpu.Moran(N, s=value)) for value in (-s, s / (1 - s)))
    means = [chain.mean_frequency(t, given="fixation") for chain in (rare, likely)]
    assert_allclose(*means, rtol=1e-3)
    assert_allclose(rare.fixation_time_quantile(0.9), likely.fixation_time_quantile(0.9), 1e-4)
    assert "graded, conditioned, grid 1" in methods_used(rare)


def test_a_neutral_mutant_that_fixes_gains_at_the_rate_of_coalescence():
    # Given fixation, E[X] = E[X**2] / i, and E[X (N - X)] falls by 1 - 1/N in each generation.
    N, t = 10**8, np.array([0, 10**5, 10**8, 10**9])
    wanted = 1 - (1 - 1 / N) * np.exp(t * math.log1p(-1 / N))
    found = mpu.Chain(mpu.WrightFisher(N)).mean_frequency(t, given="fixation")
    assert_allclose(found, wanted, rtol=0, atol=1e-9)


def test_one_conditioned_step_of_a_wide_chain_is_a_tilted_binomial():
    # Far from N, the probability of extinction is that of a branching process, exp(-c i).
    N, i = 10**6, 20_000
    chain = mpu.Chain(mpu.WrightFisher(N, s=0.01))
    states = np.arange(18_500, 21_500)
    logs = binom.logpmf(states, N, 1.01 * i / (N + 0.01 * i))
    logs += chain.log_extinction_probability(states) - chain.log_extinction_probability(i)
    found = chain.distribution(1, i, states=states, given="extinction")
    assert_allclose(found, np.exp(logs), rtol=1e-8, atol=1e-18 * found.max())


def test_a_lethal_fixes_by_a_few_long_jumps_at_its_mean_time():
    chain, t = mpu.Chain(mpu.WrightFisher(2100, s=-1, h=0.5)), np.arange(100)
    fixed = chain.distribution(t, states=2100, given="fixation")
    assert_allclose((1 - fixed).sum(), chain.fixation_time(), rtol=1e-9)
    assert chain.fixation_time_quantile(0.9) == (fixed < 0.9).sum()


@pytest.mark.parametrize("i", [1, 199])
def test_a_long_wait_under_balancing_selection_is_exponential(i):
    model, levels = mpu.WrightFisher(200, w=(1, 2.2, 1)), np.array([0.5, 0.95])
    chain = mpu.Chain(model)
    P, times = chain.transition_matrix(), chain.fixation_time_quantile(levels, i)
    assert "exponential wait" in methods_used(chain)
    for q, t in zip(levels, times, strict=True):
        row, square = np.eye(len(P))[i], P
        for bit in bin(int(t))[:1:-1]:
            row, square = row @ square if bit == "1" else row, square @ square
            square /= square.sum(axis=1, keepdims=True)
        assert_allclose(row[-1] / chain.fixation_probability(i), q, rtol=1e-10)


def test_the_search_on_a_matrix_goes_on_to_the_end_of_the_float_range():
    def waiting(chance):
        P = [[1, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, chance], [0, 0, 0, 1]]
        return mpu.Chain(mpu.CustomModel(P))

    assert_allclose(waiting(1e-30).absorption_time_quantile(0.5), 2e30 * math.log(2), 1e-11)
    with pytest.raises(mpu.RangeError, match=r"q=0.999999 is over 1e308 steps"):
        waiting(1e-307).absorption_time_quantile(0.999999)


def test_only_the_quantiles_beyond_the_float_range_are_refused():
    chain = mpu.Chain(mpu.WrightFisher(200_000, s=-0.8, h=-0.15), max_seconds=30)
    lost = chain.extinction_cdf(np.arange(10))
    assert chain.absorption_time_quantile(0.5) == (lost < 0.5).sum()
    with pytest.raises(mpu.RangeError, match=r"q=0.95 is over 1e308 steps"):
        chain.absorption_time_quantile(0.95)
