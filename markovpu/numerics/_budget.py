"""Refusing work that would take too much memory or time, before it starts."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from markovpu._core.errors import LimitError, MemoryLimitError
from markovpu._core.types import Ints
from markovpu.numerics import _costs
from markovpu.numerics.rows._kernel import BLOCK, Kernel, SmoothKernel

#: By default, work that takes longer than this is refused or stopped.
LONGEST_SECONDS = 300.0
#: States looked at to foresee the cost of all.
_PROBES = 257
#: Up to this N a block of whole rows takes little memory.
_NARROW = 2000
#: The ratio of neighbouring distances in `log_spaced`.
_RATIO = 1.03


def probes(start: int, stop: int) -> Ints:
    """Return evenly spread states from start to before stop."""
    if stop - start <= _PROBES:
        return np.arange(start, stop, dtype=np.int64)
    step = (stop - 1 - start) / (_PROBES - 1)
    return np.asarray(np.rint(start + step * np.arange(_PROBES)), dtype=np.int64)


def log_spaced(length: int) -> Ints:
    """Return distances from 0 to `length` that crowd towards both."""
    steps = np.geomspace(1, length + 1, int(np.log(length + 1) / np.log(_RATIO)) + 2).round() - 1
    return np.unique(np.r_[steps, length - steps]).astype(np.int64)


def _amount(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:.3g} MiB"


def _duration(seconds: float) -> str:
    return f"{seconds / 60:,.0f} minutes" if seconds >= 120 else f"{seconds:.3g} seconds"


@dataclass(frozen=True)
class Budget:
    """The memory, in bytes, and the time that one piece of work may take."""

    max_memory: int
    max_seconds: float = LONGEST_SECONDS

    def allows(self, size: float, seconds: float = 0.0) -> bool:
        """Return whether work of so many bytes and seconds fits."""
        return size <= self.max_memory and seconds <= self.max_seconds

    def require(self, what: str, remedy: str, size: float, seconds: float = 0.0) -> None:
        """Refuse `what` if it takes too many bytes or seconds; `remedy` names a call that fits."""
        if size > self.max_memory:
            raise MemoryLimitError(
                f"{what} needs about {_amount(size)}, over max_memory="
                f"{_amount(self.max_memory)}; raise max_memory, or {remedy}"
            )
        if seconds > self.max_seconds:
            raise LimitError(
                f"{what} would take about {_duration(seconds)}, over max_seconds="
                f"{self.max_seconds:g}; {remedy}"
            )


def block_width(kernel: Kernel, start: int, stop: int, depth: float) -> int:
    """Return the most columns that a block of rows spans: strong selection pulls them apart."""
    if kernel.N <= _NARROW:
        return kernel.N + 1
    firsts = probes(start, max(stop - BLOCK, start) + 1)
    low, high = kernel.window(np.r_[firsts, np.minimum(firsts + BLOCK, stop) - 1], depth)
    return int((high.reshape(2, -1).max(axis=0) - low.reshape(2, -1).min(axis=0)).max()) + 1


def _small_cost(kernel: Kernel, states: Ints, count: int, depth: float) -> tuple[float, float]:
    """Count every row as the widest: a closer forecast would take a tenth as long as the work."""
    mean, variance = kernel.moments(states)
    # Bernstein's bound on the tails of a sum of Bernoulli variables.
    reach = depth / 3 + math.sqrt(depth * (depth / 9 + 2 * float(variance.max())))
    side = min(float(np.abs(mean).max()) + reach, count)
    size = 8 * (count * (min(2 * side, count) + 2 * BLOCK) + 12 * BLOCK * (kernel.N + 1))
    return size, count * (_costs.ELIMINATED_STATE + 4 * side * side / _costs.FLOPS)


def elimination_cost(kernel: Kernel, start: int, stop: int, depth: float) -> tuple[float, float]:
    """Return the bytes and seconds that eliminating some consecutive states will take."""
    states = probes(start, stop)
    if not len(states):
        return 0.0, 0.0
    if kernel.N <= _NARROW and isinstance(kernel, SmoothKernel) and kernel.single_component:
        return _small_cost(kernel, states, stop - start, depth)
    low, high = kernel.window(states, depth)
    low, high = np.clip(low, start, stop - 1), np.clip(high, start, stop - 1)
    # Where rows reach down, they fill in as far up as any earlier row reaches.
    filled = np.maximum(
        high, np.minimum(np.maximum.accumulate(high), states + (high - states).max())
    )
    width = np.where(low <= states, filled, high) - low + 1
    below, above = np.maximum(states - low, 0), np.maximum(filled - states, 0)
    vectors, scratch = 16, 8 * BLOCK * float((np.maximum(below, above) + width).max() + BLOCK)
    scratch = max(scratch, 4 * BLOCK * float(block_width(kernel, start, stop, depth)))
    size = 8 * ((stop - start) * (float(width.mean()) + 1.5 * BLOCK + vectors) + scratch)
    each = (
        kernel.row_seconds(states, depth)
        + 2.0 * below * above / _costs.FLOPS
        + _costs.ELIMINATED_STATE
    )
    return size, (stop - start) * float(each.mean())
