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
            cells.append((offset * size + (piece.rows + self._below * size)).ravel())
            spread = piece.values.shape == offset.shape
            values.append((piece.values if spread else piece.values + 0 * offset).ravel())
        band = np.bincount(np.concatenate(cells), np.concatenate(values), width * size)
        #: ``band[d, r]`` lies in row r and column r + d - below. NumPy is quickest along long rows.
        self._band: Floats = band.astype(np.float64, copy=False).reshape(width, size)
        self._band[self._below] = 0
        #: The mean times to absorption by LU, once found, and whether its refinement converged.
        self._times: Floats | None = None
        self._is_settled = False

    def _seen(self, values: Floats) -> Floats:
        """Return the node values that the entries of the band multiply."""
        padded = np.zeros(self._below + self.size + self._above)
        padded[self._below : self._below + self.size] = values
        return sliding_rows(padded, self.size)

    def apply(self, values: Floats) -> Floats:
        """Return the mean change of a function over one step."""
        return np.asarray(np.einsum("dr,dr->r", self._band, self._seen(values) - values))

    def step_spread(self, means: Floats, chances: Floats) -> Floats:
        """Return sum_j P_ij h_j (m_j + 1 - m_i)**2, the source in the law of total variance."""
        terms = self._seen(chances) * (self._seen(means) - means + 1) ** 2
        return np.asarray(chances + np.einsum("dr,dr->r", self._band, terms - chances))

    def rows(self, nodes: Ints) -> Block:
        """Return the rows of consecutive nodes, with zeros on the diagonal."""
        return Block.aligned(nodes - self._below, self._band[:, nodes].T).within(0, self.size)

    def dense(self) -> Floats:
        """Return the whole matrix, with its diagonal."""
        matrix = self.rows(np.arange(self.size)).values.copy()
        np.fill_diagonal(matrix, -self._band.sum(axis=0))
        return matrix

    @cached_property
    def _lu(self) -> Callable[[Floats], Floats]:
        below, above, size = self._below, self._above, self.size
        # LAPACK keeps bands by columns, so it factorises the transpose.
        packed = np.zeros((size, above + len(self._band)))
        band = packed[:, above:]
        band[:] = self._band.T
        band[0] = band[-1] = 0
        band[:, below] = -self._band.sum(axis=0)
        band[0, below] = band[-1, below] = 1
        factors, order, _ = dgbtrf(packed.T, above, below, overwrite_ab=True)

        def solve(sources: Floats) -> Floats:
            right = -sources
            right[:, :: size - 1] = 0
            change: Floats = dgbtrs(
                factors, above, below, right.T, order, trans=1, overwrite_b=True
            )[0].T
            change[:, :: size - 1] = 0
            return change

        return solve

    def _into_ends(self) -> Floats:
        """Return the first and the last column, as two rows."""
        out = np.zeros((2, self.size))
        first, last = (
            self._band[::-1].diagonal(-self._above),
            self._band[:, ::-1].diagonal(-self._below),
        )
        out[0, : len(first)], out[1, ::-1][: len(last)] = first, last
        return out

    def _refined(self, sources: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """Solve for rows of sources and of the values at both ends; also give the first change."""
        values = self._lu(sources + ends @ self._into_ends() if ends.any() else sources)
        values[:, :: self.size - 1] = ends
        change = self._lu(sources + [self.apply(row) for row in values])
        values += change
        sizes = np.abs(values)
        sizes += _LEAST_SHARE * sizes[:, 1:-1].max(axis=1, keepdims=True, initial=0)
        again = ~(np.abs(change) <= _CONVERGED * sizes).all(axis=1)
        if again.any():
            values[again] += self._lu(sources[again] + [self.apply(row) for row in values[again]])
        return values, change

    def _solve(self, sources: Floats, ends: Floats) -> Floats:
        if self._times is None:
            # The mean times show whether LU serves. They cost least along with another solve.
            ones, none = np.ones((1, self.size)), np.zeros((1, 2))
            values, change = self._refined(
                np.concatenate([ones, sources]), np.concatenate([none, ends])
            )
            self._times = values[0]
            self._is_settled = bool(np.abs(change[0]).max() <= _SETTLED * np.abs(values[0]).max())
            if self._is_settled:
                return values[1:]
        if self._is_settled:
            return self._refined(sources, ends)[0]
        inner = self._elimination.solve((sources + ends @ self._into_ends())[:, 1:-1].T).T
        return np.concatenate([ends[:, :1], inner, ends[:, 1:]], axis=1)

    @cached_property
    def _elimination(self) -> Elimination:
        """Slower factors, for runs that last so long that LU loses them to rounding."""
        return Elimination(self.rows, 1, self.size - 1)

    def solve(self, source: Floats, bottom: float = 0.0, top: float = 0.0) -> Floats:
        """Return the mean sum of the source over a run, plus the value of the end it reaches."""
        if (
            self._times is not None
            and self._is_settled
            and not (bottom or top)
            and (source == 1).all()
        ):
            return self._times.copy()
        return np.asarray(self._solve(source[None], np.array([[bottom, top]], dtype=np.float64))[0])

    def exit_chances(self) -> Floats:
        """Return the chances of ending at the first node and at the last, as two rows."""
        return self._solve(np.zeros((2, self.size)), np.eye(2))
