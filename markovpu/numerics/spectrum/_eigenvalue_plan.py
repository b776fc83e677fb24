"""The methods that find many eigenvalues.

The first few come from iteration, on the graded grids or on every count. All of them come from
LAPACK, as far as its error bounds allow, and the smallest from arithmetic in Decimals.
"""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Ints
from markovpu.numerics import _costs
from markovpu.numerics._budget import elimination_cost, probes
from markovpu.numerics._driver import Cost, Declined, Estimate, Method
from markovpu.numerics._refinement import refinements
from markovpu.numerics.rows._kernel import FULL_DEPTH, Kernel, SmoothKernel, batches
from markovpu.numerics.spectrum._decimal_spectrum import (
    Decimals,
    decimal_eigenvalues,
    decimal_seconds,
)
from markovpu.numerics.spectrum._dense_spectrum import (
    Eigenvalues,
    birth_death_eigenvalues,
    chain_eigenvalues,
)
from markovpu.numerics.spectrum._ends import Ends
from markovpu.numerics.spectrum._grid_modes import GridModes
from markovpu.numerics.spectrum._metastable import is_monotone
from markovpu.numerics.spectrum._slow_mode import rare_depth, slow_modes

#: Iteration finds up to this many eigenvalues, on up to this many grids.
_MOST_ITERATED, _MOST_LEVELS = 30, 4
#: Below these N the whole matrix takes a moment, and a few seconds.
DENSE_QUICK, _DENSE_AFFORDABLE = 300, 2000
#: The root of an entry that underflows bounds what it can do to an eigenvalue.
_UNDERFLOW = 1e-150


class Solver(NamedTuple):
    """A method's name, what finds its eigenvalues with their errors, and its forecast."""

    name: str
    solve: Callable[[], Eigenvalues]
    cost: Callable[[], Cost]


