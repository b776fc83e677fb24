"""The same runs, one mutant at N = 1000, rho = 0.25 and s = 0.01, made in two ways.

Each function returns the share of runs that fixed. Run this file to time both.
"""

import time

import numpy as np

import markovpu as mpu

N, M, S = 1000, 250, 0.01
SEED = 1


def plain_loop(runs):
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


def vectorised(runs):
    """Follow all the runs together, with `simulate`."""
    model = mpu.PartialUpdate(N, M, s=S)
    return mpu.simulate(model, runs=runs, seed=SEED).fixation_probability().value


def microseconds_per_run(case, runs):
    start = time.perf_counter()
    case(runs)
    return (time.perf_counter() - start) / runs * 1e6


if __name__ == "__main__":
    plain = microseconds_per_run(plain_loop, 10**5)
    fast = microseconds_per_run(vectorised, 10**6)
    print(
        f"plain loop {plain:.1f} us per run, simulate {fast:.2f}: {plain / fast:.0f} times faster"
    )
