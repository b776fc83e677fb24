"""Square matrices of Python numbers, stored as one run of entries for each row."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from markovpu._core.types import Ints
from markovpu.precise._budget import CALL_SECONDS
from markovpu.precise._numbers import Numbers, zeros


class Row(NamedTuple):
    """A vector that is zero before `start` and after its `values`."""

    start: int
    values: Numbers

    @classmethod
    def of(cls, vector: Numbers, start: int = 0) -> Row:
        """Return a vector without the zeros at its ends."""
        used = np.flatnonzero(vector)
        if not len(used):
            return cls(0, zeros(0))
        return cls(start + int(used[0]), vector[used[0] : used[-1] + 1].copy())

    @property
    def stop(self) -> int:
        return self.start + len(self.values)

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)

    def dense(self, size: int) -> Numbers:
        vector = zeros(size)
        vector[self.span] = self.values
        return vector

    def dot(self, vector: Numbers) -> object:
        return np.dot(self.values, vector[self.span]) if len(self.values) else 0

    def times(self, matrix: Matrix) -> Row:
        """Return this row vector times a matrix."""
        product = zeros(len(matrix))
        for weight, row in zip(self.values, matrix[self.span], strict=True):
            if weight:
                product[row.span] += row.values * weight
        return Row.of(product)


Matrix: TypeAlias = Sequence[Row]


def dense(matrix: Matrix) -> Numbers:
    """Return the matrix as an array."""
    return np.array([row.dense(len(matrix)) for row in matrix], dtype=object)


def block(matrix: Matrix, states: Ints) -> tuple[list[Row], Numbers]:
    """Return the block of the given states, and the sum of each row's entries outside it."""
    outside = np.ones(len(matrix), dtype=bool)
    outside[states] = False
    rows = [matrix[state] for state in states]
    exits = [row.values[outside[row.span]].sum() for row in rows]
    return [Row.of(row.dense(len(matrix))[states]) for row in rows], np.array(exits, dtype=object)


def pass_seconds(matrix: Matrix, operation: float) -> float:
    """Return the time of one product of a full vector with the matrix."""
    return sum(len(row.values) for row in matrix) * operation + len(matrix) * CALL_SECONDS


def square_seconds(matrix: Matrix, operation: float) -> float:
    """Return the time of one product of the matrix with itself."""
    filled = sum(len(row.values) for row in matrix) / len(matrix)
    return filled * pass_seconds(matrix, operation)
