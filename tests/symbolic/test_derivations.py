"""The derived expressions, at numbers, against the paper's sums taken term by term."""

from fractions import Fraction as F

import pytest
import sympy

import markovpu as mpu
from markovpu import symbolic
from tests.precise import twin

S, LAW = F(1, 3), {0: F(1, 5), 2: F(1, 2), 7: F(3, 10)}
MEANS = {f"rho_{k}": sum(mass * F(M, 7) ** k for M, mass in LAW.items()) for k in range(1, 5)}
MODELS = {
    "fixed": (twin.partial_update(7, 3, s=S)[1], {"M": 3}),
    "fluctuating": (twin.fluctuating(7, LAW, LAW, S)[1], MEANS),
    "lifetime": (twin.lifetime(7, 0.4, S, 0.25)[1], {"p_w": F(2, 5), "s_death": F(1, 4)}),
}


@pytest.mark.parametrize("model", MODELS)
def test_the_moments_are_those_of_the_rows(model):
    P, parameters = MODELS[model]
    derive = (symbolic.step_mean, symbolic.step_variance, symbolic.step_fourth_moment)
    derived = sympy.Matrix([moment(model) for moment in derive]).subs({"N": 7, "s": S} | parameters)
    for i, row in enumerate(P):
        first, second, fourth = (
            sum(p * (j - i) ** k for j, p in enumerate(row)) for k in (1, 2, 4)
        )
        assert list(derived.subs("i", i)) == [first, second - first**2, fourth]


@pytest.mark.parametrize(
    ("model", "P", "parameters"),
    [
        ("fixed", twin.partial_update(7, 3)[1], {"M": 3}),
        ("fluctuating", twin.fluctuating(7, LAW, LAW, 0)[1], MEANS),
        ("lifetime", twin.lifetime(7, 0.4, 0, 0)[1], {"p_w": F(2, 5)}),
    ],
)
def test_lambda_star_is_the_leading_eigenvalue_of_the_matrix(model, P, parameters):
    found = symbolic.leading_eigenvalue(model).subs({"N": 7} | parameters)
    twin.assert_digits(F(found.p, found.q), twin.leading_eigenvalue(P))


def test_the_eigenvalues_for_any_n_and_m_are_those_of_the_matrix():
    found = [symbolic.eigenvalue(k).subs({"N": 4, "M": 3}) for k in range(5)]
    wanted = sympy.Matrix(twin.partial_update(4, 3)[1]).charpoly().all_roots()
    assert found == wanted[::-1]


@pytest.mark.parametrize("kind", ["eigenvalue", "variance", "coalescent"])
def test_the_effective_size_is_n_for_wright_fisher_and_half_of_it_for_moran(kind):
    size = symbolic.effective_size(kind)
    assert size.subs({"N": 10, "M": 10}) == 10
    assert size.subs({"N": 10, "M": 1}) == 5


def test_the_offspring_variance_of_wright_fisher_is_binomial():
    assert symbolic.offspring_variance().subs({"N": 10, "M": 10}) == F(9, 10)


@pytest.mark.parametrize(("N", "M"), [(2, 1), (2, 2), (5, 3), (5, 5)])
def test_the_small_chain_at_one_s_is_that_of_the_papers_sums(N, M):
    P = twin.partial_update(N, M, s=S)[1]
    assert symbolic.transition_matrix(N, M).subs("s", S).tolist() == P.tolist()
    found = [symbolic.fixation_probability(N, M, i).subs("s", S) for i in range(N + 1)]
    assert found == twin.limit(P)[:, N].tolist()


@pytest.mark.parametrize(
    ("function", "args", "error", "message"),
    [
        (symbolic.step_mean, ("moran",), ValueError, "model='moran' is unknown; use 'fixed' or"),
        (symbolic.effective_size, ("census",), ValueError, "kind='census' is unknown"),
        (symbolic.eigenvalue, (50,), ValueError, "order=50 is out of range"),
        (symbolic.diffusion_limit, (sympy.exp(symbolic.N),), ValueError, "not a rational function"),
        (symbolic.diffusion_limit, ("M/N",), TypeError, "not a sympy expression"),
        (symbolic.transition_matrix, (4, 5), ValueError, "M=5 is out of range"),
        (symbolic.transition_matrix, (symbolic.N, 1), TypeError, "N=N is a Symbol"),
        (symbolic.fixation_probability, (4, 2, 5), ValueError, "i=5 is out of range"),
        (symbolic.fixation_probability, (100, 50), mpu.LimitError, "give max_size=100"),
    ],
)
def test_bad_input_is_named(function, args, error, message):
    with pytest.raises(error, match=message):
        function(*args)
