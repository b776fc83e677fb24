"""The source term in the law of total variance, for the time until a run stops.

With m the mean and v the variance of that time, v_i = sum_j P_ij v_j + Var(m after a step from i).
Every term is positive, while the second moment less m**2 cancels when the time is nearly certain.
"""

from __future__ import annotations

import numpy as np

from markovpu._core.types import Floats
from markovpu.numerics._passage import EPSILON


def step_variance(rows: Floats, means: Floats) -> Floats:
    """Return the variance of the `means` under each of the rows, and then its rounding."""
    # Counted from the likeliest landing, a nearly certain step adds no rounding.
    likeliest = means[rows.argmax(axis=1), None]
    change = means - likeliest
    rounding = 4 * EPSILON * np.maximum(means, likeliest) * (change != 0)
    noise = np.einsum("rc,rc->r", rows, rounding * (np.abs(change) + rounding))
    change -= np.einsum("rc,rc->r", rows, change)[:, None]
    return np.array([np.einsum("rc,rc->r", rows, change * change), noise])
