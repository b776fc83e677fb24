"""The chance that a newborn is a mutant, and fitness from games."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

import markovpu as mpu

GAME = [[3, 0.5], [5, 1]]


def mean_payoffs(N, i):
    """Return what a mutant and a wild type earn, by playing each against everyone else."""
    types = [0] * i + [1] * (N - i)
    return [
        sum(Fraction(GAME[types[me]][types[other]]) for other in range(N) if other != me) / (N - 1)
        for me in (0, N - 1)
    ]


@pytest.mark.parametrize("N", [2, 3, 9])
def test_payoff_fitness_is_that_of_a_round_robin(N):
    w = Fraction(3, 10)
    for i in range(1, N):
        mutant, wild = mean_payoffs(N, i)
        ratio = (1 - w + w * mutant) / (1 - w + w * wild)
        fitness = mpu.payoff_fitness(N, GAME, 0.3)
        assert fitness(i) == pytest.approx(float(ratio), rel=1e-15, abs=0)
        assert mpu.Moran(N, fitness=fitness)._births.exact_chance(i) == i * ratio / (
            i * ratio + N - i
        )
        exponential = mpu.payoff_fitness(N, np.array(GAME), 2, mapping="exponential")
        assert exponential(i) == pytest.approx(math.exp(2 * (mutant - wild)), rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("payoff", "intensity", "mapping", "message"),
    [
        ([1, 2, 3, 4], 0.1, "linear", "not 2 x 2"),
        ([[1, 2], [3]], 0.1, "linear", "not 2 x 2"),
        ([[1, math.nan], [3, 4]], 0.1, "linear", r"payoff\[0\]\[1\]=nan"),
        (GAME, 1.5, "linear", "intensity=1.5 .* from 0 to 1"),
        (GAME, -1, "exponential", "intensity=-1 .* 0 or more"),
        (GAME, 1000, "exponential", "range of a float"),
        ([[1e308] * 2] * 2, 100, "exponential", "range of a float"),
        ([[1e200] * 2, [1e-200] * 2], 1, "linear", "range of a float"),
        (GAME, 0.1, "fermi", "use 'linear' or 'exponential'"),
        ([[1, 1], [-3, 1]], 0.5, "linear", "leaves wild types a fitness of -1 at i=9"),
    ],
)
def test_a_bad_game_is_refused_with_the_cause(payoff, intensity, mapping, message):
    with pytest.raises(ValueError, match=message):
        mpu.payoff_fitness(10, payoff, intensity, mapping=mapping)


def test_a_game_made_for_another_population_is_refused():
    with pytest.raises(ValueError, match="made for N=20, not N=10"):
        mpu.Moran(10, fitness=mpu.payoff_fitness(20, GAME, 0.1))


@pytest.mark.parametrize(
    "options",
    [
        {"s": 1e-12},
        {"s": Fraction(-999_999, 10**6)},
        {"s": Fraction("-0.1"), "h": Fraction("9.99999")},
        {"s": 0.1, "h": Fraction("0.999999")},
        {"u": Fraction("0.999999")},
        {"s": 1e9},
        {"s": 0.2, "h": 3},
        {"s": -0.3, "h": 0},
        {"s": 0.1, "u": 1e-9, "v": 0.3},
        {"fitness": mpu.payoff_fitness(10**9, GAME, 1e-12)},
        {"fitness": lambda i: np.where(i > 5, 2, 0.5)},
    ],
)
def test_birth_chances_keep_their_relative_accuracy(options):
    N = 10**9
    counts = [0, 1, 2, N // 3, N - 1, N]
    births = mpu.Moran(N, **options)._births
    exact = [births.exact_chance(i) for i in counts]
    expected = [(p, 1 - p, p - Fraction(i, N)) for i, p in zip(counts, exact, strict=True)]
    assert_allclose(births.chances(np.array(counts)), np.array(expected, float).T, rtol=1e-14)


def test_selection_comes_before_mutation():
    births = mpu.Moran(4, s=2, u=0.1, v=0.3)._births
    assert births.exact_chance(2) == Fraction(3, 4) * Fraction(9, 10) + Fraction(3, 40)


def test_multiplicative_diploids_are_haploids():
    s = Fraction(1, 7)
    diploid, haploid = mpu.Moran(9, s=2 * s + s**2, h=1 / (2 + s)), mpu.Moran(9, s=s)
    for i in range(10):
        assert diploid._births.exact_chance(i) == haploid._births.exact_chance(i)
