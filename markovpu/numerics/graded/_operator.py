"""P - I on the nodes of a grid. Interpolation gives it entries of both signs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.lapack import dgbtrf, dgbtrs

from markovpu._core.types import Floats, Ints
from markovpu.numerics._elimination import Elimination
from markovpu.numerics.rows._kernel import Block

_REFINEMENTS = 3
#: LU serves if the last refinement changes the mean times by less than this share.
_SETTLED = 1e-11


class Entries(NamedTuple):
    """Entries of a matrix, in three arrays that broadcast. Repeated ones add up."""

    rows: Ints
    columns: Ints
    values: Floats


class Operator:
    """A banded matrix whose rows sum to zero; the first and last node absorb.

    The diagonal is never stored. Each entry multiplies a difference of two node values, so
    rounding cannot leak probability.
    """

    def __init__(self, size: int, entries: Sequence[Entries]) -> None:
        self.size = size
        spread = [np.broadcast_arrays(*piece) for piece in entries]
        rows, columns, values = (np.concatenate([p[k].ravel() for p in spread]) for k in range(3))
        used = (values != 0) & (rows != columns)
        rows, offsets, values = rows[used], (columns - rows)[used], values[used]
        self._below, self._above = -int(offsets.min(initial=0)), int(offsets.max(initial=0))
        width = self._below + 1 + self._above
        band = np.bincount(rows * width + offsets + self._below, values, size * width)
        #: ``band[r, c]`` lies in column r + c - below.
        self._band: Floats = band.astype(np.float64).reshape(size, width)

    def _seen(self, values: Floats) -> Floats:
        """Return the node values that the entries of the band multiply."""
        padded = np.concatenate([np.zeros(self._below), values, np.zeros(self._above)])
        return sliding_window_view(padded, self._band.shape[1])

    def apply(self, values: Floats) -> Floats:
        """Return the mean change of a function over one step."""
        return np.asarray(np.einsum("rc,rc->r", self._band, self._seen(values) - values[:, None]))

    def step_spread(self, means: Floats, chances: Floats) -> Floats:
        """Return sum_j P_ij h_j (m_j + 1 - m_i)**2, the source in the law of total variance."""
        terms = self._seen(chances) * (self._seen(means) - means[:, None] + 1) ** 2
        return np.asarray(chances + np.einsum("rc,rc->r", self._band, terms - chances[:, None]))

    def rows(self, nodes: Ints) -> Block:
        """Return the rows of consecutive nodes, with zeros on the diagonal."""
        return Block.aligned(nodes - self._below, self._band[nodes]).within(0, self.size)

    def dense(self) -> Floats:
        """Return the whole matrix, with its diagonal."""
        matrix = self.rows(np.arange(self.size)).values.copy()
        np.fill_diagonal(matrix, -self._band.sum(axis=1))
        return matrix

    @cached_property
    def _lu(self) -> Callable[[Floats], Floats]:
        below, above, size = self._below, self._above, self.size
        scale = 1 / np.maximum(np.abs(self._band).max(axis=1), 1e-300)
        scale[[0, -1]] = 0
        band = -self._band * scale[:, None]
        band[:, below] = -band.sum(axis=1)
        band[[0, -1], below] = 1
        # LAPACK keeps bands by columns, so it factorises the transpose.
        packed = np.concatenate([np.zeros((size, above)), band], axis=1).T
        factors, order, _ = dgbtrf(packed, above, below, overwrite_ab=True)

        def solve(source: Floats) -> Floats:
            change: Floats = dgbtrs(factors, above, below, source * scale, order, trans=1)[0]
            change[[0, -1]] = 0
            return change

        return solve

    def _refined(self, source: Floats, start: Floats) -> tuple[Floats, Floats]:
        values = start.copy()
        for _ in range(_REFINEMENTS):
            change = self._lu(source + self.apply(values))
            values += change
        return values, change

    @cached_property
    def _elimination(self) -> Elimination | None:
        """Slower factors, for a chain that stays so long that LU would lose it to rounding."""
        times, change = self._refined(np.ones(self.size), np.zeros(self.size))
        if np.abs(change).max() <= _SETTLED * np.abs(times).max():
            return None
        return Elimination(self.rows, 1, self.size - 1)

    def solve(self, source: Floats, bottom: float = 0.0, top: float = 0.0) -> Floats:
        """Return the mean sum of the source over a run, plus the value of the end it reaches."""
        values = np.zeros(self.size)
        values[[0, -1]] = bottom, top
        if self._elimination is None:
            return self._refined(source, values)[0]
        values[1:-1] = self._elimination.solve((source + self.apply(values))[1:-1])
        return values
