"""The questions on time in the largest populations, against their targets."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import markovpu as mpu
from benchmarks.measure import Row, measure, target_row

TIMES = np.linspace(100, 20_000, 200)


def _billion(**selection: float) -> Any:
    return mpu.Chain(mpu.PartialUpdate(1e9, rho=0.25, **selection))


#: The job, and the most time in units of B.
CASES = {
    "three quantiles of the fixation time, N = 1e9, s = 0.01": (
        lambda: _billion(s=0.01).fixation_time_quantile([0.05, 0.5, 0.95]),
        1,
    ),
    "200 points of `mean_frequency` given fixation, N = 1e9, s = 0.01": (
        lambda: _billion(s=0.01).mean_frequency(TIMES, given="fixation"),
        1,
    ),
    "the same for a harmful mutant, s = -0.01": (
        lambda: _billion(s=-0.01).mean_frequency(TIMES, given="fixation"),
        2,
    ),
    "`heterozygosity` in a recessive sweep from 1%, N = 1e9": (
        lambda: _billion(s=0.01, h=0).heterozygosity(3 * TIMES, x=0.01),
        3,
    ),
    "three entries of `distribution` during a selective sweep, N = 1e9": (
        lambda: _billion(s=0.01).distribution(5000, states=[1, 1000, 10**7]),
        3,
    ),
    "the whole `distribution` late in a selective sweep, N = M = 1e6": (
        lambda: mpu.Chain(mpu.WrightFisher(1e6, s=0.01)).distribution(1500),
        4,
    ),
}


def question(case: str) -> Any:
    return lambda: float(np.max(CASES[case][0]()))


def rows(B: float) -> Iterator[Row]:
    """Yield a row for each target."""
    for case, (_, most) in CASES.items():
        found = measure("curves.question", case)
        yield target_row(case, found, found.seconds / B, "B", most, 500)
