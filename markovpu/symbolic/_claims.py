"""The paper's formulas, each set against what is derived from the model."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial

import sympy

from markovpu.symbolic import _moments, _neutral, _small_chains
from markovpu.symbolic._moments import diffusion_limit, step_mean, step_variance
from markovpu.symbolic._symbols import (
    Expr,
    M,
    N,
    i,
    lam,
    leading_term,
    mean_rho,
    p_w,
    rho,
    s,
    s_death,
    x,
)

#: The N and M of the claims on whole matrices: Moran, Wright-Fisher, and M either side of N/2.
_SMALL_CASES = ((5, 1), (5, 2), (6, 4), (5, 5))
_P = x * (1 + s) / (1 + x * s)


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
    >>> claim = claims()[0]
    >>> claim.holds(), claim.holds(2 * claim.formula)
    (True, False)
    """

    name: str
    formula: Expr
    _residuals: Callable[[Expr], Iterable[Expr]] = field(repr=False, compare=False)

    def holds(self, formula: Expr = None) -> bool:
        """Return whether the derivation proves the paper's formula, or another in its place."""
        claimed = self.formula if formula is None else sympy.sympify(formula, strict=True)
        return all(_is_zero(residual) for residual in self._residuals(claimed))


def claims() -> list[Claim]:
    """Return the paper's closed forms. Nothing is derived until `Claim.holds` is called."""
    small = (claim for size, replaced in _SMALL_CASES for claim in _small_claims(size, replaced))
    return [*_exact_moments(), *_limits(), *_neutral_claims(), *_diffusion_claims(), *small]


def _is_zero(expression: Expr) -> bool:
    numerator, _ = sympy.fraction(sympy.together(expression))
    return bool(sympy.expand(numerator) == 0)


def _equality(name: str, formula: Expr, derive: Callable[[], Expr]) -> Claim:
    """Return the claim that a derived expression or matrix is the formula."""

    def residuals(claimed: Expr) -> Iterable[Expr]:
        difference = derive() - claimed
        return list(difference) if difference.is_Matrix else [difference]

    return Claim(name, formula, residuals)


def _mean_square(model: str) -> Expr:
    return step_variance(model) + step_mean(model) ** 2


def _exact_moments() -> Iterator[Claim]:
    p = _P.subs(x, i / N)
    yield _equality("fixed M: mean of a step", M * (p - i / N), step_mean)
    yield _equality(
        "fixed M: mean square of a step",
        M * p * (1 + p * (M - 1))
        - 2 * p * i * M**2 / N
        + i * (i - 1) * M * (M - 1) / (N * (N - 1))
        + i * M / N,
        lambda: _mean_square("fixed"),
    )
    p_m, wild = (1 - s_death) * p_w, N - i
    yield _equality(
        "selection on death: mean of a step",
        (N * p_w * s_death * x * (1 - x)).subs(x, i / N),
        lambda: step_mean("lifetime").subs(s, 0),
    )
    yield _equality(
        "selection on death: mean square of a step",
        (
            x**2 * (wild**2 * p_w**2 + wild * p_w * (1 - p_w))
            + x * (1 - x) * wild * p_w
            + x * (1 - x) * (1 - 2 * p_w * wild) * i * p_m
            + (1 - x) ** 2 * (i**2 * p_m**2 + i * p_m * (1 - p_m))
        ).subs(x, i / N),
        lambda: _mean_square("lifetime").subs(s, 0),
    )


def _limit(order: int, model: str) -> Expr:
    """Return the leading term of the mean, variance or fourth moment of the change in x."""
    moment = {1: step_mean, 2: step_variance, 4: _moments.step_fourth_moment}[order]
    if model == "Moran":
        return diffusion_limit(moment().subs(M, 1) / N**order)
    return diffusion_limit(moment(model) / N**order)


def _limits() -> Iterator[Claim]:
    mixed = x * (1 - x)
    rho_1, rho_2, rho_3, rho_4 = map(mean_rho, (1, 2, 3, 4))
    # The paper gives only the order of the fourth moment; these leading terms are of that order.
    table = {
        "fixed": (rho * s, rho * (2 - rho), rho**2 * (2 - rho) ** 2),
        "fluctuating": (rho_1 * s, 2 * rho_1 - rho_2, 4 * rho_2 - 4 * rho_3 + rho_4),
        "lifetime": (p_w * (s + s_death), p_w * (2 - p_w), p_w**2 * (2 - p_w) ** 2),
    }
    for model, (drift, spread, fourth) in table.items():
        label = f"{model} model, large N"
        yield _equality(f"{label}: mean of dx", drift * mixed, partial(_limit, 1, model))
        yield _equality(f"{label}: variance of dx", spread * mixed / N, partial(_limit, 2, model))
        yield _equality(
            f"{label}: fourth moment of dx is O(1/N^2)",
            3 * fourth * mixed**2 / N**2,
            partial(_limit, 4, model),
        )
    yield _equality("Moran, large N: mean of dx", s * mixed / N, partial(_limit, 1, "Moran"))
    yield _equality("Moran, large N: variance of dx", 2 * mixed / N**2, partial(_limit, 2, "Moran"))


