"""A forecast of the states that a run can visit in a given time. Its user checks what was lost."""

from __future__ import annotations

import numpy as np

from markovpu.numerics._budget import log_spaced
from markovpu.numerics.rows._kernel import Kernel

#: Each of these, times depth / t, is an energy at which to bound the cost of a path.
_ENERGIES = np.r_[0, 2 ** np.arange(-6, 34, 0.5)][:, None]


def reach(kernel: Kernel, start: int, t: float, depth: float) -> tuple[int, int]:
    """Return the lowest and highest state with a chance of about exp(-depth) within t steps."""
    low, high = (_furthest(kernel, start, way, t, depth) for way in (-1, 1))
    # One more row allows for tails that are heavier than a diffusion's.
    firsts, lasts = kernel.window(low + log_spaced(high - low), depth)
    return max(min(int(firsts.min()), low) - 1, 0), min(max(int(lasts.max()), high) + 1, kernel.N)


def _furthest(kernel: Kernel, start: int, way: int, t: float, depth: float) -> int:
    """Follow the diffusion's least action, which is at least that at an energy E, less E t."""
    states = start + way * log_spaced(kernel.N - start if way > 0 else start)
    mean, variance = kernel.moments(np.clip(states, 1, kernel.N - 1))
    mean, variance = way * mean, np.maximum(variance, 1e-100)
    energies = _ENERGIES * (depth / max(t, 1))
    momenta = (np.sqrt(mean**2 + 2 * energies * variance) - mean) / variance
    actions = np.cumsum(np.minimum(momenta[:, 1:], momenta[:, :-1]) * np.abs(np.diff(states)), 1)
    beyond = np.flatnonzero((actions - energies * t).max(axis=0) > depth)
    return int(states[beyond[0] + 1 if len(beyond) else -1])
