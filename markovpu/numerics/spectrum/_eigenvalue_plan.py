"""The order in which the ways to find many eigenvalues are tried."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import cache, cached_property, partial

import numpy as np

from markovpu._core.errors import AccuracyError, LimitError
from markovpu.numerics._budget import Budget, elimination_cost
from markovpu.numerics.rows._kernel import FULL_DEPTH, Kernel, SmoothKernel, batches
from markovpu.numerics.spectrum._decimal_spectrum import Decimals, decimal_eigenvalues
from markovpu.numerics.spectrum._dense_spectrum import (
    Eigenvalues,
    birth_death_eigenvalues,
    chain_eigenvalues,
)
from markovpu.numerics.spectrum._ends import Ends
from markovpu.numerics.spectrum._grid_modes import GridModes
from markovpu.numerics.spectrum._metastable import is_monotone
from markovpu.numerics.spectrum._slow_mode import iteration_seconds, rare_depth, slow_modes

#: Iteration finds up to this many eigenvalues, on up to this many grids.
_MOST_ITERATED, _MOST_LEVELS = 30, 4
#: Below these N the whole matrix takes a moment, and a few seconds.
DENSE_QUICK, _DENSE_AFFORDABLE = 300, 2000
#: LAPACK takes this many seconds for each state cubed, and holds this many matrices.
_CUBE_SECONDS, _MATRICES = 2.5e-9, 10
#: The root of an entry that underflows bounds what it can do to an eigenvalue.
_UNDERFLOW = 1e-150


class EigenvaluePlan:
    """The eigenvalues of a chain, less the 1 of each closed set. Nothing is built until asked.

    The rows of the ends that absorb, by `ends`, are not read. `exact_row` gives a row in Decimals.
    """

    def __init__(
        self,
        kernel: Kernel,
        ends: Ends,
        budget: Budget,
        exact_row: Callable[[int], Decimals],
        grids: GridModes | None,
    ) -> None:
        self._kernel, self._ends, self._budget = kernel, ends, budget
        self._exact_row, self._grids, self._size = exact_row, grids, kernel.N + 1
        self._stopped = [0] * ends.bottom_absorbs + [kernel.N] * ends.top_absorbs
        self._tolerance = 1e-11 if kernel.N <= 1000 else 1e-10
        #: The most that any question has found so far.
        self._sound = Eigenvalues.of_changes(np.zeros(0, dtype=complex), np.zeros(0))

    def largest(self, count: int) -> Eigenvalues:
        """Return the `count` largest, or as many as any way gets with their digits."""
        refusals: list[Exception] = []
        answered = False
        for way in self._ways(count):
            try:
                if len(self._sound.values) < count:
                    found = way()
                    sound = min(found.sound(self._tolerance), count)
                    if sound > len(self._sound.values):
                        self._sound = found.taken(slice(sound))
                answered = True
            except (AccuracyError, LimitError) as refusal:
                refusals.append(refusal)
        if not answered:
            raise refusals[0]
        return self._sound.taken(slice(count))

    def _ways(self, count: int) -> Iterator[Callable[[], Eigenvalues]]:
        kernel = self._kernel
        if isinstance(kernel, SmoothKernel) and count <= _MOST_ITERATED and is_monotone(kernel):
            if self._grids is not None:
                on_grid = cache(partial(self._grids.slow_modes, count=count + self._ones_left))
                for level in range(1, _MOST_LEVELS):
                    yield partial(self._graded, on_grid, level)
            # A user's function may bring complex eigenvalues, which only the whole matrix shows.
            if (_DENSE_AFFORDABLE if kernel.from_function else DENSE_QUICK) <= kernel.N:
                yield partial(self._iterated, kernel, count)
        yield partial(self.in_floats, count)
        yield lambda: self.in_decimals

    @property
    def _ones_left(self) -> int:
        """The eigenvalues 1 among the states that do not absorb."""
        return self._ends.closed_sets - len(self._stopped)

    def _graded(self, on_grid: Callable[[int], Eigenvalues], level: int) -> Eigenvalues:
        both = on_grid(level - 1), on_grid(level)
        shared = slice(self._ones_left, min(len(found.values) for found in both))
        coarse, fine = (found.taken(shared) for found in both)
        return fine._replace(errors=fine.errors + np.abs(fine.values - coarse.values))

    def _iterated(self, kernel: SmoothKernel, count: int) -> Eigenvalues:
        live, depth = self._ends.live(self._size), rare_depth(kernel)
        size, seconds = elimination_cost(kernel, live.start, live.stop, depth)
        self._budget.require(
            f"finding eigenvalues by the direct method at N={kernel.N}",
            "use a smaller N",
            size + 200.0 * self._size * (count + 5),
            seconds + iteration_seconds(self._size, size) * (1 + count / 2),
        )
        rows, nodes = partial(kernel.rows, depth=depth), np.arange(live.start, live.stop)
        found = slow_modes(kernel, nodes, rows, live.start, count + self._ones_left)
        return found.taken(slice(self._ones_left, None))

    def in_floats(self, count: int) -> Eigenvalues:
        """Return at least the `count` largest from LAPACK, sound or not."""
        N, what = self._kernel.N, f"finding {count + self._ends.closed_sets:,} eigenvalues"
        remedy = "use a smaller N, or spectral_gap"
        if isinstance(self._kernel, SmoothKernel) and count > _MOST_ITERATED:
            remedy = "use eigenvalues(k=10), or a smaller N"
        what = f"{what} at N={N}"
        self._budget.require(what, remedy, 200.0 * N)
        states = np.arange(self._size)
        low, high = self._kernel.window(states, FULL_DEPTH)
        if max((states - low).max(), (high - states).max()) > 1 or N < DENSE_QUICK:
            seconds = _CUBE_SECONDS * float(N) ** 3
            self._budget.require(what, remedy, 8.0 * _MATRICES * self._size**2, seconds)
            return self._dense
        self._budget.require(what, remedy, 0, N * (1e-5 + min(1e-6 * count, 3e-8 * N)))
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
