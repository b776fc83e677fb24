"""Runs that are drawn given their outcome."""

import numpy as np
import pytest
from scipy import stats

import markovpu as mpu
from markovpu.models._draws.large import binomial, hypergeometric
from tests.simulation.test_agreement import REFLECTING, agrees


def fits(draws, masses):
    """Return whether the draws pass a chi-squared test, with the rare values pooled."""
    expected, found = masses * len(draws), np.bincount(draws, minlength=len(masses))
    common = expected > 5
    pooled = [np.append(row[common], row[~common].sum() + 1) for row in (found, expected)]
    return stats.chi2.sf(((pooled[0] - pooled[1]) ** 2 / pooled[1]).sum(), common.sum()) > 1e-4


@pytest.fixture(params=["table", "rejection"])
def method(request, monkeypatch):
    if request.param == "rejection":
        monkeypatch.setattr("markovpu.simulation._conditioned._MOST_ENTRIES", 0)


@pytest.mark.parametrize(
    ("model", "i", "given"),
    [
        (mpu.PartialUpdate(200, 50), 1, "fixation"),
        (mpu.PartialUpdate(200, 150, s=-0.3), 3, "fixation"),
        (mpu.PartialUpdate(200, 60, s=-0.2, h=0, u=1e-3, v=1e-3), 120, "fixation"),
        (mpu.WrightFisher(200, s=-0.3), 190, "fixation"),
        (mpu.WrightFisher(200, s=0.2), 2, "fixation"),
        (mpu.Moran(50, s=0.5), 30, "extinction"),
        (mpu.LifetimeSelection(200, 0.5, s=0.1, s_death=0.2), 40, "extinction"),
        (mpu.FluctuatingUpdate(200, stats.binom(200, 0.3), s=-0.2), 9, "fixation"),
        (mpu.FluctuatingUpdate(200, {0: 0.2, 10: 0.3, 150: 0.5}, s=-0.01), 5, "fixation"),
        (mpu.CustomModel(REFLECTING), 1, "fixation"),
    ],
)
def test_two_steps_have_the_distribution_of_the_h_transform(model, i, given, method):
    P, N = mpu.Chain(model).transition_matrix(), model.N
    P[[0, N]] = np.eye(N + 1)[[0, N]]
    chances = getattr(mpu.Chain(model), f"{given}_probability")(np.arange(N + 1))
    result = mpu.simulate(
        model, i, runs=10_000, given=given, seed=1, max_steps=2, trajectories=True
    )
    assert fits([path[-1] for path in result.trajectories], P[i] @ P * chances / chances[i])


@pytest.mark.parametrize(
    ("model", "x", "given"),
    [
        (mpu.WrightFisher(200, s=-1, h=0), 0.005, "fixation"),
        (mpu.PartialUpdate(10**9, rho=0.75, s=-0.3), 1e-9, "fixation"),
        (mpu.WrightFisher(10**12, s=0.5), 1e-12, "fixation"),
        (mpu.WrightFisher(10**6, s=0.4), 0.5, "extinction"),
        (mpu.WrightFisher(20_000, s=-1, h=0), 0.01, "extinction"),
    ],
)
def test_however_rare_the_outcome_every_run_has_it_in_the_exact_mean_time(model, x, given):
    result = mpu.simulate(model, x=x, runs=200, given=given, seed=1, trajectories=1)
    assert result.trajectories[0][-1] == (model.N if given == "fixation" else 0)
    assert (result.fixed, result.lost) == ((200, 0) if given == "fixation" else (0, 200))
    assert agrees(result.absorption_time(), getattr(mpu.Chain(model), f"{given}_time")(x=x))


def test_the_mean_course_of_a_neutral_fixation_has_its_closed_form():
    N, t = 10**9, np.array([1, 30])
    model = mpu.WrightFisher(N)
    result = mpu.simulate(
        model, runs=1000, given="fixation", seed=1, max_steps=30, trajectories=True
    )
    assert agrees(result.mean_frequency(t), -np.expm1((t + 1) * np.log1p(-1 / N)))
    assert np.isnan(result.mean_frequency(generations=31).value)


def test_with_ages_the_runs_are_picked_without_favouring_short_ones():
    model = mpu.FluctuatingLifetimes(10, {1: 0.5, 3: 0.5}, s=0.1)
    picked = mpu.simulate(model, [2] * 60, runs=10, given="fixation", seed=1).fixation_time().value
    plain = mpu.simulate(model, 2, runs=40_000, seed=2).fixation_time()
    assert abs(picked.mean() - plain.value) < 4 * picked.std() / np.sqrt(60)
    cut = mpu.simulate(model, 2, runs=50, given="fixation", seed=1, max_steps=15, trajectories=50)
    assert 0 < cut.fixed == sum(path[-1] == 10 for path in cut.trajectories) == 50 - cut.unfinished
    assert max(map(len, cut.trajectories)) == 16


@pytest.mark.parametrize(
    ("model", "i", "error", "message"),
    [
        (mpu.WrightFisher(10), 0, ValueError, "cannot happen from i=0"),
        (mpu.WrightFisher(10, s=-1), 5, ValueError, "cannot happen from i=5"),
        (mpu.WrightFisher(1100, s=-0.6, h=0), 1, mpu.LimitError, "N of a few hundred at most"),
        (mpu.Cycle([(mpu.WrightFisher(50, s=-0.9), 1)]), 1, mpu.LimitError, "only 0 of"),
    ],
)
def test_an_outcome_that_cannot_be_drawn_is_refused(model, i, error, message):
    with pytest.raises(error, match=message):
        mpu.simulate(model, i, runs=5, given="fixation", seed=1)


def test_conditioned_runs_give_no_probability():
    result = mpu.simulate(mpu.Moran(5), runs=5, given="extinction", seed=1)
    with pytest.raises(ValueError, match="simulate without given"):
        result.fixation_probability()


@pytest.mark.parametrize("mutants", [3, 10**12 - 3])
def test_a_few_individuals_among_1e12_are_chosen_as_by_coins(mutants):
    rng, N = np.random.default_rng(1), 10**12
    chosen = hypergeometric(rng, N, np.full(20_000, mutants), N // 4)
    assert fits(chosen if mutants == 3 else N // 4 - chosen, stats.binom.pmf(range(4), 3, 0.25))
    born = binomial(rng, np.full(20_000, N), mutants / N, (N - mutants) / N)
    assert fits(np.minimum(born, N - born), stats.poisson.pmf(range(30), 3))


def test_half_of_1e12_have_the_hypergeometric_variance():
    N = 10**12
    chosen = hypergeometric(np.random.default_rng(1), N, np.full(20_000, N // 2), N // 4)
    assert stats.kstest((chosen - N // 8) / np.sqrt(N * 3 / 64), "norm").pvalue > 1e-3
