"""Weights that a step leaves as they are, on all states or on a grid.

Both are left solves by `Elimination`, which never forms 1 - P_ii: the weights w = source + w Q that
a steady source sustains, and the stationary weights, which are the mean stays between two visits
to a reference state.
"""

from __future__ import annotations

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._barriers import running_integral
from markovpu.numerics._elimination import Elimination
from markovpu.numerics.changing._step_matrix import StepMatrix
from markovpu.numerics.rows._kernel import Block, Kernel, SmoothKernel


def stays(matrix: StepMatrix, source: Floats) -> Floats:
    """Return the weights at equilibrium, where the ends absorb and each step adds `source`."""
    return np.pad(Elimination(matrix.rows, 1, len(source) - 1).solve_left(source[1:-1]), 1)


def stationary_weights(matrix: StepMatrix, nodes: Ints, kernel: Kernel) -> Floats:
    """Return the weights w = w P that sum to 1. The `kernel` shows where their mass lies."""
    rows, size = matrix.rows, len(nodes)
    for end in np.array([0, size - 1])[kernel.moments(nodes[[0, -1]])[0] == 0].tolist():
        first, (row,) = rows(np.array([end]))
        if (first + np.flatnonzero(row)).tolist() == [end]:  # mutation is one-way, toward this end
            return np.eye(1, size, end).ravel()
    reference = _likeliest(kernel, nodes)

    def ending_there(states: Ints) -> Block:
        first, values = rows(states)
        return Block(first, values * (states != reference)[:, None])

    shift, source = np.zeros((2, size))
    first, (row,) = rows(np.array([reference]))
    shift[reference], source[first : first + len(row)] = -1, row
    weights = Elimination(ending_there, 0, size, shift=shift).solve_left(source)
    return np.asarray(weights / weights.sum())


def _likeliest(kernel: Kernel, nodes: Ints) -> int:
    """Return the node with most mass by the diffusion; from a rare one the stays would overflow."""
    mean, variance = kernel.moments(nodes)
    if not mean[0] or not mean[-1]:  # an end that absorbs
        return 0 if not mean[0] else len(nodes) - 1
    tilts = 2 * mean / variance
    if isinstance(kernel, SmoothKernel):
        tilts = -kernel.reversing_tilt(np.clip(nodes, 1, kernel.N - 1))
    logs = running_integral(tilts, nodes)
    return int(np.nanargmax(logs + np.log(np.gradient(nodes * 1.0) / variance)))
