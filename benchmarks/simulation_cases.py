"""The same runs, one mutant at N = 1000, rho = 0.25 and s = 0.01, made in two ways.

Each function returns the share of runs that fixed.
"""

import numpy as np

import markovpu as mpu

N, M, S = 1000, 250, 0.01
SEED = 1


def plain_loop(runs: int) -> float:
    """Follow one run at a time, with one NumPy draw for the deaths and one for the births."""
    rng = np.random.default_rng(SEED)
    fixed = 0
    for _ in range(runs):
        i = 1
        while 0 < i < N:
            p = i * (1 + S) / (N + i * S)
            i += rng.binomial(M, p) - rng.hypergeometric(i, N - i, M)
        fixed += i == N
    return fixed / runs


def vectorised(runs: int) -> float:
    """Follow all the runs together, with `simulate`."""
    model = mpu.PartialUpdate(N, M, s=S)
    return mpu.simulate(model, runs=runs, seed=SEED).fixation_probability().value
