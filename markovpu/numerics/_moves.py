"""A sparse matrix of rates that may lie beyond the float range, as a list of moves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from markovpu._core.types import Bools, Ints
from markovpu.numerics._scaled import Scaled, shifted


class Moves(NamedTuple):
    """Rates between different states, in the order of `origin`."""

    origin: Ints
    target: Ints
    rate: Scaled

    def where(self, which: Bools | Ints) -> Moves:
        return Moves(self.origin[which], self.target[which], self.rate[which])

    def carried(self, values: Scaled, size: int, forward: bool) -> Scaled:
        """Return Q' times the values if `forward`, and else Q times them."""
        read, written = (self.origin, self.target) if forward else (self.target, self.origin)
        return summed(written, self.rate * values[read], size)

    def between(self, origins: Bools, targets: Bools) -> Moves:
        """Return the moves from some states to others, with each group numbered from 0."""
        origin, target, rate = self.where(origins[self.origin] & targets[self.target])
        return Moves((np.cumsum(origins) - 1)[origin], (np.cumsum(targets) - 1)[target], rate)


def summed(groups: Ints, terms: Scaled, size: int) -> Scaled:
    """Return the sum of the terms in each group."""
    top = Scaled.of(np.zeros(size)).exponent
    np.maximum.at(top, groups, terms.exponent)
    levelled = shifted(terms.mantissa, terms.exponent - top[groups])
    return Scaled.of(np.bincount(groups, levelled, size).astype(np.float64), top)
