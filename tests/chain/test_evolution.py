"""The questions on time up to N = 2000, where every value keeps its relative accuracy."""

import io
import json
import math
import pickle
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom

import markovpu as mpu
from markovpu._core import progress
from tests.terminal import Terminal

CURVES = ("convergence", "heterozygosity", "fixation_cdf", "extinction_cdf")
QUESTIONS = ("distribution", *CURVES)
REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "spectrum.json").read_text())
FLIPPING = [[0.2, 0.8, 0, 0], [0, 0.1, 0.9, 0], [0, 0, 0.3, 0.7], [0.6, 0, 0, 0.4]]
MODELS = [
    mpu.PartialUpdate(10, 4, s=0.1),
    mpu.Moran(12, s=-0.9),
    mpu.WrightFisher(12, s=30, h=3),
    mpu.PartialUpdate(9, 3, fitness=lambda i: 1 + (i % 2) / 2),
    mpu.PartialUpdate(9, 3, s=0.2, u=0.01),
    mpu.PartialUpdate(9, 3, s=-0.2, v=1e-7),
    mpu.PartialUpdate(11, 5, s=0.3, u=0.02, v=0.05),
    mpu.WrightFisher(11, s=-0.9, u=1e-9, v=1e-9),
    mpu.Moran(9, s=0.5, h=-1, u=1e-12, v=1e-10),
    mpu.FluctuatingUpdate(9, "uniform", s=0.2),
    mpu.FluctuatingUpdate(9, {0: 0.5, 1: 0.25, 7: 0.25}, s=-0.2),
    mpu.LifetimeSelection(9, 0.3, s=0.1, s_death=-0.2),
    mpu.CustomModel(FLIPPING),
]


def floats(values):
    return np.vectorize(float)(values)


def neutral_log_eigenvalue(N, M):
    return math.log1p(-M * (2 * N - M - 1) / (N**2 * (N - 1)))


@pytest.mark.parametrize(
    ("case", "entry"),
    [(c, e) for c in REFERENCE for e in c["values"] if e["quantity"] == "convergence"],
)
def test_convergence_meets_the_reference(case, entry):
    chain = mpu.Chain(getattr(mpu, case["model"])(**case["params"]))
    assert_allclose(chain.convergence(**entry["args"]), float(entry["value"]), rtol=1e-10)


@pytest.mark.parametrize("model", MODELS)
def test_distributions_and_distances_equal_those_in_high_precision(model):
    N, t = model.N, [300, 0, 1, 10**17, 2, 37, 3001, 10**7 + 1, 10**11]
    chain, precise = mpu.Chain(model), mpu.PreciseChain(model, digits=18)
    starts, states = [1, 0, N - 1, N], np.arange(N + 1)
    distributions = floats(precise.distribution(t, starts))
    assert_allclose(chain.distribution(t, starts), distributions, rtol=1e-11, atol=1e-305)
    differing = distributions @ (states * (N - states)) / math.comb(N, 2)
    assert_allclose(chain.heterozygosity(t, starts), differing, rtol=1e-11, atol=1e-305)
    distances = floats(precise.convergence(t, starts))
    assert_allclose(chain.convergence(t, starts), distances, rtol=1e-10, atol=1e-305)


@pytest.mark.parametrize("model", MODELS)
def test_the_cdfs_are_first_passages_and_tend_to_the_two_probabilities(model):
    chain, N = mpu.Chain(model), model.N
    P, starts = chain.transition_matrix(), np.arange(N + 1)
    P[[0, N]] = np.eye(N + 1)[[0, N]]
    powers = np.array([np.linalg.matrix_power(P, t) for t in range(40)])
    assert_allclose(chain.fixation_cdf(range(40), starts), powers[..., N], rtol=1e-12)
    assert_allclose(chain.extinction_cdf(range(40), starts), powers[..., 0], rtol=1e-12)
    assert_allclose(chain.fixation_cdf(1e19, starts), chain.fixation_probability(starts), 1e-11)
    assert_allclose(chain.extinction_cdf(1e19, starts), chain.extinction_probability(starts), 1e-11)


