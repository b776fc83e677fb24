"""The time that the solvers other than Chain take, each from a new model. They have no target."""

from collections.abc import Iterator
from typing import Any

import markovpu as mpu
from benchmarks.jobs import Job, best_time


def _diffusion(N: int, **forces: float) -> Job:
    def job() -> list[float]:
        diffusion = mpu.Diffusion(mpu.PartialUpdate(N, rho=0.25, s=0.01, **forces))
        times = diffusion.absorption_time(), diffusion.fixation_time(), diffusion.extinction_time()
        return [diffusion.fixation_probability(), diffusion.log_fixation_probability(), *times]

    return job


def _fixing_runs(s: float) -> Job:
    return lambda: mpu.simulate(mpu.WrightFisher(10**9, s=s), runs=100, given="fixation", seed=1)


CASES: dict[str, Job] = {
    "`Diffusion`, probability and three times, N = 1e6": _diffusion(10**6),
    "the same with h = 0.2 and u = v = 1e-8": _diffusion(10**6, h=0.2, u=1e-8, v=1e-8),
    "`PreciseChain.fixation_time`, 50 digits, N = M = 100": lambda: mpu.PreciseChain(
        mpu.WrightFisher(100, s=0.01)
    ).fixation_time(),
    "`Coalescent.tmrca` of 100, N = 1e12": lambda: mpu.Coalescent(
        mpu.PartialUpdate(10**12, rho=0.25)
    ).tmrca(100),
    "100 runs given fixation, N = M = 1e9, s = 0.01": _fixing_runs(0.01),
    "the same with s = -0.01": _fixing_runs(-0.01),
}


def rows(B: float) -> Iterator[dict[str, Any]]:
    """Yield the time of each case, in seconds and in units of B."""
    for case, job in CASES.items():
        seconds, _ = best_time(job)
        yield {"case": case, "seconds": seconds, "ratio": seconds / B, "to": "B"}
