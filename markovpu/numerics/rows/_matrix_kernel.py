"""A chain given by its matrix."""

from __future__ import annotations

from typing import Any

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics import _costs
from markovpu.numerics.rows._kernel import Block, Kernel


class MatrixKernel(Kernel):
    """The chain of a SciPy CSR array whose rows sum to 1. Its rows are never cut."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix
        self.N = int(matrix.shape[0]) - 1

    def moments(self, states: Ints) -> tuple[Floats, Floats]:
        rows = self.matrix[states].tocoo()
        jumps = rows.col - states[rows.row]
        mean = np.bincount(rows.row, rows.data * jumps, len(states))
        variance = np.bincount(rows.row, rows.data * (jumps - mean[rows.row]) ** 2, len(states))
        return mean.astype(np.float64), variance.astype(np.float64)

    def window(self, states: Ints, depth: Floats | float) -> tuple[Ints, Ints]:
        rows = self.matrix[states]
        columns, starts = rows.indices.astype(np.int64), rows.indptr[:-1]
        return np.minimum.reduceat(columns, starts), np.maximum.reduceat(columns, starts)

    def rows(self, states: Ints, depth: Floats | float) -> Block:
        rows = self.matrix[states].tocoo()
        first = int(rows.col.min())
        values = np.zeros((len(states), int(rows.col.max()) + 1 - first))
        values[rows.row, rows.col - first] = rows.data
        return Block(first, values)

    def row_seconds(self, states: Ints, depth: Floats | float) -> Floats:
        low, high = self.window(states, depth)
        return _costs.GIVEN_ROW + _costs.GIVEN_ENTRY * (high - low)

    def rare_depth(self, states: Ints) -> Floats:
        return np.zeros(len(states))

    def reaches(self, states: Ints, top: int, upward: bool) -> Bools:
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import breadth_first_order

        entries = self.matrix.tocoo()
        used = (entries.row > 0) & (entries.row < top) & (entries.data > 0)
        arrows = (np.minimum(entries.col[used], top), entries.row[used])
        backward = csr_matrix((np.ones(len(arrows[0])), arrows), shape=(top + 1, top + 1))
        sources = breadth_first_order(backward, top if upward else 0, return_predecessors=False)
        return np.isin(states, sources)
