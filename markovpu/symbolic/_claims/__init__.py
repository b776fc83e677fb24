"""The paper's formulas, each set against what is derived from the model."""

from __future__ import annotations

from markovpu.symbolic._claims.diffusion import diffusion_claims
from markovpu.symbolic._claims.moments import exact_moment_claims, limit_claims
from markovpu.symbolic._claims.neutral import neutral_claims, spectrum_claims
from markovpu.symbolic._claims.small_chains import small_chain_claims
from markovpu.symbolic._proof import Claim


def claims() -> list[Claim]:
    """Return the paper's closed forms. Nothing is derived until `Claim.holds` is called.

    Examples
    --------
    >>> from markovpu.symbolic import claims
    >>> claims()[0].name
    'fixed M: mean of a step'
    """
    return [
        *exact_moment_claims(),
        *limit_claims(),
        *neutral_claims(),
        *spectrum_claims(),
        *diffusion_claims(),
        *small_chain_claims(),
    ]
