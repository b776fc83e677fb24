"""The order in which the direct method tries its ways, from the cheapest to the most careful."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._budget import Budget, elimination_cost, log_spaced, probes
from markovpu.numerics._driver import Estimate
from markovpu.numerics._elimination import Elimination, endless_stay
from markovpu.numerics._passage import Method, Outcome, Quantity
from markovpu.numerics.direct._conditioned import ConditionedChains
from markovpu.numerics.direct._cut_chain import CutChain
from markovpu.numerics.rows._kernel import FULL_DEPTH, MOST_SCANNED, Kernel, SmoothKernel, batches

#: Enough for every outcome with a chance above about 1e-13.
_SHALLOW = 70.0
#: Up to this depth, rows that serve rare outcomes too cost little more than shallow ones.
_AFFORDABLE = 150.0
#: Rows this deep are within the float range.
_DEEP = 700.0
#: If rare outcomes need no more than this depth, no state is rarely visited either.
_WEAK = 52.0
#: Newton's method takes about this many factorisations, on rows of about this depth.
_ROUNDS, _NEWTON_DEPTH = 12, 110.0
#: Leaving a trap takes about the exponential of its depth, and this one is beyond the float range.
_ENDLESS = 800.0
#: Up to this many states, elimination soon finds such a trap itself.
_QUICK = 2000


def _permit(
    kernel: Kernel,
    top: int,
    budget: Budget,
    remedy: str,
    first: float,
    depth: float,
    rounds: int = 1,
) -> None:
    """Refuse factorisations at `depth` that do not fit beside the one at the `first` depth."""
    size, seconds = elimination_cost(kernel, 1, top, depth)
    if depth != first:
        size += elimination_cost(kernel, 1, top, first)[0]
    budget.require(f"the direct method on {top - 1:,} states", remedy, size, rounds * seconds)


def _is_endless(kernel: SmoothKernel, top: int) -> bool:
    """Return whether the drift alone shows a trap that no float can leave."""
    if not kernel.single_component or kernel.from_function or top <= _QUICK:
        return False
    states = log_spaced(top)[1:-1]
    # Rows that overshoot, as with u + v > 1, can swing from one side of a trap to the other.
    if (np.diff(states + kernel.moments(states)[0]) < -1e-3).any():
        return False
    tilts = kernel.reversing_tilt(states)
    tilts = tilts / (1 + np.minimum(np.abs(tilts), 3))  # a steep one may be twice the true tilt
    height = np.r_[0, np.cumsum((tilts[1:] + tilts[:-1]) / 2 * np.diff(states))]
    walls = np.maximum.accumulate(height), np.maximum.accumulate(height[::-1])[::-1]
    return bool((np.minimum(*walls) - height).max() > _ENDLESS)


class _Endless:
    """Stands for all the ways, where each would work for minutes and then refuse."""

    name, tolerance = "direct", 0.0

    def estimate(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Estimate:
        raise endless_stay()


class DirectPlan:
    """The direct method for first passage to 0 or `top`. Nothing is built until it is asked."""

    def __init__(self, kernel: Kernel, top: int, budget: Budget, remedy: str) -> None:
        self._kernel, self._top = kernel, top
        scanned = isinstance(kernel, SmoothKernel) and kernel.from_function and top <= MOST_SCANNED
        samples = batches(1, top, 2**16) if scanned else [probes(1, max(top, 2))]
        self._needed = max((float(kernel.rare_depth(at).max()) for at in samples), default=0.0)
        first = self._needed if self._needed <= _AFFORDABLE else _SHALLOW
        # Not a method: a cycle would keep the factors in memory after their chain is dropped.
        self._permit = partial(_permit, kernel, top, budget, remedy, first)
        self._first = self._cut(first)

    def _cut(self, depth: float) -> CutChain:
        return CutChain(self._kernel, self._top, depth, depth >= self._needed, self._permit)

    def cost(self, depth: float | None = None) -> tuple[float, float]:
        """Return the bytes and seconds of one factorisation, by default the first."""
        return elimination_cost(self._kernel, 1, self._top, depth or self._first.depth)

    def _leave(self) -> Floats:
        self._permit(_NEWTON_DEPTH, _ROUNDS)
        return self._first.elimination.leave

    @cached_property
    def _deepest(self) -> CutChain:
        # Beyond the float range even the deepest rows are no longer complete.
        return CutChain(self._kernel, self._top, FULL_DEPTH, self.is_complete, self._permit)

    def methods(self) -> list[Method]:
        """Return the ways to answer."""
        kernel, top = self._kernel, self._top
        if not isinstance(kernel, SmoothKernel):
            # The chance of crossing a whole block may underflow where that of two states does not.
            return [self._first, CutChain(kernel, top, FULL_DEPTH, True, self._permit, block=2)]
        if _is_endless(kernel, top):
            return [_Endless()]
        deeper = [self._cut(self._needed)] if _AFFORDABLE < self._needed <= _DEEP else []
        conditioned = ConditionedChains(kernel, top, self._leave, self._permit)
        return [self._first, *deeper, conditioned, self._deepest]

    @property
    def likely_paths(self) -> Elimination:
        """The cheapest factors, on rows that may lack jumps rarer than 1e-30."""
        return self._first.elimination

    @property
    def likely_paths_depth(self) -> float:
        """The depth of the rows in `likely_paths`."""
        return self._first.depth

    @property
    def is_complete(self) -> bool:
        """Whether the jumps behind every outcome, however rare, are within the float range."""
        return self._needed <= _DEEP

    @property
    def all_paths(self) -> Elimination:
        """Factors that keep the digits of the mean stay in every state, however small."""
        chain = self._first if self._needed <= _WEAK else self._deepest
        chain.require_float_range()
        return chain.elimination

    @property
    def all_paths_depth(self) -> float:
        """The depth of the rows in `all_paths`."""
        return self._first.depth if self._needed <= _WEAK else FULL_DEPTH
