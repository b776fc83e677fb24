"""The rows of a step that changes the population size from N to N'.

Of i mutants, a hypergeometric number are among the N - S that die, and a binomial number are among
the B = N' - S newborns. That is a gain less an independent loss, as in a step at constant size, so
the same kernel gives its rows and moments. The mean count after the step is N' x + B (p - x), with
x = i/N. The jump from i itself would be as large as N' - N, and its rounding would move a count
near N' by 1e-7 at N' = 1e9. So each jump is counted from a whole number near N' x, its origin.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._barriers import reversing_tilts
from markovpu.numerics.evolution._timeline import StepRule
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.graded._operator import Entries
from markovpu.numerics.graded._rows import raw_moments, runs, sorted_out, summed_entries
from markovpu.numerics.rows._counts import Counts
from markovpu.numerics.rows._jump_kernel import JumpKernel, Jumps
from markovpu.numerics.rows._kernel import Kernel
from markovpu.numerics.rows._series import powers


class ResizingKernel(JumpKernel):
    """The step from some increasing counts among `size`. Its states are their `origins`."""

    def __init__(self, size: int, model: StepRule, counts: Ints) -> None:
        N, (survivors, newborns, births) = model.N, model._resizing(size)
        super().__init__(N, self._jumps_from)
        scaled, rank = counts.astype(object) * N, np.arange(len(counts))
        nearest = ((2 * scaled + size) // (2 * size)).astype(np.int64)
        #: They increase strictly, so that each one names its count.
        self.origins: Ints = np.maximum.accumulate(nearest - rank) + rank
        remainder = ((scaled - self.origins.astype(object) * size) / size).astype(np.float64)
        p, q, excess = births.chances(counts)
        #: The mean change in frequency, in counts of the old size.
        self.mean_change: Floats = excess * (newborns * size / N)
        dead, x, y = size - survivors, counts / size, (size - counts) / size
        gain = Counts.binomial(newborns, p, q)
        self._from_counts = Jumps(
            replace(gain, least=gain.least + (counts - self.origins)),
            Counts.hypergeometric(size, counts, dead),
            remainder + newborns * excess,
            newborns * p * q + dead * x * y * (survivors / (size - 1)),
            np.zeros(len(counts)),  # no tilt reverses a step that is taken once
        )

    def _jumps_from(self, origins: Ints) -> Jumps:
        at = np.searchsorted(self.origins, origins)
        gain, loss, mean, variance, tilt = self._from_counts
        return Jumps(gain.take(at), loss.take(at), mean[at], variance[at], tilt[at])


def step_kernel(size: int, model: StepRule, counts: Ints) -> tuple[Kernel, Ints]:
    """Return the kernel of a step, and its states that stand for some increasing counts."""
    if size == model.N:
        return model._kernel(), counts
    kernel = ResizingKernel(size, model, counts)
    return kernel, kernel.origins


def rows_onto_grid(
    kernel: ResizingKernel, grid: Grid, later: Kernel, detail: float, depth: float
) -> Iterator[Entries]:
    """Yield the weights that give the mean of a function on the grid of the `later` kernel."""
    origins = kernel.origins
    upwind = grid.upwind_directions(np.pad(-reversing_tilts(later, grid.nodes[1:-1]), 1))
    every = kernel.components(origins, None, detail)
    summed, narrow = sorted_out(grid, origins, every, depth=depth)
    stencils = grid.stencils(origins[narrow.owner], narrow.mean, upwind)
    moments = raw_moments(narrow) * powers(narrow.unit, len(narrow.moments) - 1)
    yield Entries(narrow.owner, stencils.members, stencils.weights(moments) * narrow.weight)
    for batch in runs(kernel, origins, every, summed):
        block = kernel.rows(origins[batch], depth)
        yield summed_entries(grid, batch, block.columns, block.values, upwind)
