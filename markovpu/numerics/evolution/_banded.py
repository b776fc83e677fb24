"""A matrix of steps, kept as blocks of rows that are each only as wide as their entries reach.

It is rectangular if the steps change the population size. scipy.sparse would multiply without BLAS,
a hundred times slower once a band is wide.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from markovpu._core.progress import check_time
from markovpu._core.types import Floats, Ints
from markovpu.numerics.graded._operator import Entries
from markovpu.numerics.rows._kernel import BLOCK, Block

#: Matrices and vectors are held times this. A product of two chances of 1e-160 would otherwise
#: be subnormal, which loses digits and slows BLAS a hundredfold.
LIFT = 2.0**500
#: Blocks grow taller as the band widens, to this share of its width and up to this many rows.
TALLNESS, TALLEST = 1 / 3, 512
#: A square that differs by less than this share from the matrix, in every entry, has settled.
_SETTLED = 1e-14
#: Up to this many rows, one block is quicker than several.
_MOST_DENSE = 320


class Shape(NamedTuple):
    """What the cost of a matrix depends on."""

    size: int
    #: The mean number of entries in a row.
    band: float


class Banded:
    """Blocks of equally many rows, held times `LIFT` ("lifted").

    Entries below exp(-depth) are dropped.
    """

    def __init__(self, blocks: Iterable[Block], depth: float, columns: int = 0) -> None:
        self.depth, self._floor = depth, math.exp(math.log(LIFT) - depth)
        self._blocks = [self._trimmed(block) for block in blocks]
        self.size = sum(len(block.values) for block in self._blocks)
        self.columns = columns or self.size
        if self._height < self.size <= _MOST_DENSE:
            self._blocks = [stacked(self._blocks)]
        while self._height < min(TALLNESS * self.shape.band, TALLEST, self.size):
            self._pair_blocks()
        self.nbytes = sum(block.values.nbytes for block in self._blocks)

    @classmethod
    def stochastic(cls, blocks: Iterable[Block], depth: float, columns: int = 0) -> Banded:
        """Return the matrix with these rows, each scaled in place to sum to 1.

        Without that, the rounding in a row's sum would double at each squaring.
        """

        def scaled(block: Block) -> Block:
            block.values[:] *= LIFT / block.values.sum(axis=1, keepdims=True)
            return block

        return cls(map(scaled, blocks), depth, columns)

    @property
    def _height(self) -> int:
        return len(self._blocks[0].values)

    @property
    def shape(self) -> Shape:
        """The size and the width of the band."""
        width = sum(block.values.size for block in self._blocks) / self.size
        return Shape(self.size, width if width > self.size / 2 else max(width - self._height, 1))

    def _flush(self, values: Floats) -> Floats:
        values[np.abs(values) < self._floor] = 0
        return values

    def _trimmed(self, block: Block) -> Block:
        used = _used(Block(block.first, self._flush(block.values)))
        return Block(used.first, np.ascontiguousarray(used.values))

    def _pair_blocks(self) -> None:
        waiting, self._blocks = self._blocks[::-1], []
        while waiting:
            self._blocks.append(stacked([waiting.pop() for _ in range(min(2, len(waiting)))]))

    def _product(self, rows: Block) -> Block:
        """Return rows times the matrix, lifted twice."""
        height = self._height
        met = range(rows.first // height, (rows.stop - 1) // height + 1)
        if len(self._blocks) == 1:
            first, values = self._blocks[0]
            return Block(first, rows.values @ values[rows.first : rows.stop])
        first = min(self._blocks[k].first for k in met)
        out = np.zeros((len(rows.values), max(self._blocks[k].stop for k in met) - first))
        for k in met:
            block, top = self._blocks[k], k * height
            part = rows.within(top, top + height)
            right = block.values[part.first - top : part.stop - top]
            out[:, block.first - first : block.stop - first] += part.values @ right
        return Block(first, out)

    def forward(self, rows: Floats) -> Floats:
        """Return lifted row vectors times the matrix."""
        if len(self._blocks) == 1 and self._blocks[0].values.shape[1] == self.columns:
            return self._flush(rows @ self._blocks[0].values / LIFT)
        out, product = np.zeros((len(rows), self.columns)), self._product(_used(Block(0, rows)))
        out[:, product.first : product.stop] = self._flush(product.values / LIFT)
        return out

    def backward(self, rows: Floats) -> Floats:
        """Return the matrix times lifted vectors, which are given and returned as rows."""
        parts = [rows[:, block.first : block.stop] @ block.values.T for block in self._blocks]
        return self._flush(np.concatenate(parts, axis=1) / LIFT)

    def advance(self, weights: Floats, times: int = 1) -> Floats:
        """Return plain rows of weights, of any magnitude, so many times the matrix."""
        scale = _magnitude(weights)
        rows = self._flush(weights / scale * LIFT)
        for _ in range(times):
            check_time()
            rows = self.forward(rows)
        return rows / LIFT * scale

    def means(self, functions: Floats) -> Floats:
        """Return the matrix times plain functions, which are given and returned as rows."""
        scale = _magnitude(functions)
        return self.backward(functions / scale * LIFT) / LIFT * scale

    def then(self, later: Banded) -> Banded:
        """Return these steps followed by later ones."""
        return Banded.stochastic(map(later._product, self._blocks), self.depth, later.columns)

    def favouring(self, weights: Floats) -> Banded:
        """Return the matrix with each column times its weight, and the rows scaled to sum to 1."""
        blocks = (Block(b.first, b.values * weights[b.first : b.stop]) for b in self._blocks)
        return Banded.stochastic(blocks, self.depth, self.columns)

    def squared(self) -> Banded:
        """Return the square of a stochastic matrix, or the matrix itself if that has settled."""
        square = self.then(self)
        settled = all(
            (old.first, old.values.shape) == (new.first, new.values.shape)
            and math.isclose(
                old.values[1 % len(old.values)].max(), new.values[1 % len(new.values)].max()
            )
            and np.allclose(old.values, new.values, _SETTLED, self._floor)
            for old, new in zip(self._blocks, square._blocks, strict=False)
        )
        return self if settled else square

    def dense(self) -> Floats:
        """Return all the lifted entries."""
        rows = stacked(self._blocks)
        return np.pad(rows.values, ((0, 0), (rows.first, self.columns - rows.stop)))

    def rows(self, nodes: Ints) -> Block:
        """Return the plain rows of consecutive nodes."""
        height, start, stop = self._height, int(nodes[0]), int(nodes[-1]) + 1
        parts = [
            Block(block.first, block.values[max(start - k * height, 0) : stop - k * height])
            for k, block in enumerate(
                self._blocks[start // height : -(-stop // height)], start // height
            )
        ]
        first, values = _used(stacked(parts))
        return Block(first, values / LIFT)


def _magnitude(rows: Floats) -> Floats:
    """Return the power of two that brings the largest entry of each row to between 1 and 2."""
    return np.asarray(np.ldexp(0.5, np.frexp(np.abs(rows).max(axis=1, keepdims=True))[1]))


def flushed(values: Floats, depth: float) -> Floats:
    """Set the entries below exp(-depth) to zero, in place."""
    values *= np.abs(values) >= math.exp(-depth)
    return values


def dense(shape: tuple[int, int], entries: Iterable[Entries]) -> Floats:
    """Return the matrix with these entries; repeated ones add up."""
    pieces = [np.broadcast_arrays(rows * shape[1] + at, values) for rows, at, values in entries]
    cells, values = (np.concatenate([piece[k].ravel() for piece in pieces]) for k in range(2))
    return np.bincount(cells, values, shape[0] * shape[1]).astype(np.float64).reshape(shape)


def in_blocks(matrix: Floats) -> Iterable[Block]:
    """Return a dense matrix as views of its blocks of rows."""
    return (Block(0, matrix[top : top + BLOCK]) for top in range(0, len(matrix), BLOCK))


def _used(block: Block) -> Block:
    """Return a view without the empty columns at each side; one column is always left."""
    filled = np.flatnonzero(block.values.any(axis=0))
    first, last = (int(filled[0]), int(filled[-1])) if len(filled) else (0, 0)
    return block.within(block.first + first, block.first + last + 1)


def stacked(blocks: list[Block]) -> Block:
    """Return the rows of several blocks as one."""
    first, stop = min(block.first for block in blocks), max(block.stop for block in blocks)
    out, top = np.zeros((sum(len(block.values) for block in blocks), stop - first)), 0
    for block in blocks:
        out[top : top + len(block.values), block.first - first : block.stop - first] = block.values
        top += len(block.values)
    return Block(first, out)
