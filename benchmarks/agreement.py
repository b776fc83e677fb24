"""The graded method against the direct one, on a wide seeded sample."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import markovpu as mpu
from benchmarks.jobs import PASSAGE_QUESTIONS

SEED = 2024


def rows(count: int) -> Iterator[dict[str, Any]]:
    """Yield the largest difference over all answers and starts, for each of `count` models."""
    rng = np.random.default_rng(SEED)
    for _ in range(count):
        N = round(np.exp(rng.uniform(np.log(2000), np.log(30_000))))
        M = round(np.exp(rng.uniform(0, np.log(N))))
        s = max(rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 4) / N, -0.9)
        starts = [1, 2, int(rng.integers(3, 300)), N // 2, N - int(rng.integers(3, 300)), N - 1]
        model = mpu.PartialUpdate(N, M, s=s)
        graded, direct = mpu.Chain(model, method="graded"), mpu.Chain(model, method="direct")
        worst = 0.0
        for question in PASSAGE_QUESTIONS:
            found, wanted = (getattr(chain, question)(starts) for chain in (graded, direct))
            floor = 1 if question.startswith("log_") else 1e-300
            worst = max(worst, (np.abs(found - wanted) / np.maximum(np.abs(wanted), floor)).max())
        yield {
            "N": N,
            "M": M,
            "Ns": float(N * s),
            "difference": float(worst),
            "estimate": graded.error_estimate() + direct.error_estimate(),
            "grids alone": "yes" if graded.method == "graded" else "no",
        }
