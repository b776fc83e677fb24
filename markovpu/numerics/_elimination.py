"""Solves (I - Q) x = b by blocked elimination without subtraction, for banded chains.

Q holds the moves among some consecutive states. Plain LU forms the pivot 1 - P_ii, which leaks
probability at the rate of rounding, and has no digits left once absorption takes 1e16 steps. Here
the diagonal is never read. Each pivot is the sum of what leaves its state, so every operation adds,
multiplies or divides non-negative numbers (Grassmann, Taksar and Heyman, Operations Research 33,
1107, 1985).

States are eliminated a block at a time. With S the mean stays within a block K, which is the
inverse of its part of I - Q, the later states see the moves

    Q_ij + Q_iK S Q_Kj,

and their chance of absorption grows in the same manner. These are matrix products, which BLAS does.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri

from markovpu._core.errors import AccuracyError
from markovpu._core.progress import progress
from markovpu._core.types import Bools, Floats
from markovpu.numerics._scaled import Scaled
from markovpu.numerics.rows._kernel import BLOCK, Block, RowSource, batches

#: LAPACK's inverse of a block is off by rounding times the number of jumps made inside it. Up to
#: this many it is taken; beyond, the block is split. So the error of a whole block stays below one
#: rounding for each of its states, even in a random walk, where all rows round alike.
_MOST_JUMPS = 150.0
#: LAPACK is always tried on a block this small.
_SMALL_BLOCK = 4
#: Results nearer than this to the ends of the float range are found again with exponents.
_SAFE_RANGE = 1e140
#: What underflow can have taken from a product, relative to its largest input.
_UNDERFLOW = 1e-300


def endless_stay() -> AccuracyError:
    """Return the error for a metastable region whose lifetime is beyond the float range."""
    return AccuracyError(
        "selection or mutation holds both types for over 1e290 steps, at the edge of the float "
        "range; use a smaller N, or weaker selection or mutation"
    )


class _Stage(NamedTuple):
    """One eliminated block. Columns count from the first state of the chain."""

    rows: slice
    #: The rates into some earlier states.
    earlier: slice
    lower: Floats
    #: The mean stay in each of the block's states.
    inverse: Floats
    #: The chance of moving on to each of some later states, and of being absorbed first.
    later: slice
    upper: Floats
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
        self._shift, self._invert = np.zeros(self.size) + shift, _Inverter()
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
        if given.first < 0:
            self.exit_low[own] = given.within(given.first, 0).values.sum(axis=1)
        if given.stop > self.size:
            self.exit_high[own] = given.within(self.size, given.stop).values.sum(axis=1)
        inner = given.within(0, self.size)
        if inner.stop == inner.first:
            inner = Block(start, inner.values)

        entered, last = [], inner.stop
        for stage in self._stages[inner.first // self._block :]:
            if stage.rows.start >= last:
                break
            entered.append(stage)
            last = max(last, stage.later.stop)
        # Column c of the work belongs to the state first + c.
        first = min(inner.first, start)
        work = np.zeros((stop - start, max(last, stop) - first))
        work[:, inner.first - first : inner.stop - first] = inner.values
        work.ravel()[start - first :: work.shape[1] + 1] = 0
        absorbed = self.exit_low[own] + self.exit_high[own]
        self.leave[own] = absorbed + _row_sums(work)
        absorbed -= self._shift[own]

        for rows, _, _, _, later, upper, ended in entered:
            skipped = max(first - rows.start, 0)
            entering = work[:, rows.start + skipped - first : rows.stop - first]
            work[:, later.start - first : later.stop - first] += entering @ upper[skipped:]
            absorbed += entering @ ended[skipped:]

        earlier = slice(first, max(min(start, last), first))
        later = slice(max(stop, inner.first), max(stop, inner.first, last))
        upper = work[:, later.start - first : later.stop - first]
        inverse = self._invert(work[:, start - first : stop - first], absorbed + _row_sums(upper))
        if not np.isfinite(inverse).all():
            raise endless_stay()
        lower = work[:, : earlier.stop - first].copy()
        self._stages.append(
            _Stage(own, earlier, lower, inverse, later, inverse @ upper, inverse @ absorbed)
        )

    def solve(self, source: Floats) -> Floats:
        """Return x with (I - Q) x = source, a vector or columns. Overflow gives inf or nan."""
        x = np.array(source, dtype=np.float64)
        with np.errstate(all="ignore"):
            for rows, earlier, lower, inverse, _, _, _ in self._stages:
                x[rows] = inverse.dot(x[rows] + lower.dot(x[earlier]))
            for rows, _, _, _, later, upper, _ in reversed(self._stages):
                x[rows] += upper.dot(x[later])
        return x

    def solve_left(self, source: Floats) -> Floats:
        """Return x with (I - Q)' x = source: the mean stay in each state, given the start."""
        x = np.array(source, dtype=np.float64)
        with np.errstate(all="ignore"):
            for rows, _, _, _, later, upper, _ in self._stages:
                x[later] += upper.T.dot(x[rows])
            for rows, earlier, lower, inverse, _, _, _ in reversed(self._stages):
                x[rows] = inverse.T.dot(x[rows])
                x[earlier] += lower.T.dot(x[rows])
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
        if plain.min(initial=1) > 1 / _SAFE_RANGE and plain.max(initial=1) < _SAFE_RANGE:
            return (Scaled.of(plain),) * 2
        substitute = self._substitute_left if left else self._substitute
        return substitute(source, 0.0), substitute(source, _UNDERFLOW)

    def _substitute(self, source: Scaled, slack: float) -> Scaled:
        x = Scaled.of(source.mantissa, source.exponent)
        for rows, earlier, lower, inverse, _, _, _ in self._stages:
            x[rows] = _product(inverse, x[rows] + _product(lower, x[earlier], slack), slack)
        for rows, _, _, _, later, upper, _ in reversed(self._stages):
            x[rows] += _product(upper, x[later], slack)
        return x

    def _substitute_left(self, source: Scaled, slack: float) -> Scaled:
        x = Scaled.of(source.mantissa, source.exponent)
        for rows, _, _, _, later, upper, _ in self._stages:
            x[later] += _product(upper.T, x[rows], slack)
        for rows, earlier, lower, inverse, _, _, _ in reversed(self._stages):
            x[rows] = _product(inverse.T, x[rows], slack)
            x[earlier] += _product(lower.T, x[rows], slack)
        return x


