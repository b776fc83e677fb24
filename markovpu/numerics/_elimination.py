"""Blocked elimination without subtraction (Grassmann, Taksar and Heyman), for banded chains.

It factorises I - Q, where Q holds the moves among some consecutive states. The diagonal is never
read: each pivot is the sum of what leaves its state. Plain LU forms 1 - P_ii, which leaks
probability at the rate of rounding, and has no digits left once absorption takes 1e16 steps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri

from markovpu._core.errors import AccuracyError
from markovpu._core.progress import progress
from markovpu._core.types import Bools, Floats
from markovpu.numerics._scaled import Scaled
from markovpu.numerics.rows._kernel import BLOCK, Block, RowSource, batches

#: LAPACK's inverse of a block is off by rounding times the number of jumps made inside it. Up to
#: this many it is taken; beyond, the block is split.
_MOST_JUMPS = 100.0
#: Results nearer than this to the ends of the float range are found again with exponents.
_SAFE_RANGE = 1e140
#: What underflow can have taken from a product, relative to its largest input.
_UNDERFLOW = 1e-300


def endless_stay() -> AccuracyError:
    """Return the error for a trap that floats cannot leave."""
    return AccuracyError(
        "selection or mutation holds both types for over 1e290 steps, at the edge of the float "
        "range; use a smaller N, or weaker selection or mutation"
    )


class _Stage(NamedTuple):
    """One eliminated block. Columns count from the first state of the chain."""

    rows: slice
    #: The rates into earlier blocks.
    lower: Block
    #: The mean stay in each of the block's states.
    inverse: Floats
    #: The chance of moving on to each later state, and of being absorbed first.
    upper: Block
    absorbed: Floats


class Elimination:
    """The factors of I - Q for the states from start to before stop; all others absorb.

    Vectors have one entry for each of those states. `exit_low`, `exit_high` and `leave` are the
    chances of one step to below start, to stop or beyond, and to any other state.

    A `shift`, one for all states or one for each, comes off the diagonal; a positive one subtracts.
    """

    def __init__(
        self,
        rows: RowSource,
        start: int,
        stop: int,
        block: int = BLOCK,
        shift: Floats | float = 0.0,
    ) -> None:
        self.size, self._block = stop - start, block
        self._shift = np.broadcast_to(shift, self.size)
        self.exit_low, self.exit_high, self.leave = np.zeros((3, self.size))
        self._stages: list[_Stage] = []
        with progress(self.size, "factorising", "states") as advance:
            for states in batches(start, stop, block):
                given = rows(states)
                with np.errstate(all="ignore"):
                    self._add(Block(given.first - start, given.values))
                advance(len(states))

    def _add(self, given: Block) -> None:
        start = len(self._stages) * self._block
        stop = start + len(given.values)
        own = slice(start, stop)
        self.exit_low[own] = given.within(given.first, 0).values.sum(axis=1)
        self.exit_high[own] = given.within(self.size, given.stop).values.sum(axis=1)
        inner = given.within(0, self.size)
        if inner.stop == inner.first:
            inner = Block(start, inner.values)

        earlier, last = [], inner.stop
        for stage in self._stages[inner.first // self._block :]:
            if stage.rows.start >= last:
                break
            earlier.append(stage)
            last = max(last, stage.upper.stop)
        first = min(inner.first, start)
        work = Block(first, np.zeros((stop - start, max(last, stop) - first)))
        work.within(inner.first, inner.stop).values[:] = inner.values
        diagonal = work.within(start, stop).values
        np.fill_diagonal(diagonal, 0)
        absorbed = self.exit_low[own] + self.exit_high[own]
        self.leave[own] = absorbed + work.values.sum(axis=1)
        absorbed -= self._shift[own]

        for stage in earlier:
            entering = work.within(stage.rows.start, stage.rows.stop)
            skipped = entering.first - stage.rows.start
            onward = work.within(stage.upper.first, stage.upper.stop).values
            onward += entering.values @ stage.upper.values[skipped:]
            absorbed += entering.values @ stage.absorbed[skipped:]

        upper = work.within(max(stop, inner.first), last)
        lower = work.within(first, min(start, last))
        inverse = _inverse(diagonal, absorbed + upper.values.sum(axis=1))
        if not np.isfinite(inverse).all():
            raise endless_stay()
        lower, upper = Block(first, lower.values.copy()), Block(upper.first, inverse @ upper.values)
        self._stages.append(_Stage(own, lower, inverse, upper, inverse @ absorbed))

    def solve(self, source: Floats) -> Floats:
        """Return x with (I - Q) x = source, a vector or columns. Overflow gives inf or nan."""
        x = np.array(source, dtype=np.float64)
        with np.errstate(all="ignore"):
            for rows, lower, inverse, _, _ in self._stages:
                x[rows] = inverse @ (x[rows] + lower.values @ x[lower.first : lower.stop])
            for rows, _, _, upper, _ in reversed(self._stages):
                x[rows] += upper.values @ x[upper.first : upper.stop]
        return x

    def solve_left(self, source: Floats) -> Floats:
        """Return x with (I - Q)' x = source: the mean stay in each state, given the start."""
        x = np.array(source, dtype=np.float64)
        with np.errstate(all="ignore"):
            for rows, _, _, upper, _ in self._stages:
                x[upper.first : upper.stop] += upper.values.T @ x[rows]
            for rows, lower, inverse, _, _ in reversed(self._stages):
                x[rows] = inverse.T @ x[rows]
                x[lower.first : lower.stop] += lower.values.T @ x[rows]
        return x

    def solve_scaled(self, source: Scaled, left: bool = False) -> tuple[Scaled, Bools]:
        """Solve for a non-negative source of any size; also say where underflow did no harm."""
        least, most = self.solve_bounds(source, left)
        if least is most:
            return least, np.ones(self.size, dtype=bool)
        return least, (most / least).floats() < 1 + 1e-13

    def solve_bounds(self, source: Scaled, left: bool = False) -> tuple[Scaled, Scaled]:
        """Solve for a non-negative source; also give the most that underflow may hide."""
        plain = (self.solve_left if left else self.solve)(source.floats())
        if ((plain > 1 / _SAFE_RANGE) & (plain < _SAFE_RANGE)).all():
            return (Scaled.of(plain),) * 2
        sweep = self._sweep_left if left else self._sweep
        return sweep(source, 0.0), sweep(source, _UNDERFLOW)

    def _sweep(self, source: Scaled, slack: float) -> Scaled:
        x = Scaled.of(source.mantissa, source.exponent)
        for rows, lower, inverse, _, _ in self._stages:
            entering = _product(lower.values, x[lower.first : lower.stop], slack)
            x[rows] = _product(inverse, x[rows] + entering, slack)
        for rows, _, _, upper, _ in reversed(self._stages):
            x[rows] += _product(upper.values, x[upper.first : upper.stop], slack)
        return x

    def _sweep_left(self, source: Scaled, slack: float) -> Scaled:
        x = Scaled.of(source.mantissa, source.exponent)
        for rows, _, _, upper, _ in self._stages:
            x[upper.first : upper.stop] += _product(upper.values.T, x[rows], slack)
        for rows, lower, inverse, _, _ in reversed(self._stages):
            x[rows] = _product(inverse.T, x[rows], slack)
            x[lower.first : lower.stop] += _product(lower.values.T, x[rows], slack)
        return x


