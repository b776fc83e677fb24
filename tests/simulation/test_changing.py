"""Simulated populations that change, against PreciseChain."""

import numpy as np
import pytest

import markovpu as mpu
from tests.precise.test_changing import CASES
from tests.simulation.test_agreement import agrees

BOTTLENECK = mpu.History([(mpu.WrightFisher(40), 2), (mpu.PartialUpdate(8, 4), 3)])


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("given", [None, "fixation"])
def test_probabilities_and_times_agree_from_every_start(name, given):
    model, options = CASES[name][0], {"i": [1, 2], "start": [0, 1]}
    if name == "History":  # its lethal would make fixation too rare to estimate
        model = mpu.History(model.epochs[:2])
    result = mpu.simulate(model, runs=1000 if given else 10_000, given=given, seed=1, **options)
    exact = mpu.PreciseChain(model, digits=10)
    if not given:
        wanted = exact.fixation_probability(**options).astype(float)
        assert agrees(result.fixation_probability(), wanted)
    for unit in ("steps", "generations"):
        wanted = exact.fixation_time(unit=unit, **options).astype(float)
        assert agrees(result.fixation_time(unit=unit), wanted)


def test_frequencies_follow_the_size_and_a_neutral_mean_stays_put():
    result = mpu.simulate(BOTTLENECK, x=0.25, runs=2000, seed=1, trajectories=True)
    counts, frequencies = result.trajectories[0], result.frequencies[0]
    assert np.array_equal(frequencies * np.where(np.arange(len(counts)) < 3, 40, 8), counts)
    assert agrees(result.mean_frequency([1, 3, 50]), 0.25)
    assert result.mean_frequency(generations=3) == result.mean_frequency(4)


def test_a_start_is_a_count_among_the_size_at_that_time():
    result = mpu.simulate(BOTTLENECK, x=1, start=[0, 3], runs=2, seed=1)
    assert (result.i.tolist(), result.fixation_time().value.tolist()) == ([40, 8], [0, 0])
    with pytest.raises(ValueError, match=r"i=9 .* from 0 to 8"):
        mpu.simulate(BOTTLENECK, 9, start=3, runs=2)


def test_a_mutant_survives_growth_to_1e12_as_a_branching_process():
    model = mpu.History([(mpu.WrightFisher(10**11, s=1), 1), (mpu.WrightFisher(10**12, s=1), 1)])
    # Offspring are Poisson with mean 2, but with mean 20 in the step of growth.
    survival = 1 - np.exp(-2 * (1 - np.exp(-20 * 0.7968121300200202)))
    assert agrees(mpu.simulate(model, runs=4000, seed=1).fixation_probability(), survival)


def test_only_an_endless_epoch_that_keeps_both_types_is_refused(monkeypatch):
    monkeypatch.setattr("markovpu.simulation._forecast._PATIENCE", 0)
    balanced, lethal = mpu.WrightFisher(1000, s=0.5, h=3), mpu.WrightFisher(1000, s=-1)
    assert mpu.simulate(mpu.History([(balanced, 50), (lethal, 1)]), 500, runs=5, seed=1).lost == 5
    with pytest.raises(mpu.LimitError, match="give max_steps"):
        mpu.simulate(mpu.History([(balanced, 50)]), 500, runs=5, seed=1)
