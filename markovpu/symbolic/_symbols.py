"""The paper's symbols, and the two operations on them that every derivation uses."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import sympy
from sympy.functions.combinatorial.numbers import stirling

from markovpu import _checks

Expr: TypeAlias = Any

# They carry no assumptions, so they equal the symbols that a user makes with the same names.
N, M, i, s, s_death, p_w, rho, x = sympy.symbols("N M i s s_death p_w rho x")
#: The variable of a characteristic polynomial.
lam = sympy.Symbol("lambda")


def mean_rho(power: int = 1) -> Expr:
    """Return the symbol for the mean of rho^power, where rho = M/N fluctuates.

    Examples
    --------
    >>> mean_rho(2)
    rho_2
    """
    return sympy.Symbol(f"rho_{_checks.whole('power', power, 1)}")


def falling(base: Expr, order: int) -> Expr:
    """Return base (base - 1) ... (base - order + 1)."""
    return sympy.Mul(*(base - k for k in range(order)))


def mean_over(variable: Expr, polynomial: Expr, factorial_moment: Callable[[int], Expr]) -> Expr:
    """Return the mean of a polynomial in a count K, given the means of K (K - 1) ... (K - k + 1)."""
    return sympy.Add(
        *(
            coefficient * sum(stirling(power, k) * factorial_moment(k) for k in range(power + 1))
            for (power,), coefficient in sympy.Poly(polynomial, variable).terms()
        )
    )


def binomial_moments(trials: Expr, chance: Expr) -> Callable[[int], Expr]:
    """Return the factorial moments of a binomial count."""
    return lambda k: falling(trials, k) * chance**k


def leading_term(expression: Expr) -> Expr:
    """Return the term c N^k that a rational function of N approaches as N grows."""
    top, bottom = (sympy.Poly(part, N) for part in sympy.fraction(sympy.together(expression)))
    if top.is_zero:
        return sympy.S.Zero
    return sympy.factor(top.LC() / bottom.LC()) * N ** (top.degree() - bottom.degree())
