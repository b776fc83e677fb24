import io
import math
import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import markovpu as mpu
from markovpu.models._draws.steppers import Stepper

MODEL = mpu.PartialUpdate(10, 4, s=0.1)
#: Ends with chance 1/4 at each step, so that its time is geometric.
COIN = mpu.CustomModel([[1, 0, 0], [0.05, 0.75, 0.2], [0, 0, 1]])


def outcome(result):
    return result.fixation_probability(), result.absorption_time()


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("markovpu.simulation._forecast._PATIENCE", 0)


def test_the_seed_decides_the_result():
    seeds = [7, 7.0, np.uint8(7), np.random.SeedSequence(7), np.random.default_rng(7), 8]
    first, *same, other = (outcome(mpu.simulate(MODEL, runs=500, seed=seed)) for seed in seeds)
    assert same == [first] * 4
    assert other != first


def test_an_unseeded_simulation_can_be_repeated():
    result = mpu.simulate(MODEL, runs=500)
    assert outcome(mpu.simulate(MODEL, runs=500, seed=result.seed)) == outcome(result)
    assert mpu.simulate(MODEL, runs=1).seed != result.seed


def test_a_result_can_be_pickled():
    result = mpu.simulate(MODEL, runs=500, seed=1)
    assert outcome(pickle.loads(pickle.dumps(result))) == outcome(result)


def test_standard_errors_are_those_of_a_geometric_time():
    runs = 200_000
    result, time = mpu.simulate(COIN, runs=runs, seed=1), stats.geom(0.25)
    of_std = time.std() * math.sqrt((time.stats("k") + 2) / (4 * runs))
    assert result.fixation_probability().stderr == pytest.approx(0.4 / runs**0.5, rel=0.01)
    assert result.absorption_time().stderr == pytest.approx(time.std() / runs**0.5, rel=0.02)
    assert result.absorption_time_std().stderr == pytest.approx(of_std, rel=0.05)


def test_intervals_cover_the_truth_nineteen_times_in_twenty():
    result = mpu.simulate(COIN, np.ones(400, int), runs=1000, seed=1)
    for estimate, truth in zip(outcome(result), (0.8, 4), strict=True):
        covered = np.mean((estimate.lower < truth) & (truth < estimate.upper))
        assert covered == pytest.approx(0.95, abs=4 * math.sqrt(0.95 * 0.05 / 400))


def test_when_no_run_fixes_the_error_is_not_zero():
    result = mpu.simulate(mpu.WrightFisher(100, s=-0.999999), runs=1000, seed=1)
    fixation, extinction = result.fixation_probability(), result.extinction_probability()
    assert (fixation.value, fixation.lower, extinction.value, extinction.upper) == (0, 0, 1, 1)
    assert fixation.upper == pytest.approx(1 - 0.025 ** (1 / 1000))
    assert fixation.stderr == extinction.stderr == result.extinction_time().stderr == 1 / 1001
    assert math.isnan(result.fixation_time().value)
    assert math.isnan(result.fixation_time_std().value)


def test_one_run_gives_a_time_with_no_bound_on_its_error():
    time = mpu.simulate(MODEL, runs=1, seed=1).absorption_time()
    assert (time.samples, time.stderr, time.upper) == (1, math.inf, math.inf)


def test_runs_that_start_at_an_end_have_ended_even_with_mutation():
    result = mpu.simulate(mpu.Moran(10, u=0.5, v=0.5), [[0, 10]], runs=1, seed=1)
    assert_array_equal(result.fixation_probability().value, [[0, 1]])
    assert_array_equal(result.fixation_probability().stderr, [[0, 0]])
    assert_array_equal(result.fixation_time().value, [[math.nan, 0]])
    assert_array_equal(result.absorption_time_std().stderr, [[0, 0]])


def test_one_count_gives_plain_numbers():
    result = mpu.simulate(MODEL, np.int16(3), runs=1e2, seed=1)
    estimate = result.fixation_probability()
    assert (type(result.i), type(result.fixed), type(estimate.value)) == (int, int, float)
    assert float(estimate) == result.fixed / 100


