"""The jobs that are measured. Each starts from a new model, and imports are not timed."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import markovpu as mpu
from benchmarks.measure import ENOUGH_SECONDS, REPEATS
from markovpu.numerics._cache import SHARED

Job = Callable[[], Any]
QUESTIONS = ("fixation_probability", "absorption_time", "fixation_time")
PASSAGE_QUESTIONS = [
    f"{log}{end}_probability" for log in ("", "log_") for end in ("fixation", "extinction")
] + [f"{end}_time{std}" for end in ("absorption", "fixation", "extinction") for std in ("", "_std")]
#: A job of milliseconds is repeated for at least this long, as a few repeats would all be noise.
LEAST_SECONDS = 0.5


def main_answers(solver: Any) -> list[float]:
    return [float(getattr(solver, question)()) for question in QUESTIONS]


def baseline(*parameters: Any) -> Job:
    from benchmarks.baseline import plain_scipy

    return lambda: plain_scipy(*parameters)


def solve(model: str, parameters: dict[str, Any], method: str = "auto") -> Job:
    build, solver = getattr(mpu, model), mpu.Diffusion if method == "diffusion" else mpu.Chain
    options = {} if method == "diffusion" else {"method": method}
    return lambda: main_answers(solver(build(**parameters), **options))


def first_solve(model: str, parameters: dict[str, Any], method: str = "auto") -> Job:
    """The same without the grids and rows that earlier models have left in the cache."""
    job = solve(model, parameters, method)
    return lambda: (SHARED.clear(), job())[1]


def every_answer(model: str, parameters: dict[str, Any]) -> Job:
    def job() -> list[float]:
        chain = mpu.Chain(getattr(mpu, model)(**parameters))
        return [float(getattr(chain, question)()) for question in PASSAGE_QUESTIONS]

    return job


def selection_sweep() -> Job:
    def job() -> int:
        rows = mpu.sweep(N=10**6, rho=0.25, s=np.geomspace(1e-7, 0.1, 1000), jobs=1)
        if rows.notes:
            raise RuntimeError(rows.notes[0])  # a case that fails early would flatter the time
        return len(rows)

    mpu.sweep(N=100, rho=1)
    return job


def _chain_job(question: Callable[[Any], Any], **parameters: Any) -> Job:
    chain, model = mpu.Chain, mpu.PartialUpdate
    return lambda: float(np.max(question(chain(model(**parameters)))))


def convergence() -> Job:
    t = np.geomspace(1, 1e5, 200).round()
    return _chain_job(lambda c: [c.spectral_gap(), *c.convergence(t)], N=1000, M=250, s=0.01)


def fixation_curve() -> Job:
    t = np.linspace(100, 20_000, 200)
    return _chain_job(lambda c: [c.spectral_gap(), *c.fixation_cdf(t)], N=1e9, rho=0.25, s=0.01)


def distribution() -> Job:
    return _chain_job(lambda c: c.distribution(100, 200_000), N=1e6, rho=0.3)


def stationary() -> Job:
    return _chain_job(lambda c: c.stationary_distribution(), N=1e4, M=1e4, s=1e-3, u=1e-5, v=1e-5)


def substitution() -> Job:
    return _chain_job(lambda c: c.substitution_time(), N=1e8, rho=0.25, s=-1e-7, u=1e-9, v=1e-9)


def simulation(name: str, runs: int) -> Job:
    from benchmarks import simulation_cases

    return lambda: getattr(simulation_cases, name)(runs)


def sweep(jobs: int) -> Job:
    from benchmarks.sweep_cases import run_sweep

    mpu.sweep(N=100, rho=1)
    return lambda: len(run_sweep(jobs))


def best_time(job: Job) -> tuple[float, Any]:
    times: list[float] = []
    while sum(times) < (ENOUGH_SECONDS if len(times) < REPEATS else LEAST_SECONDS):
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return min(times), result


if __name__ == "__main__":
    print(json.dumps(best_time(globals()[sys.argv[1]](*json.loads(sys.argv[2])))))
