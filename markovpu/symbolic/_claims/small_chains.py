"""What the paper says of whole matrices, for a few whole N and M."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import sympy

from markovpu.symbolic import _small_chains
from markovpu.symbolic._claims.moments import BIRTH_CHANCE
from markovpu.symbolic._proof import Claim, equality
from markovpu.symbolic._symbols import (
    Expr,
    i,
    lam,
    s,
    x,
)

#: N and M for Moran, for M either side of N/2, and for Wright-Fisher.
_CASES = ((6, 1), (5, 2), (6, 4), (4, 4))


def small_chain_claims() -> Iterator[Claim]:
    """Yield the transition matrix, phi, the ancestry matrix and the eigenvalues of each case."""
    for size, replaced in _CASES:
        yield from _claims_for(size, replaced)


def _claims_for(size: int, replaced: int) -> Iterator[Claim]:
    label, states = f"N={size}, M={replaced}", list(range(size + 1))
    ancestry = partial(_small_chains.ancestry_matrix, size, replaced)
    phi = partial(_small_chains.fixation_probabilities, size, replaced, states)
    P, G = (
        sympy.ImmutableMatrix(size + 1, size + 1, partial(entry, size, replaced))
        for entry in (_paper_transition, _paper_ancestry)
    )
    yield equality(
        f"{label}: transition matrix", P, partial(_small_chains.transition_matrix, size, replaced)
    )
    if replaced == 1:
        yield equality(
            f"{label}: phi is Moran's",
            sympy.ImmutableMatrix([(1 - (1 + s) ** -k) / (1 - (1 + s) ** -size) for k in states]),
            lambda: sympy.Matrix(phi()),
        )
    yield equality(
        f"{label}: phi is i/N at s=0",
        sympy.ImmutableMatrix(states) / size,
        lambda: sympy.Matrix(phi()).subs(s, 0),
    )
    yield equality(f"{label}: ancestry matrix G", G, ancestry)
    yield equality(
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
    p = BIRTH_CHANCE.subs(x, start / size)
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
