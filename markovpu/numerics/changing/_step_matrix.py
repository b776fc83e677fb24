"""The matrix of some steps from one space of states to another, and its products."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from markovpu._core.progress import check_time
from markovpu._core.types import Floats
from markovpu.numerics.evolution._banded import LIFT, Banded, in_blocks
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

    def then(self, later: StepMatrix, weights: Floats | None = None) -> StepMatrix:
        """Return these steps followed by later ones. `weights` favour the states between them."""
        blocks = self._blocks
        if weights is not None:
            blocks = [Block(b.first, b.values * weights[b.first : b.stop]) for b in blocks]
        return StepMatrix(map(later._product, blocks), self.depth, later.columns)

    def twice(self) -> StepMatrix:
        """Return the square."""
        return self.then(self)

    def steps_per_square(self) -> int:
        """Return how many products with a vector take as long as squaring does."""
        return _FEW_STEPS + int(self.shape.band) // _COLUMNS_PER_STEP

    def entries(self) -> Iterator[Entries]:
        """Yield the entries, a block of rows at a time."""
        top = 0
        for block in self._blocks:
            rows = np.arange(top, top := top + len(block.values))
            yield Entries(rows[:, None], block.columns, block.values / LIFT)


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
