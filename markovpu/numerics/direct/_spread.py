"""The variance of the time to absorption, by the law of total variance.

The second moment less the squared mean cancels when the time is nearly certain.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from markovpu._core.types import Floats
from markovpu.numerics._driver import Estimate
from markovpu.numerics._passage import EPSILON
from markovpu.numerics.rows._kernel import RowSource, batches

#: Below this variance, rows cut at the usual depth may have lost what causes it.
TINY_VARIANCE = 1e-9


def total_variance(
    rows: RowSource, means: Floats, solve: Callable[[Floats], Floats], doubt: Floats | float = 0.0
) -> Estimate:
    """Return the standard deviation from each inner state.

    `rows` and `means` are those of the chain given its outcome, and `solve` sums a source over the
    states that a run of that chain visits. `doubt` is the relative error of the visits to each.
    """
    padded = np.r_[0.0, means, 0.0]
    source, noise = np.empty((2, len(means)))
    for states in batches(1, len(means) + 1):
        block = rows(states)
        after = padded[np.minimum(block.columns, len(padded) - 1)]
        # Counted from the likeliest landing, a nearly certain step adds no rounding.
        likeliest = after[block.values.argmax(axis=1), None]
        change = after - likeliest
        rounding = 4 * EPSILON * np.maximum(after, likeliest) * (change != 0)
        noise[states - 1] = (block.values * rounding * (np.abs(change) + rounding)).sum(axis=1)
        change -= (block.values * change).sum(axis=1, keepdims=True)
        source[states - 1] = (block.values * change**2).sum(axis=1)
    variance = solve(source)
    return Estimate(np.sqrt(variance), solve(noise + doubt * source) / np.maximum(variance, 1e-300))
