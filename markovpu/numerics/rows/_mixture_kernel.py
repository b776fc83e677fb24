"""A chain that picks one of several kernels at random for each step: P = sum_M w_M P_M.

Each kernel costs a row of its own, so those with small weights get shorter rows or none.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from markovpu._core.errors import LimitError
from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics.rows._kernel import FULL_DEPTH, Block, SimpleKernel, SmoothKernel

#: Every question goes through the parts many times, so with more of them none ends in minutes.
_MOST_PARTS = 5000
#: A part that counts at all is built to this depth.
_LEAST_DEPTH = 5.0


def mixed_reversing_tilt(weights: Floats, variances: Floats, tilts: Floats) -> Floats:
    """Return the tilt that reverses a mixture of Gaussians, given each one's own along axis 0."""
    low, high = tilts.min(axis=0), tilts.max(axis=0)
    for _ in range(30):
        tilt = (low + high) / 2
        cumulants = np.minimum(variances * tilt * (tilt - tilts) / 2, 600)
        beyond = (weights @ np.expm1(cumulants) > 0) == (tilt > 0)
        low, high = np.where(beyond, low, tilt), np.where(beyond, tilt, high)
    return np.asarray((low + high) / 2)


class MixtureKernel(SmoothKernel):
    """The weighted sum of the kernels that `redrawing` gives for some numbers of items."""

    def __init__(
        self, N: int, sizes: Ints, weights: Floats, redrawing: Callable[[int], SimpleKernel]
    ) -> None:
        self.N, self._sizes, self._weights, self._redrawing = N, sizes, weights, redrawing
        # Redrawing M items makes a move at most M times as likely as redrawing one does.
        shares = weights * np.maximum(sizes, 1) * len(sizes)
        #: How far below the chance of a move each part lies, as a log.
        self._sunk = np.maximum(np.log(weights[sizes > 0].max()) - np.log(shares), 0)

    @cached_property
    def parts(self) -> Sequence[tuple[float, SimpleKernel]]:
        if len(self._sizes) > _MOST_PARTS:
            raise LimitError(
                f"a distribution of M with {len(self._sizes):,} values would take many minutes; "
                "use at most a few thousand, or 'uniform' or scipy.stats.binom(N, p), which work "
                "at any N"
            )
        kernels = map(self._redrawing, self._sizes.tolist())
        return list(zip(self._weights.tolist(), kernels, strict=True))

    def parts_within(self, depth: float) -> Sequence[tuple[float, SimpleKernel]]:
        return [self.parts[k] for k in np.flatnonzero(self._sunk < depth).tolist()]

    def _cut(self, depth: Floats | float) -> Iterator[tuple[float, SimpleKernel, Floats]]:
        """Yield the parts that count at a depth, each with the depth that is left for it."""
        for k in np.flatnonzero(self._sunk < np.max(depth)).tolist():
            yield *self.parts[k], np.clip(depth - self._sunk[k], _LEAST_DEPTH, FULL_DEPTH)

    def _part_moments(self, states: Ints) -> Floats:
        return np.array([part.moments(states) for _, part in self.parts]).swapaxes(0, 1)

    def moments(self, states: Ints) -> tuple[Floats, Floats]:
        means, variances = self._part_moments(states)
        mean = self._weights @ means
        return mean, self._weights @ (variances + (means - mean) ** 2)

    def reversing_tilt(self, states: Ints) -> Floats:
        tilts = np.array([part.reversing_tilt(states) for _, part in self.parts])
        return mixed_reversing_tilt(self._weights, self._part_moments(states)[1], tilts)

    def rare_depth(self, states: Ints) -> Floats:
        return np.asarray(np.max([part.rare_depth(states) for _, part in self.parts], axis=0))

    def window(self, states: Ints, depth: Floats | float) -> tuple[Ints, Ints]:
        windows = np.array([part.window(states, depth) for _, part in self.parts])
        return windows[:, 0].min(axis=0), windows[:, 1].max(axis=0)

    def rows(self, states: Ints, depth: Floats | float) -> Block:
        total = Block(int(states[0]), np.zeros((len(states), 0)))
        for weight, part, left in self._cut(depth):
            block = part.rows(states, left)
            total = total.merged(Block(block.first, weight * block.values), np.add, 0.0)
        return total

    def row_seconds(self, states: Ints, depth: Floats | float) -> Floats:
        return np.asarray(sum(part.row_seconds(states, left) for _, part, left in self._cut(depth)))

    def reaches(self, states: Ints, top: int, upward: bool) -> Bools:
        reached = np.zeros(len(states), dtype=bool)
        for _, part in self.parts:
            reached |= part.reaches(states, top, upward)
            if reached.all():
                break
        return reached
