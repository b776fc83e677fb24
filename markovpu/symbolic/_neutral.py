"""The neutral model with fixed M: its slowest mode, offspring variance and effective sizes."""

from __future__ import annotations

import math

import sympy

from markovpu._core import checks
from markovpu.symbolic._moments import raw_moment, step_mean, step_variance
from markovpu.symbolic._symbols import (
    Expr,
    M,
    N,
    binomial_moments,
    factored,
    i,
    mean_over,
    s,
    s_death,
)

KINDS = ("eigenvalue", "variance", "coalescent")
#: The moments of a higher order take more than some seconds to derive.
_HIGHEST_ORDER = 6


def leading_eigenvalue(model: str = "fixed") -> Expr:
    """Return the exact neutral lambda_*: the ratio of E[X'(N - X')] to X(N - X), free of X.

    `model` is as in `step_mean`.

    Examples
    --------
    >>> from markovpu.symbolic import leading_eigenvalue
    >>> leading_eigenvalue().subs({"M": 1}).simplify()
    1 - 2/N**2
    """
    neutral = {s: 0, s_death: 0}
    mean, variance = step_mean(model).subs(neutral), step_variance(model).subs(neutral)
    after = i + mean
    return 1 - factored(1 - (after * (N - after) - variance) / (i * (N - i)))


def eigenvalue(order: int) -> Expr:
    """Return the exact neutral lambda_order, in N and M; lambda_0 = lambda_1 = 1.

    E[X'^k] is a polynomial of degree k in X, so P is triangular on the powers of X, and the
    leading coefficient is an eigenvalue. `order` is at most 6.

    Examples
    --------
    >>> from markovpu.symbolic import eigenvalue
    >>> eigenvalue(3).subs({"N": 3, "M": 3})
    2/9
    """
    k = checks.whole("order", order, 0, _HIGHEST_ORDER)
    terms = (
        math.comb(k, n) * sympy.Poly(raw_moment(n, "fixed").subs(s, 0), i).nth(n)
        for n in range(1, k + 1)
    )
    return 1 - factored(-sympy.Add(*terms))


def offspring_variance() -> Expr:
    """Return the exact variance of the number of offspring over a neutral individual's life.

    It lives a geometric number T of steps, and is the parent of each of their M T newborns with
    chance 1/N.

    Examples
    --------
    >>> import sympy
    >>> from markovpu.symbolic import offspring_variance
    >>> sympy.expand(offspring_variance())
    -M/N + 2 - 1/N
    """
    offspring, life = sympy.symbols("offspring life", cls=sympy.Dummy)
    z = sympy.Dummy("z")
    generating = (M / N) * z / (1 - (1 - M / N) * z)

    def mean(function: Expr) -> Expr:
        given_life = mean_over(offspring, function, binomial_moments(M * life, 1 / N))
        return mean_over(life, given_life, lambda k: generating.diff(z, k).subs(z, 1))

    return factored(mean(offspring**2) - mean(offspring) ** 2)


def effective_size(kind: str = "eigenvalue") -> Expr:
    """Return an exact effective size of the neutral model, in N and M. Time is in generations.

    Parameters
    ----------
    kind : {"eigenvalue", "variance", "coalescent"}
        rho over the gap; rho x(1 - x) over the variance of the change in x; or rho over the chance
        that two individuals share their ancestor of one step before.

    Examples
    --------
    >>> from markovpu.symbolic import effective_size
    >>> effective_size("coalescent")
    N*(N - 1)/(-M + 2*N - 1)
    """
    variance = step_variance().subs(s, 0)
    if checks.choice("kind", kind, KINDS) == "eigenvalue":
        loss = 1 - leading_eigenvalue()
    elif kind == "variance":
        loss = variance / (i * (N - i))
    else:
        # One individual leaves nu = 1 + (the change from i = 1), so E[nu (nu - 1)] is its variance.
        loss = variance.subs(i, 1) / (N - 1)
    return factored(M / N / loss)
