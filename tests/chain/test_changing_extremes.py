"""Answers at the edge of the float range, in populations that change."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from markovpu import Chain, Cycle, History, Moran, PartialUpdate, RangeError, WrightFisher
from markovpu.numerics._passage import Outcome
from markovpu.numerics.changing._bounds import Bounds


def bottlenecks(model):
    small = PartialUpdate(
        model.N // 4, max(model.M // 4, 1), s=model.s, h=model.h, u=model.u, v=model.v
    )
    epochs = [(model, round(20 * model.generation_time)), (small, round(5 * small.generation_time))]
    return History([*epochs, (model, 1)]), Cycle(epochs[::-1])


@pytest.mark.parametrize("schedule", bottlenecks(WrightFisher(20000, s=-1, h=0, u=1e-8, v=1e-8)))
def test_a_recessive_lethal_never_fixes_as_a_float(schedule):
    # It would have to pass from 1/2 to 1 in one step, which has a chance below 2**-5000.
    chain = Chain(schedule)
    assert chain.fixation_probability(x=[0.001, 0.1]).tolist() == [0, 0]
    assert chain.log_extinction_probability(x=0.1) == 0
    assert chain.fixation_cdf([100, 10**9]).tolist() == [0, 0]
    assert not any("in logs" in row["method"] for row in chain.explain())


@pytest.mark.parametrize("model", [WrightFisher(3 * 10**7, s=0.02, v=1e-9), Moran(10**9, s=0.01)])
def test_a_common_favoured_allele_is_never_lost_as_a_float(model):
    # Even at the size of the bottleneck, Kimura's formula gives below exp(-30000).
    for schedule in bottlenecks(model):
        assert Chain(schedule).extinction_probability(x=0.1) == 0


def test_strong_mutation_keeps_one_copy_from_being_lost_in_a_cycle():
    # Every step has 75 new mutants or more on average, so it has none with a chance of 3e-33.
    cycle = bottlenecks(WrightFisher(10**7, s=0.05, u=3e-5, v=3e-5))[1]
    assert Chain(cycle).fixation_probability() == 1


def test_a_time_beyond_the_float_range_in_a_cycle_is_a_range_error():
    # The barrier to each end is about N log(1.25), which is over 5000 even in the bottleneck.
    epochs = [(WrightFisher(N, w=(1, 1.25, 1)), 5) for N in (10**5, 4 * 10**5)]
    chain = Chain(Cycle(epochs))
    for question in (chain.absorption_time, chain.fixation_time_std):
        with pytest.raises(RangeError, match="1e308"):
            question(x=0.5)
    with pytest.raises(RangeError, match="1e308"):
        chain.absorption_time_quantile(0.5, x=0.5)


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_on_a_log_chance_lies_above_the_direct_answer(seed):
    random = np.random.default_rng(seed)
    rho, s = random.choice([1, 0.3, 0]), random.choice([-0.99, -0.9, -0.6])
    forces = {"s": s, "h": random.choice([0, 0.5, 1]), "v": random.choice([1e-4, 0.002])}
    epochs = [
        (PartialUpdate(N, max(int(rho * N), 1), **forces), int(random.choice([2, 30])))
        for N in (300, int(random.choice([40, 150])), 240)
    ]
    for schedule in (History(epochs), Cycle(epochs)):
        counts = schedule.N * np.array([1, 30, 60]) // 100
        with np.errstate(all="ignore"):
            bounds = Bounds(schedule._timeline())._log_chances(Outcome.TOP, 0, counts / schedule.N)
        exact = Chain(schedule, method="direct").log_fixation_probability(counts)
        assert (exact <= bounds).all()
        assert isinstance(schedule, History) or bounds[0] < 0


def test_the_wait_under_a_last_model_that_holds_both_types_is_exponential():
    last = WrightFisher(20000, s=-0.8, h=-0.15)
    chain = Chain(bottlenecks(last)[0])
    # A share c settles at the equilibrium, and leaves it after the last model's own mean time.
    wait, share = Chain(last).absorption_time(x=0.12), 1 - chain.extinction_cdf(10**4)
    assert chain.absorption_time() == pytest.approx(share * wait, rel=2e-9)
    spread = wait * math.sqrt(share * (2 - share))
    assert chain.absorption_time_std() == pytest.approx(spread, rel=2e-9)
    late = wait * math.log(share / 0.01)
    assert chain.absorption_time_quantile(0.99) == pytest.approx(late, rel=2e-9)


def test_early_quantiles_are_found_in_a_cycle_that_holds_both_types():
    chain = Chain(bottlenecks(WrightFisher(20000, s=-0.8, h=-0.15))[1])
    t = int(chain.absorption_time_quantile(0.85))
    before, after = chain.extinction_cdf([t - 1, t])
    assert before < 0.85 <= after


def test_entries_far_from_all_the_mass_are_negligible():
    # With 100 new mutants in each generation, the count is about 1e8 by then.
    model = Moran(10**9, s=0.01, v=1e-7)
    for schedule in bottlenecks(model):
        found = Chain(schedule).distribution(generations=1000, states=[0, 1, 100])
        assert_allclose(found, 0, atol=1e-27)


def test_a_mixture_given_a_rare_outcome_sums_to_one_after_the_last_epoch():
    history = History([(WrightFisher(N, s=-0.02), 3) for N in (2500, 2200)])
    masses = Chain(history).distribution([0, 20], initial={1: 0.5, 2: 0.5}, given="fixation")
    one, two = Chain(history, method="direct").fixation_probability([1, 2])
    assert_allclose(masses[0, 1:3], np.array([one, two]) / (one + two), rtol=1e-9)
    assert_allclose(masses.sum(axis=1), 1, rtol=1e-9)
