"""Each of the paper's formulas is proved, and no altered one is."""

import pytest
import sympy

from markovpu import symbolic
from markovpu.symbolic import N, rho, s, x

CLAIMS = {claim.name: claim for claim in symbolic.claims()}
every_claim = pytest.mark.parametrize("claim", CLAIMS.values(), ids=CLAIMS)
NUDGE = sympy.Rational(1001, 1000)


def alterations(formula):
    """Yield the formula scaled, shifted, and with each of its symbols scaled in turn."""
    yield formula * NUDGE
    if formula.is_Matrix:
        shifted = formula.as_mutable()
        shifted[len(formula) // 2] += NUDGE - 1
        yield shifted
    else:
        yield formula + NUDGE - 1
    for symbol in sorted(formula.free_symbols, key=str):
        yield formula.xreplace({symbol: symbol * NUDGE})


@every_claim
def test_the_papers_formula_is_proved(claim):
    assert claim.holds()


@every_claim
def test_an_altered_formula_is_not(claim):
    for altered in alterations(claim.formula):
        assert not claim.holds(altered), altered


def test_the_names_of_the_claims_differ():
    assert len(CLAIMS) == len(symbolic.claims())


def test_the_same_formula_in_another_form_is_proved():
    growth = sympy.exp(N * s / (1 - rho / 2))
    phi = (growth - sympy.exp(N * s * (x - 1) / (rho / 2 - 1))) / (growth - 1)
    assert CLAIMS["fixed model: phi solves the backward equation"].holds(phi)


def test_kimuras_phi_is_wrong_for_a_partial_update():
    phi = (1 - sympy.exp(-2 * N * s * x)) / (1 - sympy.exp(-2 * N * s))
    assert not CLAIMS["fixed model: phi solves the backward equation"].holds(phi)


def test_a_formula_of_the_wrong_kind_is_refused():
    with pytest.raises(TypeError, match="formula='N/2' is not a sympy expression"):
        CLAIMS["lambda_*, large N"].holds("N/2")
    with pytest.raises(ValueError, match=r"formula is one expression, but .* is a 6 x 6 matrix"):
        CLAIMS["N=5, M=2: transition matrix"].holds(N)
