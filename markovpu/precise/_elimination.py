"""Gaussian elimination that never subtracts (Grassmann, Taksar and Heyman, 1985).

It solves (I - Q) x = b for a block Q of a transition matrix. Ordinary elimination forms 1 - Q_ii,
which loses as many digits as the chance of leaving the block is small.
"""

from __future__ import annotations

import numpy as np

from markovpu.precise._bands import Matrix, Row, pass_seconds
from markovpu.precise._budget import CALL_SECONDS, Budget
from markovpu.precise._numbers import Numbers, zeros


class Elimination:
    """The LU factors of the matrix A that is -`moves` off its diagonal, with A `scale` = `exits`.

    With a scale of ones, A is I - Q for a block Q of a chain, and `exits` are the chances of
    leaving the block. The diagonal is never formed as 1 - Q_ii: each pivot is the sum of what
    leaves its state. So every result keeps its relative accuracy, however small it is.
    """

    def __init__(
        self,
        moves: Matrix,
        exits: Numbers,
        scale: Numbers,
        budget: Budget,
        operation: float,
        widest: int | None = None,
    ) -> None:
        """Factor A. For the forecast, no row of U has more entries than `widest`."""
        size = len(moves)
        below = np.array([max(0, i - row.start) for i, row in enumerate(moves)])
        reach = np.maximum.accumulate([row.stop for row in moves]) - np.arange(size)
        costs = np.clip(reach, 1, widest or size) * operation + CALL_SECONDS
        done = np.concatenate([[0], np.cumsum(costs)])
        self.seconds = float((done[:-1] - done[np.arange(size) - below]).sum())
        self.seconds += pass_seconds(moves, operation)
        self._lower: list[Row] = []
        self._upper: list[Row] = []
        self._pivots = zeros(size)
        exits = exits.copy()
        with budget.stage("eliminating", self.seconds, size) as advance:
            for i, row in enumerate(moves):
                self._eliminate(i, row, exits, scale)
                advance(1)
        self.solve_seconds = pass_seconds([*self._lower, *self._upper], operation)

    def _eliminate(self, i: int, row: Row, exits: Numbers, scale: Numbers) -> None:
        work, stop = row.dense(len(exits)), row.stop
        for k in range(row.start, i):
            if work[k]:
                work[k] /= self._pivots[k]
                upper = self._upper[k]
                work[upper.span] += upper.values * work[k]
                exits[i] += exits[k] * work[k]
                stop = max(stop, upper.stop)
        self._lower.append(Row.of(work[row.start : i], row.start))
        self._upper.append(Row.of(work[i + 1 : stop], i + 1))
        self._pivots[i] = (exits[i] + self._upper[i].dot(scale)) / scale[i]

    def solve(self, source: Numbers) -> Numbers:
        """Return x with A x = source."""
        x = source.copy()
        for i, row in enumerate(self._lower):
            x[i] += row.dot(x)
        for i in reversed(range(len(x))):
            x[i] = (x[i] + self._upper[i].dot(x)) / self._pivots[i]
        return x

    def solve_left(self, source: Numbers) -> Numbers:
        """Return x with x A = source."""
        x = source.copy()
        for i, row in enumerate(self._upper):
            if x[i]:
                x[i] /= self._pivots[i]
                x[row.span] += row.values * x[i]
        for i in reversed(range(len(x))):
            row = self._lower[i]
            x[row.span] += row.values * x[i]
        return x
