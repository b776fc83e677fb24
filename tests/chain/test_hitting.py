"""Hitting a count below N, and the time from 0 to N by mutation."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import markovpu as mpu
from tests.chain.passage_twin import answering, moran_log_fixation, relative_error
from tests.precise import twin


def test_a_selective_sweep_reaches_half_in_the_time_that_the_direct_method_gives():
    chain = mpu.Chain(mpu.WrightFisher(120_000, s=0.05))
    assert chain.hitting_time(60_000) == pytest.approx(203.1745593750409, rel=1e-11)
    assert answering(chain)[-1] == "graded, matched to a lattice"


@pytest.mark.parametrize("s", [0.3, -0.2])
def test_a_staircase_of_hitting_times_equals_the_direct_method_from_any_start(s):
    model, target = mpu.WrightFisher(3000, s=s, v=1e-6), 1500
    graded, direct = mpu.Chain(model, method="graded"), mpu.Chain(model, method="direct")
    starts = np.r_[1, 77, np.arange(900, target, 37), target - 1]
    for question in ("hitting_probability", "hitting_time"):
        found, wanted = (getattr(chain, question)(target, starts) for chain in (graded, direct))
        assert relative_error(found, wanted) < graded.error_estimate() + direct.error_estimate()
    assert graded.error_estimate() < 1e-10
    assert graded.method == "graded"


def test_from_beside_the_target_a_fast_sweep_takes_a_whole_number_of_steps():
    N, s = 3 * 10**7, 0.01
    # These starts are a half, one and a half and two and a half steps below a frequency of 1/2.
    starts = np.round(N / (1 + (1 + s) ** np.array([0.5, 1.5, 2.5])))
    found = mpu.Chain(mpu.WrightFisher(N, s=s)).hitting_time(N // 2, starts)
    assert_allclose(found, [1, 2, 3], rtol=1e-11)


def test_a_run_that_falls_back_into_a_metastable_region_still_hits_the_target():
    model, starts = mpu.WrightFisher(12_000, s=0.1, h=3), [9000, 9500, 9590]
    chain = mpu.Chain(model)
    # From the equilibrium at 7200, the barrier to 9600 is far lower than that to 0.
    assert_allclose(chain.hitting_probability(9600, starts), 1, rtol=1e-11)
    stay = chain.hitting_time(9600, 7200)
    assert stay > 1e50
    assert_allclose(mpu.Chain(model).hitting_time(9600, starts[:2]), stay, rtol=1e-6)


def test_moran_at_a_billion_hits_a_target_with_a_chance_of_1e_minus_140():
    chain = mpu.Chain(mpu.Moran(10**9, s=-1e-6))
    found = math.log(chain.hitting_probability(3 * 10**8, 7))
    assert found == pytest.approx(moran_log_fixation(3 * 10**8, -1e-6, 7), abs=1e-10)
    assert answering(chain)[-1] == "graded, Newton's method"


@pytest.mark.parametrize(("s", "v"), [(-0.5, 2**-30), (3, 0.25), (0, 1 - 2**-20)])
def test_the_spread_of_the_substitution_time_equals_that_of_the_passage_from_0(s, v):
    model, P = twin.partial_update(8, 8, s=s, u=2**-40, v=v)
    stays = twin.inverse(twin.identity(8) - P[:-1, :-1])
    means = stays.sum(axis=1)
    variance = (stays @ (2 * means - 1) - means**2)[0]
    chain = mpu.Chain(model)
    assert chain.substitution_time() == pytest.approx(float(means[0]), rel=1e-11)
    assert chain.substitution_time_std() == pytest.approx(math.sqrt(variance), rel=1e-11)


def test_the_wait_for_a_rare_substitution_is_exponential():
    chain = mpu.Chain(mpu.PartialUpdate(10**12, rho=0.5, v=1e-30))
    assert chain.substitution_time_std(unit="generations") == pytest.approx(1e30, rel=1e-9)
