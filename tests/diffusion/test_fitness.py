"""Frequency-dependent fitness, known only at whole counts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import markovpu as mpu
from tests.diffusion.twin import GeneralTwin, Twin, mp


def diffusion_of(N, fitness):
    return mpu.Diffusion(mpu.WrightFisher(N, fitness=fitness))


def assert_matches(diffusion, twin, i):
    assert_allclose(diffusion.fixation_probability(i), twin.fixation_probability(i), rtol=1e-10)
    assert_allclose(diffusion.absorption_time(i), twin.absorption_time(i), rtol=1e-10)


@pytest.mark.parametrize(
    ("N", "s", "h"), [(2, 0.25, 0.5), (3, 0.25, 0), (40, -0.125, 2), (2**29, 2**-20, 0.25)]
)
def test_a_linear_fitness_is_dominance(N, s, h):
    diffusion = diffusion_of(N, lambda i: 1 + s * (h + (1 - 2 * h) * i / N))
    twin = Twin.of(mpu.WrightFisher(N, s=s, h=h))
    for i in (1, N - 1):
        assert_allclose(diffusion.fixation_time(i), twin.time(i, "fixation"), rtol=1e-10)
        assert_allclose(diffusion.extinction_time(i), twin.time(i, "extinction"), rtol=1e-10)


@pytest.mark.parametrize("N", [50, 10**4])
def test_a_smooth_fitness_is_followed_between_the_counts(N):
    diffusion = diffusion_of(N, lambda i: 1 + 3 / N * np.cos(6 * i / N))
    assert_matches(diffusion, GeneralTwin(N, lambda x: mp.sin(6 * x)), N // 2)


def test_a_quadratic_fitness_is_followed_in_a_population_of_six():
    diffusion = diffusion_of(6, lambda i: 1 + (i / 6) ** 2)
    assert_matches(diffusion, GeneralTwin(6, lambda x: 4 * x**3), 2)


@pytest.mark.parametrize(("N", "w"), [(16, 0.05), (10**9, 1e-9)])
def test_a_game_gives_the_integral_of_its_advantage(N, w):
    # Mutants earn 2 against wild types, and wild types earn 1 against mutants.
    diffusion, w = diffusion_of(N, mpu.payoff_fitness(N, [[0, 2], [1, 0]], w)), mp.mpf(w)
    step = w * N / (N - 1)

    def potential(x):
        return 2 * N * ((2 + 3 * (1 - w) / step) * mp.log1p(step * x / (1 - w)) - 3 * x)

    assert_matches(diffusion, GeneralTwin(N, potential), N // 2)


@pytest.mark.parametrize("N", [12, 2**20])
def test_a_jump_in_fitness_is_bridged_by_a_straight_line(N):
    last = N // 4
    diffusion = diffusion_of(N, lambda i: np.where(i <= last, 1, 1 + 2 / N))

    def potential(x):
        beyond = N * x - last
        return 4 / mp.mpf(N) * (max(beyond, 0) ** 2 / 2 if beyond < 1 else beyond - 0.5)

    twin = GeneralTwin(N, potential, joints=[mp.mpf(last) / N, mp.mpf(last + 1) / N])
    assert_allclose(diffusion.fixation_probability(2), twin.fixation_probability(2), rtol=1e-10)


def test_fitness_is_asked_only_at_whole_counts_between_the_ends():
    table = dict.fromkeys(range(1, 100), 1 + 2**-6)
    diffusion = diffusion_of(100, lambda counts: [table[i] for i in counts.tolist()])
    wanted = Twin(100, 1, 1, 2**-6).time(1)
    assert_allclose(diffusion.absorption_time(), wanted, rtol=1e-10)
    assert diffusion.step_mean([0, 50, 100]).tolist() == [0, 25 * 2**-6, 0]


def test_a_fitness_that_is_rough_everywhere_is_refused():
    with pytest.raises(mpu.AccuracyError, match=r"too rough.*use Chain"):
        diffusion_of(10**6, lambda i: 1 + 0.01 * (i % 2)).fixation_probability()


def test_a_probability_that_rests_on_selection_cancelling_is_refused():
    N = 2**29
    with pytest.raises(mpu.AccuracyError, match="so nearly cancels"):
        diffusion_of(N, lambda i: 1.5 - i / N).fixation_probability(N // 2)