def _neutral_claims() -> Iterator[Claim]:
    eigenvalue, variance = _neutral.leading_eigenvalue, _neutral.offspring_variance
    yield _equality(
        "lambda_* is the Chia-Watterson form",
        (N - M) * (N - M - 1) / (N * (N - 1)) + 2 * (N - M) * M / N**2 + M * (M - 1) / N**2,
        eigenvalue,
    )
    yield _equality(
        "lambda_*, large N", 1 - rho * (2 - rho) / N, lambda: 1 - diffusion_limit(1 - eigenvalue())
    )
    sigma2 = sympy.Symbol("sigma2")
    yield Claim(
        "lambda_* from the offspring variance sigma2",
        1 - sigma2 / (N / M * (N - 1)),
        lambda claimed: [eigenvalue() - claimed.subs(sigma2, variance())],
    )
    yield _equality("offspring variance, large N", 2 - rho, lambda: diffusion_limit(variance()))
    for kind in _neutral.KINDS:
        yield _equality(f"{kind} effective size, large N", N / (2 - rho), partial(_size, kind))


def _size(kind: str) -> Expr:
    return leading_term(_neutral.effective_size(kind).subs(M, rho * N))


def _generator(function: Expr, model: str) -> Expr:
    """Return the backward operator of the diffusion, with the derived moments, on a function."""
    return _limit(2, model) / 2 * function.diff(x, 2) + _limit(1, model) * function.diff(x)


def _fixation_residuals(model: str, phi: Expr) -> list[Expr]:
    return [_generator(phi, model), phi.subs(x, 0), phi.subs(x, 1) - 1]


def _time_residuals(time: Expr) -> list[Expr]:
    ends = [sympy.limit(time, x, 0, "+"), sympy.limit(time, x, 1, "-")]
    return [_generator(time, "fixed").subs(s, 0) + 1, *ends]


def _diffusion_claims() -> Iterator[Claim]:
    strengths = {
        "fixed": 2 * N * s / (2 - rho),
        "fluctuating": 2 * N * s / (2 - mean_rho(2) / mean_rho(1)),
        "lifetime": 2 * N * (s + s_death) / (2 - p_w),
    }
    for model, strength in strengths.items():
        yield Claim(
            f"{model} model: phi solves the backward equation",
            (1 - sympy.exp(-strength * x)) / (1 - sympy.exp(-strength)),
            partial(_fixation_residuals, model),
        )
    yield Claim(
        "the neutral absorption time solves the time equation",
        -2 * N / (rho * (2 - rho)) * (x * sympy.log(x) + (1 - x) * sympy.log(1 - x)),
        _time_residuals,
    )


def _small_claims(size: int, replaced: int) -> Iterator[Claim]:
    label, states = f"N={size}, M={replaced}", list(range(size + 1))
    ancestry = partial(_small_chains.ancestry_matrix, size, replaced)
    phi = partial(_small_chains.fixation_probabilities, size, replaced, states)
    P, G = (
        sympy.ImmutableMatrix(size + 1, size + 1, partial(entry, size, replaced))
        for entry in (_paper_transition, _paper_ancestry)
    )
    yield _equality(
        f"{label}: transition matrix", P, partial(_small_chains.transition_matrix, size, replaced)
    )
    if replaced == 1:
        yield _equality(
            f"{label}: phi is Moran's",
            sympy.ImmutableMatrix([(1 - (1 + s) ** -k) / (1 - (1 + s) ** -size) for k in states]),
            lambda: sympy.Matrix(phi()),
        )
    yield _equality(
        f"{label}: phi is i/N at s=0",
        sympy.ImmutableMatrix(states) / size,
        lambda: sympy.Matrix(phi()).subs(s, 0),
    )
    yield _equality(f"{label}: ancestry matrix G", G, ancestry)
    yield _equality(
        f"{label}: the eigenvalues are G_ii",
        sympy.Mul(*(lam - G[k, k] for k in states)),
        partial(_small_chains.characteristic_polynomial, size, replaced),
    )
    same, merged = sympy.symbols("G_ii G_merge")

    def gladstien(claimed: Expr) -> list[Expr]:
        G = ancestry()
        return [
            G[k - 1, k - 1] - claimed.subs({same: G[k, k], merged: G[k, k - 1], i: k})
            for k in states[2:]
        ]

    yield Claim(f"{label}: Gladstien's identity", same + 2 * merged / i, gladstien)


def _choose(n: int, k: int) -> Expr:
    return sympy.Integer(math.comb(n, k) if k >= 0 else 0)


def _paper_transition(size: int, replaced: int, start: Expr, end: Expr) -> Expr:
    p = _P.subs(x, start / size)
    return sympy.Add(
        *(
            _choose(start, k)
            * _choose(size - start, replaced - k)
            / _choose(size, replaced)
            * _choose(replaced, born)
            * p**born
            * (1 - p) ** (replaced - born)
            for k in range(start + 1)
            if 0 <= (born := k + end - start) <= replaced
        )
    )


def _paper_ancestry(size: int, replaced: int, sample: Expr, ancestors: Expr) -> Expr:
    return sympy.Add(
        *(
            _choose(size - replaced, sample - k)
            * _choose(replaced, k)
            / _choose(size, sample)
            * sympy.factorial(size - sample + k)
            / (sympy.factorial(size - ancestors) * size**k)
            * _r_stirling(sample, ancestors, sample - k)
            for k in range(max(0, sample - ancestors), min(sample, replaced) + 1)
        )
    )


def _r_stirling(n: int, k: int, r: int) -> int:
    if n == r:
        return int(k == r)
    return k * _r_stirling(n - 1, k, r) + _r_stirling(n - 1, k - 1, r)
