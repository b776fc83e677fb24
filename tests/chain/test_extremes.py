"""Strong selection, strong mutation and many values of M. Literals are from 80-bit elimination."""

import math

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import markovpu as mpu
from markovpu.numerics._passage import Outcome


def test_a_rare_hit_counts_the_single_jump_to_the_target():
    chain = mpu.Chain(mpu.WrightFisher(200, s=-0.999, h=1, u=0.5, v=5.82e-5))
    assert_allclose(chain.hitting_time(140, 2), 1.0003822083858119, rtol=1e-11)


def test_a_rare_hit_is_right_where_other_rows_start_past_the_target():
    model = mpu.PartialUpdate(160, 159, fitness=lambda i: np.exp(2.45 * np.cos(3 * i / 160 + 4)))
    assert_allclose(mpu.Chain(model).hitting_probability(157, 11), 8.8428295623595e-19, rtol=1e-11)


def test_a_mean_spoilt_by_underflow_does_not_reach_the_spread_from_another_start():
    chain = mpu.Chain(mpu.LifetimeSelection(100, 0.3, s=-0.9999877, s_death=0.9))
    wanted = [5.622280856934857, 5.478536015658584, 5.341784784415578]
    assert_allclose(chain.fixation_time_std([26, 27, 28]), wanted, rtol=1e-11)


def test_a_metastable_region_that_few_runs_enter_keeps_its_share_of_the_time():
    chain = mpu.Chain(mpu.WrightFisher(160, s=-0.999663, h=0, u=1.39e-8, v=0.0266))
    assert_allclose(chain.fixation_time(79), 5500.391040654227, rtol=1e-11)
    assert_allclose(chain.fixation_time_std(117), 0.004394654792546734, rtol=1e-11)


def test_graded_equals_direct_at_every_start_under_strong_selection():
    model, starts = mpu.PartialUpdate(200, 134, s=-0.98, h=0.5), np.arange(1, 200)
    graded, direct = (mpu.Chain(model, method=method) for method in ("graded", "direct"))
    for question in ("log_fixation_probability", "fixation_time", "fixation_time_std"):
        found, wanted = (getattr(chain, question)(starts) for chain in (graded, direct))
        assert_allclose(found, wanted, rtol=1e-11)


@pytest.mark.parametrize(
    "model",
    [
        mpu.PartialUpdate(300, 241, s=1),
        mpu.PartialUpdate(300, 299, s=1.48, h=1),
        mpu.LifetimeSelection(400, 1, s=10, s_death=0.999999),
        mpu.LifetimeSelection(1500, 1, s=3010, s_death=0.999999),
    ],
    ids=["narrow rows", "jumps back", "peaks far apart", "tilt past the float range"],
)
def test_marching_equals_direct_at_every_start(model):
    starts, chain = np.arange(1, model.N), mpu.Chain(model, method="graded")
    methods = chain._parts.equations.methods(Outcome.BOTTOM, "log")
    marching = next(method for method in methods if "marching" in method.name)
    with np.errstate(all="ignore"):
        found, errors = marching.attempt(starts)
    wanted = mpu.Chain(model, method="direct").log_extinction_probability(starts)
    taken = errors <= marching.tolerance
    assert taken.mean() > 0.9
    assert_allclose(found[taken], wanted[taken], rtol=1e-11)


@pytest.mark.parametrize("v", [0.01, 0.1])
def test_substitution_by_strong_mutation_lasts_as_long_as_a_branching_process(v):
    N, survival, wanted = 10**9, 1.0, 0.0
    while N * survival > 1e-14:
        wanted -= math.expm1(-N * survival)
        survival = -math.expm1(-(1 - v) * survival)
    # The branching process is off by about 1/(N v).
    found = mpu.Chain(mpu.WrightFisher(N, v=v)).substitution_time()
    assert_allclose(found, wanted, rtol=1e-9 + 1 / (N * v))


def test_extinction_against_strong_mutation_is_the_poisson_sum():
    # With N v = 100, a run dies out in one step, or else by a factor of exp(-60) less often.
    N, v = 10**8, 1e-6
    wanted = math.exp(N * (math.log1p(-1 / N) + math.log1p(-v)))
    chain = mpu.Chain(mpu.WrightFisher(N, v=v))
    assert_allclose(chain.extinction_probability(), wanted, rtol=1e-9)
    assert_allclose(chain.log_fixation_probability(), -wanted, rtol=1e-9)


def test_a_stay_beyond_the_float_range_is_refused_for_what_it_is_and_not_for_its_size():
    chain = mpu.Chain(mpu.WrightFisher(10**5, s=0.1, h=2), method="direct", max_memory=2**20)
    with pytest.raises(mpu.RangeError, match="over 1e308 steps"):
        chain.fixation_time()


def test_early_extinction_beside_a_metastable_region_needs_no_direct_method():
    chain = mpu.Chain(mpu.WrightFisher(10**5, s=0.01, h=2))
    x = 1e-5
    wild = (1 - x) * (1 - x + 1.02 * x) / (1 + 0.04 * x * (1 - x) + 0.01 * x * x)
    assert_allclose(chain.extinction_cdf(1), wild**10**5, rtol=1e-9)
    assert chain.method == "graded"


def test_rows_that_selection_pulls_far_apart_are_refused_before_they_are_built():
    with pytest.raises(mpu.LimitError, match="max_memory"):
        mpu.Chain(mpu.WrightFisher(10**9, s=1e6)).hitting_probability(100)


@pytest.mark.parametrize("s", [0.01, -0.9, 50])
def test_a_listed_distribution_with_far_tails_equals_the_same_in_closed_form(s):
    law, starts = scipy.stats.binom(60, 0.02), np.arange(1, 60)
    listed = mpu.Chain(mpu.FluctuatingUpdate(60, law.pmf(np.arange(61)), s=s))
    closed = mpu.Chain(mpu.FluctuatingUpdate(60, law, s=s))
    for question in ("fixation_probability", "extinction_probability", "fixation_time"):
        found, wanted = (getattr(chain, question)(starts) for chain in (listed, closed))
        assert_allclose(found, wanted, rtol=1e-11)
    assert_allclose(listed.transition_matrix(), closed.transition_matrix(), rtol=1e-11)


def test_very_many_values_of_M_are_refused_with_the_distributions_that_work():
    chain = mpu.Chain(mpu.FluctuatingUpdate(30_000, scipy.stats.randint(1, 30_001)))
    with pytest.raises(mpu.LimitError, match=r"30,000 values.*'uniform'"):
        chain.fixation_probability()
