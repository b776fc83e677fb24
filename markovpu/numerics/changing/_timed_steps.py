"""First passage through steps that may differ, taken backward in time.

For each of the two ends, three functions of the count are carried: the chance h of stopping there,
and the moments m = E[T; that end] and q = E[T**2; that end] of the time T until then. Steps of a
total duration D with the matrix P take their values after them to their values before them,

    h = P h',    m = P (m' + D h') + a1,    q = P (q' + 2 D m' + D**2 h') + a2,

where h' counts in m and q only between the ends, and a1 and a2 are the moments of the trajectories
that stop within the steps. Two series of steps make one in the same way, so n equal steps cost log
n products. Nothing is subtracted, as it would be if the time since stopping were taken from D.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Floats
from markovpu.numerics.evolution._banded import Banded
from markovpu.numerics.evolution._powers import Powers


def at_the_ends(size: int) -> Floats:
    """Return the moments once stopped, by order, end (0, then N) and state."""
    moments = np.zeros((3, 2, size))
    moments[0, 0, 0] = moments[0, 1, -1] = 1
    return moments


def delayed(moments: Floats, delay: float) -> Floats:
    """Return the moments of the time plus a delay, for the trajectories that have not stopped."""
    h, m, q = moments
    going = h.copy()
    going[:, [0, -1]] = 0
    return np.array([h, m + delay * going, q + delay * (2 * m + delay * going)])


class TimedSteps(NamedTuple):
    """Some steps in which both ends absorb, with the time that they take."""

    matrix: Banded
    duration: float
    #: The moments of the trajectories that stop within them, laid out as in `at_the_ends`.
    stopping: Floats

    @classmethod
    def step(cls, matrix: Banded, duration: float) -> TimedSteps:
        """Return one step."""
        stopping = matrix.means(at_the_ends(matrix.columns)[0]) * np.ones((3, 1, 1))
        stopping[1:, :, [0, -1]] = 0
        return cls(matrix, duration, stopping * duration ** np.arange(3)[:, None, None])

    def before(self, moments: Floats) -> Floats:
        """Return the moments at the beginning, from those at the end."""
        later = delayed(moments, self.duration).reshape(6, -1)
        earlier = self.matrix.means(later).reshape(3, 2, -1)
        earlier[1:] += self.stopping[1:]
        return earlier

    def then(self, later: TimedSteps) -> TimedSteps:
        """Return these steps followed by later ones."""
        matrix = self.matrix.then(later.matrix)
        return TimedSteps(matrix, self.duration + later.duration, self.before(later.stopping))

    def favouring(self, gains: Floats) -> tuple[TimedSteps, Floats]:
        """Return the steps with each trajectory weighed by exp(gains) at its last state.

        The gains are 0 at the ends. Also return the log of the mean weight from each state.
        """
        plain, excess = self.matrix.means(np.stack([np.exp(gains), np.expm1(gains)]))
        # Where steps are small, so are the gains, and only the second form has their digits.
        logs = np.where(np.abs(excess) < 0.5, np.log1p(excess), np.log(plain))
        matrix = self.matrix.favouring(np.exp(gains))
        return TimedSteps(matrix, self.duration, self.stopping / plain), logs


def repeated(
    powers: Powers[Banded], duration: float, steps: int, vectors: int | None
) -> Iterator[TimedSteps]:
    """Yield powers of a step that repeat it so many times, chosen as by `Powers.doublings`."""
    timed = None
    for matrix, uses in powers.doublings(steps, vectors):
        if timed is None:
            timed = TimedSteps.step(matrix, duration)
        else:
            timed = TimedSteps(matrix, 2 * timed.duration, timed.before(timed.stopping))
        yield from itertools.repeat(timed, uses)
