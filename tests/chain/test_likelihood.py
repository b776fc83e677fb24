"""The likelihood of samples over time, against its definition and closed forms."""

import math

import numpy as np
import pytest
from scipy.special import betaln, logsumexp
from scipy.stats import binom

import markovpu as mpu
from markovpu import Chain, Moran, PartialUpdate, WrightFisher
from tests.chain import likelihood_twin as twin

T, K = [0, 4, 4, 9, 15], [8, 17, 12, 0, 40]
SIZES = [60, 100, 50, 0, 80]


def close(expected):
    return pytest.approx(expected, rel=1e-8, abs=1e-8)


def answered_by(chain):
    return [row["method"] for row in chain.explain() if row["answered"]][-1]


@pytest.mark.parametrize("method", ["direct", "graded"])
@pytest.mark.parametrize(
    "M, w, options",
    [
        (400, twin.haploid(0.1), {}),
        (400, (1, 1.3, 1.1), {"i": 57}),
        (400, (1, 1, 0), {"replace": False}),
        (1, twin.haploid(0.5), {"i": 77, "replace": False}),
    ],
)
def test_both_methods_follow_the_definition(method, M, w, options):
    chain = Chain(PartialUpdate(400, M, w=w), method=method)
    expected, _ = twin.filtered(chain.transition_matrix(), T, K, SIZES, **options)
    assert chain.log_likelihood(T, K, SIZES, **options) == close(expected)
    assert answered_by(chain).startswith(method)


def test_a_partial_update_follows_the_definition():
    expected = twin.log_likelihood(30, 7, twin.haploid(-0.2), T, K, SIZES)
    assert Chain(PartialUpdate(30, 7, s=-0.2)).log_likelihood(T, K, SIZES) == close(expected)


@pytest.mark.parametrize(
    "w1, k, expected",
    [(1.012, [1, 15, 12, 15, 18], -15.10029278911), (1.014, [0, 1, 6, 13, 24], -13.47595657866)],
)
def test_the_horse_loci_have_their_known_likelihoods(w1, k, expected):
    chain = Chain(WrightFisher(5000, w=(1, w1, 1.002), u=1e-6, v=1e-6))
    found = chain.log_likelihood([780, 2660, 2840, 3180, 3300], k, [22, 20, 20, 36, 38], i=1)
    assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("replace", [True, False])
def test_one_sample_of_a_uniform_count_is_uniform(replace):
    found = Chain(Moran(10**9)).log_likelihood([5], [[0], [31], [100]], 100, replace=replace)
    # With replacement, the two ends gain the weight 1/(2N) that a sum has over its integral.
    ends = 101 / 2e9 * replace
    assert found == pytest.approx(-math.log(101) + np.array([ends, 0, ends]), abs=2e-9)


def test_samples_too_close_in_time_for_drift_are_one_beta_integral():
    k, n = np.array([20, 45, 30]), 100
    orders = sum(math.log(math.comb(n, count)) for count in k)
    found = Chain(Moran(10**9)).log_likelihood([0, 3, 7], k, n)
    assert found == close(orders + betaln(k.sum() + 1, 3 * n - k.sum() + 1))


def test_a_huge_population_follows_the_logistic_curve():
    t, k, s = np.array([10, 30, 60]), [30, 41, 66], 0.02
    odds = 0.25 * (1 + s) ** t
    found = Chain(WrightFisher(10**12, s=s)).log_likelihood(t, k, 100, x=0.2)
    assert found == close(binom.logpmf(k, 100, odds / (1 + odds)).sum())


@pytest.mark.skipif(np.finfo(np.longdouble).tiny == np.finfo(float).tiny, reason="no long double")
@pytest.mark.parametrize("method, name", [("direct", "direct in logs"), ("graded", "graded")])
def test_a_likelihood_far_below_the_float_range_keeps_its_digits(method, name):
    t, k = [0, 3, 6, 9], [10, 990, 5, 995]
    expected = twin.log_likelihood(250, 250, twin.haploid(-0.3), t, k, 1000)
    chain = Chain(WrightFisher(250, s=-0.3), method=method)
    assert expected < -800
    assert chain.log_likelihood(t, k, 1000) == close(expected)
    assert answered_by(chain).startswith(name)


def test_a_sample_that_needs_one_rare_jump_gets_it_on_a_grid():
    j = np.arange(1, 400)
    expected = logsumexp(binom.logpmf(j, 10**6, 1e-6) + 100 * np.log(j / 1e6))
    assert Chain(WrightFisher(10**6)).log_likelihood([1], [100], 100, i=1) == close(expected)


def test_a_jump_too_rare_for_a_float_is_found_or_refused_and_not_called_impossible():
    question = {"t": [1], "k": [190], "n": 190, "i": 1, "replace": False}
    assert Chain(WrightFisher(190)).log_likelihood(**question) == close(-190 * np.log(190))
    with pytest.raises(mpu.AccuracyError, match="too rare"):  # a function gets no tube
        Chain(WrightFisher(190, fitness=np.ones_like)).log_likelihood(**question)


