"""One step of the chain on a graded grid, in a form that can be raised to any power.

The grid's operator A stands for P - I: (I + A) f is the mean of a smooth function f after one
step. A is sound for the equations of the limit, A f = 0, but powers of I + A are not stable. Where
the mean change runs from close nodes to distant ones, an error that alternates in sign from node to
node grows at each step. So each step is followed by a filter,

    S = (I - d D) (I + A),

where D is a divided difference of order 16, scaled so that it returns an alternating error whole,
and d is the share of that error to remove. D f is far below the error of interpolation for a smooth
f, so the filter costs no accuracy. S**t f is the mean of f after t steps, and a row of weights w
that stands for a distribution (w . f is the mean of f) becomes w S**t.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from markovpu._core.types import Floats, Ints
from markovpu.numerics.evolution._banded import Banded
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.graded._operator import Operator
from markovpu.numerics.graded._rows import DEPTH
from markovpu.numerics.rows._kernel import Block, RowSource, batches

#: Entries below exp(-depth) cannot add up to 1e-28, even in 1e19 steps.
STEP_DEPTH = 110.0
#: On a grid, a single step is cut this much sooner than its powers.
POWER_DEPTH = STEP_DEPTH - DEPTH
#: The nodes in the filter's divided difference.
_FILTER = 17
#: The share of an alternating error that is removed while the mean change crosses one node.
_DAMPING = 3.0
#: Where nodes are closer than this, an end is too near for a function to be smooth.
_LEAST_SPACING = 3.0


def filter_weights(grid: Grid, mean_change: Floats) -> Floats:
    """Return the band of -d D, in which row r is centred on node r."""
    damping = np.minimum(_DAMPING * np.abs(mean_change) / grid.spacing, 1)
    damping[grid.spacing < _LEAST_SPACING] = 0
    # Only a node whose neighbours are all inner nodes has a divided difference.
    spans, side = sliding_window_view(grid.places[1:-1], _FILTER), _FILTER // 2
    weights = 1 / np.prod(spans[:, :, None] - spans[:, None] + np.eye(_FILTER), axis=2)
    weights /= np.abs(weights).sum(axis=1, keepdims=True) * np.sign(weights[:, side, None])
    return np.asarray(-np.pad(weights, ((side + 1, side + 1), (0, 0))) * damping[:, None])


def _filtered_rows(grid: Grid, rows: RowSource, mean_change: Floats) -> Iterator[Block]:
    """Yield (I - d D) times the matrix whose `rows` are given, a block at a time."""
    filters, side = filter_weights(grid, mean_change), _FILTER // 2
    filters[:, side] += 1
    for nodes in batches(0, grid.size):
        mixing = Block.aligned(nodes - side, filters[nodes]).within(0, grid.size)
        first, values = rows(mixing.columns)
        yield Block(first, mixing.values @ values)


def filtered(grid: Grid, matrix: Floats, mean_change: Floats) -> Floats:
    """Return (I - d D) times a matrix that has a row for each node.

    `mean_change` is the mean change of the count in one step from each node.
    """
    blocks = _filtered_rows(grid, lambda nodes: Block(0, matrix[nodes]), mean_change)
    return np.concatenate([block.values for block in blocks])


def banded_step(grid: Grid, operator: Operator, depth: float) -> Banded:
    """Return S without forming its zeros. Entries below exp(-depth) are dropped from its powers."""

    def rows(nodes: Ints) -> Block:
        moves = operator.rows(nodes)
        stays = Block(int(nodes[0]), np.diag(1 - moves.values.sum(axis=1)))
        return moves.merged(stays, np.add, 0.0)

    blocks = _filtered_rows(grid, rows, operator.apply(grid.nodes.astype(np.float64)))
    return Banded.stochastic(blocks, depth)
