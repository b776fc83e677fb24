"""Where the slow modes of a chain live, which is where the iterations for them must start.

Runs linger where the mean change is small beside genetic drift: at the two ends, and at balance
points, stable or not. Under strong selection each such region has its own modes, which are all but
invisible from the others.
"""

from __future__ import annotations

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._budget import probes
from markovpu.numerics.rows._kernel import FULL_DEPTH, MOST_SCANNED, Kernel, SmoothKernel, batches

_MOST_REGIONS = 12
#: With a steeper tilt than this, a region is one state wide anyway.
_STEEPEST = 100.0
#: A mean or a tail sum that falls by less than this share does so by rounding.
_LEVEL = 1e-12


def metastable_states(mean: Floats, variance: Floats) -> tuple[Ints, bool]:
    """Return both ends and the places of least mean change, and whether any were left out."""
    pull = np.nan_to_num(np.abs(mean) / np.sqrt(variance))
    found = 1 + np.flatnonzero((pull[1:-1] < pull[:-2]) & (pull[1:-1] <= pull[2:]))
    deepest = found[np.argsort(pull[found])[:_MOST_REGIONS]]
    return np.union1d(deepest, [0, len(pull) - 1]), len(found) > _MOST_REGIONS


def spread_starts(nodes: Ints, mean: Floats, variance: Floats, count: int) -> Ints:
    """Return the indices of `count` nodes across each region, enough for as many modes."""
    tilts = np.minimum(np.nan_to_num(2 * np.abs(mean) / variance), _STEEPEST)
    # Mode k reaches as far as the log of the odds against the mean change comes to about k.
    climb = np.r_[0, np.cumsum((tilts[1:] + tilts[:-1]) / 2 * np.diff(nodes))]
    starts = []
    for centre in metastable_states(mean, variance)[0]:
        near = np.flatnonzero(np.abs(climb - climb[centre]) <= 2 * count)
        chosen = np.searchsorted(nodes, np.linspace(nodes[near[0]], nodes[near[-1]], count))
        # Where nodes are scarce, neighbours make up the number.
        chosen = np.maximum.accumulate(chosen - np.arange(count)) + np.arange(count)
        starts.append(chosen - max(chosen[-1] + 1 - len(nodes), 0))
    return np.unique(np.maximum(starts, 0))


def is_monotone(kernel: Kernel) -> bool:
    """Return whether more mutants now never mean fewer later, so that no slow mode alternates."""
    size = kernel.N + 1
    if isinstance(kernel, SmoothKernel):
        states = probes(0, size)
        if kernel.from_function:
            states = np.linspace(0, kernel.N, min(size, MOST_SCANNED)).round().astype(np.int64)
        return bool((np.diff(states + kernel.moments(states)[0]) >= -_LEVEL * size).all())
    for states in batches(0, kernel.N):
        rows = kernel.rows(np.append(states, states[-1] + 1), FULL_DEPTH).values
        if (np.diff(np.cumsum(rows, axis=1), axis=0) > _LEVEL).any():
            return False
    return True
