"""The constant population that stands in for one that changes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import markovpu as mpu

WF = mpu.WrightFisher
LARGE, SMALL = WF(1000, s=0.01), WF(100, s=-0.02)
#: A quarter of the steps are small, so N_e is 1 / (0.75/1000 + 0.25/100), and s is 0.0025.
QUARTER_SMALL = [
    mpu.History([(LARGE, 30), (SMALL, 10)]),
    mpu.Cycle([(SMALL, 1), (LARGE, 3)]),
    mpu.Switching([LARGE, SMALL], [[0.9, 0.1], [0.3, 0.7]]),
]


@pytest.mark.parametrize("model", QUARTER_SMALL, ids=lambda model: type(model).__name__)
def test_it_has_the_harmonic_mean_size_and_the_mean_selection(model):
    diffusion, size = mpu.Diffusion(model), 4000 / 13
    assert diffusion.effective_size() == pytest.approx(size)
    wanted = np.expm1(-2 * size * 0.0025 * 0.001) / np.expm1(-2 * size * 0.0025)
    assert diffusion.fixation_probability() == pytest.approx(wanted, rel=1e-12)
    assert (
        "harmonic mean effective size N_e = 307.692 and the mean s = 0.0025" in diffusion.stand_in
    )
    with pytest.raises(ValueError, match="ask it of the model of one epoch"):
        diffusion.sojourn_times()


def test_a_count_is_a_share_of_the_size_at_the_start():
    diffusion = mpu.Diffusion(mpu.Cycle([(WF(10**12), 2), (WF(50), 1)]))
    found = diffusion.extinction_probability([1, 49], start=[0, 1, 3])
    assert_allclose(found, [[0.98, 0.02], [1 - 1e-12, 1 - 49e-12], [0.98, 0.02]], rtol=1e-12)
    assert diffusion.extinction_probability(10**12 - 1, start=1) == pytest.approx(1e-12, abs=1e-22)


@pytest.mark.parametrize(
    "model",
    [
        mpu.PartialUpdate(100, 20, s=0.05, h=0.1, u=1e-4, v=2e-4),
        mpu.Moran(100, fitness=lambda i: 1 + i / 1000),
    ],
)
def test_a_history_of_one_model_is_that_model(model):
    constant, history = mpu.Diffusion(model), mpu.Diffusion(mpu.History([(model, 3), (model, 4)]))
    assert constant.stand_in is None
    found, wanted = (solver.fixation_time(unit="generations") for solver in (history, constant))
    assert found == pytest.approx(wanted, rel=1e-12)
