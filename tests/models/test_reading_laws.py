import dataclasses
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import markovpu as mpu

both_models = pytest.mark.parametrize("build", [mpu.FluctuatingUpdate, mpu.FluctuatingLifetimes])


@both_models
@pytest.mark.parametrize(
    "law",
    [
        [0, 0.25, 0, 0.75],
        (0, Fraction(1, 4), 0, Fraction(3, 4)),
        [0, 0.25, 0, 0.75] + [0] * 20,
        np.array([0, 0.25, 0, 0.75]),
        np.float32([0, 0.25, 0, 0.75]),
        {3.0: 0.75, np.int8(1): 0.25},
        pd.Series([3, 3, 1, 3]).value_counts(normalize=True),
        stats.rv_discrete(values=([1, 3], [0.25, 0.75])),
        stats.rv_discrete(values=([0, 2], [0.25, 0.75]))(loc=1),
    ],
)
def test_every_way_to_write_a_law_gives_the_same_model(build, law):
    assert build(10, law) == build(10, {1: 0.25, 3: 0.75})


@both_models
@pytest.mark.parametrize(
    ("law", "message"),
    [
        ({1: -0.1, 2: 1.1}, r"law\[1\]=-0.1 is negative"),
        ([0, math.nan, 1], r"law\[1\]=nan is not finite"),
        ([0, 0.5, 0.4], "sums to 0.9, not 1"),
        ([0, 0.5, 0.5000001], "sums to 1.0000001, not 1"),
        ({1: 1e308, 2: 1e308}, "sums to inf"),
        ([], "sums to 0"),
        ({-1: 0.5, 2: 0.5}, "=-1 is out of range"),
        ({1.5: 1}, "=1.5 is not whole"),
        (pd.Series([0.5, 0.5], index=[1, 1]), "twice"),
        (stats.poisson(2, loc=-1), "outside the range"),
        (stats.binom(5, 0.5, loc=0.5), "not whole"),
        (stats.poisson(-1), "invalid parameters"),
    ],
)
def test_a_bad_law_is_refused_with_the_cause(build, law, message):
    with pytest.raises(ValueError, match=message):
        build(10, law)


@both_models
@pytest.mark.parametrize(
    ("law", "message"),
    [
        (None, "is not a distribution"),
        (0.5, "is not a distribution"),
        (np.array(1.0), "is not a distribution"),
        ({0.5, 0.25}, "is not a distribution"),
        ([0, [0.5, 0.5]], r"law\[1\]=.* is a list"),
        ([False, True], "is a bool"),
        ({"1": 1}, "is a str"),
        (stats.expon(), "continuous"),
        (stats.binom, "not one frozen distribution"),
        (stats.binom([4, 5], 0.5), "arrays for parameters"),
    ],
)
def test_what_is_no_law_is_a_type_error(build, law, message):
    with pytest.raises(TypeError, match=message):
        build(10, law)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ([1], "all its mass on M=0"),
        (stats.binom(10, 0), "all its mass on M=0"),
        ({11: 1}, "M=11 is out of range.* from 0 to 10"),
        (stats.binom(20, 0.5), "0.412 on M outside the range 0 to 10"),
        (stats.zipf(2), "outside the range 0 to 10"),
        (stats.poisson(1e12), "outside the range 0 to 10"),
        (stats.binom(10, 1.5), "p=1.5 is not a probability"),
        ("Uniform", "use 'uniform'"),
    ],
)
def test_m_must_lie_within_the_population_and_not_always_be_zero(law, message):
    with pytest.raises(ValueError, match=message):
        mpu.FluctuatingUpdate(10, law)


@pytest.mark.parametrize("law", [[0.5, 0.5], stats.poisson(1.5), stats.geom(0.5, loc=-1)])
def test_nobody_lives_for_no_steps(law):
    with pytest.raises(ValueError, match=r"lifetime T.* range"):
        mpu.FluctuatingLifetimes(10, law)


@pytest.mark.parametrize(
    ("N", "law", "mean"),
    [
        (100, stats.poisson(2), 2),
        (100, stats.betabinom(100, 0.5, 0.5), 50),
        (100, stats.zipf(12), 1.0004941886041195 / 1.0002460865533080),
        (10**9, stats.binom(10**9, 0.3), 3e8),
        (10**9, stats.randint(0, 10**9 + 1), 5e8),
        (10**9, stats.rv_discrete(values=([2, 10**8], [0.5, 0.5])), 5e7 + 1),
    ],
)
def test_a_scipy_law_keeps_its_mean(N, law, mean):
    assert N / mpu.FluctuatingUpdate(N, law).generation_time == pytest.approx(mean, rel=1e-13)


@both_models
def test_a_tail_too_long_to_list_is_refused(build):
    with pytest.raises(mpu.LimitError, match="truncate it"):
        build(10**9, stats.zipf(3))


def test_a_listed_uniform_law_is_the_uniform_law():
    assert mpu.FluctuatingUpdate(3, [0.25] * 4) == mpu.FluctuatingUpdate(3, "uniform")


@both_models
def test_a_model_does_not_change_with_the_law_it_was_given(build):
    law = np.array([0, 0.25, 0, 0.75])
    model = build(10, law)
    law[:] = [0, 0, 1, 0]
    assert model == build(10, {1: 0.25, 3: 0.75})


@pytest.mark.parametrize("law", [{8: 1}, stats.binom(10, 0.5)])
def test_replace_checks_the_law_against_the_new_size(law):
    with pytest.raises(ValueError, match=r"to 5|N=5"):
        dataclasses.replace(mpu.FluctuatingUpdate(10, law), N=5)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs the classes of SciPy 1.16")
def test_scipys_newer_distributions_are_read_as_the_frozen_ones_are():
    made = {name: stats.make_distribution(getattr(stats, name)) for name in ("binom", "geom")}
    binomial = mpu.FluctuatingUpdate(10**9, stats.binom(10**9, 0.3))
    assert mpu.FluctuatingUpdate(10**9, stats.Binomial(n=10**9, p=0.3)) == binomial
    assert mpu.FluctuatingUpdate(10**9, made["binom"](n=10**9, p=0.3)) == binomial
    geometric = mpu.FluctuatingLifetimes(50, stats.geom(0.2))
    assert mpu.FluctuatingLifetimes(50, made["geom"](p=0.2)) == geometric
    listed = mpu.FluctuatingUpdate(50, stats.Binomial(n=2, p=0.5)).law
    assert (listed.values, listed.masses) == ((0, 1, 2), pytest.approx((0.25, 0.5, 0.25)))
    with pytest.raises(TypeError, match="continuous"):
        mpu.FluctuatingUpdate(50, stats.Normal())
    with pytest.raises(TypeError, match="no parameters"):
        mpu.FluctuatingUpdate(50, stats.Binomial)