def test_the_tails_of_the_cdfs_sum_to_the_mean_times():
    chain, t = mpu.Chain(mpu.PartialUpdate(40, 10, s=0.05)), np.arange(4000)
    fixed, lost = chain.fixation_cdf(t, 7), chain.extinction_cdf(t, 7)
    assert_allclose((1 - fixed - lost).sum(), chain.absorption_time(7), rtol=1e-11)
    assert_allclose((1 - fixed / fixed[-1]).sum(), chain.fixation_time(7), rtol=1e-11)


@pytest.mark.parametrize(("N", "M"), [(2, 1), (300, 1), (300, 300), (400, 100)])
def test_neutral_heterozygosity_decays_at_the_papers_rate_down_to_1e_minus_280(N, M):
    rate = neutral_log_eigenvalue(N, M)
    t = (np.array([0, 0.01, 1, 50, 640]) / -rate).round()
    found = mpu.Chain(mpu.PartialUpdate(N, M)).heterozygosity(t)
    assert_allclose(found, 2 / N * np.exp(rate * t), rtol=1e-11)


@pytest.mark.parametrize("options", [{}, {"s": 0.05}, {"s": -0.02, "u": 1e-9, "v": 1e-8}])
def test_the_slope_of_log_convergence_tends_to_log_lambda(options):
    chain = mpu.Chain(mpu.PartialUpdate(100, 25, **options))
    rate = math.log1p(-chain.spectral_gap())
    early, late = round(-300 / rate), round(-460 / rate)
    distances = chain.convergence([early, late])
    assert distances[1] < 1e-198
    assert_allclose(distances[1] / distances[0], math.exp(rate * (late - early)), rtol=1e-10)


def test_one_wright_fisher_step_is_binomial_far_into_its_tails():
    found = mpu.Chain(mpu.WrightFisher(1000, s=1)).distribution(1, 200)
    assert_allclose(found, binom.pmf(range(1001), 1000, 1 / 3), rtol=1e-11, atol=1e-300)


def test_the_quickest_moran_fixation_has_the_product_of_its_steps():
    N = 200
    chance = math.prod(Fraction(i * (N - i), N**2) for i in range(1, N))
    found = mpu.Chain(mpu.Moran(N)).fixation_cdf([N - 2, N - 1])
    assert_allclose(found, [0, float(chance)], rtol=1e-12)


def test_from_the_middle_of_a_symmetric_chain_the_slowest_mode_is_absent():
    model, t = mpu.WrightFisher(8, u=0.05, v=0.05), [0, 1, 10, 200]
    wanted = floats(mpu.PreciseChain(model, digits=18).convergence(t, [3, 4]))
    assert wanted[-1, 1] < 1e-18 * wanted[-1, 0]
    assert_allclose(mpu.Chain(model).convergence(t, [3, 4]), wanted, rtol=1e-10)


def test_a_distance_that_rounding_would_invent_is_refused():
    # From the stationary mean, the neutral chain has no share in its slowest, linear mode.
    chain = mpu.Chain(mpu.WrightFisher(8, u=0.09375, v=0.03125))
    with pytest.raises(mpu.AccuracyError, match=r"from i=2 .* at t=300 .* PreciseChain"):
        chain.convergence([5, 300], 2)


def test_a_periodic_chain_keeps_its_phase_and_its_distance():
    chain = mpu.Chain(mpu.WrightFisher(2, u=1, v=1))
    assert_array_equal(chain.distribution([10**19 - 1, 10**19], 0), [[0, 0, 1], [1, 0, 0]])
    assert_allclose(chain.convergence([0, 1, 10**19], 0), 0.5**0.5)


def test_convergence_to_one_of_two_stationary_distributions_is_refused():
    model = mpu.CustomModel([[0.5, 0.5, 0, 0], [0.5, 0.5, 0, 0], [0, 0.5, 0, 0.5], [0, 0, 0, 1]])
    with pytest.raises(ValueError, match="two stationary distributions"):
        mpu.Chain(model).convergence(1)


