"""A claim, and the test that what is left of it after a derivation is identically zero."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import sympy

from markovpu.symbolic._symbols import Expr, checked_expression


@dataclass(frozen=True)
class Claim:
    """A formula of the paper, with the derivation that it is held to.

    Attributes
    ----------
    name : str
        What the formula is.
    formula : sympy expression or matrix
        The formula as the paper gives it.

    Examples
    --------
    >>> from markovpu.symbolic import claims
    >>> claim = claims()[0]
    >>> claim.holds(), claim.holds(2 * claim.formula)
    (True, False)
    """

    name: str
    formula: Expr
    _residuals: Callable[[Expr], Iterable[Expr]] = field(repr=False, compare=False)

    def holds(self, formula: Expr = None) -> bool:
        """Return whether the derivation proves the paper's formula, or another in its place."""
        claimed = self.formula if formula is None else checked_expression("formula", formula)
        if _shape(claimed) != _shape(self.formula):
            raise ValueError(
                f"formula is {_shape(claimed)}, but {self.name!r} is {_shape(self.formula)}; "
                "give one like claim.formula"
            )
        return all(_is_zero(residual) for residual in self._residuals(claimed))


def equality(name: str, formula: Expr, derive: Callable[[], Expr]) -> Claim:
    """Return the claim that a derived expression or matrix is the formula."""

    def residuals(claimed: Expr) -> Iterable[Expr]:
        difference = derive() - claimed
        return list(difference) if difference.is_Matrix else [difference]

    return Claim(name, formula, residuals)


def _shape(formula: Expr) -> str:
    return f"a {formula.rows} x {formula.cols} matrix" if formula.is_Matrix else "one expression"


def _is_zero(expression: Expr) -> bool:
    # sympy.simplify is a search that may miss a zero; a rational function has a normal form.
    numerator, _ = sympy.fraction(sympy.together(_without_exponentials(expression)))
    return bool(sympy.expand(numerator) == 0)


def _without_exponentials(expression: Expr) -> Expr:
    """Return the expression with exp(2a - b) as A^2/B, with one new symbol for each term."""
    bases: dict[Expr, Expr] = defaultdict(lambda: sympy.Dummy(positive=True))

    def as_product(exponent: Expr) -> Expr:
        top, bottom = sympy.fraction(sympy.cancel(exponent))
        content, bottom = bottom.as_content_primitive()
        terms = sympy.expand(top / content).as_coefficients_dict()
        return sympy.Mul(*(bases[term / bottom] ** power for term, power in terms.items()))

    return expression.replace(sympy.exp, as_product)
