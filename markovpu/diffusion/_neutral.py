"""The mean frequency and the heterozygosity of a neutral allele in the course of time.

Without selection, x, x(1 - x) and x(1 - x)(1 - 2x) are eigenfunctions of the diffusion. Their means
shrink by the factors 1, L and L^3, where L = lambda_*^t. A run at the frequency x goes on to fix
with chance x, so the mean of f among the runs that fix is E[f x] / x_0, which is a sum of those
three. Each formula is arranged as a sum of positive terms, which cannot cancel.

The arguments broadcast. `x` and `y` are the starting frequencies of the mutant and the wild type.
"""

from __future__ import annotations

import numpy as np

from markovpu._core.types import Floats, Given


def mean_frequency(log_decay: Floats, x: Floats, y: Floats, given: Given) -> Floats:
    """Return the mean frequency without mutation, where `log_decay` is log L."""
    if given == "fixation":
        return np.where(x > 0, x - y * np.expm1(log_decay), np.nan)
    if given == "extinction":
        return np.where(y > 0, x * np.exp(log_decay), np.nan)
    return x + np.zeros(log_decay.shape)


def mean_frequency_with_mutation(log_decay: Floats, x: Floats, equilibrium: float) -> Floats:
    """Return the mean frequency as it relaxes to v/(u + v), where `log_decay` is -rho (u + v) t."""
    return np.asarray(x * np.exp(log_decay) - equilibrium * np.expm1(log_decay))


def mean_diversity(log_decay: Floats, x: Floats, y: Floats, given: Given) -> Floats:
    """Return the mean of x(1 - x) without mutation, where `log_decay` is log L."""
    if given is None:
        return np.asarray(x * y * np.exp(log_decay))
    winner, loser = (x, y) if given == "fixation" else (y, x)
    mixture = winner * np.exp(2 * log_decay) - np.expm1(2 * log_decay) / 2
    return np.where(winner > 0, loser * np.exp(log_decay) * mixture, np.nan)
