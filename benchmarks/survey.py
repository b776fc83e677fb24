"""Every question of Chain, asked of populations that people study: which are answered in time?

A question counts as answered if it returns within 3 B, or raises RangeError within B because its
answer is beyond the range of a float. This measures coverage and speed, not the values.
"""

import multiprocessing
import time
from collections.abc import Callable, Iterator
from typing import Any

import markovpu as mpu
from benchmarks.measure import Row

WF, Moran, Update = mpu.WrightFisher, mpu.Moran, mpu.PartialUpdate
_ENDS = ("fixation", "extinction")


def _both_ways(rate: float) -> dict[str, float]:
    return {"u": rate, "v": rate}


def _game(build: Any, N: int, payoff: list[list[float]], intensity: float) -> Any:
    return build(N, fitness=mpu.payoff_fitness(N, payoff, intensity))


#: Each population, with the number of generations over which its curves are followed.
POPULATIONS = {
    "human, nearly neutral": (WF(30_000, s=-1e-4, h=0.5, **_both_ways(1.2e-8)), 2000),
    "human, recessive lethal": (WF(100_000, s=-1, h=0, **_both_ways(1e-6)), 200),
    "human, dominant disease": (WF(10**6, s=-0.3, h=1, **_both_ways(1e-7)), 50),
    "human, heterozygote advantage": (WF(40_000, w=(1, 1.1, 0.3), **_both_ways(1e-8)), 150),
    "mouse, recessive sweep": (WF(10**6, s=0.02, h=0, v=5e-9), 2000),
    "fruit fly, harmful": (WF(4 * 10**6, s=-2e-3, h=0.25, **_both_ways(5e-9)), 1000),
    "island bird": (Update(300, rho=0.2, s=-0.05, h=0.1, **_both_ways(1e-6)), 100),
    "perennial plant": (Update(50_000, rho=0.05, s=0.02, h=0.5, v=1e-8), 300),
    "chromosome inversion": (WF(5000, w=(1, 0.99, 1.002)), 500),
    "yeast": (WF(10**7, s=0.02, v=2e-10), 1000),
    "bacteria in a flask": (WF(10**11, s=0.03, v=1e-10), 500),
    "chemostat": (Update(10**9, rho=0.02, s=0.01, v=1e-10), 1000),
    "HIV, reversion": (WF(10**6, s=0.1, **_both_ways(2e-5)), 200),
    "influenza, costly": (WF(10**8, s=-0.05, **_both_ways(1e-5)), 100),
    "tumour, driver": (Moran(10**8, s=0.004, v=1e-8), 2000),
    "blood stem cells": (Moran(10**5, s=0.1, v=1e-6), 60),
    "snowdrift game": (_game(Moran, 10**4, [[3, 1], [5, 0]], 0.05), 100),
    "coordination game": (_game(WF, 50_000, [[2, 0], [0, 1]], 0.02), 200),
}


def questions(model: Any, generations: float) -> dict[str, Callable[[Any], Any]]:
    """Return each question by its name, as a function of a chain."""
    N, K = model.N, max(min(model.N // 100, 100), 4)
    plain = [f"{log}{end}_probability" for log in ("", "log_") for end in _ENDS]
    plain += [f"{end}_time{std}" for end in (*_ENDS, "absorption") for std in ("", "_std")]
    plain += ["leading_eigenvalue", "spectral_gap"]
    calls: list[tuple[str, dict[str, Any]]] = [(name, {}) for name in plain]
    for name in ("hitting_probability", "hitting_time"):
        calls += [(name, {"target": K}), (name, {"target": N // 2})]
    for name in ("heterozygosity", "mean_frequency", "fixation_cdf", "extinction_cdf"):
        calls.append((name, {"generations": generations}))
    calls += [(name, {"observed": K}) for name in ("allele_age", "allele_age_std")]
    by_state = ["sojourn_times", "quasi_stationary_distribution"]
    if model.v:
        by_state.append("stationary_distribution")
        calls += [("substitution_time", {}), ("sample_distribution", {"n": min(N, 100)})]
    calls += [(name, {"states": [1, K]}) for name in by_state]
    return {
        f"{name}({', '.join(f'{key}={value}' for key, value in options.items())})": (
            lambda chain, name=name, options=options: getattr(chain, name)(**options)
        )
        for name, options in calls
    }


def _ask(model: Any, question: Callable[[Any], Any], B: float, pipe: Any) -> None:
    start = time.perf_counter()
    try:
        question(mpu.Chain(model))
    except Exception as error:
        is_true = isinstance(error, mpu.RangeError) and time.perf_counter() - start <= B
        pipe.send("" if is_true else type(error).__name__)
    else:
        pipe.send("")


def _miss(model: Any, question: Callable[[Any], Any], B: float) -> str:
    """Return why a question is not answered, from a process that can be stopped; or else ""."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    worker = context.Process(target=_ask, args=(model, question, B, theirs))
    worker.start()
    found = ours.recv() if ours.poll(3 * B) else "over 3 B"
    worker.kill()
    worker.join()
    return found


def rows(B: float) -> Iterator[Row]:
    """Yield a row for each population, and one for all."""
    mpu.Chain(WF(10)).absorption_time()  # imports are not timed
    asked = answered = 0
    for name, (model, generations) in POPULATIONS.items():
        found = {text: _miss(model, ask, B) for text, ask in questions(model, generations).items()}
        misses = [f"{text}: {why}" for text, why in found.items() if why]
        row = {"asked": len(found), "answered": len(found) - len(misses)}
        asked, answered = asked + row["asked"], answered + row["answered"]
        yield {"population": name} | row | {"missed": "; ".join(misses)}
    yield {"population": "all", "asked": asked, "answered": answered}
