"""Models that should coincide do, and weak selection gives the paper's fixation probabilities."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import markovpu as mpu

QUESTIONS = ["fixation_probability", "absorption_time", "fixation_time", "extinction_time_std"]


def assert_same_answers(model, twin):
    chains, starts = (mpu.Chain(model), mpu.Chain(twin)), np.arange(1, model.N)
    for name in QUESTIONS:
        assert_allclose(*(getattr(chain, name)(starts) for chain in chains), rtol=1e-11)


def test_a_law_with_one_value_is_a_partial_update():
    assert_same_answers(mpu.FluctuatingUpdate(90, {7: 1}, s=0.02), mpu.PartialUpdate(90, 7, s=0.02))


def test_multiplicative_diploids_are_haploids():
    s = Fraction(1, 20)
    diploid = mpu.PartialUpdate(90, 30, s=2 * s + s**2, h=1 / (2 + s))
    assert_same_answers(diploid, mpu.PartialUpdate(90, 30, s=s))


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("options", [{"s": -0.2}, {"s": 0.1, "h": 3, "u": 0.01, "v": 0.002}])
def test_the_matrix_of_a_chain_gives_that_chain_again(options, sparse):
    model = mpu.PartialUpdate(90, 20, **options)
    assert_same_answers(mpu.CustomModel(mpu.Chain(model).transition_matrix(sparse=sparse)), model)


def test_steps_that_replace_nobody_only_stretch_time():
    lazy = mpu.Chain(mpu.FluctuatingUpdate(50, {0: 0.75, 10: 0.25}, s=0.1))
    busy = mpu.Chain(mpu.PartialUpdate(50, 10, s=0.1))
    assert lazy.fixation_probability() == pytest.approx(busy.fixation_probability(), rel=1e-11)
    assert lazy.fixation_time() == pytest.approx(4 * busy.fixation_time(), rel=1e-11)


def test_a_game_in_the_moran_model_fixes_by_the_product_formula():
    N, w, (a, b, c, d) = 30, 0.4, (1, 3, 2, 1)
    i = np.arange(1, N)
    mutant = 1 - w + w * (a * (i - 1) + b * (N - i)) / (N - 1)
    wild = 1 - w + w * (c * i + d * (N - i - 1)) / (N - 1)
    chain = mpu.Chain(mpu.Moran(N, fitness=mpu.payoff_fitness(N, [[a, b], [c, d]], w)))
    expected = 1 / (1 + np.cumprod(wild / mutant).sum())
    assert chain.fixation_probability() == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("build", "slope"),
    [
        (lambda N, s: mpu.FluctuatingUpdate(N, "uniform", s=s), 3 / 2),
        (lambda N, s: mpu.FluctuatingUpdate(N, stats.binom(N, 0.4), s=s), 2 / (2 - 0.4)),
        (lambda N, s: mpu.LifetimeSelection(N, 0.3, s_death=s), 2 / (2 - 0.3)),
        (lambda N, s: mpu.LifetimeSelection(N, 0.7, s=1.5 * s, s_death=-0.5 * s), 2 / (2 - 0.7)),
    ],
    ids=["uniform", "binomial", "on death", "on birth and death"],
)
def test_one_weakly_favoured_mutant_fixes_as_the_paper_says(build, slope):
    # The formulas hold to first order in s, so their relative error is of order s.
    for solver, N, s in [
        (mpu.Chain, 400, 0.02),
        (mpu.Chain, 2000, 0.004),
        (mpu.Diffusion, 1e9, 1e-6),
    ]:
        found = solver(build(int(N), s)).fixation_probability()
        assert found == pytest.approx(slope * s, rel=3 * s)
