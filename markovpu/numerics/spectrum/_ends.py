"""What a chain does at 0 and N, which settles its long run: every state leads to one of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from markovpu._core.types import Ints
from markovpu.numerics.rows._kernel import ROUNDING_DEPTH, Kernel


class Ends(NamedTuple):
    """Whether each end is never left, and whether it leads to the other."""

    bottom_absorbs: bool
    top_absorbs: bool
    rises: bool
    falls: bool

    @classmethod
    def of(cls, kernel: Kernel) -> Ends:
        """Read the first and the last row of a chain."""
        N = kernel.N
        low, high = _targets(kernel, 0), _targets(kernel, N)
        return cls(not len(low), not len(high), _leads(kernel, low, N), _leads(kernel, high, 0))

    @property
    def closed_sets(self) -> int:
        """The number of sets of states that are never left; each has an eigenvalue 1."""
        return 1 if self.rises or self.falls else 2

    @property
    def always_absorbed(self) -> bool:
        """Whether every run stops at an end, as with no mutation or one-way mutation."""
        return self.bottom_absorbs + self.top_absorbs == self.closed_sets

    def live(self, size: int) -> slice:
        """Return those of `size` states, from 0 to N, that do not absorb."""
        return slice(int(self.bottom_absorbs), size - self.top_absorbs)


#: The ends of a chain without mutation, or of one that is stopped at them.
STOPPED = Ends(bottom_absorbs=True, top_absorbs=True, rises=False, falls=False)


def _targets(kernel: Kernel, end: int) -> Ints:
    """Return the other states that one step from an end can reach."""
    row = kernel.rows(np.array([end]), ROUNDING_DEPTH)
    return np.asarray(row.columns[(row.values[0] > 0) & (row.columns != end)])


def _leads(kernel: Kernel, states: Ints, end: int) -> bool:
    inner = states[(states > 0) & (states < kernel.N)]
    return end in states or bool(len(inner) and kernel.reaches(inner, kernel.N, end > 0).any())
