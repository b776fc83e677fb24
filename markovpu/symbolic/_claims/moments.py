"""What the paper says of the moments of a step."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from markovpu.symbolic._moments import diffusion_limit, frequency_moment, step_mean, step_variance
from markovpu.symbolic._proof import Claim, equality
from markovpu.symbolic._symbols import (
    Expr,
    M,
    N,
    i,
    mean_rho,
    p_w,
    rho,
    s,
    s_death,
    x,
)

#: The paper's p, the chance that a newborn is a mutant.
BIRTH_CHANCE = x * (1 + s) / (1 + x * s)


def _mean_square(model: str) -> Expr:
    return step_variance(model) + step_mean(model) ** 2


def exact_moment_claims() -> Iterator[Claim]:
    """Yield the moments of the change in count, for any N."""
    p = BIRTH_CHANCE.subs(x, i / N)
    yield equality("fixed M: mean of a step", M * (p - i / N), step_mean)
    yield equality(
        "fixed M: mean square of a step",
        M * p * (1 + p * (M - 1))
        - 2 * p * i * M**2 / N
        + i * (i - 1) * M * (M - 1) / (N * (N - 1))
        + i * M / N,
        lambda: _mean_square("fixed"),
    )
    p_m, wild = (1 - s_death) * p_w, N - i
    yield equality(
        "selection on death: mean of a step",
        (N * p_w * s_death * x * (1 - x)).subs(x, i / N),
        lambda: step_mean("lifetime").subs(s, 0),
    )
    yield equality(
        "selection on death: mean square of a step",
        (
            x**2 * (wild**2 * p_w**2 + wild * p_w * (1 - p_w))
            + x * (1 - x) * wild * p_w
            + x * (1 - x) * (1 - 2 * p_w * wild) * i * p_m
            + (1 - x) ** 2 * (i**2 * p_m**2 + i * p_m * (1 - p_m))
        ).subs(x, i / N),
        lambda: _mean_square("lifetime").subs(s, 0),
    )


def limit_claims() -> Iterator[Claim]:
    """Yield the moments of the change in x, to leading order in 1/N."""
    mixed = x * (1 - x)
    rho_1, rho_2, rho_3, rho_4 = map(mean_rho, (1, 2, 3, 4))
    # The paper gives only the order of the fourth moment; these leading terms are of that order.
    table = {
        "fixed": (rho * s, rho * (2 - rho), rho**2 * (2 - rho) ** 2),
        "fluctuating": (rho_1 * s, 2 * rho_1 - rho_2, 4 * rho_2 - 4 * rho_3 + rho_4),
        "lifetime": (p_w * (s + s_death), p_w * (2 - p_w), p_w**2 * (2 - p_w) ** 2),
    }
    for model, (mean, spread, fourth) in table.items():
        label = f"{model} model, large N"
        yield equality(f"{label}: mean of dx", mean * mixed, partial(frequency_moment, 1, model))
        yield equality(
            f"{label}: variance of dx", spread * mixed / N, partial(frequency_moment, 2, model)
        )
        yield equality(
            f"{label}: fourth moment of dx is O(1/N^2)",
            3 * fourth * mixed**2 / N**2,
            partial(frequency_moment, 4, model),
        )
    yield equality("Moran, large N: mean of dx", s * mixed / N, lambda: _moran(step_mean() / N))
    yield equality(
        "Moran, large N: variance of dx", 2 * mixed / N**2, lambda: _moran(step_variance() / N**2)
    )


def _moran(moment: Expr) -> Expr:
    return diffusion_limit(moment.subs(M, 1))
