"""A forecast of the states that a run can visit in a given time.

With m and V the mean and variance of a jump, a diffusion gets from a to b within t steps with a
probability of about exp(-A), where A is the least action (Freidlin and Wentzell, Random
Perturbations of Dynamical Systems):

    A = max over E >= 0 of  (integral from a to b of p dx) - E t,   where  m p + V p**2 / 2 = E.

It is only a forecast, so the caller measures how much mass has left the states that it gives.
"""

from __future__ import annotations

import numpy as np

from markovpu.numerics._budget import log_spaced
from markovpu.numerics.rows._kernel import Kernel

#: Each of these, times depth / t, is an energy at which to bound the cost of a path.
_ENERGIES = np.r_[0, 2 ** np.arange(-6, 34, 0.5)][:, None]


def reach(kernel: Kernel, start: int, t: float, depth: float) -> tuple[int, int]:
    """Return the lowest and highest state with a chance of about exp(-depth) within t steps."""
    low, high = (_furthest(kernel, start, toward, t, depth) for toward in (-1, 1))
    # One more row allows for tails that are heavier than a diffusion's.
    firsts, lasts = kernel.window(low + log_spaced(high - low), depth)
    return max(min(int(firsts.min()), low) - 1, 0), min(max(int(lasts.max()), high) + 1, kernel.N)


def _furthest(kernel: Kernel, start: int, toward: int, t: float, depth: float) -> int:
    """Return the first state in one direction at which the least action exceeds `depth`."""
    states = start + toward * log_spaced(kernel.N - start if toward > 0 else start)
    mean, variance = kernel.moments(np.clip(states, 1, kernel.N - 1))
    mean, variance = toward * mean, np.maximum(variance, 1e-100)
    energies = _ENERGIES * (depth / max(t, 1))
    momenta = (np.sqrt(mean**2 + 2 * energies * variance) - mean) / variance
    actions = np.cumsum(np.minimum(momenta[:, 1:], momenta[:, :-1]) * np.abs(np.diff(states)), 1)
    beyond = np.flatnonzero((actions - energies * t).max(axis=0) > depth)
    return int(states[beyond[0] + 1 if len(beyond) else -1])
