"""A sweep of 200 cases, N from 1e2 to 1e9."""

from typing import Any

import markovpu as mpu

GRID = {
    "N": [10**power for power in range(2, 10)],
    "rho": [0.01, 0.1, 0.25, 0.5, 1],
    "s": [0, 1e-4, 1e-3, 0.01, 0.1],
}


def run_sweep(jobs: int) -> list[dict[str, Any]]:
    """Return the 200 rows. The time includes starting the worker processes."""
    rows = mpu.sweep(**GRID, jobs=jobs)
    if rows.notes:
        raise RuntimeError(rows.notes[0])  # a case that fails early would flatter the time
    return rows
