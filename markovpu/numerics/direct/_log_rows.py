"""The chain on every count or on a lattice of counts, with the logs of its rows where they matter.

The sum over j of P_ij exp(u_j) has its mass where the row is rare and u is high, and under strong
selection it has several peaks. So two to four rows of each block are scanned over all the columns
that could matter. A row moves up with its mean, so the peaks of those rows enclose all others.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics._barriers import (
    MOST_METASTABLE,
    least_tilts,
    metastable_indices,
    reversing_tilts,
    running_integral,
)
from markovpu.numerics._budget import Budget, log_spaced
from markovpu.numerics._driver import Declined
from markovpu.numerics._lattice import lattice
from markovpu.numerics.direct._log_entries import mixed_log_entries, rarities
from markovpu.numerics.rows._kernel import BLOCK, ROUNDING_DEPTH, Block, Kernel, SmoothKernel

#: Standard deviations between the columns that are scanned.
_LOOK_SPACING = 1.5
#: What a scan may miss of the height of a term, as a log.
_SCAN_MARGIN = 12.0
#: A row is whole if the rest of it is below exp(-this).
_WHOLE_DEPTH = 38.0
#: Where the rows allow no lattice, up to this many counts are all kept.
_MOST_IN_PLACE_OF_A_LATTICE = 200_000


def row_variances(kernel: Kernel, counts: Ints) -> Floats:
    """Return about the variance of the narrowest part of a row that lands at each count."""
    assert isinstance(kernel, SmoothKernel)
    # A tilt shows how wide a row is out in its tail, which a lethal's plain row does not.
    N, tilts = kernel.N, np.arange(-60, 60, 0.25)
    landings = (part.landing(np.array([N // 2])) for _, part in kernel.parts)
    widest = min(at(np.zeros(len(tilts), np.int64), tilts).variance.max() for at in landings)
    return np.asarray(4 * widest * (counts / N) * ((N - counts) / N))


class Scan(NamedTuple):
    """Rough values of -log P_ij for some rows of a block, at the columns `looks`."""

    looks: Ints
    rarity: Floats

    def peaks(self, logs: Callable[[Ints], Floats], depth: float) -> Ints:
        """Return the looks that may be within exp(-depth) of their row's sum, and those beside."""
        heights = logs(self.looks) - self.rarity
        least = heights.max(axis=1, keepdims=True) - depth - _SCAN_MARGIN
        return self.looks[np.convolve((heights > least).any(axis=0), [1, 1, 1])[1:-1] > 0]


class Terms(NamedTuple):
    """Some rows, on increasing columns that need not be consecutive."""

    columns: Ints
    values: Floats


