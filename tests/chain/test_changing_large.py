"""Large populations that change, and rare outcomes in them."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom

from markovpu import (
    AccuracyError,
    Chain,
    Cycle,
    History,
    LimitError,
    Moran,
    PartialUpdate,
    PreciseChain,
    RangeError,
    Switching,
    WrightFisher,
    simulate,
)
from tests.chain.changing_twin import step

SWITCH = [[0.9, 0.1], [0.3, 0.7]]


def kinds(first, second):
    return [
        History([(first, 4), (second, 3), (first, 1)]),
        Cycle([(first, 2), (second, 1)]),
        Switching([first, second], SWITCH),
    ]


def named(model):
    return type(model).__name__


def answered_by(chain):
    return [line["method"] for line in chain.explain() if line["answered"]][-1]


@pytest.mark.parametrize(
    "model", kinds(WrightFisher(10**9), PartialUpdate(3 * 10**8 + 1, 10**8)), ids=named
)
def test_a_neutral_allele_fixes_with_its_frequency(model):
    counts = np.array([1, 12345, 10**8])
    sizes = np.array([[model._size_at(0)], [model._size_at(1)]])
    assert_allclose(Chain(model).fixation_probability(counts, start=[0, 1]), counts / sizes, 1e-10)


def test_neutral_heterozygosity_falls_by_one_over_each_size_for_millions_of_steps():
    epochs = [(10**6, 3 * 10**6), (2000, 100), (10**8, 10**7)]
    history = History([(WrightFisher(N), steps) for N, steps in epochs])
    # Two copies differ if their parents were distinct and differed, so the last size has no part.
    decay = sum(steps * np.log1p(-1 / N) for N, steps in epochs) - np.log1p(-1e-8)
    found = Chain(history).heterozygosity(history.duration, x=0.25)
    assert found == pytest.approx(0.375 * np.exp(decay), rel=1e-9)


@pytest.mark.parametrize("s", [0.01, -0.01])
def test_a_cycle_of_equal_steps_is_their_model_also_for_a_harmful_mutant(s):
    constant = WrightFisher(10**6, s=s)
    chain = Chain(Cycle([(constant, 2), (PartialUpdate(10**6, 10**6, s=s), 1)]))
    for question in ("log_fixation_probability", "fixation_time", "absorption_time_std"):
        wanted = getattr(Chain(constant), question)()
        assert getattr(chain, question)(start=2) == pytest.approx(wanted, rel=1e-9)


def test_a_history_of_one_model_is_that_model():
    model = Moran(300, s=0.02, u=1e-4)
    history, constant = Chain(History([(model, 5), (model, 7)])), Chain(model)
    for ask in (
        lambda chain: chain.fixation_time([1, 20], start=[0, 99], unit="generations"),
        lambda chain: chain.heterozygosity(generations=[0, 2.5], x=0.1),
        lambda chain: chain.extinction_time_quantile([0.1, 0.9]),
        lambda chain: chain.distribution([3, 900], initial={1: 0.5, 9: 0.5}, start=[1, 2]),
    ):
        assert_allclose(ask(history), ask(constant), rtol=1e-14)


@pytest.mark.parametrize(
    "model", kinds(WrightFisher(450, s=0.02), PartialUpdate(260, 65, s=-0.01)), ids=named
)
def test_the_graded_method_agrees_with_the_direct_one(model):
    graded, direct = (Chain(model, method=method) for method in ("graded", "direct"))
    options = {"i": [1, 130], "start": [0, 1]}
    for ask in (
        lambda chain: chain.extinction_probability(**options),
        lambda chain: chain.fixation_time(unit="generations", **options),
        lambda chain: chain.mean_frequency([5, 300], given="fixation", **options),
    ):
        assert_allclose(ask(graded), ask(direct), rtol=1e-10)
    assert answered_by(graded).startswith("graded")


def test_steady_growth_on_one_grid_agrees_with_the_direct_method():
    growth = History([(WrightFisher(250 + 9 * k, s=0.02), 1 + k % 2) for k in range(12)])
    graded, direct = (Chain(growth, method=method) for method in ("graded", "direct"))
    for ask in (
        lambda chain: chain.extinction_time_std([1, 40]),
        lambda chain: chain.fixation_time([1, 249]),
        lambda chain: chain.extinction_cdf([9, 30], start=[0, 1]),
    ):
        assert_allclose(ask(graded), ask(direct), rtol=1e-10)


NEARLY_LETHAL = Fraction(1, 10**30) - 1


@pytest.mark.parametrize(
    "model",
    kinds(WrightFisher(16, s=NEARLY_LETHAL), PartialUpdate(14, 11, s=NEARLY_LETHAL)),
    ids=named,
)
def test_chances_below_the_float_range_match_high_precision(model):
    chain, precise = Chain(model), PreciseChain(model, digits=25)
    assert chain.log_fixation_probability() < -745
    for question in ("log_fixation_probability", "fixation_time"):
        wanted = float(getattr(precise, question)())
        assert getattr(chain, question)() == pytest.approx(wanted, rel=1e-11)
    assert answered_by(chain) == "direct, in logs"


def test_logs_on_grids_agree_with_the_direct_method():
    model = Switching([WrightFisher(1100, s=-0.03), WrightFisher(1000, s=-0.05)], SWITCH)
    graded, direct = (Chain(model, method=method) for method in ("graded", "direct"))
    for ask in (
        lambda chain: chain.log_fixation_probability(),
        lambda chain: chain.fixation_time(start=1),
        lambda chain: chain.heterozygosity(40, given="fixation"),
        lambda chain: chain.fixation_cdf(200),
    ):
        assert ask(graded) == pytest.approx(ask(direct), rel=1e-9, abs=0)
        assert answered_by(graded).startswith("graded, in logs")


def test_a_harmful_mutant_that_fixes_does_so_within_a_long_epoch():
    first, last = (WrightFisher(N, s=-0.005) for N in (300_000, 10**6))
    chain = Chain(History([(first, 200_000), (last, 1)]))
    assert (chain.fixation_probability(), answered_by(chain)) == (0, "bound")
    for question in ("log_fixation_probability", "fixation_time"):
        wanted = getattr(Chain(first), question)()
        assert getattr(chain, question)() == pytest.approx(wanted, rel=1e-9)


def test_a_recessive_lethal_never_fixes_within_the_float_range():
    chain = Chain(Cycle([(WrightFisher(N, s=-1, h=0), 5) for N in (10**6, 10**5)]))
    assert chain.fixation_probability(x=[1e-5, 0.5]).tolist() == [0, 0]
    assert answered_by(chain) == "bound"


def test_the_bound_does_not_hide_fixation_in_a_bottleneck():
    # The ten copies of the bottleneck are all mutants with the chance p**10; no other run fixes.
    epochs = [(WrightFisher(10**4, s=-0.1), 1), (WrightFisher(10, s=-0.1), 1)]
    chain = Chain(History([*epochs, (WrightFisher(10**6, s=-0.1), 1)]))
    assert chain.fixation_probability(x=0.5, start=1) == pytest.approx((0.45 / 0.95) ** 10, 1e-9)


def test_a_lethal_generation_leaves_only_the_runs_that_fixed_before():
    chain = Chain(History([(WrightFisher(5), 1), (WrightFisher(5, s=-1), 1), (WrightFisher(9), 1)]))
    assert_allclose(chain.fixation_probability(2, start=[0, 1]), [0.4**5, 0], rtol=1e-13)
    assert chain.log_fixation_probability(2, start=1) == -np.inf
    assert_allclose(chain.fixation_time(2, start=[0, 1]), [1, np.nan])


def test_balancing_selection_has_chances_and_times_up_to_the_float_range():
    first, last = PartialUpdate(20_000, 1, s=0.3, h=2), Moran(20_000, s=0.3, h=2)
    chain = Chain(History([(first, 3), (last, 1)]), method="graded", max_memory=2**27)
    assert chain.fixation_probability() == pytest.approx(Chain(last).fixation_probability(), 1e-9)
    assert answered_by(chain) == "graded, from the last model"
    assert chain.absorption_time() == pytest.approx(Chain(last).absorption_time(), 1e-9)
    longer = History([(Moran(10**5), 3), (Moran(10**5, s=0.3, h=2), 1)])
    with pytest.raises(RangeError, match="holds both types"):
        Chain(longer, method="graded").absorption_time()


def test_a_long_time_under_balancing_selection_comes_from_the_last_model():
    last, x = Moran(20_000, w=(1, 1.04, 1.002)), 1 / 20_000
    chain = Chain(History([(WrightFisher(20_000), 1), (last, 1)]), method="graded")
    counts = np.arange(1, 40)
    wanted = binom.pmf(counts, 20_000, x) @ Chain(last).absorption_time(counts, unit="generations")
    assert chain.absorption_time(unit="generations") == pytest.approx(wanted, rel=1e-9)
    assert answered_by(chain) == "graded, from the last model"


def test_a_far_larger_epoch_leaves_a_balanced_polymorphism_before_it_alone():
    first, last = (WrightFisher(N, w=(1, 1.1, 1)) for N in (10**7, 10**9))
    found = Chain(History([(first, 50), (last, 1)])).mean_frequency(50, x=0.4)
    assert found == pytest.approx(Chain(first).mean_frequency(50, x=0.4), rel=1e-9)


@pytest.mark.parametrize(("steps", "method"), [(400, "deep rows"), (1050, "in logs")])
def test_a_harmful_mutant_that_waits_for_a_bottleneck_matches_dense_steps(steps, method):
    large, small = WrightFisher(1000, s=-0.1), WrightFisher(40, s=-0.1)
    inner = step(40, small)[1:-1]
    chances = np.r_[0, np.linalg.solve(np.eye(39) - inner[:, 1:-1], inner[:, -1]), 1]
    chances, matrix = step(1000, small) @ chances, step(1000, large)
    matrix[matrix < 1e-150] = 0
    for _ in range(steps):
        chances = matrix @ chances
    chain = Chain(History([(large, steps), (small, 1)]), method="graded")
    assert chain.log_fixation_probability() == pytest.approx(np.log(chances[1]), rel=1e-11)
    assert method in answered_by(chain)


@pytest.mark.parametrize(
    ("t", "options", "method"),
    [(3, {"x": 0.3}, "direct, on the states within"), (10**5, {"given": "fixation"}, "graded")],
)
def test_a_large_neutral_distribution_has_the_right_moments(t, options, method):
    cycle = Cycle([(WrightFisher(30_000), 1), (WrightFisher(20_000), 1)])
    chain = Chain(cycle)
    masses = chain.distribution(t, **options)
    assert answered_by(chain).startswith(method)
    x, decay = np.linspace(0, 1, len(masses)), np.log1p([-1 / 30_000, -1 / 20_000])
    first = options.get("x", 1 / 20_000)
    mixed = first * (1 - first) * np.exp(decay @ [(t + 1) // 2, t // 2])
    # Given fixation, each run counts by its frequency: the mean of 1 - x is E[x (1 - x)]/x_0.
    found = masses @ ((1 - x) * (first if "given" in options else x))
    assert (masses.sum(), found) == pytest.approx((1, mixed), rel=1e-9)


def test_the_narrow_peaks_after_sudden_growth_are_not_averaged():
    history = History([(WrightFisher(400), 50), (WrightFisher(10**9), 1)])
    with pytest.raises((LimitError, AccuracyError)):
        Chain(history, max_seconds=20).distribution(52, x=0.5, states=[501_250_000])


@pytest.mark.parametrize(
    "model", kinds(WrightFisher(30, s=0.1), PartialUpdate(12, 4, s=-0.1)), ids=named
)
def test_simulation_agrees(model):
    runs, chain = simulate(model, 3, start=1, runs=4000, seed=5), Chain(model)
    for question in ("fixation_probability", "absorption_time"):
        found = getattr(runs, question)()
        assert abs(found.value - getattr(chain, question)(3, start=1)) < 4 * found.stderr
