"""Vectors times A**t for many t at once, by squaring A for as long as that pays, then stepping.

Stepping alone takes t products, and squaring alone fills in a banded matrix long before it has to.
With A**(2**k) the last square, t = 2**k * strides + low bits. One series of strides passes every t,
and the smaller squares then supply the low bits of each t, many vectors at a time. Every power of a
step in the package is taken here.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from markovpu._core.progress import check_time, progress
from markovpu._core.types import Floats, Ints, Steps
from markovpu.numerics import _costs
from markovpu.numerics._budget import Budget
from markovpu.numerics._cache import Cache
from markovpu.numerics.evolution._banded import LIFT, TALLEST, TALLNESS, Banded, Shape
from markovpu.numerics.rows._kernel import BLOCK

#: Squares are held up to this many bytes. Beyond, the lowest is applied early and let go.
_MOST_HELD = 2**27
#: Copies of a batch of vectors that exist while it is finished.
_COPIES = 8
#: Strides between two looks at whether the vectors have stopped changing.
_PATIENCE = 32
#: The remedy where the vectors, and not the matrix, are too much.
FEWER = "ask for fewer times or starts at once"

#: Turns vectors, along the last axis, into what is wanted of each.
Reader = Callable[[Floats], Floats]

_Matrix = TypeVar("_Matrix", bound="Matrix")


class Matrix(Protocol):
    """A square matrix. It and the vectors that it takes are held times `LIFT`."""

    nbytes: int

    @property
    def shape(self) -> Shape:
        """The size and the width of the band."""

    def squared(self: _Matrix) -> _Matrix:
        """Return the square, or the matrix itself if it equals its square."""

    def forward(self, rows: Floats) -> Floats:
        """Return row vectors times the matrix."""

    def backward(self, rows: Floats) -> Floats:
        """Return the matrix times vectors."""


class Squarings(NamedTuple):
    """The quickest number of squarings that fits in memory, with its bytes and seconds."""

    number: int
    size: float
    seconds: float


def _room(memory: int) -> int:
    return min(_MOST_HELD, memory // 8)


def squarings(
    shape: Shape,
    strides: int,
    times: int,
    vectors: int,
    memory: int,
    copies: int = 1,
    held: int = 0,
) -> Squarings:
    """Foresee the work to reach `times` times, of which the last is `strides` products away.

    The vectors have already parted into so many `copies`, and lower squares have `held` bytes.
    """
    levels = np.arange(max(strides.bit_length(), 1))
    band = shape.band * 2 ** (levels / 2)  # as diffusion spreads
    height = np.clip(1.5 * TALLNESS * band, BLOCK, TALLEST)
    width = np.minimum(band + height, shape.size)
    entries, blocks = shape.size * width, np.ceil(shape.size / height)
    each = vectors * (2 * entries / _costs.FLOPS + _costs.TIDY_ENTRY * shape.size)
    once = _costs.READ_ENTRY * entries + _costs.VISIT_BLOCK * (blocks + 3)
    squaring = entries * (
        2 * width / _costs.FLOPS + _costs.TIDY_ENTRY
    ) + _costs.VISIT_BLOCK * blocks * (width / height + 9)
    left = strides / 2.0**levels
    bits = once + each * np.minimum(times, left) / 2
    seconds = np.cumsum(squaring + bits) - (squaring + bits) + left * (once + copies * each)
    lower = np.minimum(held + 8 * (np.cumsum(entries) - entries), 2 * _room(memory))
    size = lower + 8 * (np.where(levels, 2, 1) * entries + 4 * height * width)
    best = int(np.where(size <= max(memory, size[0]), seconds, np.inf).argmin())
    return Squarings(best, float(size[best]), float(seconds[best]))


def strides_per_square(shape: Shape, vectors: int) -> int:
    """Return how many products with some vectors take as long as one squaring; at least two."""
    return max(
        int(
            (2 * shape.band / _costs.FLOPS + _costs.TIDY_ENTRY)
            / (_costs.READ_ENTRY + 2 * vectors / _costs.FLOPS)
        ),
        2,
    )


class Powers(Generic[_Matrix]):
    """The powers of a matrix. Its squares stay in a `cache`, under a `key`, for later questions."""

    def __init__(
        self, matrix: _Matrix, budget: Budget, cache: Cache | None = None, key: Hashable = None
    ) -> None:
        self.matrix, self.budget, self._room = matrix, budget, _room(budget.max_memory)
        self._cache, self._key = cache or Cache.within(budget.max_memory), key or object()

    def _square(self, level: int, below: _Matrix) -> _Matrix:
        check_time()
        return self._cache.get((self._key, level), below.squared)

    def squares(self) -> Iterator[_Matrix]:
        """Yield A, A**2, A**4 and so on, until they stop changing."""
        matrix, level = self.matrix, 1
        yield matrix
        while (square := self._square(level, matrix)) is not matrix:
            matrix, level = square, level + 1
            yield matrix

    def doublings(self, steps: int, vectors: int | None) -> Iterator[tuple[_Matrix, int]]:
        """Yield A, A**2 and so on, each with the number of times that it is applied.

        Together they take the `steps`, cheaply for so many vectors or else for a product. A square
        is made a little sooner than it pays, as later steps often use it too.
        """
        matrix, level = self.matrix, 0
        while steps > 1 and not (vectors and steps < strides_per_square(matrix.shape, vectors)):
            yield matrix, steps % 2
            level, steps = level + 1, steps // 2
            matrix = self._square(level, matrix)
        yield matrix, steps

    def factors(self, steps: int) -> Iterator[_Matrix]:
        """Yield the fewest squares whose product is A**steps."""
        return (matrix for matrix, uses in self.doublings(steps, None) if uses)

    def advance(
        self: Powers[Banded], weights: Floats, steps: int, source: Floats | None = None
    ) -> Floats:
        """Return plain rows of weights after some steps, after each of which `source` is added."""
        for matrix, uses in self.doublings(steps, len(weights)):
            if source is None:
                weights = matrix.advance(weights, uses) if uses else weights
                continue
            for _ in range(uses):
                weights = matrix.advance(weights) + source
            source = source + matrix.advance(source) if steps > 1 else source
        return weights

    def apply(
        self,
        vectors: Floats,
        times: Steps,
        read: Reader = np.asarray,
        remedy: str = FEWER,
        *,
        backward: bool = False,
    ) -> Floats:
        """Return v A**t for each of the increasing times (first axis) and each row v (second).

        If `backward`, it is A**t v. `read` reduces the vectors as they come, which saves memory.
        """
        copies = _Vectors(vectors[None] * LIFT, np.zeros(len(times), dtype=np.int64), backward)
        held, level, settled = [self.matrix], 0, False
        what = f"reaching t={times[-1]}"

        def ahead() -> Squarings:
            strides = 1 if settled else int(times[-1]) >> level
            lower = _bytes(held[:-1])
            counts = len(times), len(vectors), self.budget.max_memory, len(copies.rows), lower
            return squarings(held[-1].shape, strides, *counts)

        with progress(ahead().number, "squaring", "squares") as advance:
            while (next_ := ahead()).number:
                self.budget.require(what, remedy, 3.0 * copies.rows.nbytes, next_.seconds)
                square = self._square(level + 1, held[-1])
                settled = square is held[-1]
                if not settled:
                    held, level = [*held, square], level + 1
                while len(held) > 1 and _bytes(held[:-1]) > self._room:
                    copies = copies.after(held[0], _bit(times, level + 1 - len(held)))
                    del held[0]
                advance(1)
        self.budget.require(what, remedy, 3.0 * copies.rows.nbytes, next_.seconds)

        strides, out, done = times >> np.uint64(level), None, 0
        strides = np.minimum(strides, 1) if settled else strides
        for batch in copies.striding(held[-1], strides, self._room):
            these = slice(done, done := done + len(batch.which))
            for lower, matrix in enumerate(held[-2::-1], 1):
                batch = batch.after(matrix, _bit(times[these], level - lower))
            values = read(batch.rows / LIFT)
            out = np.empty((len(times), *values.shape[1:])) if out is None else out
            out[these] = values[batch.which]
        assert out is not None
        return out


class _Vectors(NamedTuple):
    """The vectors so far, and the set of them that each time uses. Times share what they can."""

    rows: Floats
    which: Ints
    backward: bool

    def _times(self, matrix: Matrix, rows: Floats) -> Floats:
        product = matrix.backward if self.backward else matrix.forward
        return product(rows.reshape(-1, rows.shape[-1])).reshape(rows.shape)

    def after(self, matrix: Matrix, bits: Ints) -> _Vectors:
        """Apply the matrix for the times whose bit is set."""
        if not bits.any():
            return self
        keys, index = np.unique(2 * self.which + bits, return_inverse=True)
        rows, moving = self.rows[keys // 2], keys % 2 == 1
        rows[moving] = self._times(matrix, rows[moving])
        return _Vectors(rows, index, self.backward)

    def striding(self, matrix: Matrix, strides: Steps, room: int) -> Iterator[_Vectors]:
        """Apply the matrix so many times for each time in turn; yield batches of those times."""
        rows, last = self.rows.copy(), np.zeros(len(self.rows), dtype=np.uint64)
        np.maximum.at(last, self.which, strides)
        most, taken, still = max(room // _COPIES // rows[0].nbytes, 1), 0, False
        with progress(int(strides[-1]) + len(strides), "stepping", "steps") as advance:
            for first in range(0, len(strides), most):
                these = slice(first, first + most)
                pairs = np.stack([strides[these], self.which[these].astype(np.uint64)], axis=1)
                goals, index = np.unique(pairs, axis=0, return_inverse=True)
                reached = np.empty((len(goals), *rows.shape[1:]))
                for k, (goal, copy) in enumerate(goals.tolist()):
                    while taken < goal and not still:
                        live = last > taken
                        stepped, taken = self._times(matrix, rows[live]), taken + 1
                        still = taken % _PATIENCE == 0 and np.array_equal(stepped, rows[live])
                        rows[live] = stepped
                        advance(1)
                    reached[k] = rows[copy]
                yield _Vectors(reached, index.ravel(), self.backward)
                advance(len(pairs))


def _bytes(matrices: Sequence[Matrix]) -> int:
    return sum(matrix.nbytes for matrix in matrices)


def _bit(times: Steps, level: int) -> Ints:
    return ((times >> np.uint64(level)) & np.uint64(1)).astype(np.int64)
