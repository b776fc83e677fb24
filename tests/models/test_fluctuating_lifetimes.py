from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import markovpu as mpu


def renewal_sequence(law, last):
    terms = [1.0]
    for t in range(1, last + 1):
        terms.append(sum(mass * terms[t - T] for T, mass in law.items() if t >= T))
    return terms


@given(st.dictionaries(st.integers(1, 40), st.integers(1, 100), min_size=1, max_size=5))
def test_update_probability_solves_the_renewal_equation(weights):
    law = {T: weight / sum(weights.values()) for T, weight in weights.items()}
    found = mpu.FluctuatingLifetimes(10, law).update_probability(np.arange(1001))
    assert_allclose(found, renewal_sequence(law, 1000), rtol=1e-11)


def test_tiny_update_probabilities_keep_their_digits():
    model = mpu.FluctuatingLifetimes(10, {1: 0.5, 10**12: 0.5})
    assert model.update_probability(1000) == pytest.approx(0.5**1000, rel=1e-13, abs=0)


def test_a_narrow_scipy_law_keeps_the_rare_renewals_around_its_peaks():
    # The sum of n lifetimes is n + Poisson(3000 n).
    t, lives = np.array([1500, 2200, 3000, 4000, 4400, 5000, 7300]), np.arange(1, 6)[:, None]
    expected = stats.poisson.pmf(t - lives, 3000 * lives).sum(axis=0)
    found = mpu.FluctuatingLifetimes(10, stats.poisson(3000, loc=1)).update_probability(t)
    assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("law", "mean"),
    [(stats.poisson(1.5, loc=1), 2.5), ({50: 0.5, 51: 0.5}, 50.5), (stats.geom(1e-9), 1e9)],
)
def test_update_probability_goes_from_one_to_the_inverse_mean_lifetime(law, mean):
    found = mpu.FluctuatingLifetimes(10, law).update_probability([0, 10**19])
    assert_allclose(found, [1, 1 / mean], rtol=1e-12)


def test_a_periodic_law_renews_only_on_multiples_of_its_period():
    model = mpu.FluctuatingLifetimes(10, {2: 0.5, 4: 0.5})
    found = model.update_probability([[2, 3], [10**19 - 1, 10**19]])
    assert_allclose(found, [[0.5, 0], [0, 2 / 3]], rtol=1e-14)
    assert model.renewal_limit().law.exact_mean() == Fraction(1, 3)


def test_one_time_gives_a_float_and_a_bad_time_is_refused():
    model = mpu.FluctuatingLifetimes(10, {2: 0.5, 3: 0.5})
    assert type(model.update_probability(4)) is float
    for t in (-1, 1.5):
        with pytest.raises(ValueError, match=f"t={t}"):
            model.update_probability(t)


def test_a_far_term_of_an_unsettled_sequence_is_refused(monkeypatch):
    monkeypatch.setattr("markovpu.models._distributions.lifetimes._MOST_TERMS", 2**12)
    model = mpu.FluctuatingLifetimes(10, {100: 0.5, 101: 0.5})
    with pytest.raises(mpu.LimitError, match="give t below 4096"):
        model.update_probability(4096)
    assert model.update_probability(4040) == pytest.approx(0.5**40, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("law", "chance"),
    [
        (stats.geom(0.4), 0.4),
        ({1: 1}, 1),
        ([0] + [0.4 * 0.6**k for k in range(80)], 0.4),
        (stats.nbinom(1, 0.4, loc=1), 0.4),
    ],
)
def test_geometric_lifetimes_are_independent_deaths(law, chance):
    model, twin = mpu.FluctuatingLifetimes(6, law, s=0.1), mpu.LifetimeSelection(6, chance, s=0.1)
    assert_allclose(
        mpu.Chain(model).transition_matrix(), mpu.Chain(twin).transition_matrix(), rtol=1e-12
    )


@pytest.mark.parametrize(
    "law", [{2: 1}, stats.geom(0.4, loc=1), [0] + [0.5**k for k in range(1, 33)]]
)
def test_solvers_of_markov_chains_refuse_other_lifetimes(law):
    model = mpu.FluctuatingLifetimes(6, law)
    questions = (
        lambda: mpu.Chain(model).fixation_probability(),
        lambda: mpu.PreciseChain(model).fixation_probability(),
        lambda: mpu.Coalescent(model).tmrca(),
    )
    for question in questions:
        with pytest.raises(ValueError, match=r"simulate.*renewal_limit\(\)"):
            question()


@pytest.mark.parametrize(
    ("law", "mean", "mean_square"),
    [({2: 0.5, 3: 0.5}, 2.5, 6.5), ({1: 0.9, 16: 0.1}, 2.5, 26.5), (stats.geom(0.4), 2.5, 10)],
)
def test_a_weakly_favoured_mutant_fixes_as_the_corrected_formula_says(law, mean, mean_square):
    found = mpu.Diffusion(mpu.FluctuatingLifetimes(10**9, law, s=1e-6)).fixation_probability()
    assert found == pytest.approx(1e-6 * (1 + mean / mean_square), rel=1e-5)


def test_the_renewal_limit_gives_the_formula_of_the_paper():
    model = mpu.FluctuatingLifetimes(10**9, {1: 0.9, 16: 0.1}, s=1e-6)
    found = mpu.Diffusion(model.renewal_limit()).fixation_probability()
    assert found == pytest.approx(2e-6 / (2 - 1 / 2.5), rel=1e-5)
