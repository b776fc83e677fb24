"""Elimination without subtraction on the logs of a banded chain.

The method of Grassmann, Taksar and Heyman only adds, multiplies and divides positive numbers, so it
can run on their logs. Then neither a jump of probability 1e-1000 nor a stay of 1e1000 steps is out
of range. It cannot use BLAS and is a hundred times slower, so it serves only small windows.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import as_strided

from markovpu._core.progress import progress
from markovpu._core.types import Floats
from markovpu.numerics._logs import log_sums
from markovpu.numerics._scaled import Scaled
from markovpu.numerics.rows._kernel import RowSource, batches

#: A term this far below a sum, as a log, changes none of its digits.
_NEGLIGIBLE = 42.0


def scaled_exp(logs: Floats) -> Scaled:
    """Return exp(logs), whatever their size."""
    exponent = np.round(np.nan_to_num(logs, neginf=0) / np.log(2))
    return Scaled.of(np.exp(logs - exponent * np.log(2)), exponent.astype(np.int64))


class LogElimination:
    """The factors of I - Q for `size` states, given the logs of its rows. Vectors are logs too.

    A column below 0 or from `size` on ends a run, and so does a step from the state `stop`.
    """

    def __init__(self, rows: RowSource, size: int, stop: int | None = None) -> None:
        #: The probabilities of one step to below the states, and to beyond them.
        self.exits = np.full((2, size), -np.inf)
        blocks, firsts, lasts = [], np.arange(size), np.arange(size)
        for states in batches(0, size):
            block = rows(states)
            self.exits[0, states] = log_sums(block.within(block.first, 0).values)
            self.exits[1, states] = log_sums(block.within(size, block.stop).values)
            blocks.append(block := block.within(0, size))
            columns = np.where(block.values > -np.inf, block.columns, states[:, None])
            firsts[states] = np.minimum(columns.min(axis=1, initial=size), states)
            lasts[states] = np.maximum(columns.max(axis=1, initial=0), states)
        # Elimination fills in no entry outside these bounds on the rows and columns of a pivot.
        self._rights = (np.maximum.accumulate(lasts) + 1).tolist()
        firsts = np.minimum.accumulate(firsts[::-1])[::-1]
        self._belows = np.searchsorted(firsts, np.arange(size), "right").tolist()
        self._matrix = _banded(
            size, int((np.array([self._rights, self._belows]) - range(size)).max())
        )
        for states, block in zip(batches(0, size), blocks, strict=True):
            row, column = np.nonzero(block.values > -np.inf)
            self._matrix[states[row], block.first + column] = block.values[row, column]
        leaving = np.logaddexp(*self.exits)
        if stop is not None:
            self._matrix[stop, firsts[stop] : self._rights[stop]], leaving[stop] = -np.inf, 0
        self._pivots = self._eliminate(leaving)

    def _eliminate(self, leaving: Floats) -> Floats:
        matrix, pivots = self._matrix, np.empty(len(leaving))
        with progress(len(leaving), "factorising", "states") as advance:
            for k, (right, below) in enumerate(zip(self._rights, self._belows, strict=True)):
                onward, rest = matrix[k, k + 1 : right], matrix[k + 1 : below, k + 1 : right]
                pivots[k] = np.logaddexp.reduce(onward, initial=leaving[k])
                entering = matrix[k + 1 : below, k] - pivots[k]
                _add_to(rest, entering[:, None] + onward)
                later = leaving[k + 1 : below]
                np.logaddexp(later, entering + leaving[k], out=later)
                advance(1)
        return pivots

    def solve(self, source: Floats) -> Floats:
        """Return x with (I - Q) x = source."""
        return self._substituted(self._matrix, self._belows, self._rights, source)

    def solve_left(self, source: Floats) -> Floats:
        """Return x with (I - Q)' x = source."""
        return self._substituted(self._matrix.T, self._rights, self._belows, source)

    def _substituted(
        self, matrix: Floats, belows: list[int], rights: list[int], source: Floats
    ) -> Floats:
        x, pivots = source.copy(), self._pivots
        for k, below in enumerate(belows):
            later = x[k + 1 : below]
            np.logaddexp(later, matrix[k + 1 : below, k] + (x[k] - pivots[k]), out=later)
        for k, right in reversed(list(enumerate(rights))):
            terms = matrix[k, k + 1 : right] + x[k + 1 : right]
            x[k] = np.logaddexp.reduce(terms, initial=x[k]) - pivots[k]
        return x


def _add_to(total: Floats, terms: Floats) -> None:
    """Add in logs, in place. Most terms are far too small to count, and np.logaddexp is slow."""
    counts = terms > total - _NEGLIGIBLE
    total[counts] = np.logaddexp(total[counts], terms[counts])


def _banded(size: int, reach: int) -> Floats:
    """Return a square of -inf in which only entries less than `reach` off the diagonal exist."""
    step = min(2 * reach, size)
    cells = np.full(size * (step + 1), -np.inf)
    return as_strided(cells, (size, size), (step * cells.itemsize, cells.itemsize))
