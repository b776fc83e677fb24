"""The paper's symbols, and the operations on them that the derivations share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import sympy
from sympy.functions.combinatorial.numbers import stirling

from markovpu._core import checks

Expr: TypeAlias = Any

# They carry no assumptions, so they equal the symbols that a user makes with the same names.
N, M, i, s, s_death, p_w, rho, x, y = sympy.symbols("N M i s s_death p_w rho x y")
#: The variable of a characteristic polynomial.
lam = sympy.Symbol("lambda")

#: A factor is written with the sign that makes it positive here; any other symbol is 1/7.
_TYPICAL = {N: 100, M: 30, i: 20}


def mean_rho(power: int = 1) -> Expr:
    """Return the symbol for the mean of rho^power, where rho = M/N fluctuates.

    Examples
    --------
    >>> from markovpu.symbolic import mean_rho
    >>> mean_rho(2)
    rho_2
    """
    return sympy.Symbol(f"rho_{checks.whole('power', power, 1)}")


def checked_expression(name: str, value: object) -> Expr:
    """Return a number or a sympy object as a sympy object. Text is not evaluated."""
    try:
        return sympy.sympify(value, strict=True)
    except sympy.SympifyError:
        raise TypeError(
            f"{name}={value!r:.60} is not a sympy expression; build one from the symbols of "
            "markovpu.symbolic"
        ) from None


def factored(expression: Expr) -> Expr:
    """Return a rational function in factors, with N - i where sympy would write -(-N + i)."""
    point = {name: _TYPICAL.get(name, sympy.Rational(1, 7)) for name in expression.free_symbols}
    factors = []
    for factor in sympy.Mul.make_args(sympy.factor(expression)):
        base, power = factor.as_base_exp()
        flip = base.is_Add and base.xreplace(point).is_negative
        factors += [(-1) ** power, (-base) ** power] if flip else [factor]
    return sympy.Mul(*factors)


def falling(base: Expr, order: int) -> Expr:
    """Return base (base - 1) ... (base - order + 1)."""
    return sympy.Mul(*(base - k for k in range(order)))


def mean_over(variable: Expr, polynomial: Expr, factorial_moment: Callable[[int], Expr]) -> Expr:
    """Return the mean of a polynomial in a count K, given the means of K(K - 1)...(K - k + 1)."""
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
    return factored(top.LC() / bottom.LC()) * N ** (top.degree() - bottom.degree())
