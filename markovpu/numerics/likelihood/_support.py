"""Series that the model cannot produce, whose log-likelihood is minus infinity.

A computed zero may be underflow, so it proves nothing. The proof here follows a set that holds
every count that is still possible: a range of counts, and each absorbing end on its own. A sample
cuts the set down, and the steps between samples widen it by the largest jumps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Bools, Floats
from markovpu.numerics.likelihood._samples import Samples
from markovpu.numerics.rows._jump_kernel import JumpKernel
from markovpu.numerics.rows._kernel import Kernel


class Reach(NamedTuple):
    """Bounds on one step from any count but an absorbing end."""

    bottom_absorbs: bool
    top_absorbs: bool
    longest_fall: float = math.inf
    longest_rise: float = math.inf
    #: The lowest count that a step from above 0 can reach, and the highest from below N.
    lowest: float = 0
    highest: float = math.inf

    @classmethod
    def of(cls, kernel: Kernel) -> Reach:
        """Return the bounds of a chain."""
        N = kernel.N
        mean, variance = kernel.moments(np.array([0, N]))
        bottom, top = ((mean == 0) & (variance == 0)).tolist()
        if not isinstance(kernel, JumpKernel) or kernel.from_function:
            return cls(bottom, top)
        # The bounds on a jump are monotone in the count, so they are widest beside the ends.
        states = np.clip([0, 1, 2, N - 2, N - 1, N], int(bottom), N - top)
        falls, rises = kernel.jumps(states).extremes()
        longest = max(-falls.min(), 0), max(rises.max(), 0)
        lowest, highest = (states + falls)[states > 0].min(), (states + rises)[states < N].max()
        return cls(bottom, top, *longest, lowest, highest)


def impossible(samples: Samples, sizes: Sequence[int], reach: Reach) -> Bools:
    """Return which series cannot occur. `sizes` has N at the start, and then at each sample."""
    count = len(samples.k)
    low: Floats = np.zeros(count)
    high: Floats = np.full(count, float(sizes[0]))
    if samples.starts is not None:
        low = high = samples.starts.astype(np.float64)
    lost, fixed = np.zeros((2, count), dtype=bool)
    for j, (before, now) in enumerate(pairwise(samples.stops)):
        if steps := float(now - before):
            lost |= reach.bottom_absorbs & (low <= 0) & (low <= high)
            fixed |= reach.top_absorbs & (high >= sizes[j]) & (low <= high)
            low = np.maximum(low, reach.bottom_absorbs)
            high = np.minimum(high, sizes[j] - reach.top_absorbs)
            moving = low <= high
            highest = np.where(high < sizes[j], reach.highest, math.inf)
            lowest = np.where(low > 0, reach.lowest, 0)
            low = np.where(moving, np.maximum(low - steps * reach.longest_fall, lowest), 1)
            high = np.where(moving, np.minimum(high + steps * reach.longest_rise, highest), 0)
        mutants, others = samples.k[:, j], samples.n[:, j] - samples.k[:, j]
        if samples.replace:
            mutants, others = np.minimum(mutants, 1), np.minimum(others, 1)
        low, high = np.maximum(low, mutants), np.minimum(high, sizes[j + 1] - others)
        lost &= mutants == 0
        fixed &= others == 0
    return np.asarray((low > high) & ~lost & ~fixed)
