"""A round of Newton's method that takes some of its rows from the linear operator A.

The usual round sums exp(u) over a row as a series. That fails for a row that reaches past a target,
where u stops rising, and for one that spans many nodes, as in the middle of a metastable region.
In both places the nodes are so close that the chance itself is smooth, and the residual is

    log(1 + sum_j A_ij (exp(u_j - u_i) - 1)).
"""

from __future__ import annotations

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics._logs import Logs
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.graded._newton import Round
from markovpu.numerics.graded._operator import Entries, Operator
from markovpu.numerics.rows._kernel import SmoothKernel

#: A row counts as reaching a target to this depth, which keeps the other rows' stencils below it.
_CROSSING_DEPTH = 150.0
#: The chance is smooth where its log changes by less than these between nodes and across a row.
_PER_NODE, _PER_DEVIATION = 0.25, 2.0


def _spanning_many_nodes(kernel: SmoothKernel, grid: Grid) -> Bools:
    states, spacing = grid.nodes[1:-1], grid.spacing[1:-1]
    deviation, tilt = np.sqrt(kernel.moments(states)[1]), np.abs(kernel.reversing_tilt(states))
    smooth = (tilt * spacing < _PER_NODE) & (tilt * deviation < _PER_DEVIATION)
    # Where nearly every count is a node, the usual round sums the rows term by term.
    return np.asarray(smooth & (deviation > spacing) & (spacing > 2))


class MixedRound(Round):
    """The equations linearised at some logs."""

    def __init__(
        self, kernel: SmoothKernel, grid: Grid, logs: Logs, upwind: Ints, detail: float, A: Operator
    ) -> None:
        states = grid.nodes[1:-1]
        crossing = (kernel.window(states, _CROSSING_DEPTH)[1] >= grid.top) & (grid.top < kernel.N)
        crossing = np.logical_or.accumulate(crossing) & (states > 1)
        super().__init__(kernel, grid, logs, upwind, detail, (states[~crossing], logs))
        self._linear = 1 + np.flatnonzero(crossing | _spanning_many_nodes(kernel, grid))
        self._plain = A.rows(self._linear) if len(self._linear) else None

    def rows(self, toward: int) -> tuple[list[Entries], Floats, Bools]:
        usual, residual, broken = super().rows(toward)
        if self._plain is None:
            return usual, residual, broken
        nodes, columns, plain = self._linear, self._plain.columns, self._plain.values
        changes = np.where(plain != 0, self._logs.between(columns, nodes[:, None]), 0)
        moved = (plain * np.expm1(changes)).sum(axis=1)
        missing = 0, self._grid.size - len(residual)
        residual, broken = np.pad(residual, missing), np.pad(broken, missing)
        residual[nodes] = np.log1p(moved)
        broken[nodes] = ~np.isfinite(residual[nodes])
        kept = [Entries(r, c, np.where(np.isin(r, nodes), 0, values)) for r, c, values in usual]
        conditioned = plain * np.exp(changes) / (1 + moved[:, None])
        return [*kept, Entries(nodes[:, None], columns, conditioned)], residual, broken
