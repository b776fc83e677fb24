"""Rows that are too wide to build term by term, from 16 of their entries.

A row of variance V takes some 25 sqrt(V) terms, each a sum of as many. An FFT would be quick, but
it drowns the tails in rounding. The log of the row, however, is nearly a parabola: it is analytic
within a distance of about V from the mean. So the polynomial through 16 Chebyshev points gives any
entry of a wide row to a relative 1e-13, far into the tails.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander

from markovpu._core.types import Floats, Ints
from markovpu.numerics._lattice import jump_parts
from markovpu.numerics.evolution._conditioned import ConditionedKernel
from markovpu.numerics.rows._counts import reach
from markovpu.numerics.rows._kernel import Block, Kernel

_DEGREE = 15
_POINTS = np.cos(np.linspace(np.pi, 0, _DEGREE + 1))
#: A row is wide if it reaches less far than this share of its variance.
_WIDE = 0.25
#: Seconds to fit a row, and for one entry of a complete row.
_FIT, _ENTRY = 6e-5, 1.5e-8


def plain_kernel(kernel: Kernel) -> Kernel:
    """Return the chain without any conditioning."""
    return kernel.base if isinstance(kernel, ConditionedKernel) else kernel


class _Fit(NamedTuple):
    """The logs of rows as Chebyshev series, each over `half` columns to either side of a centre."""

    centres: Ints
    half: int
    series: Floats

    def complete(self) -> Block:
        basis = chebvander(np.arange(-self.half, self.half + 1) / self.half, _DEGREE)
        return Block.aligned(self.centres - self.half, np.exp(self.series.T @ basis.T))

    def at(self, columns: Ints) -> Block:
        firsts = np.searchsorted(columns, self.centres - self.half)
        counts = np.searchsorted(columns, self.centres + self.half, "right") - firsts
        offsets = np.arange(max(int(counts.max()), 1))
        places = columns[np.minimum(firsts[:, None] + offsets, len(columns) - 1)]
        x = np.clip((places - self.centres[:, None]) / self.half, -1, 1)
        values = np.exp(chebval(x, self.series[:, :, None], tensor=False))
        return Block.aligned(firsts, values * (offsets < counts[:, None])).within(0, len(columns))


def _fits(kernel: Kernel, states: Ints, depth: float) -> list[_Fit]:
    """Return a fit for each part of the mixture, or none unless all the rows are wide."""
    fits, everyone = [], np.arange(len(states))
    conditioned = kernel if isinstance(kernel, ConditionedKernel) else None
    if conditioned and conditioned.is_steep:
        return []
    for weight, part in (
        jump_parts(plain_kernel(kernel)) if states[0] > 0 and states[-1] < kernel.N else ()
    ):
        jumps = part.jumps(states)
        tilts = conditioned.tilts(part, states) if conditioned else np.zeros(len(states))
        mean, variance, _ = jumps.landing(everyone, tilts)
        half = int(reach(variance, depth).max()) + 1
        if half > _WIDE * variance.min():
            return []
        offsets = np.round(half * _POINTS).astype(np.int64)
        sizes = mean.round().astype(np.int64)[:, None] + offsets
        level, logs = jumps.log_shapes(sizes, tilts)
        if conditioned:
            landed = conditioned.runs.log_chances((states[:, None] + sizes).ravel())
            logs = logs + (landed.reshape(sizes.shape) - conditioned.log_chances(states)[:, None])
        logs += (level + np.log(weight))[:, None]
        series = np.linalg.solve(chebvander(offsets / half, _DEGREE), logs.T)
        fits.append(_Fit(states + sizes[:, 0] + half, half, np.asarray(series, dtype=np.float64)))
    return fits


def _total(blocks: Sequence[Block]) -> Block:
    total = blocks[0]
    for block in blocks[1:]:
        total = total.merged(block, np.add, 0.0)
    return total


def complete_rows(kernel: Kernel, states: Ints, depth: float) -> Block:
    """Return the rows of nearby states, cut where the rest is below exp(-depth)."""
    fits = _fits(kernel, states, depth)
    return _total([fit.complete() for fit in fits]) if fits else kernel.rows(states, depth)


def wide_rows_at(kernel: Kernel, states: Ints, columns: Ints, depth: float) -> Block | None:
    """Return the entries at some increasing columns, or None unless all the rows are wide.

    The columns of the block are places in `columns`.
    """
    if (
        isinstance(kernel, ConditionedKernel)
        and kernel.is_steep
        and 0 < states[0] <= states[-1] < kernel.N
    ):
        low, high = kernel.window(states, depth)
        first, stop = np.searchsorted(columns, [low.min(), high.max() + 1]).tolist()
        first = min(first, len(columns) - 1)
        return Block(first, kernel.entries(states, columns[first : max(stop, first + 1)]))
    fits = _fits(kernel, states, depth)
    return _total([fit.at(columns) for fit in fits]) if fits else None


def row_seconds(kernel: Kernel, states: Ints, depth: float, complete: bool) -> Floats:
    """Return a rough time for each row, either `complete` or at a few columns."""
    kernel = plain_kernel(kernel)
    exact, parts = kernel.row_seconds(states, depth), jump_parts(kernel)
    if not parts:
        return exact
    variances = np.array([part.moments(states)[1] for _, part in parts])
    halves = reach(variances, depth)
    fitted = (_FIT + 2 * _ENTRY * complete * halves).sum(axis=0)
    return np.where((halves <= _WIDE * variances).all(axis=0), fitted, exact)
