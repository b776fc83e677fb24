"""First passage where selection or mutation holds both types for an astronomical time."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import markovpu as mpu
from markovpu.numerics._passage import Outcome
from tests.chain.passage_twin import QUESTIONS, answering, passage, relative_error
from tests.precise import twin

HAWK_DOVE = mpu.Moran(10**5, fitness=mpu.payoff_fitness(10**5, [[-1, 2], [0, 1]], 0.1))


def test_hawks_fix_with_the_product_formula_in_30_digits_though_the_time_overflows():
    chain = mpu.Chain(HAWK_DOVE)
    assert chain.fixation_probability() == pytest.approx(2.43131312924608e-163, rel=1e-10, abs=0)
    with pytest.raises(mpu.RangeError, match="over 1e308 steps"):
        chain.absorption_time()
    assert answering(chain)[-1] == "barriers"


@pytest.mark.parametrize("M", [2, 12])
def test_renewal_at_a_reference_state_equals_the_twin(M):
    model, P = twin.partial_update(12, M, s=8, h=50, u=0.25, v=0.125)
    equations, wanted = mpu.Chain(model)._parts.equations, passage(P)
    names = {"fixation": Outcome.TOP, "extinction": Outcome.BOTTOM, "absorption": Outcome.EITHER}
    questions = {"log_{}_probability": "log", "{}_time": "mean", "{}_time_std": "std"}
    assert len(equations.barriers.metastable) == 1
    for (name, outcome), (pattern, quantity) in product(names.items(), questions.items()):
        methods = {method.name: method for method in equations.methods(outcome, quantity)}
        with np.errstate(all="ignore"):
            found, errors = methods["direct, Newton's method"].attempt(np.arange(1, 12))
        assert relative_error(found, wanted[pattern.format(name)], pattern) < errors.max() < 5e-12


def test_two_metastable_regions_in_a_matrix_leave_the_product_formula_its_value():
    N = 240
    ratios = np.where(np.arange(1, N) // 60 % 2, 2.0**20, 2.0**-20)  # down / up
    up, P = 0.5 / (1 + ratios), np.eye(N + 1)
    inner = np.arange(1, N)
    P[inner, inner + 1], P[inner, inner - 1], P[inner, inner] = up, up * ratios, 0.5
    products = np.cumprod([Fraction(1), *map(Fraction, ratios)])
    chain = mpu.Chain(mpu.CustomModel(P))
    wanted = [float(sum(products[:i]) / sum(products)) for i in (1, 100, 200)]
    assert_allclose(chain.fixation_probability([1, 100, 200]), wanted, rtol=1e-11)
    with pytest.raises(mpu.RangeError):
        chain.absorption_time(60)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (mpu.WrightFisher(1100, s=-0.8, h=-0.3, u=1e-8, v=0.03), "graded, lattice"),
        (mpu.Moran(30_000, s=-0.02, u=6e-4, v=9e-4), "graded, exit rates"),
    ],
)
def test_a_stay_of_over_1e30_steps_equals_the_direct_method(model, method):
    graded, direct = mpu.Chain(model, method="graded"), mpu.Chain(model, method="direct")
    starts = np.array([1, 40, model.N // 3, model.N - 2])
    for question in QUESTIONS:
        found, wanted = (getattr(chain, question)(starts) for chain in (graded, direct))
        error = relative_error(found, wanted, question)
        assert error < min(1e-10, graded.error_estimate() + direct.error_estimate()), question
    assert graded.absorption_time() > 1e30
    assert method in answering(graded)


def test_under_symmetric_overdominance_an_established_allele_fixes_half_the_time():
    chain = mpu.Chain(mpu.Moran(10**9, w=(1, 1.1, 1)))
    # It escapes early loss with the chance 1 - 1/1.1 of a birth-death process.
    assert_allclose(chain.fixation_probability([1, 10**8]), [0.5 / 11, 0.5], rtol=1e-6)
    assert chain.fixation_probability(10**8) == pytest.approx(0.5, rel=1e-12)


def test_loss_against_strong_mutation_needs_only_the_lowest_counts():
    N, s, u = 10**7, 0.05, 3e-5
    chain, p = mpu.Chain(mpu.WrightFisher(N, s=s, u=u, v=u)), (1 + s) / (N + s)
    # All but exp(-180) of the runs that are lost, are lost in the first step.
    wanted = N * np.log1p(-(p * (1 - u) + (1 - p) * u))
    assert chain.log_extinction_probability() == pytest.approx(wanted, rel=1e-11)
    assert (chain.fixation_probability(), chain.extinction_time()) == pytest.approx(
        (1, 1), rel=1e-12
    )
    assert 0 < chain.extinction_time_std() < 1e-40
    assert "graded, lowest counts only" in answering(chain)
    for question in (chain.fixation_time, chain.substitution_time, chain.substitution_time_std):
        with pytest.raises(mpu.RangeError, match="smaller N"):
            question()
    assert mpu.Chain(mpu.WrightFisher(N // 1000, s=s, u=u, v=u)).fixation_time() < 1e308
