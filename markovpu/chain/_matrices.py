"""One step, and the mean stay in each state."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.progress import progress
from markovpu._core.types import Answer, Floats, Ints, Unit
from markovpu.chain._core import ChainCore
from markovpu.numerics._budget import FLOPS, block_width, probes
from markovpu.numerics._passage import refuse_overflow
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.rows._kernel import BLOCK, FULL_DEPTH, batches


class Matrices(ChainCore):
    """Chain's questions whose answer has an entry for each state."""

    def _step_moment(self, which: int, i: ArrayLike) -> Answer:
        starts = self._starts(i)
        return checks.answer(self._kernel.moments(starts.ravel())[which].reshape(starts.shape))

    def step_mean(self, i: ArrayLike = 1) -> Answer:
        """Return the mean change in the number of mutants over one step from `i`.

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> round(Chain(WrightFisher(100, s=1)).step_mean(50), 6)
        16.666667
        """
        return self._step_moment(0, i)

    def step_variance(self, i: ArrayLike = 1) -> Answer:
        """Return the variance of the change in the number of mutants over one step from `i`."""
        return self._step_moment(1, i)

    def transition_matrix(self, sparse: bool = False) -> Any:
        """Return P, where ``P[i, j]`` is the chance of one step from i mutants to j.

        Parameters
        ----------
        sparse : bool
            Give a SciPy CSR array, which holds every entry within the float range.

        Returns
        -------
        ndarray or scipy.sparse.csr_array
            Of shape (N + 1, N + 1).

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> Chain(Moran(2)).transition_matrix()[1]
        array([0.25, 0.5 , 0.25])
        """
        size = self._N + 1
        self._permit_matrix(sparse)
        dense = np.zeros((0, 0) if sparse else (size, size))
        entries, columns, counts = [], [], [np.zeros(1, dtype=np.int64)]
        with progress(size, "building rows", "states") as advance:
            for states in batches(0, size):
                block = self._kernel.rows(states, FULL_DEPTH)
                if sparse:
                    entries.append(block.values[block.values > 0])
                    columns.append((np.nonzero(block.values)[1] + block.first).astype(np.int32))
                    counts.append(np.count_nonzero(block.values, axis=1))
                else:
                    dense[states[0] : states[-1] + 1, block.first : block.stop] = block.values
                advance(len(states))
        if not sparse:
            return dense
        from scipy.sparse import csr_array

        ends = np.cumsum(np.concatenate(counts))
        ends = ends.astype(np.int32) if ends[-1] < 2**31 else ends
        return csr_array((np.concatenate(entries), np.concatenate(columns), ends), (size, size))

    def _permit_matrix(self, sparse: bool) -> None:
        size, states = self._N + 1, probes(0, self._N + 1)
        low, high = self._kernel.window(states, FULL_DEPTH)
        width = float((high - low + 1).mean())
        scratch = 40 * min(BLOCK, size) * block_width(self._kernel, 0, size, FULL_DEPTH)
        packed = size * (24 * width + 24) + scratch
        remedy = "use a smaller N; step_mean and step_variance work at any N"
        if not sparse and packed <= self._budget.max_memory:
            remedy = "use transition_matrix(sparse=True)"
        self._budget.require(
            f"the transition matrix at N={self._N}",
            remedy,
            packed if sparse else 8.0 * size**2 + scratch,
            size * float(self._kernel.row_seconds(states, FULL_DEPTH).mean()),
        )

    def _stays(self, starts: Ints, what: str, remedy: str) -> Floats:
        """Return the mean steps in each inner state, with a row for each start."""
        size, count = self._N - 1, len(starts)
        factor_bytes = self._direct.cost(self._direct.all_paths_depth)[0]
        self._budget.require(
            f"{what} at N={self._N}",
            remedy,
            24.0 * size * count + factor_bytes,
            count * factor_bytes / 4 / FLOPS,
        )
        source = np.zeros((size, count))
        inner = np.flatnonzero((starts > 0) & (starts < self._N))
        source[starts[inner] - 1, inner] = 1
        stays = self._direct.all_paths.solve_left(source).T
        refuse_overflow(np.where(np.isfinite(stays).all(axis=1), 0.0, np.inf), starts)
        self._note_error(rounding_error(self._N))
        return stays

    def fundamental_matrix(self) -> Floats:
        """Return the inverse of I - Q, where Q is the block of P for the states 1..N-1.

        Returns
        -------
        ndarray
            Entry ``[i - 1, j - 1]`` is the mean number of steps spent in j, starting from i.
        """
        what, remedy = "the fundamental matrix", "use sojourn_times(i) for one row, or a smaller N"
        self._budget.require(f"{what} at N={self._N}", remedy, 24.0 * (self._N - 1) ** 2)
        return np.ascontiguousarray(self._stays(np.arange(1, self._N), what, remedy))

    def sojourn_times(self, i: ArrayLike = 1, *, unit: Unit = "steps") -> Floats:
        """Return the mean time spent in each state 0..N before absorption.

        Parameters
        ----------
        i : int or array of int
            Starting number of mutants, from 0 to N. The start counts as a visit.
        unit : {"steps", "generations"}

        Returns
        -------
        ndarray
            With a last axis of length N + 1, which is 0 at both ends and sums to
            `absorption_time`.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> Chain(Moran(4)).sojourn_times().round(6)
        array([0.        , 4.        , 2.        , 1.333333, 0.        ])
        """
        steps, starts = self._model._steps_per(unit), self._starts(i)
        remedy = "use a smaller N; absorption_time gives their sum at any N"
        stays = np.pad(self._stays(starts.ravel(), "sojourn_times", remedy), ((0, 0), (1, 1)))
        stays /= steps
        return stays.reshape(*starts.shape, self._N + 1)
