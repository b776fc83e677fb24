"""Many Wright-Fisher steps, each to a new size, on one grid of frequencies.

A new grid for each size would cost 15 ms, and growth has a new size in every generation. But the
mean of a function f after a step to the size N depends on the frequency x only through p(x), the
chance that a newborn is a mutant:

    (A_N f)(x) = sum_j C(N, j) p^j (1 - p)^(N - j) f(j/N).

That is defined at every x, not only at multiples of 1/N, so one grid serves all the sizes. The
moments of j/N are polynomials in 1/N, so A_N is smooth in 1/N too. It is built for a few sizes,
and interpolated between them by Lagrange's formula.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from markovpu._core.progress import check_time
from markovpu._core.types import Floats, Ints
from markovpu.numerics.evolution._grid_step import filtered
from markovpu.numerics.evolution._timeline import Epoch, StepRule
from markovpu.numerics.graded._grid import SMALLEST_N, Grid
from markovpu.numerics.graded._rows import raw_moments
from markovpu.numerics.rows._counts import Counts
from markovpu.numerics.rows._moments import jump_components
from markovpu.numerics.rows._series import powers

#: The grid belongs to a population this many times the largest, as A_N f bends within one count.
ENLARGED = 4
#: The sizes on one grid differ by at most this factor, which keeps the interpolation short.
_WIDEST_RATIO = 2.0
#: For fewer epochs than this a matrix for each is quicker, and a longer epoch is squared.
_FEWEST_EPOCHS, _LONGEST_EPOCH = 5, 100
#: The sizes at which the matrices are built, for a `detail` of 1. Finer grids take more, so that
#: comparing two grids checks the interpolation too.
_POINTS = 9
#: A row is summed term by term if its standard deviation is over this share of the spacing.
_WIDE = 0.9
#: Matrices that are interpolated at once.
_BATCH = 32


def grouped(epochs: Iterable[Epoch], may_grow: bool) -> list[list[Epoch]]:
    """Group the epochs. Several make a group only if `may_grow`, in steady growth or decline."""
    groups: list[list[Epoch]] = []
    kind, low, high = None, 0, 0
    for epoch in epochs:
        model, N = epoch.model, epoch.model.N
        fits = may_grow and model.generation_time == 1 and N >= SMALLEST_N
        own = model._forces if fits and epoch.steps <= _LONGEST_EPOCH else None
        if own is not None and own == kind and max(high, N) <= _WIDEST_RATIO * min(low, N):
            groups[-1].append(epoch)
            low, high = min(low, N), max(high, N)
        else:
            groups.append([epoch])
            kind, low, high = own, N, N
    split = ([group] if len(group) >= _FEWEST_EPOCHS else [[e] for e in group] for group in groups)
    return list(itertools.chain.from_iterable(split))


class Growth:
    """The steps to each of some `sizes` in turn, under the selection and mutation of a model.

    Terms below exp(-depth) are left out.
    """

    def __init__(
        self, grid: Grid, model: StepRule, sizes: Ints, detail: float, depth: float
    ) -> None:
        from scipy.sparse import csr_array

        self._grid, self._sizes, self._depth = grid, sizes, depth
        self._p, self._q, excess = model._resizing(grid.top)[2].chances(grid.nodes)
        # This is 2 mean / variance for a binomial step, in a form that allows strong selection.
        x, y = grid.nodes / grid.top, (grid.top - grid.nodes) / grid.top
        tilts = 2 * (np.log(self._p * y + 1e-300) - np.log(self._q * x + 1e-300))
        self._upwind = grid.upwind_directions(np.pad(tilts[1:-1], 1))
        self._change = excess * grid.top
        spread = grid.top * np.sqrt(self._p * self._q / sizes.min())
        self._wide = spread > _WIDE * grid.spacing[grid.nearest(grid.nodes + self._change)]
        self._built = _interpolation_sizes(sizes, round(_POINTS * detail))
        entries = [self._transposed(N) for N in self._built.tolist()]
        used = np.zeros(grid.size**2, dtype=bool)
        for cells, _ in entries:
            used[cells] = True
        pattern, rank = np.flatnonzero(used), np.empty(grid.size**2, dtype=np.int32)
        rank[pattern] = np.arange(len(pattern))
        self._values = np.array([np.bincount(rank[at], x, len(pattern)) for at, x in entries])
        self._step: Any = csr_array(
            (self._values[0], np.divmod(pattern, grid.size)), (grid.size,) * 2
        )
        self._filter = csr_array(filtered(grid, np.eye(grid.size), self._change).T)

    def _transposed(self, N: int) -> tuple[Ints, Floats]:
        """Return the cells of the transpose of A_N, and their values; repeated ones add up."""
        from scipy.sparse import csr_array

        check_time()
        grid, scale = self._grid, self._grid.top / N
        newborns = Counts.binomial(N, self._p, self._q)

        narrow = np.flatnonzero(~self._wide)
        none = Counts.binomial(0, self._p[narrow], self._q[narrow])
        rows = jump_components(newborns.take(narrow), none, np.zeros(len(narrow)), None)
        moments = raw_moments(rows) * powers(rows.unit * scale, len(rows.moments) - 1)
        around = grid.stencils(grid.nodes[narrow], self._change[narrow], self._upwind)
        cells, values = [around.members * grid.size + narrow], [around.weights(moments)]

        if len(wide := np.flatnonzero(self._wide)):
            taken = newborns.take(wide)
            stride, steps, terms = taken.sample(self._depth)
            terms /= terms.sum(axis=1, keepdims=True)
            row, term = np.nonzero(terms > np.exp(-self._depth))
            landed = (taken.least + taken.mode)[row] + stride[row] * steps[term]
            counts, which = np.unique(landed.astype(np.int64), return_inverse=True)
            members, weights = reading(grid, counts, N)
            starts = np.arange(len(counts) + 1) * len(members)
            read = csr_array(
                (weights.T.ravel(), members.T.ravel(), starts), (len(counts), grid.size)
            )
            starts = np.searchsorted(row, np.arange(len(wide) + 1))
            summed = (csr_array((terms[row, term], which, starts)) @ read).tocoo()
            cells.append(summed.col.astype(np.int64) * grid.size + wide[summed.row])
            values.append(summed.data)
        return np.concatenate(cells, axis=None), np.concatenate(values, axis=None)

    def _steps(self, backward: bool = False) -> Iterator[Any]:
        """Yield the transposed matrix of each step. Each takes the place of the one before."""
        known, sizes = 1 / self._built, self._sizes[::-1] if backward else self._sizes
        others = ~np.eye(len(known), dtype=bool)
        divisors = np.where(others, known[:, None] - known, 1).T
        for first in range(0, len(self._sizes), _BATCH):
            check_time()
            apart = (1 / sizes[first : first + _BATCH])[:, None, None] - known[:, None]
            shares = np.where(others, apart / divisors, 1).prod(axis=1)
            for self._step.data in shares @ self._values:  # noqa: B020
                yield self._step

    def advance(self, weights: Floats, arising: bool = False) -> Floats:
        """Return rows of weights after the steps.

        If `arising`, each newborn adds a weight of 1 at one copy.
        """
        columns = np.ascontiguousarray(weights.T)
        if arising:
            members, added = reading(self._grid, np.ones_like(self._sizes), self._sizes)
            members, added = members.T.copy(), (added * self._sizes).T[:, :, None].copy()
        for k, step in enumerate(self._steps()):
            columns = step @ (self._filter @ columns)
            if arising:
                columns[members[k]] += added[k]
        return np.asarray(columns.T)

    def before(self, moments: Floats) -> Floats:
        """Return the moments of first passage before the steps, laid out as in `TimedSteps`.

        They are those of T - 1, the time after the next step. T itself is 0 at the ends and at
        least 1 beside them, so its moments are not smooth in the frequency.
        """
        columns, filter_ = moments.reshape(6, -1).T.copy(), self._filter.T.tocsr()
        log_kept = np.log1p(-np.stack([self._p, self._q], axis=1))
        for N, step in zip(self._sizes[::-1].tolist(), self._steps(backward=True), strict=True):
            columns[:, 4:] += 2 * columns[:, 2:4]
            columns = filter_ @ (step.T @ columns)
            going = columns[:, :2] - np.exp(N * log_kept)
            columns[:, 2:] += np.tile(going, 2)
        return np.asarray(columns.T.reshape(moments.shape))


def reading(grid: Grid, counts: Ints, N: Ints | int) -> tuple[Ints, Floats]:
    """Return the nodes and weights that give a function at the frequencies counts/N."""
    # Each is counted from the nearer end, where it has its digits.
    upper = 2 * counts > N
    stencils = grid.stencils(upper * grid.top, (counts - upper * N) * (grid.top / N))
    at_end = (counts == 0) | (counts == N)
    return stencils.members, np.where(at_end, stencils.distance == 0, stencils.weights())


def onto_grid(grid: Grid, weights: Floats, nodes: Ints) -> Floats:
    """Return the weights on a grid that stand for those at the nodes of another population."""
    members, shares = reading(grid, nodes, int(nodes[-1]))
    return np.array(
        [np.bincount(members.ravel(), (shares * w).ravel(), grid.size) for w in weights]
    )


def _interpolation_sizes(sizes: Ints, points: int) -> Ints:
    """Return whole sizes near the Chebyshev points in 1/N, or all the sizes if they are few."""
    distinct = np.unique(sizes)
    if len(distinct) <= points:
        return distinct
    places = (1 + np.cos(np.linspace(0, np.pi, points))) / 2
    inverses = places / distinct[0] + (1 - places) / distinct[-1]
    return np.unique(np.rint(1 / inverses).astype(np.int64))
