"""Moments of the change in count over one step, from hypergeometric and binomial moments."""

from __future__ import annotations

import functools

import sympy

from markovpu._core import checks
from markovpu.symbolic._symbols import (
    Expr,
    M,
    N,
    binomial_moments,
    checked_expression,
    factored,
    falling,
    i,
    leading_term,
    mean_over,
    mean_rho,
    p_w,
    rho,
    s,
    s_death,
    x,
)

MODELS = ("fixed", "fluctuating", "lifetime")

_P = sympy.Dummy("p")
_BIRTH_CHANCE = i * (1 + s) / (N + i * s)


def step_mean(model: str = "fixed") -> Expr:
    """Return the exact mean of the change in count over one step, from i mutants.

    Parameters
    ----------
    model : {"fixed", "fluctuating", "lifetime"}
        `PartialUpdate`, in N, M, i and s; `FluctuatingUpdate`, with `mean_rho` in place of M; or
        `LifetimeSelection`, with p_w and s_death in place of M.

    Examples
    --------
    >>> from markovpu.symbolic import step_mean
    >>> step_mean()
    M*i*s*(N - i)/(N*(N + i*s))
    """
    return factored(raw_moment(1, model))


def step_variance(model: str = "fixed") -> Expr:
    """Return the exact variance of the change in count over one step; `model` as in `step_mean`.

    Examples
    --------
    >>> from markovpu.symbolic import step_variance
    >>> step_variance().subs({"N": 10, "M": 10, "i": 5, "s": 0})
    5/2
    """
    return _tidy(_moment(2, model) - _moment(1, model) ** 2)


def step_fourth_moment(model: str = "fixed") -> Expr:
    """Return the exact mean of the fourth power of the change in count; `model` as in `step_mean`.

    It is taken about 0, not about the mean, as the diffusion limit requires.
    """
    return _tidy(_moment(4, model))


def diffusion_limit(moment: Expr) -> Expr:
    """Return the leading term in 1/N of a rational function, such as a moment of a step.

    N grows while x = i/N, rho = M/N, N s and N s_death stay fixed. Divide the k-th moment of the
    count by N^k to get that of the frequency x.

    Examples
    --------
    >>> from markovpu.symbolic import N, diffusion_limit, step_mean
    >>> diffusion_limit(step_mean() / N)
    rho*s*x*(1 - x)
    """
    expression = checked_expression("moment", moment)
    if expression.is_Matrix or not expression.is_rational_function(N, M, i, s, s_death):
        raise ValueError(
            f"moment={expression!s:.60} is not a rational function of N, M, i, s and s_death; "
            "give one, such as step_mean() / N"
        )
    scaled = expression.xreplace({i: x * N, M: rho * N, s: s / N, s_death: s_death / N})
    return factored(leading_term(scaled).xreplace({s: s * N, s_death: s_death * N}))


@functools.cache
def frequency_moment(order: int, model: str) -> Expr:
    """Return the leading term of the mean (1), variance (2) or fourth moment (4) of a step in x."""
    moment = {1: step_mean, 2: step_variance, 4: step_fourth_moment}[order]
    return diffusion_limit(moment(model) / N**order)


def raw_moment(order: int, model: str) -> Expr:
    """Return the mean of a power of the change in count."""
    return _moment(order, model).subs(_P, _BIRTH_CHANCE)


def _tidy(moment: Expr) -> Expr:
    """Return a moment as a polynomial in the chance p of a mutant birth, with p written out."""
    terms = sympy.Poly(moment, _P).terms()
    return sympy.Add(*(factored(factor) * _BIRTH_CHANCE**power for (power,), factor in terms))


def _moment(order: int, model: str) -> Expr:
    return _derived_moment(order, checks.choice("model", model, MODELS))


@functools.cache
def _derived_moment(order: int, model: str) -> Expr:
    """Return the mean of (mutants born - mutants dead)^order, in terms of p."""
    born, dead, wild = sympy.symbols("born dead wild", cls=sympy.Dummy)
    change = (born - dead) ** order
    if model == "lifetime":
        moment = mean_over(born, change, binomial_moments(dead + wild, _P))
        moment = mean_over(wild, moment, binomial_moments(N - i, p_w))
        return mean_over(dead, moment, binomial_moments(i, (1 - s_death) * p_w))
    moment = mean_over(born, change, binomial_moments(M, _P))
    moment = mean_over(dead, moment, lambda k: falling(M, k) * falling(i, k) / falling(N, k))
    if model == "fixed":
        return moment
    terms = sympy.Poly(moment, M).terms()
    return sympy.Add(*(factor * (N**k * mean_rho(k) if k else 1) for (k,), factor in terms))
