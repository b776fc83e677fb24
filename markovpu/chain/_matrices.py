"""The transition matrix, whole or sparse, for the user.

No method needs it, as each takes only the rows that it uses. Its size is foreseen from a few rows,
so that a matrix that does not fit is refused before any of it is built.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from markovpu._core.progress import progress
from markovpu.chain._equations import Equations
from markovpu.numerics._budget import block_width, probes
from markovpu.numerics._driver import Driver
from markovpu.numerics.rows._kernel import BLOCK, FULL_DEPTH, batches


class TransitionMatrix:
    """Builds P within the budget."""

    def __init__(self, equations: Equations, driver: Driver) -> None:
        self._equations, self._driver = equations, driver

    def build(self, sparse: bool) -> Any:
        """Return P as an array, or as a SciPy CSR array."""
        size = self._equations.N + 1
        self._permit_matrix(sparse)
        dense = np.zeros((0, 0) if sparse else (size, size))
        entries, columns, counts = [], [], [np.zeros(1, dtype=np.int64)]
        with progress(size, "building rows", "states") as advance:
            for states in batches(0, size):
                block = self._equations.kernel.rows(states, FULL_DEPTH)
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
        size, states = self._equations.N + 1, probes(0, self._equations.N + 1)
        low, high = self._equations.kernel.window(states, FULL_DEPTH)
        width = float((high - low + 1).mean())
        scratch = 40 * min(BLOCK, size) * block_width(self._equations.kernel, 0, size, FULL_DEPTH)
        packed = size * (24 * width + 24) + scratch
        remedy = "use a smaller N; step_mean and step_variance work at any N"
        if not sparse and packed <= self._driver.budget.max_memory:
            remedy = "use transition_matrix(sparse=True)"
        self._driver.budget.require(
            f"the transition matrix at N={self._equations.N}",
            remedy,
            packed if sparse else 8.0 * size**2 + scratch,
            size * float(self._equations.kernel.row_seconds(states, FULL_DEPTH).mean()),
        )