def test_unfinished_runs_are_counted_and_widen_the_answers():
    runs = 10_000
    result = mpu.simulate(COIN, runs=runs, seed=1, max_steps=3)
    assert result.fixed + result.lost + result.unfinished == runs
    assert result.unfinished / runs == pytest.approx(0.75**3, abs=0.02)
    fixation, time = outcome(result)
    assert fixation.value == result.fixed / runs
    assert fixation.lower < 0.8 < min(fixation.upper, fixation.value + fixation.stderr)
    assert math.isnan(time.value)
    assert 1 < time.lower < 4 < time.upper
    assert math.isnan(result.absorption_time_std().value)
    assert f"unfinished={result.unfinished}" in repr(fixation)


def test_the_error_of_a_probability_is_at_most_one():
    assert mpu.simulate(COIN, runs=3, seed=1, max_steps=0).fixation_probability().stderr == 1


def test_a_run_that_ends_on_the_last_step_allowed_is_finished():
    staircase = mpu.CustomModel(np.eye(4)[[0, 2, 3, 3]])
    left = [mpu.simulate(staircase, runs=5, seed=1, max_steps=n).unfinished for n in (0, 1, 2)]
    assert left == [5, 5, 0]


@pytest.mark.parametrize("model", [MODEL, mpu.FluctuatingLifetimes(10, {1: 0.5, 3: 0.5})])
def test_trajectories_are_the_runs_that_were_tallied(model, monkeypatch):
    monkeypatch.setattr(Stepper, "batch", 64)
    monkeypatch.setattr("markovpu.models._draws.lifetimes._BATCH_CELLS", 400)
    result = mpu.simulate(model, 3, runs=200, seed=1, trajectories=True)
    paths = result.trajectories
    assert len(paths) == 200
    assert all(path[0] == 3 and path[-1] in (0, 10) and (path[:-1] % 10).all() for path in paths)
    fixing = [len(path) - 1 for path in paths if path[-1] == 10]
    assert result.fixation_time().value == pytest.approx(np.mean(fixing), rel=1e-14)
    assert result.fixation_time_std().value == pytest.approx(np.std(fixing, ddof=1), rel=1e-14)

    some = mpu.simulate(model, 3, runs=200, seed=1, trajectories=100)
    assert [path.tolist() for path in some.trajectories] == [path.tolist() for path in paths[:100]]
    assert outcome(mpu.simulate(model, 3, runs=200, seed=1)) == outcome(result)


def test_an_unfinished_trajectory_has_a_count_for_every_step():
    result = mpu.simulate(mpu.Moran(100), 50, runs=3, seed=1, max_steps=20, trajectories=2)
    assert np.shape(result.trajectories) == (2, 21)


def test_trajectories_that_outgrow_memory_are_refused(monkeypatch):
    monkeypatch.setattr("markovpu.simulation._runs._MOST_POINTS", 1000)
    with pytest.raises(mpu.LimitError, match="record fewer"):
        mpu.simulate(mpu.Moran(100), 50, runs=100, seed=1, trajectories=True)


