"""The speed and memory targets of constant models, as ratios measured in one run."""

import sys
from collections.abc import Iterator
from typing import Any

from benchmarks.measure import REPEATS, Row, measure, run, target_row


def _update(method: str = "auto", **parameters: float) -> tuple[Any, ...]:
    return "solve", "PartialUpdate", parameters, method


SMALL, MEDIUM = "N = 100, M = 25, s = 0.01", "N = 1000, M = 250, s = 0.01"
BILLION, DELETERIOUS = "N = 1e9, rho = 0.25, s = 0.01", "N = 1e9, rho = 0.25, s = -0.01"
#: The case, its job, the most time in units of B, and the most megabytes.
AGAINST_B = [
    (SMALL, _update(N=100, M=25, s=0.01), 1 / 600, None),
    ("`Moran(1000, s=0.01)`", ("solve", "Moran", {"N": 1000, "s": 0.01}), 1 / 500, None),
    (MEDIUM, _update(N=1000, M=250, s=0.01), 1 / 100, None),
    ("N = M = 10,000, s = 0.001, direct", _update("direct", N=1e4, M=1e4, s=1e-3), 1 / 3, 250),
    ("N = M = 40,000, s = 2.5e-4", _update(N=4e4, M=4e4, s=2.5e-4), 1 / 7, 300),
    (BILLION, _update(N=1e9, rho=0.25, s=0.01), 1 / 60, 300),
    (DELETERIOUS, _update(N=1e9, rho=0.25, s=-0.01), 1 / 15, 300),
    ("`sweep` over 1000 values of s, N = 1e6, one job", ("selection_sweep",), 12, None),
    (
        "uniform M, N = 1000",
        ("solve", "FluctuatingUpdate", {"N": 1000, "law": "uniform", "s": 0.01}),
        2,
        None,
    ),
    (
        "uniform M, N = 1e9, s = -0.01, all ten probabilities and times",
        ("every_answer", "FluctuatingUpdate", {"N": 1e9, "law": "uniform", "s": -0.01}),
        3,
        None,
    ),
    (
        "LifetimeSelection, N = 1e9",
        ("solve", "LifetimeSelection", {"N": 1e9, "p_w": 0.3, "s": 0.01, "s_death": 0.01}),
        1,
        None,
    ),
    ("gap and 200 `convergence` points, N = 1000", ("convergence",), 1, None),
    ("gap and 200 `fixation_cdf` points, N = 1e9", ("fixation_curve",), 2, 300),
    ("`distribution` after 100 steps, N = 1e6", ("distribution",), 4, 300),
    ("`stationary_distribution`, N = M = 10,000", ("stationary",), 1, None),
    ("`substitution_time`, N = 1e8", ("substitution",), 2, None),
]


def _command() -> Row:
    solve = ["-m", "markovpu", "solve", "-N", "1000", "--rho", "0.25", "-s", "0.01"]
    imports = ["-c", "import scipy.linalg, scipy.sparse, scipy.integrate"]
    pairs = [[run([sys.executable, *words]) for words in (solve, imports)] for _ in range(REPEATS)]
    ours, theirs = (min(column) for column in zip(*pairs, strict=True))
    return target_row(
        "the whole `solve` command", ours, ours.seconds / theirs.seconds, "importing SciPy", 1.5
    )


def rows(B: float) -> Iterator[Row]:
    """Yield a row for each target, given the seconds of the baseline."""
    for case, job, most, megabytes in AGAINST_B:
        found = measure(*job)
        yield target_row(case, found, found.seconds / B, "B", most, megabytes)
        if case in (SMALL, MEDIUM, BILLION, DELETERIOUS):
            first = measure("first_solve", *job[1:])
            ratio, seconds = first.seconds / B, first.seconds
            yield {
                "case": "the same, with an empty cache",
                "seconds": seconds,
                "ratio": ratio,
                "to": "B",
            }
        if case in (BILLION, DELETERIOUS):
            larger = measure(*_update(**job[2] | {"N": 1e12}))
            yield target_row(
                "the same at N = 1e12", larger, larger.seconds / found.seconds, "N = 1e9", 2
            )
        if case == BILLION:
            smaller = measure(*_update(N=1e5, rho=0.25, s=0.01))
            yield target_row(
                "the same at N = 1e9", found, found.seconds / smaller.seconds, "N = 1e5", 4
            )
    yield _command()
    loop, fast = (
        measure("simulation", "plain_loop", 10**5),
        measure("simulation", "vectorised", 10**6),
    )
    yield target_row(
        "a million simulated runs", fast, fast.seconds / (10 * loop.seconds), "a plain loop", 1 / 30
    )
    # With more BLAS threads, the single job would be slower and the ratio flattered.
    one, two = (measure("sweep", jobs, OPENBLAS_NUM_THREADS="1") for jobs in (1, 2))
    yield target_row(
        "200 sweep cases on two jobs", two, two.seconds / one.seconds, "one job", 1 / 1.6
    )
