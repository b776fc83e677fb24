"""The distribution of any finite chain after t steps, p_t = p_0 P^t.

Only non-negative numbers are added, so each entry keeps its relative accuracy. A few steps of a
large sparse chain are taken one by one, and many steps by squaring P.
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints, Steps
from markovpu.general._states import Start
from markovpu.numerics import _costs
from markovpu.numerics._driver import Cost, Driver, Estimate, Method
from markovpu.numerics.evolution._banded import Banded
from markovpu.numerics.evolution._powers import Powers
from markovpu.numerics.evolution._propagator import Propagators, Resolution
from markovpu.numerics.evolution._timeline import OneKernel, Timeline
from markovpu.numerics.rows._kernel import FULL_DEPTH
from markovpu.numerics.rows._matrix_kernel import MatrixKernel

#: Beyond this many single steps, their rounding could add up to 1e-11.
_MOST_STEPS = 10**7


class Distributions:
    """The powers of a sparse matrix whose rows sum to 1."""

    def __init__(self, matrix: Any, driver: Driver) -> None:
        self._matrix, self._driver, self._size = matrix, driver, int(matrix.shape[0])

    def after(self, times: Steps, start: Start) -> Floats:
        """Return an array with the axes of the times, of the starts, and of the states."""
        size, each = self._size, start.states.shape if start.masses is None else ()
        vectors, shape = int(np.prod(each)), (*times.shape, *each, self._size)
        if not times.size or not vectors:
            return np.zeros(shape)
        held = 8.0 * size * vectors * (2 * times.size + 2)
        self._driver.budget.require(f"an answer of shape {shape}", "ask for fewer at once", held)
        masses = np.zeros((vectors, size))
        if start.masses is None:
            masses[np.arange(vectors), start.states.ravel()] = 1
        else:
            np.add.at(masses[0], start.states, start.masses)
        steps, when = np.unique(times.ravel(), return_inverse=True)
        last = int(steps[-1])
        stepping = last * (_costs.SPARSE_PRODUCT + _costs.SPARSE_ENTRY * self._matrix.nnz * vectors)
        squaring = last.bit_length() * (1e-4 + 2 * float(size) ** 3 / _costs.FLOPS)
        methods = [
            Method(name, partial(self._attempt, find, masses, steps), partial(Cost, *cost), 0.0)
            for name, find, cost in (
                ("single steps", self._stepped, (size, held, stepping)),
                ("squaring", self._squared, (size, held + 24.0 * size**2, squaring)),
            )
            if name == "squaring" or last <= _MOST_STEPS
        ]
        found = self._driver.answer(f"the distribution at t={last:,}", methods).values[0]
        return np.asarray(np.minimum(found[when], 1).reshape(shape))

    def _attempt(self, find: Any, masses: Floats, times: Steps, cases: Ints) -> Estimate:
        return Estimate(find(masses, times)[None], np.zeros(1))

    def _stepped(self, masses: Floats, times: Steps) -> Floats:
        backward, columns, found, done = self._matrix.T.tocsr(), masses.T, [], 0
        with progress(int(times[-1]), "stepping", "steps") as advance:
            for time in times.tolist():
                for _ in range(time - done):
                    columns = backward @ columns
                    advance(1)
                # Rows sum to 1 only to rounding, which would add up over the steps.
                found.append((columns / columns.sum(axis=0)).T)
                done = time
        return np.array(found)

    @cached_property
    def _powers(self) -> Powers[Banded]:
        timeline = Timeline.constant(OneKernel(MatrixKernel(self._matrix)))
        return Propagators(timeline, self._driver.budget).at(Resolution(FULL_DEPTH)).repeating

    def _squared(self, masses: Floats, times: Steps) -> Floats:
        return self._powers.apply(masses, times)
