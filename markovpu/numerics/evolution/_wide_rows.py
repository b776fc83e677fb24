"""Entries of rows that are too wide to build term by term.

A row of variance V has some 25 sqrt(V) terms, each a sum of as many. An FFT would be quick, but it
drowns the tails in rounding. `log_entries` gives any entry with its relative accuracy, at a cost
that does not grow with V.
"""

from __future__ import annotations

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._lattice import jump_parts
from markovpu.numerics.direct._log_entries import mixed_log_entries
from markovpu.numerics.evolution._conditioned import ConditionedKernel
from markovpu.numerics.rows._kernel import Block, Kernel, SmoothKernel

#: Seconds that `log_entries` takes for a row, and for each of its entries.
_ROW, _ENTRY = 6e-5, 4e-8


def plain_kernel(kernel: Kernel) -> Kernel:
    """Return the chain without any conditioning."""
    return kernel.base if isinstance(kernel, ConditionedKernel) else kernel


def row_seconds(kernel: Kernel, states: Ints, depth: float, entries: Ints) -> Floats:
    """Return a rough time for so many entries of each row."""
    built, parts = kernel.row_seconds(states, depth), len(jump_parts(plain_kernel(kernel)))
    return np.minimum(built, parts * (_ROW + _ENTRY * entries)) if parts else built


def rows_at(kernel: Kernel, states: Ints, columns: Ints, depth: float) -> Block:
    """Return the rows of nearby states at increasing columns, by the places of those.

    They are cut where the rest is below exp(-depth).
    """
    low, high = kernel.window(states, depth)
    first, stop = np.searchsorted(columns, [low.min(), high.max() + 1]).tolist()
    columns, values = columns[first:stop], np.zeros((len(states), stop - first))
    if first == stop:
        return Block(first, values)
    seconds = row_seconds(kernel, states, depth, np.array(len(columns)))
    wide = (seconds < kernel.row_seconds(states, depth)) & (states > 0) & (states < kernel.N)
    if wide.any() and isinstance(kernel, ConditionedKernel):
        values[wide] = kernel.entries(states[wide], columns)
    elif wide.any():
        assert isinstance(kernel, SmoothKernel)
        values[wide] = np.exp(mixed_log_entries(kernel, states[wide], columns))
    if not wide.all():
        block = kernel.rows(states[~wide], depth)
        held = (columns >= block.first) & (columns < block.stop)
        values[np.ix_(~wide, held)] = block.values[:, columns[held] - block.first]
    return Block(first, values)
