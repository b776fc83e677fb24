"""The three main answers in a cycle of sizes, and in a switching environment."""

from collections.abc import Iterator

import markovpu as mpu
from benchmarks.jobs import Job, main_answers
from benchmarks.measure import Row, measure, target_row
from markovpu.numerics._cache import SHARED


def _dilution() -> mpu.Cycle:
    return mpu.Cycle([(mpu.WrightFisher(5 * 10**6 * 2**k, s=0.01), 1) for k in range(7)])


def _switching() -> mpu.Switching:
    models = [mpu.WrightFisher(10**9, s=0.01), mpu.WrightFisher(10**8, s=-0.005)]
    return mpu.Switching(models, [[0.99, 0.01], [0.02, 0.98]])


#: The model, and the most time in units of B.
CASES = {
    "cycle of seven sizes doubling from 5e6, s = 0.01": (_dilution, 1),
    "two switching environments, N = 1e9 and 1e8": (_switching, 1 / 2),
}
MOST_MEGABYTES = 500


def solve(case: str) -> Job:
    """Return the job for a case, without the grids that an earlier repeat has left in the cache."""

    def job() -> list[float]:
        SHARED.clear()
        return main_answers(mpu.Chain(CASES[case][0]()))

    return job


def rows(B: float) -> Iterator[Row]:
    """Yield a row for each target."""
    for case, (_, most) in CASES.items():
        found = measure("histories.solve", case)
        yield target_row(case, found, found.seconds / B, "B", most, MOST_MEGABYTES)
