"""The likelihood from its definition: dense matrices from scipy.stats, one step at a time."""

from functools import lru_cache

import numpy as np
from scipy.stats import binom, hypergeom


@lru_cache(maxsize=4)
def step(N, M, w):
    """Return P for the fitnesses of the genotypes with 0, 1 and 2 mutant copies."""
    i = np.arange(N + 1)
    x = i / N
    mutant, wild = x * (x * w[2] + (1 - x) * w[1]), (1 - x) * (x * w[1] + (1 - x) * w[0])
    p = np.divide(mutant, mutant + wild, out=x.copy(), where=mutant + wild > 0)
    births = binom.pmf(np.arange(M + 1), M, p[:, None])
    if M == N:
        return births
    survivors = hypergeom.pmf(np.arange(N - M + 1), N, i[:, None], N - M)
    return np.array([np.convolve(*pair) for pair in zip(survivors, births, strict=True)])


def haploid(s):
    return 1, 1 + s, (1 + s) ** 2


def filtered(P, t, k, n, i=None, replace=True):
    """Return the log-likelihood, and the distribution at the last time given all the samples."""
    N = len(P) - 1
    counts = np.arange(N + 1)
    # Long doubles reach 1e-4900, so that nothing underflows.
    masses = (np.full(N + 1, 1 / (N + 1)) if i is None else counts == i).astype(np.longdouble)
    now, total = t[0] if i is None else 0, 0.0
    for time, mutants, size in zip(t, k, np.broadcast_to(n, len(t)), strict=True):
        for _ in range(time - now):
            masses = masses @ P
        if replace:
            logs = binom.logpmf(mutants, size, counts / N)
        else:
            logs = hypergeom.logpmf(mutants, N, counts, size)
        masses = masses * np.exp(logs.astype(np.longdouble))
        total, masses, now = total + np.log(masses.sum()), masses / masses.sum(), time
    return float(total), masses.astype(np.float64)


def log_likelihood(N, M, w, *samples, **options):
    return filtered(step(N, M, tuple(w)), *samples, **options)[0]
