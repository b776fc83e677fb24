"""First passage where a genotype cannot breed, so that some outcomes cannot happen."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

import markovpu as mpu
from tests.chain.passage_twin import QUESTIONS, answering, passage, relative_error
from tests.precise import twin


def test_a_game_with_a_payoff_of_0_has_its_exact_fixation_probability():
    chain = mpu.Chain(mpu.Moran(4, fitness=mpu.payoff_fitness(4, [[1, 5], [0, 3]], 1)))
    assert chain.fixation_probability() == pytest.approx(55 / 83, rel=1e-13)


@pytest.mark.parametrize("M", [1, 4, 9])
def test_a_recessive_lethal_equals_the_twin(M):
    _, P = twin.partial_update(9, M, s=Fraction(1, 10**20) - 1, h=0)
    chain, wanted = mpu.Chain(mpu.PartialUpdate(9, M, s=-1, h=0)), passage(P)
    for question in QUESTIONS:
        assert_allclose(getattr(chain, question)(np.arange(1, 9)), wanted[question], rtol=1e-11)


@pytest.mark.parametrize("N", [30, 10**9])
def test_a_lethal_never_fixes_and_is_lost_in_one_generation_of_wright_fisher(N):
    chain, starts = mpu.Chain(mpu.WrightFisher(N, s=-1)), [1, N // 2, N - 1]
    assert chain.log_fixation_probability(starts).tolist() == [-np.inf] * 3
    assert np.isnan(chain.fixation_time(starts)).all()
    assert_allclose(chain.extinction_time(starts), 1, rtol=1e-11)
    assert_allclose(chain.extinction_time_std(starts), 0, atol=1e-100)


def test_a_count_at_which_mutants_cannot_breed_stops_moran_and_not_a_longer_step():
    def fitness(i):
        return np.where(i == 5, 0.0, 1.0)

    moran = mpu.Chain(mpu.Moran(10, fitness=fitness))
    # From 6 on the chain is a fair walk that is lost at 5.
    assert_allclose(moran.fixation_probability([1, 5, 6, 9]), [0, 0, 0.2, 0.8], rtol=1e-11)
    assert np.isnan(moran.fixation_time([1, 5])).all()
    chain = mpu.Chain(mpu.PartialUpdate(10, 2, fitness=fitness))
    P = chain.transition_matrix()
    wanted = np.linalg.solve(np.eye(9) - P[1:-1, 1:-1], P[1:-1, -1])
    assert_allclose(chain.fixation_probability(np.arange(1, 10)), wanted, rtol=1e-11)


def test_a_lethal_that_mutation_brings_back_fixes_only_if_all_newborns_mutate():
    N, v = 2500, 1e-8
    chain = mpu.Chain(mpu.WrightFisher(N, s=-1, v=v))
    wanted = N * (math.log(v) - math.log1p(-v))
    assert chain.log_fixation_probability(77) == pytest.approx(wanted, rel=1e-12)
    assert chain.fixation_time(77) == pytest.approx((1 - v) ** -N, rel=1e-10)


@pytest.mark.parametrize(
    "model", [mpu.WrightFisher(1200, s=-0.999, h=0), mpu.PartialUpdate(1100, 900, s=-1, h=0)]
)
def test_the_fixation_of_a_recessive_lethal_on_a_lattice_equals_the_direct_method(model):
    graded, direct = mpu.Chain(model, method="graded"), mpu.Chain(model, method="direct")
    starts = np.array([1, 333, model.N // 2 + 1, model.N - 9])
    for question in ("log_fixation_probability", "fixation_time"):
        found, wanted = (getattr(chain, question)(starts) for chain in (graded, direct))
        assert relative_error(found, wanted, question) < graded.error_estimate() < 1e-9
    assert "graded, lattice" in answering(graded)


def test_a_recessive_lethal_in_humans_lasts_as_long_as_dense_elimination_of_low_counts_says():
    chain = mpu.Chain(mpu.WrightFisher(20_000, s=-1, h=0, u=1.25e-8, v=1.25e-8))
    assert (chain.fixation_probability(), chain.log_extinction_probability()) == (0, 0)
    assert chain.absorption_time() == pytest.approx(10.706419670059086, rel=1e-10)
