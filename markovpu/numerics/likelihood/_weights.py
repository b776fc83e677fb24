"""Rows of weights that stand for distributions of the count, and their course in time.

On all the states the weights are probabilities. On a graded grid they are the numbers w with which
w . f is the mean of any smooth function f, from its values at the nodes. In both, t steps turn w
into w S**t, where S is the transition matrix or the grid's filtered step.
"""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import bernoulli

from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints
from markovpu.numerics._budget import Budget, probes
from markovpu.numerics._driver import Cost
from markovpu.numerics.changing._spaces import AllStates, Space, point_weights
from markovpu.numerics.evolution._banded import LIFT, Banded, Shape
from markovpu.numerics.evolution._grid_step import banded_step
from markovpu.numerics.evolution._powers import Powers, plan
from markovpu.numerics.graded._grid import WIDTH, Grid
from markovpu.numerics.graded._nodes import fewest_nodes
from markovpu.numerics.graded._rows import step_operator
from markovpu.numerics.rows._kernel import Kernel, SmoothKernel, batches
from markovpu.numerics.rows._series import FACTORIALS, powers, series_product

#: Up to this many nodes, whole matrices are quicker than banded ones.
_MOST_DENSE = 420
#: BLAS multiplies about this many rows by a matrix in the time that it takes to read the matrix.
_ROWS_A_READ = 12
#: For many series, the matrices of whole intervals are formed, and kept up to this many bytes.
_MOST_KEPT = 2**26
#: At up to this depth, the product of two entries is not subnormal, which would slow BLAS down.
_SHALLOW = 350.0
#: What the row of one node costs to build; the time is for each part of a mixture.
_NODE_BYTES, _NODE_SECONDS = 2e4, 5e-5


class Resolution(NamedTuple):
    """How closely a chain is followed."""

    #: Moves with a chance below exp(-depth) are left out.
    depth: float
    #: The spacing of the grid, or None for all the states.
    ratio: float | None = None
    #: As for `step_operator`.
    detail: float = 1.0
    #: The size of the sample that the grid resolves.
    sample: int = 0


class Mover(Protocol):
    """Moves weights through time at one resolution."""

    depth: float

    @property
    def nbytes(self) -> int:
        """The memory that it holds at rest."""

    def space(self, t: int) -> Space:
        """Return the counts that have a weight at a time: all of them, or a grid's nodes."""

    def advance(self, weights: Floats, start: int, stop: int) -> Floats:
        """Return rows of weights, given at the time `start`, at the time `stop`."""

    def rest(self) -> None:
        """Let go of what is large and quick to make again."""


def flushed(values: Floats, depth: float) -> Floats:
    """Set the entries below exp(-depth) to zero, in place."""
    values *= np.abs(values) >= math.exp(-depth)
    return values


