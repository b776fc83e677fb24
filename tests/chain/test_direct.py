from fractions import Fraction
from math import comb

import mpmath
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import markovpu as mpu
from tests.chain.passage_twin import QUESTIONS, moran_log_fixation, passage, relative_error
from tests.precise import twin

NEARLY_LETHAL = Fraction(-1) + Fraction(1, 10**15)
TWINS = {
    "N=2": lambda: twin.partial_update(2, 1, s=0.5),
    "N=2, M=2": lambda: twin.partial_update(2, 2, s=-0.5),
    "neutral": lambda: twin.partial_update(12, 5),
    "M=N-1": lambda: twin.partial_update(12, 11, s=0.25),
    "nearly certain time": lambda: twin.partial_update(12, 12, s=Fraction(-99, 100)),
    "nearly lethal": lambda: twin.partial_update(10, 4, s=NEARLY_LETHAL),
    "nearly lethal Moran": lambda: twin.partial_update(24, 1, s=NEARLY_LETHAL),
    "nearly lethal Wright-Fisher": lambda: twin.partial_update(9, 9, s=NEARLY_LETHAL),
    "s=1e6": lambda: twin.partial_update(12, 7, s=1e6),
    "s=1e6 Wright-Fisher": lambda: twin.partial_update(12, 12, s=1e6),
    "balancing": lambda: twin.partial_update(12, 2, s=8, h=50),
    "underdominant": lambda: twin.partial_update(12, 12, s=0.5, h=-1.875),
    "mutation": lambda: twin.partial_update(10, 6, s=0.5, u=0.25, v=2**-30),
    "two values": lambda: twin.fluctuating(
        10, {0: 0.5, 9: 0.5}, dict.fromkeys((0, 9), Fraction(1, 2)), 1000
    ),
    "uniform": lambda: twin.fluctuating(
        10, "uniform", dict.fromkeys(range(11), Fraction(1, 11)), 1e6
    ),
    "lifetime": lambda: twin.lifetime(10, 0.5, -0.5, 0.75),
}


@pytest.mark.parametrize("name", TWINS)
def test_every_answer_equals_the_twin_in_fractions_within_the_error_estimate(name):
    model, P = TWINS[name]()
    chain, wanted = mpu.Chain(model), passage(P)
    for question in QUESTIONS:
        found = getattr(chain, question)(np.arange(1, model.N))
        assert_allclose(found, wanted[question], rtol=1e-11, atol=1e-300, err_msg=question)
        assert relative_error(found, wanted[question], question) <= 3 * chain.error_estimate()


@pytest.mark.parametrize("name", ["neutral", "nearly lethal", "s=1e6", "mutation", "uniform"])
def test_hitting_a_target_equals_the_twin(name):
    model, P = TWINS[name]()
    chain = mpu.Chain(model)
    for target in (2, 7, model.N):
        wanted, starts = passage(P, target), np.arange(1, target)
        chance, time = chain.hitting_probability(target, starts), chain.hitting_time(target, starts)
        assert_allclose(chance, wanted["fixation_probability"], rtol=1e-11)
        assert_allclose(time, wanted["fixation_time"], rtol=1e-11)


@pytest.mark.parametrize("name", ["N=2", "M=N-1", "s=1e6", "balancing", "lifetime"])
def test_the_matrices_and_sojourn_times_equal_the_twin(name):
    model, P = TWINS[name]()
    chain, stays = mpu.Chain(model), twin.fundamental(P).astype(float)
    assert_allclose(chain.transition_matrix(), P.astype(float), rtol=1e-12)
    assert_allclose(chain.transition_matrix(sparse=True).toarray(), P.astype(float), rtol=1e-12)
    assert_allclose(chain.fundamental_matrix(), stays, rtol=1e-11)
    assert_allclose(chain.sojourn_times(np.arange(model.N + 1)), np.pad(stays, 1), rtol=1e-11)
    jumps = np.arange(model.N + 1) - np.arange(model.N + 1)[:, None]
    mean = (P * jumps).sum(axis=1)
    variance = (P * jumps**2).sum(axis=1) - mean**2
    assert_allclose(chain.step_mean(np.arange(model.N + 1)), mean.astype(float), rtol=1e-12)
    assert_allclose(chain.step_variance(np.arange(model.N + 1)), variance.astype(float), rtol=1e-12)


