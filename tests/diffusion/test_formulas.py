"""The coefficients of each model, and the limits that the paper names."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import markovpu as mpu
from tests.diffusion.twin import Twin, mp

N = 200
TWO_VALUES = {0: 0.25, 20: 0.25, 100: 0.5}


def with_lifetimes(lifetimes, s):
    return mpu.FluctuatingLifetimes(N, lifetimes, s=s)


@pytest.mark.parametrize("s", [0.01, -0.3])
@pytest.mark.parametrize(
    ("build", "rate", "spread", "generation"),
    [
        (lambda s: mpu.PartialUpdate(N, 50, s=s), 0.25, 0.25 * 1.75, 4),
        (lambda s: mpu.FluctuatingUpdate(N, {50: 1}, s=s), 0.25, 0.25 * 1.75, 4),
        (lambda s: mpu.FluctuatingUpdate(N, TWO_VALUES, s=s), 0.275, 0.55 - 0.1275, 1 / 0.275),
        (lambda s: mpu.FluctuatingUpdate(N, "uniform", s=s), 0.5, 1 - 401 / 1200, 2),
        (lambda s: mpu.FluctuatingUpdate(N, stats.binom(N, 0.4), s=s), 0.4, 0.4 * 1.6, 2.5),
        (lambda s: mpu.LifetimeSelection(N, 0.4, s=2 * s, s_death=-s), 0.4, 0.4 * 1.6, 2.5),
        (lambda s: with_lifetimes(stats.geom(0.4), s), 0.4, 0.4 * 1.6, 2.5),
        (lambda s: with_lifetimes({2: 0.5, 3: 0.5}, s), 1 / 1.8, 6.5 / (2.5 * 1.8**2), 2.5),
        (lambda s: with_lifetimes({2: 0.5, 3: 0.5}, s).renewal_limit(), 0.4, 0.4 * 1.6, 2.5),
    ],
)
def test_every_model_brings_its_own_two_coefficients(build, rate, spread, generation, s):
    diffusion, twin = mpu.Diffusion(build(s)), Twin(N, rate, spread, s)
    pairs = [
        (diffusion.step_mean(40), rate * s * 32),
        (diffusion.step_variance(40), spread * 32),
        (diffusion.effective_size(), N / (spread * generation)),
        (diffusion.fixation_probability(40), math.exp(twin.log_probability(40, "fixation"))),
        (diffusion.fixation_time(40, unit="generations"), twin.time(40, "fixation") / generation),
    ]
    assert_allclose(*zip(*pairs, strict=True), rtol=1e-10)


@pytest.mark.parametrize(
    ("lifetimes", "corrected"),
    [(stats.poisson(1.5, loc=1), 0.4422), ({2: 0.5, 3: 0.5}, 0.4537), ({1: 0.9, 16: 0.1}, 0.3992)],
)
def test_lifetimes_of_one_mean_differ_although_the_papers_formula_does_not(lifetimes, corrected):
    model = with_lifetimes(lifetimes, 0.01)
    assert round(mpu.Diffusion(model).fixation_probability(40), 4) == corrected
    paper = mpu.Diffusion(model.renewal_limit()).fixation_probability(40)
    assert paper == pytest.approx(math.expm1(-0.5) / math.expm1(-2.5), rel=1e-10)


@pytest.mark.parametrize(
    ("model", "per_s"),
    [
        (mpu.PartialUpdate(10**9, rho=0.25, s=1e-6), 2 / 1.75),
        (mpu.FluctuatingUpdate(10**9, "uniform", s=1e-6), 1.5),
        (mpu.LifetimeSelection(10**9, 0.4, s=1e-6, s_death=2e-6), 6 / 1.6),
        (mpu.FluctuatingLifetimes(10**9, {1: 0.9, 16: 0.1}, s=1e-6), 1 + 2.5 / 26.5),
    ],
)
def test_one_favoured_mutant_fixes_with_haldanes_probability(model, per_s):
    diffusion = mpu.Diffusion(model)
    assert_allclose(diffusion.haldane_probability(), per_s * 1e-6, rtol=1e-9)
    assert_allclose(diffusion.fixation_probability(), per_s * 1e-6, rtol=1e-5)


def test_haldanes_probability_takes_the_advantage_of_a_rare_mutant():
    dominant = mpu.WrightFisher(1000, s=0.01, h=0.2)
    dependent = mpu.WrightFisher(1000, fitness=lambda i: 1 + 0.002 / i)
    found = [mpu.Diffusion(model).haldane_probability() for model in (dominant, dependent)]
    assert_allclose(found, 0.004, rtol=1e-10)


@pytest.mark.parametrize("size", [2, 1000, 10**9])
def test_the_neutral_absorption_time_is_the_entropy_of_the_start(size):
    i, rho = [1, size // 2, size - 1], mp.mpf(1) / 2
    entropies = [-x * mp.log(x) - (1 - x) * mp.log(1 - x) for x in (mp.mpf(j) / size for j in i)]
    wanted = [float(2 * size / (rho * (2 - rho)) * entropy) for entropy in entropies]
    neutral, selected = (mpu.Diffusion(mpu.PartialUpdate(size, rho=0.5, s=s)) for s in (0, 0.1))
    assert_allclose(neutral.absorption_time(i), wanted, rtol=1e-10)
    assert_allclose(selected.neutral_absorption_time(i), wanted, rtol=1e-10)
    assert selected.neutral_absorption_time([0, size]).tolist() == [0, 0]


@pytest.mark.parametrize("s", [1e-3, -1e-3])
def test_the_strong_selection_time_lacks_only_eulers_constant(s):
    diffusion = mpu.Diffusion(mpu.PartialUpdate(10**9, rho=0.25, s=s))
    leading = diffusion.strong_selection_fixation_time(unit="generations")
    assert_allclose(leading, 2000 * math.log(2e6 / 1.75), rtol=1e-10)
    full = diffusion.fixation_time(unit="generations")
    assert_allclose(full, leading + 2000 * np.euler_gamma, rtol=1e-4)


@pytest.mark.parametrize(("size", "M"), [(2, 2), (1000, 250), (10**9, 1)])
def test_neutral_heterozygosity_decays_at_the_papers_rate(size, M):
    diffusion, rho = mpu.Diffusion(mpu.PartialUpdate(size, M)), mp.mpf(M) / size
    gap, t = rho * (2 - rho) / size, [0, 1, 1000, 10**19]
    assert_allclose(diffusion.spectral_gap(), float(gap), rtol=1e-10)
    assert_allclose(diffusion.leading_eigenvalue(), float(1 - gap), rtol=1e-15)
    wanted = [float(2 * (1 - gap) ** steps / size) for steps in t]
    assert_allclose(diffusion.heterozygosity(t), wanted, rtol=1e-10)


def test_a_binomial_m_has_the_exact_neutral_gap_of_independent_deaths():
    model = mpu.FluctuatingUpdate(5, stats.binom(5, 0.4))
    exact = sum(stats.binom.pmf(M, 5, 0.4) * M * (9 - M) / 100 for M in range(6))
    assert_allclose(mpu.Diffusion(model).spectral_gap(), exact, rtol=1e-10)


@pytest.mark.parametrize(
    ("h", "u", "i"), [(0.2, 1e-3, 10**8), (1 - 1e-9, 0, 10**9 - 1), (3, 0, 600_000_001)]
)
def test_the_mean_step_adds_selection_and_mutation_without_cancelling(h, u, i):
    model, x = mpu.PartialUpdate(10**9, 1000, s=0.1, h=h, u=u, v=2 * u), Fraction(i, 10**9)
    s, h, u = map(Fraction, (0.1, h, u))
    wanted = 1000 * (s * (h + (1 - 2 * h) * x) * x * (1 - x) - u * x + 2 * u * (1 - x))
    assert_allclose(mpu.Diffusion(model).step_mean(i), float(wanted), rtol=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        mpu.PartialUpdate(1000, 250, s=0.004, h=2),
        mpu.Moran(1000, fitness=mpu.payoff_fitness(1000, [[3, 0], [1, 2]], 0.002)),
        mpu.FluctuatingUpdate(1000, {0: 0.5, 100: 0.25, 900: 0.25}, s=-0.002),
        mpu.LifetimeSelection(1000, 0.3, s=-0.001, s_death=0.003),
    ],
)
def test_under_weak_selection_the_exact_chain_is_within_a_percent(model):
    diffusion, chain = mpu.Diffusion(model), mpu.Chain(model)
    for question in ("fixation_probability", "fixation_time", "extinction_time"):
        assert_allclose(getattr(diffusion, question)(400), getattr(chain, question)(400), rtol=0.01)
