"""Where a grid needs more nodes, because a curve has a sharp front there.

Take y, the log odds of the mutant allele, with mean change a(y) and variance b(y) in one step. The
mean of a function after t steps changes over about one unit of y wherever the runs are by then.
Traced back to where they start, that unit is squeezed by the ratio of the two speeds, and blurred
by genetic drift. So its width is about

    w(y) = sqrt((a(y) / A(y))**2 + b(y) / |a(y)|),

where A(y) is the greatest speed on the rest of the path. For most models w is near 1. For a
recessive mutant it falls to (N s)**(-1/4), near the frequency at which selection takes over.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from markovpu._core.types import Floats
from markovpu.numerics.rows._kernel import Kernel

#: The width is read at log odds this far apart.
_STEP = 0.5
#: The plain grids resolve a front of this width.
_RESOLVED = 0.55
#: Nearer than this to an end, the plain grids hold nearly every state.
_MARGIN = 20


class Fronts:
    """The stretch of a grid's scale that resolves the fronts.

    Runs move with the mean change if `toward` is 0, and else at its speed toward one end.
    """

    def __init__(self, kernel: Kernel, toward: int) -> None:
        N = kernel.N
        end = np.log(max(N / _MARGIN - 1, 2))
        self._knots = np.arange(-end, end, _STEP)
        states = np.clip(N / (1 + np.exp(-self._knots)), 1, N - 1).astype(np.int64)
        mean, variance = kernel.moments(states)
        unit = states * ((N - states) / N)
        speed = np.maximum(np.abs(mean) / unit, 1e-300)
        directions = np.full(len(states), toward) if toward else np.sign(mean)
        greatest = speed.copy()
        for path in np.split(np.arange(len(states)), np.flatnonzero(np.diff(directions)) + 1):
            backward = path[::-1] if directions[path[0]] > 0 else path
            greatest[backward] = np.maximum.accumulate(speed[backward])
        width = np.sqrt((speed / greatest) ** 2 + variance / unit**2 / speed)
        self._density = np.maximum(_RESOLVED / width - 1, 0)
        #: How much longer the scale becomes, in units of the log odds.
        self.length = float(_STEP * self._density.sum())

    @property
    def stretch(self) -> Callable[[Floats], Floats]:
        """The smooth, increasing function of the log odds to add to the scale."""
        return lambda y: np.tanh(y[:, None] - self._knots) @ self._density * (_STEP / 2)
