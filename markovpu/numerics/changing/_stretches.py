"""First passage through a stretch of steps that may differ, taken backward in time.

For each of the two ends, three functions of the count are carried: the chance h of stopping there,
and the moments m = E[T; that end] and q = E[T**2; that end] of the time T until then. A stretch of
duration D with the matrix P takes their values after it to their values before it,

    h = P h',    m = P (m' + D h') + a1,    q = P (q' + 2 D m' + D**2 h') + a2,

where h' counts in m and q only between the ends, and a1 and a2 are the moments of the runs that
stop within the stretch. Two stretches make one in the same way, so n equal steps cost log n
products. Nothing is subtracted, as it would be if the time since stopping were taken from D.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from markovpu._core.types import Floats
from markovpu.numerics.changing._step_matrix import StepMatrix


def at_the_ends(size: int) -> Floats:
    """Return the moments of the runs that have stopped, by order, end (0, then N) and state."""
    moments = np.zeros((3, 2, size))
    moments[0, 0, 0] = moments[0, 1, -1] = 1
    return moments


def delayed(moments: Floats, delay: float) -> Floats:
    """Return the moments of the time plus a delay, for the runs that have not stopped."""
    h, m, q = moments
    going = h.copy()
    going[:, [0, -1]] = 0
    return np.array([h, m + delay * going, q + delay * (2 * m + delay * going)])


class Stretch(NamedTuple):
    """Some steps in which both ends absorb."""

    matrix: StepMatrix
    duration: float
    #: The moments of the runs that stop within it, laid out as in `at_the_ends`.
    stopping: Floats

    @classmethod
    def step(cls, matrix: StepMatrix, duration: float) -> Stretch:
        """Return the stretch of one step."""
        stopping = matrix.means(at_the_ends(matrix.columns)[0]) * np.ones((3, 1, 1))
        stopping[1:, :, [0, -1]] = 0
        return cls(matrix, duration, stopping * duration ** np.arange(3)[:, None, None])

    def before(self, moments: Floats) -> Floats:
        """Return the moments at the beginning, from those at the end."""
        later = delayed(moments, self.duration).reshape(6, -1)
        earlier = self.matrix.means(later).reshape(3, 2, -1)
        earlier[1:] += self.stopping[1:]
        return earlier

    def then(self, later: Stretch) -> Stretch:
        """Return this stretch followed by a later one."""
        matrix = self.matrix.then(later.matrix)
        return Stretch(matrix, self.duration + later.duration, self.before(later.stopping))

    def twice(self) -> Stretch:
        """Return the stretch followed by itself."""
        return self.then(self)

    def favouring(self, gains: Floats) -> tuple[Stretch, Floats]:
        """Return the stretch with each run weighed by exp(gains) at its last state, 1 at the ends.

        Also return the log of the mean weight from each state.
        """
        plain, excess = self.matrix.means(np.stack([np.exp(gains), np.expm1(gains)]))
        # Where steps are small, so are the gains, and only the second form has their digits.
        logs = np.where(np.abs(excess) < 0.5, np.log1p(excess), np.log(plain))
        matrix = self.matrix.favouring(np.exp(gains))
        return Stretch(matrix, self.duration, self.stopping / plain), logs