def test_the_substitution_time_equals_the_mean_passage_from_0_with_0_not_absorbing():
    model, P = twin.partial_update(10, 6, s=-0.5, u=0.125, v=2**-30)
    wanted = twin.inverse(twin.identity(10) - P[:-1, :-1])[0].sum()
    assert mpu.Chain(model).substitution_time() == pytest.approx(float(wanted), rel=1e-11)


def test_moran_with_s_of_minus_a_half_fixes_once_in_2_to_the_100():
    found = mpu.Chain(mpu.Moran(100, s=-0.5)).fixation_probability()
    assert found == pytest.approx(1 / (2**100 - 1), rel=1e-11, abs=0)


@pytest.mark.parametrize("s", [1e-18, 0.003, -0.2, -0.9, -1 + 1e-15, 7, 1e6])
def test_moran_follows_its_closed_form_far_below_the_float_range(s):
    N, starts = 1000, [1, 2, 500, 999]
    chain = mpu.Chain(mpu.Moran(N, s=s))
    wanted = [moran_log_fixation(N, s, i) for i in starts]
    assert relative_error(chain.log_fixation_probability(starts), wanted, "log_") < 1e-11
    assert_allclose(chain.fixation_probability(starts), np.exp(wanted), rtol=1e-11)


def test_a_time_given_an_outcome_below_the_float_range_is_still_right():
    # In a birth-death chain, one mutant that fixes takes as long as one wild type that does.
    chain = mpu.Chain(mpu.Moran(1000, s=-0.9))
    assert chain.fixation_probability() == 0
    assert chain.fixation_time(1) == pytest.approx(chain.extinction_time(999), rel=1e-11)
    assert chain.fixation_time_std(1) == pytest.approx(chain.extinction_time_std(999), rel=1e-11)


