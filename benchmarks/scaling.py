"""Time, memory and error against N, at Ns = 10, for each method."""

from collections.abc import Iterator
from subprocess import CalledProcessError
from typing import Any

import numpy as np

import markovpu as mpu
from benchmarks.jobs import main_answers
from benchmarks.measure import measure
from benchmarks.wfes import wfes_single
from markovpu.numerics._passage import Outcome
from markovpu.numerics.graded._chains import LinearChain
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.graded._plan import LEVELS

NS = 10
SIZES = sorted([10**power for power in range(2, 13)] + [40_000])
MODELS = {"Moran": lambda N: 1, "rho = 0.25": lambda N: N // 4, "Wright-Fisher": lambda N: N}
#: The largest N at which a method is run, where it has a limit.
LARGEST = {"direct": 10**5, "baseline": 1000, "WFES3": 40_000}


def _truth(N: int, M: int) -> list[float]:
    """Return answers from 30-digit arithmetic at N = 100, and beyond from a far finer grid."""
    model = mpu.PartialUpdate(N, M, s=NS / N)
    if N <= 100:
        return main_answers(mpu.PreciseChain(model, digits=30))
    kernel, (ratio, detail) = model._kernel(), LEVELS[3]
    fine, start = LinearChain(kernel, Grid(kernel, ratio), detail), np.array([1])
    asked = [(Outcome.TOP, "probability"), (Outcome.EITHER, "mean"), (Outcome.TOP, "mean")]
    with np.errstate(all="ignore"):
        return [fine.values(*question, start)[0] for question in asked]


def rows(wfes: str | None, largest: int) -> Iterator[dict[str, Any]]:
    """Yield a row for each model, N and method."""
    for name, replaced in MODELS.items():
        for N in (size for size in SIZES if size <= largest):
            M, truth = replaced(N), _truth(N, replaced(N))
            for method in ("graded", "direct", "baseline", "diffusion", "WFES3"):
                if LARGEST.get(method, N) < N or (method == "WFES3" and not (wfes and M == N)):
                    continue
                if method == "WFES3":
                    try:
                        found = wfes_single(str(wfes), N, NS / N)
                    except CalledProcessError:
                        print(f"WFES3 failed at N = {N}, which is left out")
                        continue
                elif method == "baseline":
                    found = measure("baseline", N, M, NS / N)
                else:
                    found = measure("solve", "PartialUpdate", {"N": N, "M": M, "s": NS / N}, method)
                yield {
                    "model": name,
                    "N": N,
                    "method": method,
                    "seconds": found.seconds,
                    "MB": round(found.megabytes),
                    "error": float(np.abs(np.divide(found.result, truth) - 1).max()),
                }