@pytest.mark.parametrize(
    "model, t, k, n, options",
    [
        (WrightFisher(10**9), [5], [1], 10, {"i": 0}),
        (WrightFisher(10**6, s=-1), [0, 1], [5, 1], 10, {}),
        (WrightFisher(10**6, s=-1), [0, 1], [10, 9], 10, {}),
        (WrightFisher(900, s=-1, u=0.1), [27], [1], 10, {"i": 899}),
        (WrightFisher(20), [0, 3], [0, 1], 20, {"replace": False}),
        (Moran(10**9), [3], [5], 10, {"i": 1, "replace": False}),
        (mpu.History([(Moran(9), 2), (Moran(20), 1)]), [9], [4], 5, {"i": 9}),
    ],
)
def test_counts_that_cannot_occur_have_minus_infinity(model, t, k, n, options):
    assert Chain(model).log_likelihood(t, k, n, **options) == -np.inf


def test_counts_that_can_just_occur_do_not():
    found = Chain(Moran(4)).log_likelihood([3], [4], 4, i=1, replace=False)
    assert found == close(math.log(3 / 16 * 4 / 16 * 3 / 16))
    mutating = Chain(WrightFisher(5, v=0.1)).log_likelihood([1], [1], 1, i=0)
    assert mutating == close(math.log(0.1))
    lethal = Chain(WrightFisher(9, s=-1)).log_likelihood([0, 7], [3, 3], 3)
    assert lethal == close(math.log(1 / 10))


def test_the_chances_of_all_series_add_up_to_one():
    k = np.moveaxis(np.mgrid[:13, :13, :7], 0, -1)
    found = Chain(WrightFisher(10**5, s=0.01)).log_likelihood([0, 50, 90], k, [12, 12, 6])
    assert found.shape == (13, 13, 7)
    assert np.exp(found).sum() == pytest.approx(1, abs=1e-9)
    assert found[3, 8, 2] == close(
        Chain(WrightFisher(10**5, s=0.01)).log_likelihood([0, 50, 90], [3, 8, 2], [12, 12, 6])
    )


def test_each_series_may_have_its_own_start_and_times_may_be_generations():
    chain = Chain(PartialUpdate(20, 5, s=0.1))
    found = chain.log_likelihood(
        generations=[1, 2.5], k=[[1, 2], [3, 3], [0, 0]], n=4, x=[0.1, 0.6, 0]
    )
    expected = [
        twin.log_likelihood(20, 5, twin.haploid(0.1), [4, 10], k, 4, i=i)
        for k, i in (([1, 2], 2), ([3, 3], 12))
    ]
    assert found == close([*expected, 0])


@pytest.mark.parametrize("method", ["direct", "graded"])
@pytest.mark.parametrize("sizes", [[700] * 5 + [90] * 3 + [500] * 7, range(300, 450, 10)])
def test_a_history_follows_the_definition(method, sizes):
    history = mpu.History([(WrightFisher(N, s=0.1), 1) for N in sizes])
    masses, now = np.full(sizes[0] + 1, 1 / (sizes[0] + 1)), 0
    for t, k, n in zip(T, K, SIZES, strict=True):
        for N in sizes[now:t]:
            x = np.linspace(0, 1, len(masses))[:, None]
            masses = masses @ binom.pmf(np.arange(N + 1), N, 1.1 * x / (1.1 * x + (1 - x)))
        masses, now = masses * binom.pmf(k, n, np.linspace(0, 1, len(masses))), t
    chain = Chain(history, method=method)
    assert chain.log_likelihood(T, K, SIZES) == close(math.log(masses.sum()))
    assert answered_by(chain).startswith(method)


def test_a_cycle_is_its_history_written_out():
    epochs = [(WrightFisher(30, s=0.1), 2), (Moran(12), 1)]
    written = mpu.History(epochs * 5, ancestral=Moran(12))
    expected = Chain(written).log_likelihood(generations=[0, 9], k=[3, 9], n=10)
    assert Chain(mpu.Cycle(epochs)).log_likelihood(generations=[0, 9], k=[3, 9], n=10) == close(
        expected
    )


@pytest.mark.parametrize(
    "arguments, options, message",
    [
        (([5, 2], [1, 1], 3), {}, r"t\[1\]=2 comes before t\[0\]=5"),
        (([0, 2], [[1, 1], [1, 4]], 3), {}, r"k\[1, 1\]=4 is above its sample size n=3"),
        (([0, 2], [1, 1, 1], 3), {}, "there are 2 times"),
        (([0, 2], [1, 1], [3, 3, 3]), {}, "n the shape"),
        (([0, 2], [[1, 1], [1]], 3), {}, "differ in length"),
        (([0, 2], [0.2, 0.5], 3), {}, "not whole"),
        (([[0, 2]], [1, 1], 3), {}, "one list of times"),
        (([0], [1], 11), {"replace": False}, "n=11 cannot be drawn"),
        (([0], [[1], [2]], 3), {"i": [1, 2, 3]}, "one start for all series"),
    ],
)
def test_bad_samples_are_refused_by_name(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        Chain(Moran(10)).log_likelihood(*arguments, **options)


def test_switching_is_pointed_to_a_history():
    model = mpu.Switching([Moran(5), Moran(5, s=1)], [[0.5, 0.5], [0.5, 0.5]])
    with pytest.raises(ValueError, match="as a History"):
        Chain(model).log_likelihood([0], [1], 2)