class EigenvaluePlan:
    """The eigenvalues of a chain, less the 1 of each closed set. Nothing is built until asked.

    The rows of the ends that absorb, by `ends`, are not read. `exact_row` gives a row in Decimals.
    """

    def __init__(
        self,
        kernel: Kernel,
        ends: Ends,
        exact_row: Callable[[int], Decimals],
        grids: GridModes | None,
    ) -> None:
        self._kernel, self._ends = kernel, ends
        self._exact_row, self._grids, self._size = exact_row, grids, kernel.N + 1
        self._stopped = [0] * ends.bottom_absorbs + [kernel.N] * ends.top_absorbs
        self._tolerance = 1e-11 if kernel.N <= 1000 else 1e-10

    def methods(self, count: int) -> list[Method]:
        """Return the methods for the `count` largest. The cases count them from 0."""
        methods, wait, grids = list[Method](), 0.0, self._grids
        if grids is not None and self._can_iterate(count):
            on_grid = cache(partial(grids.slow_modes, count=count + self._ones_left))
            methods += refinements(
                "graded",
                lambda level, cases: self._estimate(partial(self._graded, on_grid, level), cases),
                grids.plan.cost,
                self._tolerance,
                range(1, _MOST_LEVELS),
                patience=_MOST_LEVELS,
            )
            wait = grids.plan.cost(_MOST_LEVELS).seconds
        remedy = "use a smaller N, or spectral_gap"
        if isinstance(self._kernel, SmoothKernel) and count > _MOST_ITERATED:
            remedy = "use eigenvalues(k=10), or a smaller N"
        for name, solve, cost in [*self.iterated(count), *self.whole_matrix(count)]:
            attempt, slow = partial(self._estimate, solve), name.endswith("Decimals")
            methods.append(Method(name, attempt, cost, self._tolerance, wait, slow, remedy=remedy))
        return methods

    def _estimate(self, solve: Callable[[], Eigenvalues], cases: Ints) -> Estimate:
        """Return some eigenvalues. After one that lacks digits, even their order is in doubt."""
        found = solve()
        errors = np.where(found.errors == 0, 0, found.errors / np.abs(found.values))
        errors, places = np.r_[np.maximum.accumulate(errors), np.nan], cases.clip(0, len(errors))
        return Estimate(np.r_[found.values, np.nan][places], errors[places])

    def _can_iterate(self, count: int) -> bool:
        kernel = self._kernel
        return isinstance(kernel, SmoothKernel) and count <= _MOST_ITERATED and is_monotone(kernel)

    @property
    def _ones_left(self) -> int:
        """The eigenvalues 1 among the states that do not absorb."""
        return self._ends.closed_sets - len(self._stopped)

    def _graded(self, on_grid: Callable[[int], Eigenvalues], level: int) -> Eigenvalues:
        both = on_grid(level - 1), on_grid(level)
        shared = slice(self._ones_left, min(len(found.values) for found in both))
        coarse, fine = (found.taken(shared) for found in both)
        return fine._replace(errors=fine.errors + np.abs(fine.values - coarse.values))

    def iterated(self, count: int) -> list[Solver]:
        """Return the iteration on every count for the `count` largest, if it applies."""
        kernel, live = self._kernel, self._ends.live(self._size)
        if not (isinstance(kernel, SmoothKernel) and self._can_iterate(count)):
            return []
        # A user's function may bring complex eigenvalues, which only the whole matrix shows.
        if (_DENSE_AFFORDABLE if kernel.from_function else DENSE_QUICK) > kernel.N:
            return []
        depth = rare_depth(kernel)

        def solve() -> Eigenvalues:
            rows, nodes = partial(kernel.rows, depth=depth), np.arange(live.start, live.stop)
            found = slow_modes(kernel, nodes, rows, live.start, count + self._ones_left)
            return found.taken(slice(self._ones_left, None))

        def cost() -> Cost:
            size, seconds = elimination_cost(kernel, live.start, live.stop, depth)
            seconds += _costs.one_mode(self._size, size) * (1 + count / 2)
            return Cost(self._size, size + 200.0 * self._size * (count + 5), seconds)

        return [Solver("direct, by iteration", solve, cost)]

    def whole_matrix(self, count: int) -> list[Solver]:
        """Return LAPACK for at least the `count` largest, and the Decimals for all."""

        def decimal_cost() -> Cost:
            if (seconds := decimal_seconds(self._size)) is None:
                raise Declined("the matrix is too large for arithmetic in Decimals")
            return Cost(self._size, 0, seconds)

        return [
            Solver(
                "direct, by LAPACK", partial(self.in_floats, count), partial(self.float_cost, count)
            ),
            Solver("direct, in Decimals", lambda: self.in_decimals, decimal_cost),
        ]

    @cached_property
    def _has_unit_steps(self) -> bool:
        """Whether the matrix is tridiagonal, and large enough for that to matter."""
        kernel, size = self._kernel, self._size
        states = probes(0, size) if isinstance(kernel, SmoothKernel) else np.arange(size)
        low, high = kernel.window(states, FULL_DEPTH)
        return size > DENSE_QUICK and max((states - low).max(), (high - states).max()) <= 1

    def float_cost(self, count: int) -> Cost:
        """Return the forecast for `in_floats`."""
        size = self._size
        if self._has_unit_steps:
            return Cost(size, 200.0 * size, _costs.tridiagonal(size, count))
        return Cost(
            size, 8.0 * _costs.LAPACK_MATRICES * size**2, _costs.LAPACK_CUBE * float(size) ** 3
        )

    def in_floats(self, count: int) -> Eigenvalues:
        """Return at least the `count` largest from LAPACK, accurate or not."""
        if not self._has_unit_steps:
            return self._dense
        moves = np.zeros((2, self._size))
        for batch in batches(0, self._size):
            block = self._kernel.rows(batch, FULL_DEPTH)
            at = batch - block.first + np.array([[0], [2]])
            moves[:, batch] = np.pad(block.values, ((0, 0), (1, 1)))[
                batch - batch[0], at.clip(0, len(block.columns) + 1)
            ]
        moves[:, self._stopped] = 0
        found = birth_death_eigenvalues(moves[0], moves[1], count + 2)
        return found.below_ones(self._ends.closed_sets)

    @cached_property
    def _dense(self) -> Eigenvalues:
        kernel, size = self._kernel, self._size
        matrix, tilts = np.zeros((size, size)), np.zeros(size)
        for states in batches(0, size):
            block = kernel.rows(states, FULL_DEPTH)
            matrix[states, block.first : block.stop] = block.values
        matrix[self._stopped] = 0
        matrix[self._stopped, self._stopped] = 1
        floor = 0.0
        if isinstance(kernel, SmoothKernel):
            tilts, floor = -kernel.reversing_tilt(np.clip(np.arange(size), 1, size - 2)), _UNDERFLOW
        found = chain_eigenvalues(matrix, tilts).below_ones(self._ends.closed_sets)
        return found._replace(
            errors=found.errors + floor,
            gap_errors=found.gap_errors + floor * (found.values.real > 0),
        )

    @cached_property
    def in_decimals(self) -> Eigenvalues:
        """All of them to rounding, for a small chain."""

        def matrix() -> Decimals:
            rows = np.array([self._exact_row(i) for i in range(self._size)])
            rows[self._stopped] = Decimal(0)
            rows[self._stopped, self._stopped] = Decimal(1)
            return rows

        return decimal_eigenvalues(matrix, self._size).below_ones(self._ends.closed_sets)
