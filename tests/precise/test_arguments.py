"""Frequencies, generations, chosen counts, outcomes and lethals."""

import math
from fractions import Fraction

import numpy as np
import pytest

import markovpu as mpu
from tests.precise.twin import assert_digits, fundamental, partial_update

F = Fraction
MODEL, P = partial_update(5, 2, s=0.3, u=0.1, v=0.05)
STOPPED = np.vstack([[F(1)] + [F(0)] * 5, P[1:-1], [F(0)] * 5 + [F(1)]])
FIXING = np.array([F(0), *(fundamental(P) @ P[1:-1, -1]), F(1)])
CHANCES = {"fixation": FIXING, "extinction": 1 - FIXING}


@pytest.mark.parametrize("digits", [30, None])
@pytest.mark.parametrize("given", [None, "fixation", "extinction"])
def test_curves_are_matrix_powers_weighted_by_the_chance_of_the_outcome(given, digits):
    chain, counts = mpu.PreciseChain(MODEL, digits=digits), np.arange(6)
    weighted = np.linalg.matrix_power(STOPPED if given else P, 5) * CHANCES.get(given, 1)
    masses = weighted[2] / weighted[2].sum()
    assert_digits(chain.distribution(generations=2.1, x=0.35, given=given), masses, 30)
    assert_digits(chain.mean_frequency(5, 2, given=given), masses @ counts / 5, 30)
    assert_digits(
        chain.heterozygosity(5, 2, given=given), masses @ (counts * counts[::-1]) / 10, 30
    )
    mixed = weighted[1] + 2 * weighted[3]
    found = chain.distribution(5, initial={1: F(1, 3), 3: F(2, 3)}, states=[5, 1], given=given)
    assert_digits(found, mixed[[5, 1]] / mixed.sum(), 30)


def test_long_after_the_start_every_run_has_reached_the_given_end():
    found = mpu.PreciseChain(MODEL, digits=20).mean_frequency(10**15, given="fixation")
    assert_digits(found, 1, 20)


@pytest.mark.parametrize("given", CHANCES)
def test_sojourn_times_given_an_outcome_sum_to_its_mean_time(given):
    chain, chances = mpu.PreciseChain(MODEL, digits=None), CHANCES[given]
    wanted = fundamental(P)[1, 2] * chances[3] / chances[2]
    assert chain.sojourn_times(2, states=3, given=given) == wanted
    total = chain.sojourn_times(x=0.4, given=given, unit="generations").sum()
    assert total == getattr(chain, f"{given}_time")(2, unit="generations")


@pytest.mark.parametrize("digits", [20, None])
def test_an_impossible_outcome_gives_nan(digits):
    chain = mpu.PreciseChain(mpu.WrightFisher(4, s=-1), digits=digits)
    assert math.isnan(chain.mean_frequency(3, given="fixation"))
    assert math.isnan(chain.sojourn_times(given="fixation", states=1, unit="generations"))


def test_start_adds_an_axis_and_changes_nothing_for_a_constant_model():
    chain = mpu.PreciseChain(MODEL, digits=None)
    assert chain.fixation_probability(x=0.2, start=[0, 7]).tolist() == [FIXING[1]] * 2
    assert chain.distribution([1, 2], start=[0, 1, 2]).shape == (3, 2, 6)


def test_a_lethal_is_gone_after_one_generation_of_wright_fisher():
    chain = mpu.PreciseChain(mpu.WrightFisher(6, s=-1), digits=None)
    assert chain.fixation_probability([1, 5, 6]).tolist() == [0, 0, 1]
    assert (chain.absorption_time(3), chain.log_fixation_probability()) == (1, -math.inf)
    assert (chain.spectral_gap(), chain.leading_eigenvalue()) == (1, 0)


def test_a_lethal_in_the_moran_model_dies_out_one_copy_at_a_time():
    chain = mpu.PreciseChain(mpu.Moran(6, s=-1), digits=None)
    assert chain.extinction_time(3) == 6 * (1 + F(1, 2) + F(1, 3))
    assert chain.spectral_gap() == F(1, 6)


def test_a_game_in_which_a_lone_wild_type_cannot_breed():
    model = mpu.Moran(4, fitness=mpu.payoff_fitness(4, [[1, 5], [0, 3]], 1))
    assert mpu.PreciseChain(model, digits=None).fixation_probability() == F(55, 83)