def _product(matrix: Floats, vector: Scaled, slack: float) -> Scaled:
    values, exponent = vector.levelled()
    return Scaled.of(matrix @ values + slack, exponent)


def _inverse(rates: Floats, leaving: Floats) -> Floats:
    """Return the mean stays in a block, given the rates within it and out of it."""
    size = len(leaving)
    if size == 1:
        return 1 / leaving[:, None]
    matrix = -rates
    np.fill_diagonal(matrix, 0)
    pivots = leaving - matrix.sum(axis=1)
    np.fill_diagonal(matrix, pivots)
    factors, order, singular = dgetrf(matrix.T, overwrite_a=True)
    # Without row swaps, the only subtractions are on the diagonal.
    if not singular and (order == np.arange(size)).all():
        inverse: Floats = dgetri(factors, order, overwrite_lu=True)[0].T
        if (np.abs(inverse) @ np.abs(pivots)).max() <= _MOST_JUMPS:
            return inverse
    a, b = slice(size // 2), slice(size // 2, size)
    first = _inverse(rates[a, a], leaving[a] + rates[a, b].sum(axis=1))
    onward, back = first @ rates[a, b], rates[b, a] @ first
    second = _inverse(rates[b, b] + rates[b, a] @ onward, leaving[b] + back @ leaving[a])
    inverse = np.empty((size, size))
    inverse[b, b], inverse[a, b], inverse[b, a] = second, onward @ second, second @ back
    inverse[a, a] = first + onward @ inverse[b, a]
    return inverse
