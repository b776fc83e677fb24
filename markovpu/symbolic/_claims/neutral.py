"""What the paper says of the neutral model: eigenvalues, offspring and effective sizes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import sympy

from markovpu.symbolic import _neutral
from markovpu.symbolic._moments import diffusion_limit
from markovpu.symbolic._proof import Claim, equality
from markovpu.symbolic._symbols import (
    Expr,
    M,
    N,
    falling,
    i,
    leading_term,
    rho,
)


def neutral_claims() -> Iterator[Claim]:
    """Yield lambda_*, the offspring variance and the effective sizes."""
    eigenvalue, variance = _neutral.leading_eigenvalue, _neutral.offspring_variance
    yield equality(
        "lambda_* is the Chia-Watterson form",
        (N - M) * (N - M - 1) / (N * (N - 1)) + 2 * (N - M) * M / N**2 + M * (M - 1) / N**2,
        eigenvalue,
    )
    yield equality(
        "lambda_*, large N", 1 - rho * (2 - rho) / N, lambda: 1 - diffusion_limit(1 - eigenvalue())
    )
    sigma2 = sympy.Symbol("sigma2")
    yield Claim(
        "lambda_* from the offspring variance sigma2",
        1 - sigma2 / (N / M * (N - 1)),
        lambda claimed: [eigenvalue() - claimed.subs(sigma2, variance())],
    )
    yield equality("offspring variance, large N", 2 - rho, lambda: diffusion_limit(variance()))
    for kind in _neutral.KINDS:
        yield equality(f"{kind} effective size, large N", N / (2 - rho), partial(_size, kind))


def _size(kind: str) -> Expr:
    return leading_term(_neutral.effective_size(kind).subs(M, rho * N))


def spectrum_claims() -> Iterator[Claim]:
    """Yield the first eigenvalues for any N and M, and the coalescent's time scale."""
    for order in (2, 3, 4):
        yield equality(
            f"lambda_{order} is G_{order}{order}",
            _paper_eigenvalue(order),
            partial(_neutral.eigenvalue, order),
        )
        yield equality(
            f"lambda_{order}, large N",
            1 - math.comb(order, 2) * rho * (2 - rho) / N,
            partial(_expansion, order),
        )
    yield equality(
        "time to the common ancestor of all N, large N",
        2 * (N - 1) / (rho * (2 - rho)),
        _kingman_time,
    )


def _paper_eigenvalue(order: int) -> Expr:
    """Return the paper's sum for G_ii, with its ratios of factorials written as products."""
    return sum(
        math.comb(order, k)
        * falling(N - M, order - k)
        * falling(M, k)
        / (falling(N, order - k) * N**k)
        for k in range(order + 1)
    )


def _expansion(order: int) -> Expr:
    return 1 - diffusion_limit(1 - _neutral.eigenvalue(order))


def _kingman_time() -> Expr:
    """Return the sum of the mean waits for one pair among N, N - 1, ..., 2 lineages to merge."""
    waits = sympy.summation(2 / (i * (i - 1)), (i, 2, N))
    return waits / (1 - _expansion(2))
