"""What the paper says of the diffusion, held to the equations that the derived moments give."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import sympy

from markovpu.symbolic._moments import frequency_moment
from markovpu.symbolic._proof import Claim, equality
from markovpu.symbolic._symbols import (
    Expr,
    N,
    mean_rho,
    p_w,
    rho,
    s,
    s_death,
    x,
    y,
)


def diffusion_claims() -> Iterator[Claim]:
    """Yield the fixation probabilities and the mean times."""
    advantages = {
        "fixed": 2 * s / (2 - rho),
        "fluctuating": 2 * s / (2 - mean_rho(2) / mean_rho(1)),
        "lifetime": 2 * (s + s_death) / (2 - p_w),
    }
    for model, phi_1 in advantages.items():
        yield Claim(
            f"{model} model: phi solves the backward equation",
            (1 - sympy.exp(-N * phi_1 * x)) / (1 - sympy.exp(-N * phi_1)),
            partial(_fixation_residuals, model),
        )
        yield equality(
            f"{model} model: phi_1 for 1/N << s << 1", phi_1, partial(_one_mutant, model)
        )
    yield Claim(
        "the neutral absorption time solves the time equation",
        -2 * N / (rho * (2 - rho)) * (x * sympy.log(x) + (1 - x) * sympy.log(1 - x)),
        _time_residuals,
    )
    yield Claim(
        "the sojourn times t_1 and t_2 solve the time equation",
        _paper_sojourns(),
        _sojourn_residuals,
    )


def _paper_sojourns() -> Expr:
    def less(position: Expr) -> Expr:
        return 1 - sympy.exp(2 * s * N * position / (2 - rho))

    scale = rho * s * y * (1 - y)
    return sympy.ImmutableMatrix(
        [-less(1 - x) * less(y) / (scale * less(1)), less(-x) * less(y - 1) / (scale * less(-1))]
    )


def _generator(function: Expr, model: str) -> Expr:
    """Return the backward operator of the diffusion, with the derived moments, on a function."""
    return frequency_moment(2, model) / 2 * function.diff(x, 2) + frequency_moment(
        1, model
    ) * function.diff(x)


def _fixation_residuals(model: str, phi: Expr) -> list[Expr]:
    return [_generator(phi, model), phi.subs(x, 0), phi.subs(x, 1) - 1]


def _time_residuals(time: Expr) -> list[Expr]:
    ends = [sympy.limit(time, x, 0, "+"), sympy.limit(time, x, 1, "-")]
    return [_generator(time, "fixed").subs(s, 0) + 1, *ends]


def _one_mutant(model: str) -> Expr:
    """Return phi(1/N) from its slope at 0, with the far end so far that it is at infinity."""
    strength = sympy.Dummy(positive=True)
    slope = 1 / sympy.integrate(sympy.exp(-strength * x), (x, 0, sympy.oo))
    return slope.subs(strength, 2 * frequency_moment(1, model) / frequency_moment(2, model)) / N


def _sojourn_residuals(sojourns: Expr) -> list[Expr]:
    """Return what is 0 if the times at y below and above x are the Green's function in x."""
    below, above = sojourns
    kink = frequency_moment(2, "fixed") / 2 * (below - above).diff(x)
    return [
        *(_generator(side, "fixed") for side in sojourns),
        below.subs(x, 1),
        above.subs(x, 0),
        (below - above).subs(y, x),
        kink.subs(y, x) + 1,
    ]
