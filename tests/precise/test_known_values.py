"""PreciseChain against the reference values and closed forms."""

import json
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import markovpu as mpu
from tests.precise.twin import WIDE, assert_digits, wide

REFERENCE = Path(__file__).parents[1] / "reference"
CASES = [
    pytest.param(case, id=f"{name}-{number}")
    for name in ("absorption", "spectrum", "generalised", "mutation")
    for number, case in enumerate(json.loads((REFERENCE / f"{name}.json").read_text()))
]


@pytest.mark.parametrize("case", CASES)
def test_all_25_digits_of_the_reference_values_are_printed(case):
    chain = mpu.PreciseChain(getattr(mpu, case["model"])(**case["params"]), digits=25)
    entries = [entry for entry in case["values"] if hasattr(chain, entry["quantity"])]
    assert entries
    for entry in entries:
        found = getattr(chain, entry["quantity"])(**entry["args"])
        found = found[entry["index"]] if "index" in entry else found
        assert Decimal(str(found)) == Decimal(entry["value"]), entry


def test_moran_at_half_fitness_is_one_over_a_mersenne_number():
    for s in (-0.5, Fraction(-1, 2)):
        chain = mpu.PreciseChain(mpu.Moran(100, s=s), digits=None)
        assert chain.fixation_probability() == Fraction(1, 2**100 - 1)


@pytest.mark.parametrize(("s", "r"), [(Fraction(1, 3), Fraction(3, 4)), (0.01, Fraction(100, 101))])
def test_a_fraction_stays_exact_and_a_float_is_the_decimal_that_was_typed(s, r):
    found = mpu.PreciseChain(mpu.Moran(30, s=s), digits=None).fixation_probability(range(31))
    assert found.tolist() == [(1 - r**i) / (1 - r**30) for i in range(31)]


def test_a_probability_far_below_the_floats_keeps_its_digits():
    chain = mpu.PreciseChain(mpu.Moran(400, s=-0.999))
    assert_digits(chain.fixation_probability(), Fraction(999, 1000**400 - 1))
    assert_digits(chain.log_extinction_probability(), -Fraction(999, 1000**400 - 1))


def test_five_thousand_digits_are_right():
    found = mpu.PreciseChain(mpu.Moran(3, s=1), digits=5000).fixation_probability()
    assert str(found) == "0." + ("571428" * 834)[:5000]


def test_neutral_fixation_is_exactly_the_initial_share_even_for_wide_rows():
    chain = mpu.PreciseChain(mpu.WrightFisher(100), digits=None)
    assert chain.fixation_probability(7) == Fraction(7, 100)
    assert chain.extinction_probability(7) == Fraction(93, 100)


def test_a_chain_that_is_neutral_at_one_mutant_only_is_not_taken_for_neutral():
    chain = mpu.PreciseChain(mpu.Moran(3, fitness=lambda i: i), digits=None)
    assert chain.fixation_probability() == Fraction(2, 5)


@pytest.mark.parametrize(("N", "M"), [(2, 1), (12, 1), (12, 5), (12, 12)])
def test_the_neutral_gap_is_its_closed_form(N, M):
    gap = Fraction(M * (2 * N - M - 1), N * N * (N - 1))
    chain = mpu.PreciseChain(mpu.PartialUpdate(N, M), digits=None)
    assert (chain.spectral_gap(), chain.leading_eigenvalue()) == (gap, 1 - gap)


@pytest.mark.parametrize(("u", "v"), [(0.01, 0.02), (0.9, 0.8), (0.25, 0.75), (1, 1)])
def test_the_neutral_eigenvalue_with_mutation_is_the_size_of_one_less_u_and_v(u, v):
    chain = mpu.PreciseChain(mpu.WrightFisher(5, u=u, v=v), digits=None)
    assert chain.leading_eigenvalue() == abs(1 - Fraction(str(u)) - Fraction(str(v)))


def test_certain_one_way_mutation_is_over_in_one_step():
    chain = mpu.PreciseChain(mpu.WrightFisher(4, u=1))
    assert chain.leading_eigenvalue() == chain.convergence(1, 4) == 0
    assert chain.fixation_probability(3) == 0


def test_diploids_with_multiplicative_fitness_are_haploids():
    s = Fraction(1, 5)
    diploid = mpu.PartialUpdate(8, 3, s=2 * s + s * s, h=1 / (2 + s))
    found, wanted = (
        mpu.PreciseChain(model, digits=None).fixation_time()
        for model in (diploid, mpu.PartialUpdate(8, 3, s=s))
    )
    assert found == wanted


GAME = [[1, 4], [2, 3]]


def moran_fixation(N, ratio):
    """Return phi_1 from the product formula, given the ratio of fitnesses for two payoffs."""
    payoffs = [
        (Fraction(i - 1 + 4 * (N - i), N - 1), Fraction(2 * i + 3 * (N - i - 1), N - 1))
        for i in range(1, N)
    ]
    return 1 / (1 + np.cumprod([1 / ratio(*pair) for pair in payoffs]).sum())


def test_a_linear_game_is_exact():
    model = mpu.Moran(9, fitness=mpu.payoff_fitness(9, GAME, 0.5))
    wanted = moran_fixation(9, lambda mutant, wild: (1 + mutant) / (1 + wild))
    assert mpu.PreciseChain(model, digits=None).fixation_probability() == wanted


def test_an_exponential_game_has_all_its_digits_and_no_fraction():
    model = mpu.Moran(9, fitness=mpu.payoff_fitness(9, GAME, 0.5, mapping="exponential"))
    wanted = moran_fixation(9, lambda mutant, wild: WIDE.exp(wide(mutant - wild) / 2))
    assert_digits(mpu.PreciseChain(model, digits=200).fixation_probability(), wanted, 200)
    with pytest.raises(ValueError, match="exponential fitness is irrational; give digits=50"):
        mpu.PreciseChain(model, digits=None).fixation_probability()


def test_a_very_weak_exponential_game_still_moves_the_mean():
    model = mpu.Moran(2, fitness=mpu.payoff_fitness(2, GAME, 1e-100, mapping="exponential"))
    assert_digits(mpu.PreciseChain(model).step_mean(), WIDE.tanh(WIDE.mpf(10) ** -100) / 2)
