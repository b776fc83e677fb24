"""The paper's closed forms, derived in sympy from the definition of each model.

Expressions are in the plain symbols exported here, so ``expression.subs({"N": 100})`` works.
`claims` sets each derivation against the formula in the paper.
"""

from markovpu.symbolic._claims import claims
from markovpu.symbolic._moments import (
    diffusion_limit,
    step_fourth_moment,
    step_mean,
    step_variance,
)
from markovpu.symbolic._neutral import (
    effective_size,
    eigenvalue,
    leading_eigenvalue,
    offspring_variance,
)
from markovpu.symbolic._proof import Claim
from markovpu.symbolic._small_chains import (
    ancestry_matrix,
    characteristic_polynomial,
    fixation_probability,
    transition_matrix,
)
from markovpu.symbolic._symbols import M, N, i, lam, mean_rho, p_w, rho, s, s_death, x, y

__all__ = [
    "Claim",
    "M",
    "N",
    "ancestry_matrix",
    "characteristic_polynomial",
    "claims",
    "diffusion_limit",
    "effective_size",
    "eigenvalue",
    "fixation_probability",
    "i",
    "lam",
    "leading_eigenvalue",
    "mean_rho",
    "offspring_variance",
    "p_w",
    "rho",
    "s",
    "s_death",
    "step_fourth_moment",
    "step_mean",
    "step_variance",
    "transition_matrix",
    "x",
    "y",
]