def test_little_memory_changes_the_method_but_not_the_answer():
    model, t = mpu.PartialUpdate(150, 3, s=0.02), np.geomspace(1, 10**6, 40).round()
    tight = mpu.Chain(model, max_memory=2 * 10**6).distribution(t, [1, 70])
    assert_allclose(tight, mpu.Chain(model).distribution(t, [1, 70]), rtol=1e-11, atol=1e-305)


@pytest.mark.parametrize("N", [6, 3000])
@pytest.mark.parametrize("question", QUESTIONS)
def test_the_axes_are_those_of_t_and_then_of_i(question, N):
    ask = getattr(mpu.Chain(mpu.Moran(N)), question)
    last = (N + 1,) if question == "distribution" else ()
    table = ask([[5, 0, 5]], [3, 1])
    assert table.shape == (1, 3, 2, *last)
    assert_allclose(table[0, [2, 1], [1, 0]], [ask(5), ask(0, 3)], rtol=1e-12, atol=1e-20)
    assert ask([], [1, 2]).shape == (0, 2, *last)
    assert type(ask(5)) is (np.ndarray if last else float)


def test_the_diffusion_gives_its_heterozygosity_the_same_axes():
    model, t, i = mpu.WrightFisher(400), [0, 10], [1, 100, 200]
    exact = mpu.Chain(model).heterozygosity(t, i)
    assert_allclose(mpu.Diffusion(model).heterozygosity(t, i), exact, rtol=1e-3)


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize(
    ("t", "i", "message"),
    [
        (-1, 1, "t=-1 is out of range"),
        ([1, 2.5], 1, "t=2.5 is not whole"),
        (2e19, 1, "out of range"),
        (1, 7, "i=7 is out of range"),
    ],
)
def test_bad_times_and_starts_are_named(question, t, i, message):
    with pytest.raises(ValueError, match=message):
        getattr(mpu.Chain(mpu.Moran(6)), question)(t, i)


def test_an_answer_does_not_depend_on_earlier_questions():
    chain = mpu.Chain(mpu.PartialUpdate(60, 10, s=0.1))
    first = chain.distribution(500)
    chain.distribution(500)[:] = 0
    chain.convergence(10**19)
    assert_array_equal(chain.distribution(500), first)
    assert_array_equal(pickle.loads(pickle.dumps(chain)).distribution(500), first)


def test_the_error_estimate_covers_the_error_of_a_tiny_value():
    chain = mpu.Chain(mpu.PartialUpdate(300, 7))
    error = abs(
        chain.heterozygosity(3 * 10**6) * 150 / math.exp(3e6 * neutral_log_eigenvalue(300, 7)) - 1
    )
    assert error <= chain.error_estimate() < 1e-11


@pytest.mark.parametrize(
    ("model", "t", "i"),
    [
        (mpu.PartialUpdate(6, 4, s=-0.0145, h=0.594, u=6.7e-7, v=5e-5), 18_000_000, 1),
        (mpu.PartialUpdate(30, 20, u=3.2e-10, v=0.0323), 27_832, 11),
        (mpu.PartialUpdate(12, 5, s=0.1), 10_000, 3),
    ],
)
def test_the_error_estimate_covers_the_error_of_late_convergence(model, t, i):
    chain, wanted = mpu.Chain(model), float(mpu.PreciseChain(model, digits=18).convergence(t, i))
    assert 1e-300 < wanted < 1e-200
    assert abs(chain.convergence(t, i) / wanted - 1) <= chain.error_estimate() < 1e-10


@pytest.mark.parametrize(("stream", "shown"), [(Terminal, True), (io.StringIO, False)])
def test_progress_is_shown_on_a_terminal_only(monkeypatch, stream, shown):
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    mpu.Chain(mpu.Moran(20)).distribution(10**4)
    assert all((word in sys.stderr.getvalue()) == shown for word in ("squaring", "stepping"))
