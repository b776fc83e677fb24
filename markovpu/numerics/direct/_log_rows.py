"""The chain on every count or on a lattice of counts, with the logs of its rows where they matter.

The sum over j of P_ij exp(u_j) has its mass where the row is rare and u is high, and under strong
selection it has several peaks. So two to four rows of each block are scanned over all the columns
that could matter. A row moves up with its mean, so the peaks of those rows enclose all others.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics._barriers import (
    least_tilts,
    metastable_indices,
    reversing_tilts,
    running_integral,
)
from markovpu.numerics._budget import log_spaced
from markovpu.numerics._driver import Declined
from markovpu.numerics._lattice import lattice
from markovpu.numerics.direct._log_entries import log_entries, rarities
from markovpu.numerics.rows._kernel import BLOCK, ROUNDING_DEPTH, Block, Kernel, SmoothKernel

#: Standard deviations between the columns that are scanned.
_LOOK_SPACING = 1.5
#: What a scan may miss of the height of a term, as a log.
_SCAN_MARGIN = 12.0
#: A row is whole if the rest of it is below exp(-this).
_WHOLE_DEPTH = 38.0


class Scan(NamedTuple):
    """Rough values of -log P_ij for some rows of a block, at the columns `looks`."""

    looks: Ints
    rarity: Floats

    def span(self, logs: Callable[[Ints], Floats], depth: float) -> tuple[int, int] | None:
        """Return the first and last column that may hold terms within exp(-depth) of the sum."""
        heights = logs(self.looks) - self.rarity
        best = heights.max(axis=1, keepdims=True)
        found = np.flatnonzero((heights > best - depth - _SCAN_MARGIN).any(axis=0))
        if not len(found):
            return None
        ends = np.clip([found[0] - 1, found[-1] + 1], 0, len(self.looks) - 1)
        return int(self.looks[ends[0]]), int(self.looks[ends[1]])


class LogRows:
    """The chain on the counts `nodes`, of which each stands for `weights` counts.

    Node 0 is the count 0. Node `size` is `top`, and the nodes from there on all count as `top`.
    With `alias_depth` the nodes are a lattice, on which sums are right to about exp(-alias_depth).
    """

    def __init__(self, kernel: Kernel, top: int, alias_depth: float | None = None) -> None:
        self.kernel, self.top = kernel, top
        samples = log_spaced(top)[1:-1]
        low, high = kernel.window(samples, ROUNDING_DEPTH)
        # Rows that lie wholly beyond these nodes are known to reach the top.
        last = min(top + 2 * int((high - low)[low < top].max(initial=0)), kernel.N)
        if not isinstance(kernel, SmoothKernel):
            last = kernel.N
        parts = [part for _, part in kernel.parts] if isinstance(kernel, SmoothKernel) else [kernel]
        #: At frequency x the narrowest part of a row has a variance of about this times x (1 - x).
        self._scale = 4 * min(float(p.moments(log_spaced(kernel.N))[1].max()) for p in parts)
        if alias_depth is None:
            self.nodes, self.weights = np.arange(last + 1), np.ones(last + 1)
        else:
            self.nodes, self.weights = self._lattice(last, alias_depth)
        self.size = int(np.searchsorted(self.nodes, top))
        self.is_lattice = alias_depth is not None
        #: The rows that are handled together.
        self.block = 2 * BLOCK if self.is_lattice else BLOCK

    def _variance(self, counts: Ints) -> Floats:
        N = self.kernel.N
        return np.asarray(self._scale * (counts / N) * ((N - counts) / N))

    def _lattice(self, last: int, depth: float) -> tuple[Ints, Floats]:
        top, ends = self.top, log_spaced(self.kernel.N)
        counts = np.union1d(ends[ends <= last], np.minimum([top - 1, top, top + 1], last))
        # The summand has half a row's variance at the worst, and it breaks off at the top.
        most = np.where(counts == top, 0, self._variance(counts) / 2)
        found = lattice(self.kernel, 0, last, depth, (counts, most))
        if found is None:
            raise Declined("the rows are too narrow or too rough to leave out any count")
        return found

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

        To stray beyond them and come back, a run must go one of the two ways against selection.
        """
        if not self.is_monotone:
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
        widths = np.diff(self.nodes) / np.sqrt(np.maximum(self._variance(middles), 1))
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
        probes = np.unique(rows[[0, -1, landings.argmin(), landings.argmax()]])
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
            parts = [np.log(w) + log_entries(part, states, columns) for w, part in kernel.parts]
            values = parts[0] if len(parts) == 1 else np.logaddexp.reduce(parts, axis=0)
        else:
            whole = Block(first, np.zeros((len(states), len(columns))))
            values = np.log(
                whole.merged(kernel.rows(states, 0), np.add, 0.0).within(first, last + 1)[1]
            )
        return Block(first, values + np.log(self.weights[first : last + 1]))

    def completed(self, windows: Ints, block: Block) -> tuple[Block, Bools]:
        """Return a block with each whole row summing to 1, and say which rows those are.

        The rounding in the sum of a row would otherwise add up over the many steps of a run.
        """
        low, high = windows
        whole = (low >= self.nodes[block.first]) & (high <= self.nodes[block.stop - 1])
        values = block.values.copy()
        values[whole] -= np.log(np.exp(values[whole]).sum(axis=1, keepdims=True))
        beyond = (low >= self.top) & ~whole
        if beyond.any() and block.first <= self.size < block.stop:
            values[beyond, self.size - block.first :] = -np.inf
            values[beyond, self.size - block.first] = 0
        return Block(block.first, values), whole