def test_memory_does_not_grow_with_runs(monkeypatch):
    monkeypatch.setattr(Stepper, "batch", 10_000)
    tracemalloc.start()
    try:
        result = mpu.simulate(COIN, runs=10**6, seed=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.fixed + result.lost == 10**6
    assert peak < 10**6


@pytest.mark.parametrize(
    ("model", "i"),
    [
        (mpu.WrightFisher(1000, s=0.5, h=3), 500),
        (mpu.WrightFisher(10**6, s=0.5, h=3), 500),
        (mpu.WrightFisher(3000, u=0.3, v=0.3), 1500),
        (mpu.WrightFisher(100, u=0.3, v=0.3), 50),
        (mpu.Moran(10**9), 1),
        (mpu.FluctuatingLifetimes(10, {10**12: 1}), 1),
        (mpu.CustomModel([[1, 0, 0], [1e-30, 1, 0], [0, 0, 1]]), 1),
    ],
)
def test_runs_that_could_never_end_are_refused_unless_limited(model, i, impatient):
    with pytest.raises(mpu.LimitError, match="give max_steps"):
        mpu.simulate(model, i, runs=10, seed=1)
    assert mpu.simulate(model, i, runs=10, seed=1, max_steps=5).unfinished == 10


def test_too_many_runs_are_refused_once_their_length_is_known(monkeypatch):
    monkeypatch.setattr(Stepper, "batch", 10_000)
    with pytest.raises(mpu.LimitError, match=r"runs=1e\+11 would take 4e\+11 steps"):
        mpu.simulate(COIN, runs=1e11, seed=1)


def test_an_end_that_only_the_diffusion_never_reaches_stops_no_run(impatient):
    assert mpu.simulate(mpu.WrightFisher(1000, s=-0.5, v=1e-3), runs=10, seed=1).lost == 10


def test_a_mean_frequency_needs_trajectories_that_cover_the_time():
    with pytest.raises(ValueError, match="trajectories=True"):
        mpu.simulate(MODEL, runs=10, seed=1).mean_frequency(1)
    mutating = mpu.simulate(mpu.Moran(4, v=0.1), runs=10, seed=1, trajectories=True)
    assert mutating.mean_frequency(0).value == 0.25
    with pytest.raises(ValueError, match=r"use Chain\(model\).mean_frequency"):
        mutating.mean_frequency(1000)


def test_a_forecast_changes_no_result(monkeypatch):
    before = outcome(mpu.simulate(MODEL, runs=100, seed=1))
    monkeypatch.setattr("markovpu.simulation._forecast._PATIENCE", 0)
    assert outcome(mpu.simulate(MODEL, runs=100, seed=1)) == before


def test_long_work_that_no_solver_can_forecast_draws_one_warning(impatient, monkeypatch):
    monkeypatch.setattr("markovpu.simulation._forecast._MAX_MEMORY", 1)
    with pytest.warns(UserWarning, match="may never end") as caught:
        mpu.simulate(COIN, runs=100, seed=1)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(terminal, monkeypatch):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    stream = Stream()
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr("markovpu._core.progress._DELAY", 0)
    mpu.simulate(MODEL, runs=100, seed=1)
    assert ("simulating" in stream.getvalue()) == terminal


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"model": mpu.Moran}, TypeError, "is not a model"),
        ({"i": 11}, ValueError, "i=11 .* from 0 to 10"),
        ({"i": 0.5}, ValueError, "i=0.5 is not whole"),
        ({"runs": 0}, ValueError, "runs=0 is out of range"),
        ({"runs": 1e12}, mpu.LimitError, "runs=1e.12 would take .* give fewer runs"),
        ({"given": "loss"}, ValueError, "'fixation' or 'extinction'"),
        ({"runs": True}, TypeError, "runs=True"),
        ({"seed": -1}, ValueError, "seed=-1"),
        ({"seed": "abc"}, TypeError, "seed='abc'"),
        ({"max_steps": -1}, ValueError, "max_steps=-1"),
        ({"trajectories": 11}, ValueError, "trajectories=11 .* from 0 to 10"),
        ({"trajectories": 1, "i": [1, 2]}, ValueError, "one starting count"),
        ({"trajectories": True, "runs": 10**7}, mpu.LimitError, "record at most"),
        ({"model": mpu.FluctuatingLifetimes(10**9, {10**8: 1})}, mpu.LimitError, "renewal_limit"),
    ],
)
def test_bad_arguments_are_refused_by_name(arguments, error, message):
    with pytest.raises(error, match=message):
        mpu.simulate(**{"model": MODEL, "runs": 10, "seed": 1, **arguments})


def test_an_unknown_unit_is_refused():
    with pytest.raises(ValueError, match="'steps' or 'generations'"):
        mpu.simulate(MODEL, runs=10, seed=1).absorption_time(unit="years")
