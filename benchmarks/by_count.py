"""The long run, sojourn times and ages in the largest populations, against their targets."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import markovpu as mpu
from benchmarks.measure import Row, measure, target_row


def _wright_fisher(N: float, **forces: float) -> Any:
    return mpu.Chain(mpu.WrightFisher(N, **forces))


#: Each job is to take at most 3 B.
CASES = {
    "five `eigenvalues`, N = 1e9, rho = 0.25, s = 0.01": lambda: mpu.Chain(
        mpu.PartialUpdate(1e9, rho=0.25, s=0.01)
    ).eigenvalues(5),
    "a `spectral_gap` of 1e-77 under underdominance, N = M = 20,000": lambda: _wright_fisher(
        2e4, s=0.01, h=-2, u=1e-8, v=1e-8
    ).spectral_gap(),
    "the whole `stationary_distribution` of a harmful allele, N = M = 2e6": lambda: _wright_fisher(
        2e6, s=-0.01, h=0.5, u=1.25e-8, v=1.25e-8
    ).stationary_distribution(),
    "the whole `sojourn_times`, N = M = 1e7, s = 0.01": lambda: _wright_fisher(
        1e7, s=0.01
    ).sojourn_times(),
    "three `sojourn_times` given fixation, N = M = 1e9, s = -0.01": lambda: _wright_fisher(
        1e9, s=-0.01
    ).sojourn_times(states=[1, 100, 5e8], given="fixation"),
    "three entries of `quasi_stationary_distribution`, N = M = 1e9": lambda: _wright_fisher(
        1e9
    ).quasi_stationary_distribution(states=[1, 100, 5e8]),
    "`allele_age_std` at a frequency of 10%, N = M = 1e9, s = 0.01": lambda: _wright_fisher(
        1e9, s=0.01
    ).allele_age_std(1e8),
}


def question(case: str) -> Any:
    return lambda: float(np.max(CASES[case]()))


def rows(B: float) -> Iterator[Row]:
    """Yield a row for each target."""
    for case in CASES:
        found = measure("by_count.question", case)
        yield target_row(case, found, found.seconds / B, "B", 3, 500)
