"""What Diffusion takes, returns and refuses."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import markovpu as mpu

BY_START = [
    "fixation_probability",
    "extinction_probability",
    "log_fixation_probability",
    "log_extinction_probability",
    "absorption_time",
    "fixation_time",
    "extinction_time",
    "neutral_absorption_time",
    "step_mean",
    "step_variance",
]


def diffusion_of(N=100, **options):
    return mpu.Diffusion(mpu.WrightFisher(N, **options))


@pytest.mark.parametrize("question", BY_START)
@pytest.mark.parametrize("options", [{"s": 0.1}, {"s": 0.1, "h": 0}, {"fitness": np.sqrt}])
def test_a_count_gives_a_float_and_an_array_gives_its_shape(question, options):
    ask = getattr(diffusion_of(**options), question)
    assert type(ask(np.int32(3))) is float
    assert ask([[1, 2, 3], [4, 5, 6]])[0, 2] == pytest.approx(ask(3.0), rel=1e-13)
    assert ask(np.empty((0, 2), dtype=int)).shape == (0, 2)


@pytest.mark.parametrize(
    ("options", "question", "arguments", "message"),
    [
        ({}, "fixation_time", {"i": 101}, "i=101 is out of range"),
        ({}, "fixation_probability", {"i": 0.5}, "i=0.5 is not whole"),
        ({}, "absorption_time", {"unit": "years"}, "'steps' or 'generations'"),
        ({}, "sojourn_density", {"y": [0.5, 1.5]}, "y=1.5 is out of range; give a frequency"),
        ({}, "sojourn_density", {"y": np.array([np.nan])}, "y=nan is not finite"),
        ({}, "sojourn_density", {"y": 0.5, "given": "loss"}, "'fixation' or 'extinction'"),
        ({}, "sojourn_density", {"y": [0.1, 0.2], "i": [1, 2, 3]}, "shapes that broadcast"),
        ({}, "heterozygosity", {"t": -1}, "t=-1 is out of range"),
        ({}, "heterozygosity", {"t": 1.5}, "t=1.5 is not whole"),
        ({"s": 0.1}, "spectral_gap", {}, "only for neutral mutants; use Chain"),
        ({"s": 0.1, "h": 0}, "heterozygosity", {"t": 1}, "only for neutral mutants"),
        ({"fitness": np.sqrt}, "leading_eigenvalue", {}, "only for neutral mutants"),
        ({"u": 0.1}, "spectral_gap", {}, "only without mutation"),
        ({"v": 0.1}, "extinction_probability", {}, "never reaches the frequency 0, as v=0.1"),
        ({"u": 0.005}, "fixation_time", {}, "never reaches the frequency 1, .* 2 N_e u = 1 >= 1"),
        ({"u": 0.1, "v": 0.1}, "sojourn_times", {}, "frequency 0, .* nor 1, .* use Chain"),
        ({"u": 0.1}, "mean_frequency", {"t": 1, "given": "extinction"}, "only without mutation"),
        ({"s": 0.1}, "mean_frequency", {"t": 1}, "only for neutral mutants"),
        ({}, "fixation_time", {"x": 1e-200}, "too close to 0"),
        ({}, "fixation_time", {"i": 2, "x": 0.1}, "give one"),
        (
            {"N": 4, "fitness": mpu.payoff_fitness(4, [[1, 5], [0, 3]], 1)},
            "fixation_probability",
            {},
            "wild type has a fitness of 0",
        ),
        ({"u": 0.1}, "stationary_density", {"x": 0.5}, "give u > 0 and v > 0"),
        ({}, "stationary_distribution", {}, "give u > 0 and v > 0"),
        ({"s": -0.1}, "haldane_probability", {}, "for beneficial mutants"),
        ({"s": 0.001}, "strong_selection_fixation_time", {}, "needs far more than 1"),
        ({"s": 0.1, "h": 1}, "strong_selection_fixation_time", {}, "needs a constant one"),
        ({"s": 1e200}, "fixation_probability", {}, "beyond the range of Diffusion"),
        ({"N": 10**9}, "sojourn_times", {}, r"use sojourn_density\(y, i\)"),
        ({"N": 10**9, "u": 0.1, "v": 0.1}, "stationary_distribution", {}, "use stationary_density"),
    ],
)
def test_what_is_not_covered_is_refused_with_the_remedy(options, question, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(diffusion_of(**options), question)(**arguments)


@pytest.mark.parametrize(
    ("options", "question", "arguments"),
    [
        ({"v": 0.1}, "extinction_time", ()),
        ({"u": 0.1, "v": 0.1}, "absorption_time", ()),
        ({"s": 0.1}, "mean_frequency", (5,)),
        ({"u": 0.1}, "spectral_gap", ()),
        ({"N": 4, "fitness": mpu.payoff_fitness(4, [[1, 5], [0, 3]], 1)}, "fixation_time", ()),
    ],
)
def test_chain_answers_where_a_refusal_points_to_it(options, question, arguments):
    diffusion = diffusion_of(**options)
    with pytest.raises(ValueError, match="use Chain"):
        getattr(diffusion, question)(*arguments)
    assert 0 < getattr(mpu.Chain(diffusion.model), question)(*arguments) < np.inf


def test_an_error_names_no_private_class():
    with pytest.raises(TypeError, match=r"^Diffusion\.fixation_probability\(\)"):
        diffusion_of().fixation_probability(unit="steps")


def test_states_pick_entries_at_any_size():
    small = diffusion_of(s=0.02, u=0.001, v=0.002)
    for ask in (small.stationary_distribution, small.sojourn_times):
        assert ask(states=[[100, 7], [0, 7]]) == pytest.approx(ask()[[[100, 7], [0, 7]]], rel=1e-13)
        assert type(ask(states=3)) is float
    N = 10**12
    assert diffusion_of(N).sojourn_times(states=[10, N // 2]) == pytest.approx(
        [0.2, 4 / N], 1e-12, 0
    )
    flat = diffusion_of(N, u=0.5 / N, v=0.5 / N).stationary_distribution(states=[0, N // 3, N])
    assert flat * N == pytest.approx([0.5, 1, 0.5], rel=1e-10)


def test_the_axes_are_those_of_start_then_time_then_frequency():
    found = diffusion_of().heterozygosity(generations=[0, 1.2], x=[0.1, 0.2, 0.5], start=range(4))
    assert found.shape == (4, 2, 3)
    assert found[3, 1, 2] == pytest.approx(0.99 * 50 * 50 / (100 * 99 / 2))


def test_only_a_model_is_taken():
    with pytest.raises(TypeError, match="model=1000 is not a model"):
        mpu.Diffusion(1000)


def test_a_solver_that_has_worked_can_be_pickled():
    diffusion = diffusion_of(s=0.1, h=0.2)
    before = diffusion.fixation_time()
    assert pickle.loads(pickle.dumps(diffusion)).fixation_time() == before


def test_the_answers_need_no_heavy_import():
    script = (
        "import sys, markovpu as mpu\n"
        "mpu.Diffusion(mpu.Moran(100, s=0.1, h=0.2)).fixation_time()\n"
        "print([name for name in ('scipy.stats', 'scipy.integrate', 'mpmath', 'sympy', 'tqdm')"
        " if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
