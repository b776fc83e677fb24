"""Probabilities, times and sojourn densities, for constant selection and for dominance."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import markovpu as mpu
from tests.diffusion.twin import Twin, integral, mp

TIMES = {None: "absorption_time", "fixation": "fixation_time", "extinction": "extinction_time"}
CONSTANT = [
    mpu.Moran(2, s=0.5),
    mpu.PartialUpdate(3, 2, s=-1 + 1e-15),
    mpu.PartialUpdate(1000, 250),
    mpu.PartialUpdate(1000, 999, s=1e-18),
    mpu.PartialUpdate(1030, 7, s=-0.004),
    mpu.WrightFisher(1000, s=1e6),
    mpu.Moran(10**9, s=-1e-18),
    mpu.PartialUpdate(10**9, rho=0.3, s=3e-8),
    mpu.WrightFisher(10**9, s=1),
    mpu.Moran(10**12, s=-1),
]
DOMINANT = [
    mpu.PartialUpdate(2, 1, s=0.3, h=0),
    mpu.PartialUpdate(500, 100, s=1e-18, h=0.2),
    mpu.WrightFisher(200, s=0.2, h=3),
    mpu.PartialUpdate(10**4, 10, s=-0.01, h=2),
    mpu.WrightFisher(10**6, s=0.001, h=0.5 + 1e-9),
    mpu.Moran(10**9, s=-0.01, h=0),
    mpu.WrightFisher(10**9, s=0.1, h=1 - 1e-9),
]


def assert_close(found, wanted):
    assert_allclose(found, wanted, rtol=1e-10, atol=1e-300)


def starts(N):
    return sorted({1, max(1, N // 3), N - 1})


@st.composite
def models(draw, dominance=(None,)):
    N = draw(st.integers(2, 10 ** draw(st.integers(1, 9))))
    size = min(10 ** draw(st.floats(-9, 9)) / N, 0.99)
    s, h = size * draw(st.sampled_from([1, -1])), draw(st.sampled_from(dominance))
    return mpu.PartialUpdate(N, draw(st.integers(1, N)), s=s, h=h)


@pytest.mark.parametrize("model", CONSTANT + DOMINANT)
@pytest.mark.parametrize("outcome", ["fixation", "extinction"])
def test_probabilities_are_ratios_of_the_scale_function(model, outcome):
    diffusion, twin, i = mpu.Diffusion(model), Twin.of(model), starts(model.N)
    wanted = [twin.log_probability(start, outcome) for start in i]
    assert_close(getattr(diffusion, f"log_{outcome}_probability")(i), wanted)
    assert_close(getattr(diffusion, f"{outcome}_probability")(i), list(map(math.exp, wanted)))


@pytest.mark.parametrize("model", CONSTANT + DOMINANT)
@pytest.mark.parametrize("outcome", TIMES)
def test_times_are_integrals_of_the_greens_function(model, outcome):
    twin, i = Twin.of(model), starts(model.N)
    found = getattr(mpu.Diffusion(model), TIMES[outcome])(i)
    assert_close(found, [twin.time(start, outcome) for start in i])


@pytest.mark.parametrize("model", CONSTANT + DOMINANT)
@pytest.mark.parametrize("outcome", TIMES)
def test_sojourn_densities_are_the_greens_function(model, outcome):
    diffusion, twin, y = mpu.Diffusion(model), Twin.of(model), [1e-12, 0.125, 0.75, 1 - 2**-40]
    for i in starts(model.N):
        wanted = [float(twin.density(mp.mpf(at), mp.mpf(i) / model.N, outcome)) for at in y]
        assert_close(diffusion.sojourn_density(y, i, outcome), wanted)


def test_a_density_at_an_end_is_its_limit():
    model = mpu.PartialUpdate(100, 20, s=0.03)
    twin, tiny = Twin.of(model), mp.mpf(10) ** -20
    wanted = [float(twin.density(y, mp.mpf(3) / 10)) for y in (tiny, 1 - tiny)]
    assert_close(mpu.Diffusion(model).sojourn_density([0, 1], 30), wanted)


def test_neutral_sojourn_times_fall_as_one_over_the_count():
    times = mpu.Diffusion(mpu.WrightFisher(6)).sojourn_times([[0, 1, 5]])
    from_one = [0, 2, 1, 2 / 3, 2 / 4, 2 / 5, 0]
    assert_close(times, [[[0] * 7, from_one, from_one[::-1]]])


@given(models())
def test_fixation_from_one_end_takes_as_long_as_extinction_from_the_other(model):
    diffusion, i = mpu.Diffusion(model), np.array(starts(model.N))
    assert_close(diffusion.fixation_time(model.N - i), diffusion.extinction_time(i))


@given(models(dominance=(None, 0, 0.25, 1)))
def test_swapping_the_types_mirrors_the_answers(model):
    N, h, i = model.N, None if model.h is None else 1 - model.h, np.array(starts(model.N))
    diffusion = mpu.Diffusion(model)
    mirror = mpu.Diffusion(mpu.PartialUpdate(N, model.M, s=-model.s, h=h))
    assert_close(diffusion.fixation_probability(i), mirror.extinction_probability(N - i))
    assert_close(diffusion.fixation_time(i), mirror.extinction_time(N - i))
    assert_close(diffusion.absorption_time(i), mirror.absorption_time(N - i))


@given(models(dominance=(None, 0, 0.25, 1)))
def test_the_two_probabilities_sum_to_one_and_fixation_rises_with_the_start(model):
    diffusion, i = mpu.Diffusion(model), [0, *starts(model.N), model.N]
    assert_close(diffusion.fixation_probability(i) + diffusion.extinction_probability(i), 1)
    assert (np.diff(diffusion.log_fixation_probability(i)) >= 0).all()


@pytest.mark.parametrize("h", [None, 0.1])
def test_an_absorbed_start_takes_no_time_and_the_impossible_is_nan(h):
    diffusion, ends = mpu.Diffusion(mpu.PartialUpdate(50, 5, s=0.1, h=h)), [0, 50]
    assert diffusion.fixation_probability(ends).tolist() == [0, 1]
    assert diffusion.log_extinction_probability(ends).tolist() == [0, -math.inf]
    assert diffusion.absorption_time(ends).tolist() == [0, 0]
    assert_allclose(diffusion.fixation_time(ends), [math.nan, 0])
    assert_allclose(diffusion.extinction_time(ends), [0, math.nan])
    assert_allclose(diffusion.sojourn_density(0.5, ends, "fixation"), [math.nan, 0])


def test_no_dominance_is_haploid_selection_of_half_the_size():
    diploid, haploid = mpu.Moran(1000, s=0.02, h=0.5), mpu.Moran(1000, s=0.01)
    assert_close(mpu.Diffusion(diploid).fixation_time(), Twin.of(haploid).time(1, "fixation"))


@pytest.mark.parametrize("h", [1 - 1e-13, 1 + 1e-13])
def test_an_advantage_that_almost_vanishes_at_fixation_keeps_its_digits(h):
    model = mpu.WrightFisher(1000, s=1e12, h=h)
    wanted = Twin.of(model).time(999, "extinction")
    assert_close(mpu.Diffusion(model).extinction_time(999), wanted)


def test_a_start_beside_a_sharp_barrier_keeps_its_digits():
    model, i = mpu.WrightFisher(10**9, s=-0.3, h=3), 599_700_000
    wanted = math.exp(Twin.of(model).log_probability(i, "fixation"))
    assert 1e-200 < wanted < 1e-50
    assert_close(mpu.Diffusion(model).fixation_probability(i), wanted)


@pytest.mark.parametrize(
    "model",
    [
        mpu.WrightFisher(10**6, s=0.1, h=3),
        mpu.WrightFisher(2, s=1e9, h=1000),
        mpu.WrightFisher(10**10, s=-0.001, h=-2),
    ],
    ids=repr,
)
def test_a_time_beyond_the_float_range_is_refused_but_the_probability_is_given(model):
    diffusion = mpu.Diffusion(model)
    with pytest.raises(mpu.RangeError, match="beyond the range of a float"):
        diffusion.absorption_time()
    wanted = math.exp(Twin.of(model).log_probability(1, "fixation"))
    assert_close(diffusion.fixation_probability(), wanted)


def test_a_quick_extinction_is_answered_beside_a_polymorphism_too_long_for_a_float():
    # The potential rises by 2250 up to the balanced frequency, and is far higher at N than at 0.
    model = mpu.WrightFisher(10**4, s=0.125, h=3)
    wanted = Twin.of(model).time(1, "extinction")
    assert_close(mpu.Diffusion(model).extinction_time(), wanted)


def test_a_rare_visit_to_an_overflowing_polymorphism_leaves_a_time_within_range():
    # The stay near x = 0.55 lasts about e^850 steps, and the chance of getting there is e^-450.
    def potential(x):
        return 0.8 * N * (-(x**3) / 3 + 0.35 * x**2 - 0.0825 * x)

    N, y = 100_000, np.linspace(0.45, 0.65, 2001)
    model = mpu.WrightFisher(N, fitness=lambda i: 1 + 0.4 * (i / N - 0.15) * (0.55 - i / N))
    # Runs from there return to 0 for certain, and at a peak the trapezoid rule is exact.
    speed = (2 * N * np.exp(potential(y)) / (y * (1 - y))).sum() * 1e-4
    wanted = float(integral(lambda x: mp.exp(-potential(x)), [0, 1 / N])) * speed
    assert_close(mpu.Diffusion(model).absorption_time(), wanted)


@pytest.mark.parametrize("x", [1e-30, 0.0123456, 1 - 2**-50])
def test_a_starting_frequency_is_not_rounded(x):
    neutral, y = mpu.Diffusion(mpu.WrightFisher(100)), 1 - x
    assert_close(neutral.fixation_probability(x=x), x)
    assert_close(neutral.fixation_time(x=x), -200 * y * math.log1p(-x) / x)
    assert_close(neutral.extinction_time(x=x), -200 * x * math.log(x) / y)
    assert_close(neutral.neutral_absorption_time(x=x), neutral.absorption_time(x=x))
    assert_close(neutral.step_variance(x=x), 100 * x * y)


def test_genotype_fitnesses_give_the_answers_of_s_and_h():
    by_w, by_s = mpu.WrightFisher(200, w=(2, 3.2, 2.4)), mpu.WrightFisher(200, s=0.2, h=3)
    assert_close(mpu.Diffusion(by_w).fixation_time(), Twin.of(by_s).time(1, "fixation"))
    balanced = mpu.Diffusion(mpu.WrightFisher(200, w=(1, 1.1, 1)))
    assert_close(balanced.fixation_probability(100), 0.5)
    assert_close(balanced.step_mean(50), 0.1 * 0.5 * 50 * 0.75)
