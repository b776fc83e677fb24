"""A sweep of 200 cases, N from 1e2 to 1e9. Run this file to time one job against two."""

import time

import markovpu as mpu

GRID = {
    "N": [10**power for power in range(2, 10)],
    "rho": [0.01, 0.1, 0.25, 0.5, 1],
    "s": [0, 1e-4, 1e-3, 0.01, 0.1],
}


def run_sweep(jobs):
    """Return the 200 rows. The time includes starting the worker processes."""
    rows = mpu.sweep(**GRID, jobs=jobs)
    if rows.notes:
        raise RuntimeError(rows.notes[0])  # a case that fails early would flatter the time
    return rows


def seconds(jobs):
    start = time.perf_counter()
    run_sweep(jobs)
    return time.perf_counter() - start


if __name__ == "__main__":
    mpu.sweep(N=100, rho=1)  # loads SciPy, which would otherwise count against one job
    one, two = seconds(1), seconds(2)
    print(f"one job {one:.2f} s, two jobs {two:.2f} s: {one / two:.2f} times faster")
