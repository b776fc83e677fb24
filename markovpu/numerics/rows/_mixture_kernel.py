"""A chain that picks one of several kernels at random for each step."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from markovpu._types import Bools, Floats, Ints
from markovpu.numerics.rows._kernel import FULL_DEPTH, Block, SimpleKernel, SmoothKernel


def mixed_uphill(weights: Floats, variances: Floats, tilts: Floats) -> Floats:
    """Return the tilt that reverses a mixture of bells, given each one's own along axis 0."""
    low, high = tilts.min(axis=0), tilts.max(axis=0)
    for _ in range(30):
        tilt = (low + high) / 2
        cumulants = np.minimum(variances * tilt * (tilt - tilts) / 2, 600)
        beyond = (weights @ np.expm1(cumulants) > 0) == (tilt > 0)
        low, high = np.where(beyond, low, tilt), np.where(beyond, tilt, high)
    return np.asarray((low + high) / 2)


class MixtureKernel(SmoothKernel):
    """The weighted sum of some kernels."""

    def __init__(self, parts: Sequence[tuple[float, SimpleKernel]]) -> None:
        self._parts = parts
        self._weights = np.array([weight for weight, _ in parts])
        self.N = parts[0][1].N

    @property
    def parts(self) -> Sequence[tuple[float, SimpleKernel]]:
        return self._parts

    def _part_moments(self, states: Ints) -> Floats:
        return np.array([part.moments(states) for _, part in self.parts]).swapaxes(0, 1)

    def moments(self, states: Ints) -> tuple[Floats, Floats]:
        means, variances = self._part_moments(states)
        mean = self._weights @ means
        return mean, self._weights @ (variances + (means - mean) ** 2)

    def uphill(self, states: Ints) -> Floats:
        tilts = np.array([part.uphill(states) for _, part in self.parts])
        return mixed_uphill(self._weights, self._part_moments(states)[1], tilts)

    def rare_depth(self, states: Ints) -> Floats:
        return np.asarray(np.max([part.rare_depth(states) for _, part in self.parts], axis=0))

    def window(self, states: Ints, depth: Floats | float) -> tuple[Ints, Ints]:
        windows = np.array([part.window(states, depth) for _, part in self.parts])
        return windows[:, 0].min(axis=0), windows[:, 1].max(axis=0)

    def rows(self, states: Ints, depth: Floats | float) -> Block:
        blocks = (
            (weight, part.rows(states, np.minimum(depth, FULL_DEPTH)))
            for weight, part in self.parts
        )
        total = Block(int(states[0]), np.zeros((len(states), 0)))
        for weight, block in blocks:
            total = total.merged(Block(block.first, weight * block.values), np.add, 0.0)
        return total

    def row_seconds(self, states: Ints, depth: Floats | float) -> Floats:
        return np.asarray(sum(part.row_seconds(states, depth) for _, part in self.parts))

    def reaches(self, states: Ints, top: int, upward: bool) -> Bools:
        return np.asarray(np.any([part.reaches(states, top, upward) for _, part in self.parts], 0))
