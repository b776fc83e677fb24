"""P - I on the nodes of a grid, and the solution of (I - P) x = source between two absorbing ends.

Interpolation gives the matrix entries of both signs, and it is banded. It is factorised by LAPACK's
banded LU, which forms the diagonal and so leaks probability at the rate of rounding. Iterative
refinement removes that error, because the residual is taken in the form

    source_i + sum_k A_ik (x_k - x_i),

which needs no diagonal. Where runs last so long that refinement does not converge, the
subtraction-free elimination of the direct method takes over.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from markovpu._core.types import Floats, Ints
from markovpu.numerics._elimination import Elimination
from markovpu.numerics._products import sliding_rows
from markovpu.numerics.rows._kernel import Block

#: LU serves if the first refinement changes the mean times by less than this share. Each refinement
#: cuts the error by about that factor, so two of them reach rounding.
_SETTLED = 3e-6
#: After a first refinement of less than this share, the second would be below rounding.
_CONVERGED = 1e-9
#: A value counts as at least this share of the largest, since the rows are cut below that.
_LEAST_SHARE = 1e-20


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
        offsets = [np.where(values != 0, columns - rows, 0) for rows, columns, values in entries]
        self._below = -min((int(piece.min(initial=0)) for piece in offsets), default=0)
        self._above = max((int(piece.max(initial=0)) for piece in offsets), default=0)
        width = self._below + 1 + self._above
        cells, values = [np.zeros(0, dtype=np.int64)], [np.zeros(0)]
        for piece, offset in zip(entries, offsets, strict=True):
            cells.append((offset + (piece.rows * width + self._below)).ravel())
            values.append(
                (
                    piece.values
                    if piece.values.shape == offset.shape
                    else piece.values + 0 * offset
                ).ravel()
            )
        band = np.bincount(np.concatenate(cells), np.concatenate(values), size * width)
        #: ``band[r, c]`` lies in column r + c - below.
        self._band: Floats = band.astype(np.float64, copy=False).reshape(size, width)
        self._band[:, self._below] = 0

    def _seen(self, values: Floats) -> Floats:
        """Return the node values that the entries of the band multiply."""
        padded = np.zeros(self._below + self.size + self._above)
        padded[self._below : self._below + self.size] = values
        return sliding_rows(padded, self._band.shape[1])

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
        # LAPACK keeps bands by columns, so it factorises the transpose.
        packed = np.zeros((size, above + self._band.shape[1]))
        band = packed[:, above:]
        band[:] = self._band
        band[0] = band[-1] = 0
        band[:, below] = -np.einsum("rc->r", self._band)
        band[0, below] = band[-1, below] = 1
        factors, order, _ = dgbtrf(packed.T, above, below, overwrite_ab=True)

        def solve(source: Floats) -> Floats:
            right = -source
            right[0] = right[-1] = 0
            change: Floats = dgbtrs(factors, above, below, right, order, trans=1, overwrite_b=True)[
                0
            ]
            change[0] = change[-1] = 0
            return change

        return solve

    def _from_ends(self, values: Floats) -> Floats:
        """Return `apply` at the inner nodes, for values that are 0 at all of them."""
        out = np.zeros(self.size)
        if not (values[0] or values[-1]):
            return out
        into_first = self._band[:, ::-1].diagonal(self._above)
        into_last = self._band[::-1].diagonal(self._below)
        out[: len(into_first)] = values[0] * into_first
        out[::-1][: len(into_last)] += values[-1] * into_last
        return out

    def _refined(self, source: Floats, start: Floats) -> tuple[Floats, Floats]:
        """Return the solution with the ends of `start`, and the change in its first refinement."""
        values = start + self._lu(source + self._from_ends(start))
        change = self._lu(source + self.apply(values))
        values += change
        sizes = np.abs(values)
        if not (np.abs(change) <= _CONVERGED * (sizes + _LEAST_SHARE * sizes.max())).all():
            values += self._lu(source + self.apply(values))
        return values, change

    @cached_property
    def _times(self) -> Floats | None:
        """The mean times to absorption, or None if they are so long that LU loses them."""
        times, change = self._refined(np.ones(self.size), np.zeros(self.size))
        return times if np.abs(change).max() <= _SETTLED * np.abs(times).max() else None

    @cached_property
    def _elimination(self) -> Elimination:
        return Elimination(self.rows, 1, self.size - 1)

    def solve(self, source: Floats, bottom: float = 0.0, top: float = 0.0) -> Floats:
        """Return the mean sum of the source over a run, plus the value of the end it reaches."""
        values = np.zeros(self.size)
        values[0], values[-1] = bottom, top
        if self._times is None:
            values[1:-1] = self._elimination.solve((source + self._from_ends(values))[1:-1])
            return values
        if not (bottom or top) and (source == 1).all():
            return self._times.copy()
        return self._refined(source, values)[0]