def _row_sums(matrix: Floats) -> Floats:
    # On short rows this takes half the time of sum(axis=1).
    sums: Floats = np.einsum("rc->r", matrix)
    return sums


def _product(matrix: Floats, vector: Scaled, slack: float) -> Scaled:
    values, exponent = vector.levelled()
    return Scaled.of(matrix @ values + slack, exponent)


class _Inverter:
    """Gives the mean stays in one block after another, from the rates within it and out of it.

    The jumps within a block grow as the square of its size. So each attempt shows how large a part
    of the next block LAPACK can take, which spares attempts that would fail.
    """

    def __init__(self) -> None:
        self._largest = math.inf

    def __call__(self, rates: Floats, leaving: Floats) -> Floats:
        size = len(leaving)
        if size == 1:
            return 1 / leaving[:, None]
        if size <= max(self._largest, _SMALL_BLOCK):
            inverse, jumps = _lapack_inverse(rates, leaving)
            self._largest = size * math.sqrt(_MOST_JUMPS / jumps) if 0 < jumps < math.inf else size
            if jumps <= _MOST_JUMPS:
                return inverse
        a, b = slice(size // 2), slice(size // 2, size)
        first = self(rates[a, a], leaving[a] + _row_sums(rates[a, b]))
        onward, back = first @ rates[a, b], rates[b, a] @ first
        second = self(rates[b, b] + rates[b, a] @ onward, leaving[b] + back @ leaving[a])
        inverse = np.empty((size, size))
        inverse[b, b], inverse[a, b], inverse[b, a] = second, onward @ second, second @ back
        inverse[a, a] = first + onward @ inverse[b, a]
        return inverse


def _lapack_inverse(rates: Floats, leaving: Floats) -> tuple[Floats, float]:
    """Return the mean stays by plain LU, and the most jumps that a run makes within the block."""
    size, matrix = len(leaving), np.negative(rates, order="C")
    diagonal = matrix.ravel()[:: size + 1]
    diagonal[:] = 0
    diagonal[:] = pivots = leaving - _row_sums(matrix)
    factors, order, singular = dgetrf(matrix.T, overwrite_a=True)
    # Without row swaps, the only subtractions are on the diagonal.
    if singular or np.count_nonzero(order != np.arange(size)):
        return matrix, math.inf
    inverse: Floats = dgetri(factors, order, overwrite_lu=True)[0].T
    return inverse, float(np.abs(inverse).dot(np.abs(pivots)).max())
