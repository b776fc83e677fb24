"""Fitnesses of zero, and genotype fitnesses."""

import dataclasses
import pickle
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import markovpu as mpu


def binomial_rows(N, w):
    """Return the Wright-Fisher matrix from the textbook recursion for genotype fitnesses."""
    x = np.arange(N + 1) / N
    mutant = x * x * w[2] + x * (1 - x) * w[1]
    mean = mutant + x * (1 - x) * w[1] + (1 - x) ** 2 * w[0]
    p = np.divide(mutant, mean, out=x.copy(), where=mean > 0)
    return stats.binom.pmf(np.arange(N + 1), N, p[:, None])


@pytest.mark.parametrize(
    ("selection", "w"),
    [
        ({"s": -1, "h": 0}, (1, 1, 0)),
        ({"s": -1, "h": 1}, (1, 0, 0)),
        ({"s": -0.1, "h": 10}, (1, 0, 0.9)),
        ({"s": -1}, (1, 0, 0)),
        ({"w": (1, 1.1, 1)}, (1, 1.1, 1)),
        ({"w": (0, 1, 0)}, (0, 1, 0)),
        ({"w": np.array([20, 22, 10])}, (1, 1.1, 0.5)),
    ],
)
def test_the_matrix_follows_the_genotype_fitnesses(selection, w):
    model, wanted = mpu.WrightFisher(12, **selection), binomial_rows(12, w)
    assert_allclose(mpu.Chain(model).transition_matrix(), wanted, rtol=1e-12)
    exact = np.array(mpu.PreciseChain(model, digits=None).transition_matrix().tolist())
    assert_allclose(exact.astype(float), wanted, rtol=1e-12)


def test_a_game_may_leave_the_last_wild_type_no_offspring():
    # The ratios of wild-type to mutant fitness are 2/5, 3/11 and 0, so 1/phi = 1 + 2/5 + 6/55.
    model = mpu.Moran(4, fitness=mpu.payoff_fitness(4, [[1, 5], [0, 3]], 1))
    assert model.fitness(3) == np.inf
    assert mpu.Chain(model).fixation_probability() == pytest.approx(55 / 83, rel=1e-13)
    assert mpu.PreciseChain(model, digits=None).fixation_probability() == Fraction(55, 83)


def test_where_nobody_can_breed_newborns_copy_the_frequency():
    barren = mpu.WrightFisher(6, fitness=mpu.payoff_fitness(6, [[0, 0], [0, 0]], 1))
    assert barren.fitness(2) == 1
    assert_allclose(mpu.Chain(barren).transition_matrix(), binomial_rows(6, (1, 1, 1)), rtol=1e-13)


def test_genotype_fitnesses_near_one_keep_the_digits_of_their_differences():
    chain = mpu.Chain(mpu.WrightFisher(10**9, w=(1, 1.000000001, 1.000000002)))
    assert chain.step_mean(x=0.5) == pytest.approx(0.25 / (1 + 1e-9), rel=1e-14)


def test_genotype_fitnesses_survive_copying_and_are_shown():
    model = mpu.Moran(10, w=[1, 1.1, 1])
    assert repr(model) == "Moran(N=10, w=(1.0, 1.1, 1.0))"
    assert pickle.loads(pickle.dumps(model)) == dataclasses.replace(model) == model


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"w": (1, 2)}, "not three numbers"),
        ({"w": 1.1}, "not three numbers"),
        ({"w": (1, -1, 1)}, "0 or more"),
        ({"w": (0, 0, 0)}, "not all 0"),
        ({"w": (1, 1, 2), "s": 0.1}, "takes the place of s"),
        ({"s": -1.5}, "s >= -1"),
    ],
)
def test_impossible_fitnesses_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        mpu.WrightFisher(10, **options)


@pytest.mark.parametrize("many", [[0.01, 0.02], np.linspace(0, 1, 3), range(3)])
def test_many_values_of_a_parameter_point_to_sweep(many):
    for build in (mpu.Moran, lambda N, s: mpu.LifetimeSelection(N, 0.5, s=s)):
        with pytest.raises(TypeError, match=r"markovpu.sweep\(s="):
            build(10, s=many)
