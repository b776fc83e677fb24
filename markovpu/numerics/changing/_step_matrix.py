"""The matrix of some steps from one space of states to another, and its products."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from markovpu._core.progress import check_time
from markovpu._core.types import Floats, Ints
from markovpu.numerics.evolution._banded import LIFT, Banded, in_blocks, stacked
from markovpu.numerics.graded._operator import Entries
from markovpu.numerics.rows._kernel import Block

#: A square costs as much as this many products with a vector, and one more for so many columns.
_FEW_STEPS, _COLUMNS_PER_STEP = 8, 8


class StepMatrix(Banded):
    """A rectangular matrix whose rows sum to 1. Vectors are plain rows, of any magnitude."""

    def __init__(self, blocks: Iterable[Block], depth: float, columns: int) -> None:
        def scaled(block: Block) -> Block:
            # Without this, the rounding in a row's sum would double at each squaring.
            totals = block.values.sum(axis=1, keepdims=True)
            return Block(block.first, block.values * (LIFT / totals))

        super().__init__(map(scaled, blocks), depth)
        self.columns = columns

    @classmethod
    def of(cls, matrix: Floats, depth: float) -> StepMatrix:
        """Return a dense matrix without its entries below exp(-depth)."""
        return cls(in_blocks(matrix), depth, matrix.shape[1])

    def advance(self, weights: Floats) -> Floats:
        """Return rows of weights times the matrix."""
        scale, out = _magnitude(weights), np.zeros((len(weights), self.columns))
        first, values = self._product(Block(0, self._flush(weights / scale * LIFT)))
        out[:, first : first + values.shape[1]] = self._flush(values / LIFT)
        return out / LIFT * scale

    def means(self, functions: Floats) -> Floats:
        """Return the matrix times functions, which are given and returned as rows."""
        scale = _magnitude(functions)
        return self.backward(functions / scale * LIFT) / LIFT * scale

    def then(self, later: StepMatrix) -> StepMatrix:
        """Return these steps followed by later ones."""
        return StepMatrix(map(later._product, self._blocks), self.depth, later.columns)

    def favouring(self, weights: Floats) -> StepMatrix:
        """Return the matrix with each column times its weight, and the rows scaled to sum to 1."""
        blocks = (Block(b.first, b.values * weights[b.first : b.stop]) for b in self._blocks)
        return StepMatrix(blocks, self.depth, self.columns)

    def twice(self) -> StepMatrix:
        """Return the square."""
        return self.then(self)

    def steps_per_square(self) -> int:
        """Return how many products with a vector take as long as squaring does."""
        return _FEW_STEPS + int(self.shape.band) // _COLUMNS_PER_STEP

    def rows(self, nodes: Ints) -> Block:
        """Return the rows of consecutive nodes."""
        height, start, stop = self._height, int(nodes[0]), int(nodes[-1]) + 1
        parts = [
            Block(block.first, block.values[max(start - k * height, 0) : stop - k * height])
            for k in range(start // height, (stop - 1) // height + 1)
            for block in [self._blocks[k]]
        ]
        first, values = stacked(parts)
        return Block(first, values / LIFT)


def _magnitude(rows: Floats) -> Floats:
    """Return the power of two that brings the largest entry of each row to between 1 and 2."""
    return np.asarray(np.ldexp(0.5, np.frexp(np.abs(rows).max(axis=1, keepdims=True))[1]))


def dense(shape: tuple[int, int], entries: Iterable[Entries]) -> Floats:
    """Return the matrix with these entries; repeated ones add up."""
    pieces = [np.broadcast_arrays(rows * shape[1] + at, values) for rows, at, values in entries]
    cells, values = (np.concatenate([piece[k].ravel() for piece in pieces]) for k in range(2))
    return np.bincount(cells, values, shape[0] * shape[1]).astype(np.float64).reshape(shape)


_Repeated = TypeVar("_Repeated", bound="Repeatable")


class Repeatable(Protocol):
    """Some steps that end in the space where they began."""

    def twice(self: _Repeated) -> _Repeated:
        """Return the steps followed by themselves."""


def repeated(steps: _Repeated, times: int, few: int = 1) -> Iterator[_Repeated]:
    """Yield powers of some steps that together repeat them so many times.

    They are squared until at most 2 * `few` - 1 repeats are left, so the work grows as log(times).
    """
    while times >= 2 * few:
        if times % 2:
            yield steps
        check_time()
        steps, times = steps.twice(), times // 2
    for _ in range(times):
        yield steps