class LogRows:
    """The chain on the counts `nodes`, of which each stands for `weights` counts.

    Node 0 is the count `low`, and node `size` is `top`. Runs stop at those and beyond them.
    With `alias_depth` the nodes are a lattice, on which sums are right to about exp(-alias_depth).
    """

    def __init__(
        self,
        kernel: Kernel,
        top: int,
        budget: Budget,
        alias_depth: float | None = None,
        low: int = 0,
    ) -> None:
        what = "keeping the rare jumps that lead to this outcome"
        #: Refuses so many bytes. How far apart the peaks of a row lie is not known in advance.
        self.require = partial(budget.require, what, "use a smaller N")
        self.kernel, self.top, self.low = kernel, top, low
        samples = log_spaced(top)[1:-1]
        least, most = kernel.window(samples, ROUNDING_DEPTH)
        # Rows that lie wholly beyond these nodes are known to reach the top.
        last = min(top + 2 * int((most - least)[least < top].max(initial=0)), kernel.N)
        if not isinstance(kernel, SmoothKernel):
            last = kernel.N
        found = None if alias_depth is None else self._lattice(low, last, alias_depth)
        if alias_depth is not None and found is None and top - low > _MOST_IN_PLACE_OF_A_LATTICE:
            raise Declined("the rows are too narrow or too rough to leave out any count")
        self.nodes, self.weights = found or (np.arange(low, last + 1), np.ones(last + 1 - low))
        self.size, self.is_lattice = int(np.searchsorted(self.nodes, top)), found is not None
        #: The rows that are handled together.
        self.block = 2 * BLOCK if self.is_lattice else BLOCK

    def _lattice(self, low: int, last: int, depth: float) -> tuple[Ints, Floats] | None:
        top, ends = self.top, log_spaced(self.kernel.N)
        counts = np.union1d(np.clip(ends, low, last), np.minimum([top - 1, top, top + 1], last))
        # The summand has half a row's variance at the worst, and it breaks off at the top.
        most = np.where(counts == top, 0, row_variances(self.kernel, counts) / 2)
        return lattice(self.kernel, low, last, depth, (counts, most))

    @cached_property
    def _tilts(self) -> Floats:
        return reversing_tilts(self.kernel, self.nodes[1 : self.size])

    @cached_property
    def metastable(self) -> list[int]:
        """One node at the middle of each metastable region."""
        return list((1 + metastable_indices(self._tilts, self.nodes[1 : self.size])).tolist())

    @cached_property
    def _rises(self) -> tuple[Floats, Floats]:
        tilts, nodes = np.pad(self._tilts, 1, mode="edge"), self.nodes[: self.size + 1]
        up, down = (running_integral(np.clip(side * tilts, 0, 50), nodes) for side in (1, -1))
        return up, down

    def rarity_of_passing(self, starts: Ints, stops: Ints | int) -> Floats:
        """Return a guess at minus the log of the chance of getting from some nodes to others."""
        up, down = self._rises
        starts = np.minimum(starts, self.size)
        return np.maximum(up[stops] - up[starts], down[starts] - down[stops])

    def range_of_runs(self, ends: Ints, depth: float) -> tuple[int, int]:
        """Return the first and last node that runs between some nodes visit, to exp(-depth).

        To stray beyond them and come back, a run must move against selection on one of the legs.
        """
        if not self.is_monotone or len(self.metastable) == MOST_METASTABLE:
            return 1, self.size - 1
        least = np.pad(least_tilts(self.kernel, self._tilts), 1, mode="edge")
        cost = running_integral(least, self.nodes[: self.size + 1])
        first, last = np.searchsorted(cost, [cost[ends.min()] - depth, cost[ends.max()] + depth])
        return max(int(first) - self.block, 1), min(int(last) + self.block, self.size - 1)

    @cached_property
    def _landings(self) -> Floats:
        states = self.nodes[: self.size]
        return states + self.kernel.moments(states)[0]

    @cached_property
    def is_monotone(self) -> bool:
        """Whether the mean count after a step rises with the count before it."""
        smooth = isinstance(self.kernel, SmoothKernel)
        return smooth and bool((np.diff(self._landings[1:]) > -1e-3).all())

    @cached_property
    def _looks(self) -> Ints:
        middles = (self.nodes[1:] + self.nodes[:-1]) // 2
        widths = np.diff(self.nodes) / np.sqrt(np.maximum(row_variances(self.kernel, middles), 1))
        steps = np.floor(np.cumsum(widths) / _LOOK_SPACING)
        return np.flatnonzero(np.diff(steps, prepend=[-2, -1]))

    def windows(self, states: Ints) -> Ints:
        """Return the lowest and highest count that a step from each count is likely to reach."""
        return np.array(self.kernel.window(states, _WHOLE_DEPTH))

    def plain_span(self, windows: Ints) -> tuple[int, int]:
        """Return the first and last column of some windows."""
        low, high = windows
        first, stop = np.searchsorted(self.nodes, [min(low.min(), self.top), high.max() + 1])
        return max(int(first) - 1, 0), min(int(stop), len(self.nodes) - 1)

    def scan(self, rows: Ints, first: int, last: int, also: list[int]) -> Scan | None:
        """Scan the columns from first to last, and those in `also`. A matrix needs no scan."""
        if not isinstance(self.kernel, SmoothKernel):
            return None
        landings = self._landings[rows]
        probes = np.unique(rows[[0, -1, int(landings.argmin()), int(landings.argmax())]])
        # A row may be so narrow that it fits between two looks.
        modes = np.searchsorted(self.nodes, self._landings[probes].round())
        inside = self._looks[slice(*np.searchsorted(self._looks, [first, last]))]
        looks = np.unique(np.concatenate([inside, modes, probes, [first, last], also]))
        looks = looks[(looks >= first) & (looks <= last)]
        states, columns = self.nodes[probes], self.nodes[looks]
        found = [rarities(part, states, columns) - np.log(w) for w, part in self.kernel.parts]
        rarity = np.min(found, axis=0)
        rarity[(self._landings[probes] >= self.top)[:, None] & (looks == self.size)] = 0
        return Scan(looks, rarity)

    def entries(self, states: Ints, first: int, last: int) -> Block:
        """Return the logs of the weighted rows from some counts, on a span of columns."""
        kernel, columns = self.kernel, self.nodes[first : last + 1]
        if isinstance(kernel, SmoothKernel):
            values = mixed_log_entries(kernel, states, columns)
        else:
            whole = Block(first, np.zeros((len(states), len(columns))))
            values = np.log(
                whole.merged(kernel.rows(states, 0), np.add, 0.0).within(first, last + 1)[1]
            )
        return Block(first, values + np.log(self.weights[first : last + 1]))

    def completed(self, windows: Ints, near: Block, far: Block | None) -> tuple[Terms, Bools]:
        """Join two spans of the same rows, make each whole row sum to 1, and say which those are.

        The rounding in the sum of a row would otherwise add up over the many steps of a run.
        """
        (low, high), columns, values = windows, near.columns, near.values.copy()
        if far is not None:
            columns, kept = np.unique(np.concatenate([columns, far.columns]), return_index=True)
            values = np.hstack([values, far.values])[:, kept]
        whole = (low >= self.nodes[near.first]) & (high <= self.nodes[near.stop - 1])
        values[whole] -= np.log(
            np.exp(np.maximum(values[whole], -2 * _WHOLE_DEPTH)).sum(axis=1, keepdims=True)
        )
        beyond = (low >= self.top) & ~whole
        if beyond.any():
            arriving = np.where(columns == self.size, 0, -np.inf)
            values[beyond] = np.where(columns >= self.size, arriving, values[beyond])
        return Terms(columns, values), whole