@pytest.mark.parametrize("N", [1020, 1029, 1030, 1040])
def test_rows_hold_where_binomial_coefficients_leave_the_float_range(N):
    chain = mpu.Chain(mpu.WrightFisher(N))
    p = Fraction(N // 2, N)
    wanted = [float(comb(N, j) * p**j * (1 - p) ** (N - j)) for j in (100, N // 2)]
    assert_allclose(chain.transition_matrix()[N // 2, [100, N // 2]], wanted, rtol=1e-11)
    assert_allclose(chain.fixation_probability(np.arange(N + 1)), np.arange(N + 1) / N, rtol=1e-11)


def test_a_matrix_whose_chances_underflow_across_a_block_keeps_its_logs():
    N, s = 200, -1 + 2.0**-40
    chain = mpu.Chain(mpu.CustomModel(mpu.Chain(mpu.Moran(N, s=s)).transition_matrix(sparse=True)))
    assert chain.log_fixation_probability() == pytest.approx(moran_log_fixation(N, s, 1), rel=1e-11)
    assert chain.fixation_time(1) == pytest.approx(chain.extinction_time(N - 1), rel=1e-11)


@st.composite
def sizes_and_selection(draw):
    N = draw(st.integers(2, 300))
    return N, draw(st.integers(1, N)), float(np.expm1(draw(st.floats(-3, 3)) ** 3 / 6))


@given(sizes_and_selection())
def test_rows_and_outcomes_sum_to_one_and_fixation_rises_with_i_and_s(case):
    N, M, s = case
    chain, states = mpu.Chain(mpu.PartialUpdate(N, M, s=s)), np.arange(N + 1)
    assert_allclose(chain.transition_matrix().sum(axis=1), 1, rtol=1e-13)
    total = chain.fixation_probability(states) + chain.extinction_probability(states)
    assert_allclose(total, 1, rtol=1e-13)
    logs = chain.log_fixation_probability(states[1:])
    assert (np.diff(logs) >= 0).all()
    fitter = mpu.Chain(mpu.PartialUpdate(N, M, s=s + 0.01))
    assert (fitter.log_fixation_probability(states[1:]) >= logs).all()


def test_a_tiny_standard_deviation_is_not_lost_with_the_rare_jumps_that_cause_it():
    N, s, starts = 86, 333.8917144836939, np.arange(1, 86)
    with mpmath.workdps(150):
        births = [i * (1 + mpmath.mpf(s)) / (N + i * mpmath.mpf(s)) for i in range(1, N)]
        P = np.array([[comb(N, j) * p**j * (1 - p) ** (N - j) for j in range(N)] for p in births])
        lost_at = [P[:, 0]]
        for _ in range(7):  # each further step before the loss is over 1e10 times rarer
            lost_at.append(P[:, 1:] @ lost_at[-1])
        total, first, second = (np.arange(1, 9) ** k @ np.array(lost_at) for k in range(3))
        wanted = np.sqrt((second / total - (first / total) ** 2).astype(float))
    assert 0 < wanted[20] < 1e-25
    chain = mpu.Chain(mpu.WrightFisher(N, s=s))
    assert_allclose(chain.extinction_time_std(starts), wanted, rtol=1e-11)
    mirror = mpu.Chain(mpu.WrightFisher(N, s=1 / (1 + Fraction(s)) - 1))
    assert_allclose(mirror.fixation_time_std(N - starts), wanted, rtol=1e-11)


@given(sizes_and_selection())
@example((204, 94, 89.01713130052181))
@example((288, 288, 69.59876592626101))
@example((454, 454, 16.216146302693932))
def test_swapping_the_types_mirrors_every_answer(case):
    N, M, s = case
    chain = mpu.Chain(mpu.PartialUpdate(N, M, s=s))
    swapped = mpu.Chain(mpu.PartialUpdate(N, M, s=1 / (1 + Fraction(s)) - 1))
    starts = np.arange(1, N)
    for question in QUESTIONS:
        mirror = question.replace("fixation", "?").replace("extinction", "fixation")
        wanted = getattr(swapped, mirror.replace("?", "extinction"))(N - starts)
        assert_allclose(getattr(chain, question)(starts), wanted, rtol=1e-11, atol=1e-300)


@given(sizes_and_selection())
def test_a_neutral_mutant_fixes_with_its_frequency(case):
    N, M, _ = case
    found = mpu.Chain(mpu.PartialUpdate(N, M)).fixation_probability(np.arange(N + 1))
    assert_allclose(found, np.arange(N + 1) / N, rtol=1e-11)


def test_a_sparse_matrix_with_jumps_to_zero_stays_sparse():
    # With a chance c of being lost in each step, the mean time is (1 - E[(1 - c)^T])/c.
    N, inner = 30_000, np.arange(1, 30_000)
    rows, columns = np.r_[0, N, inner, inner, inner], np.r_[0, N, inner + 1, inner - 1, 0 * inner]
    P = sparse.csr_array((np.r_[1, 1, np.repeat([0.5, 0.4999, 1e-4], N - 1)], (rows, columns)))
    chain, root = mpu.Chain(mpu.CustomModel(P)), (2e-4) ** 0.5
    assert chain.absorption_time() == pytest.approx(100 * 2**0.5, rel=1e-11)
    assert chain.explain()[-1]["method"] == "direct, state reduction"
    wanted = np.log(2 * root) - N * np.log1p(root)
    assert chain.log_fixation_probability() == pytest.approx(wanted, rel=1e-11)
    assert chain.absorption_time_std(N // 2) == pytest.approx(1e4 * (1 - 1e-4) ** 0.5, rel=1e-10)