class ConstantMover:
    """Moves weights under one transition matrix."""

    def __init__(self, kernel: Kernel, resolution: Resolution, budget: Budget) -> None:
        self.depth, self._budget = resolution.depth, budget
        if resolution.ratio is None:
            self._space: Space = AllStates(kernel.N)
            blocks = []
            with progress(kernel.N + 1, "building rows", "states") as advance:
                for states in batches(0, kernel.N + 1):
                    blocks.append(kernel.rows(states, self.depth))
                    advance(len(states))
            self._step = Banded.stochastic(blocks, self.depth)
        else:
            assert isinstance(kernel, SmoothKernel)
            self._space = grid = Grid(kernel, resolution.ratio, sample=resolution.sample)
            operator = step_operator(kernel, grid, resolution.detail, False, self.depth)
            self._step = banded_step(grid, operator, self.depth)
        self.rest()

    @staticmethod
    def forecast(
        kernel: Kernel, resolution: Resolution, budget: Budget, times: list[int], rows: int
    ) -> Cost:
        """Return the cost of building a mover and of taking so many rows through the times."""
        if resolution.ratio is None:
            size, states = kernel.N + 1, probes(0, kernel.N + 1)
            low, high = kernel.window(states, resolution.depth)
            # A Moran row has three entries, but its powers spread as from a normal distribution.
            spread = np.sqrt(8 * resolution.depth * kernel.moments(states)[1])
            band = float(np.minimum(np.maximum(high - low + 1, spread), size).mean())
            seconds = size * float(kernel.row_seconds(states, resolution.depth).mean())
            memory = 16 * size * band
        else:
            assert isinstance(kernel, SmoothKernel)
            size = fewest_nodes(kernel.N, resolution.ratio)
            size = min(size + int(resolution.sample**0.5 / resolution.ratio), kernel.N + 1)
            band, parts = 2 * WIDTH + size / 50, len(kernel.parts)
            memory, seconds = size * (_NODE_BYTES + 32 * band), size * _NODE_SECONDS * parts
        work = plan(Shape(size, band), times[-1] - times[0], len(times), rows, budget.max_memory)
        return Cost(size, memory + work.size + 40.0 * rows * size, seconds + work.seconds)

    @property
    def nbytes(self) -> int:
        """The memory that it holds at rest."""
        return self._step.nbytes

    def space(self, t: int) -> Space:
        """Return the counts that have a weight, which are the same at all times."""
        return self._space

    def rest(self) -> None:
        """Let go of the powers of the step."""
        self._powers = Powers(self._step, self._budget)
        self._squares: list[Floats] = []
        self._intervals: dict[int, Floats] = {}

    def advance(self, weights: Floats, start: int, stop: int) -> Floats:
        """Return rows of weights so many steps later."""
        steps, size = stop - start, self._space.size
        if not steps:
            return weights
        if steps not in self._intervals:
            is_large = 8 * size**2 * (len(self._intervals) + 1) > _MOST_KEPT
            if 2 * len(weights) < size or is_large or self.depth > _SHALLOW:
                return self._moved(weights, steps)
            self._intervals[steps] = self._moved(np.eye(size), steps, is_identity=True)
        return weights @ self._intervals[steps]

    def _moved(self, weights: Floats, steps: int, is_identity: bool = False) -> Floats:
        size = self._space.size
        if size > _MOST_DENSE or self.depth > _SHALLOW:
            times, remedy = np.array([steps], dtype=np.uint64), "use a smaller N, or fewer series"
            return np.asarray(self._powers.apply(weights, times, remedy=remedy)[0])
        # Squaring pays until the products with the weights that are left cost as much as a square.
        top = max(steps.bit_length() - (size // (len(weights) + _ROWS_A_READ)).bit_length() - 1, 0)
        squares = self._squares = self._squares or [self._step.dense() / LIFT]
        while len(squares) <= top:
            square = flushed(squares[-1] @ squares[-1], self.depth)
            # Without this, the rounding in a row's sum would double at each squaring.
            squares.append(square / square.sum(axis=1, keepdims=True))
        levels = [k for k in range(top) if steps >> k & 1] + [top] * (steps >> top)
        if is_identity:
            weights = squares[levels.pop(0)]
        for level in levels:
            weights = flushed(weights @ squares[level], self.depth)
        return weights


def starting_weights(mover: Mover, t: int, starts: Ints | None, series: int) -> tuple[Floats, Ints]:
    """Return the distinct rows of weights at the start, and the row of each series."""
    space = mover.space(t)
    if starts is not None:
        counts, which = np.unique(starts, return_inverse=True)
        return point_weights(space, counts), which
    uniform = (
        _uniform_weights(space) if isinstance(space, Grid) else np.ones(space.size) / space.size
    )
    return uniform[None], np.zeros(series, dtype=np.int64)


def _uniform_weights(grid: Grid) -> Floats:
    """Return the weights of the uniform distribution on all the counts.

    The m counts that are nearest to a node share one polynomial, so its sum over them follows from
    their moments. Those have the generating function sinh(m z/2) / (m sinh(z/2)).
    """
    bounds = np.r_[0, (grid.nodes[1:] + grid.nodes[:-1]) // 2 + 1, grid.top + 1]
    counts, degree = np.diff(bounds) * 1.0, WIDTH - 1
    order, factorials = np.arange(WIDTH)[:, None], FACTORIALS[:WIDTH]
    continuous = powers(counts / 2, degree) / (factorials * (order + 1)) * (order % 2 == 0)
    correction = (2.0 ** (1 - order) - 1) * bernoulli(degree)[:, None] / factorials
    moments = series_product(continuous, correction * np.ones(len(counts))) * factorials
    moments[1:, counts == 1] = 0
    stencils = grid.stencils(grid.nodes, bounds[:-1] - grid.nodes + (counts - 1) / 2)
    shares = stencils.weights(moments) * (counts / (grid.top + 1))
    return np.bincount(stencils.members.ravel(), shares.ravel(), grid.size).astype(np.float64)
