"""The plain SciPy way to the three main answers. Its time at N = 1000 is the unit B."""

import numpy as np
import scipy.linalg
import scipy.stats


def plain_scipy(N: int = 1000, M: int = 250, s: float = 0.01) -> list[float]:
    """Return the fixation probability, absorption time and fixation time from one mutant."""
    P, counts = np.zeros((N + 1, N + 1)), np.arange(M + 1)
    for i in range(1, N):
        deaths = scipy.stats.hypergeom.pmf(counts, N, i, M)
        births = scipy.stats.binom.pmf(counts, M, i * (1 + s) / (N + i * s))
        landings = np.arange(i - M, i + M + 1)
        inside = (landings >= 0) & (landings <= N)
        P[i, landings[inside]] = np.convolve(deaths[::-1], births)[inside]
    factors = scipy.linalg.lu_factor(np.eye(N - 1) - P[1:N, 1:N])
    fixation = scipy.linalg.lu_solve(factors, P[1:N, N])
    absorption = scipy.linalg.lu_solve(factors, np.ones(N - 1))
    weighted = scipy.linalg.lu_solve(factors, fixation)
    return [fixation[0], absorption[0], weighted[0] / fixation[0]]
