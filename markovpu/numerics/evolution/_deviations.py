"""The 2-norm of the distance from the limit, with its relative accuracy however small it is.

Where the ends absorb, that needs no subtraction. But subtracting a stationary pi from a row of P**t
leaves no digits once the distance is below 1e-16. The matrix D = P - 1 pi has the powers P**t - 1
pi, free of that cancellation. But each squaring of D doubles the error of its slowest rate of
decay, which is fatal if that rate is 1e-9. So a row comes from the power of P for as long as it is
far from pi, and from the power of D only after that.

The work is done twice, once with noise of the size of rounding, and the difference is the error.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Floats, Ints, Steps
from markovpu.numerics._budget import Budget
from markovpu.numerics._driver import Estimate
from markovpu.numerics._passage import EPSILON
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.evolution._banded import LIFT, Banded, Shape, in_blocks
from markovpu.numerics.evolution._powers import Powers, Reader
from markovpu.numerics.evolution._trajectories import point_masses
from markovpu.numerics.rows._kernel import FULL_DEPTH, Kernel

#: A row is near the stationary distribution once their entries differ by less than this in all.
_NEAR = 0.05
#: The relative noise put into a copy of the matrix, to see what rounding can do to an answer.
_NOISE = 8 * EPSILON
#: The relative rounding of a rate of decay, after the last squarings have doubled it a few times.
_RATE = 48 * EPSILON


def norms(vectors: Floats) -> Floats:
    """Return the 2-norms along the last axis, also where the squares would underflow."""
    largest = np.abs(vectors).max(axis=-1, keepdims=True)
    scaled = vectors / np.where(largest > 0, largest, 1)
    return np.asarray(largest[..., 0] * np.sqrt(np.einsum("...j,...j", scaled, scaled)))


class Absorbed(NamedTuple):
    """All stop at one of the `ends`. `chances` gives a row for each end at some states."""

    ends: list[int]
    chances: Callable[[Ints], Floats]

    def distance(self, nodes: Ints, weights: Floats) -> Reader:
        """Return the distance as a function of masses at nodes that stand for `weights` states."""
        live = ~np.isin(nodes, self.ends)
        # An end lacks just the mass that is yet to reach it, which needs no subtraction.
        to_come, scale = self.chances(nodes).T * live[:, None], live * _scale(weights)
        return lambda masses: norms(np.concatenate([masses * scale, masses @ to_come], axis=-1))

    def initial(self, starts: Ints) -> Floats:
        """Return the distance at t = 0."""
        return np.hypot(1, norms(self.chances(starts).T)) * ~np.isin(starts, self.ends)


class Stationary(NamedTuple):
    """Every start leads to one stationary distribution."""

    masses: Floats

    def excess(self, masses: Floats) -> Floats:
        """Return distributions less this one."""
        excess, mode = masses - self.masses, int(self.masses.argmax())
        if self.masses[mode] > 0.5:  # near 1 it has lost the digits that the other entries keep
            excess[..., mode] = 0
            excess[..., mode] = -excess.sum(axis=-1)
        return excess

    def distance(self, nodes: Ints, weights: Floats) -> Reader:
        """As for `Absorbed`. The nodes must span the states that hold the stationary mass."""
        sampled, scale = Stationary(self.masses[nodes] * weights), _scale(weights)
        return lambda masses: norms(sampled.excess(masses) * scale)

    def initial(self, starts: Ints) -> Floats:
        """Return the distance at t = 0."""
        mode = int(self.masses.argmax())
        others = np.delete(self.masses, mode)
        at_mode = norms(np.r_[others, others.sum()])
        elsewhere = np.sqrt(np.maximum(self.masses @ self.masses + 1 - 2 * self.masses[starts], 0))
        return np.where(starts == mode, at_mode, elsewhere)


def _scale(weights: Floats) -> Floats:
    """Return what turns the mass at each node into its part of a 2-norm."""
    return np.divide(1, np.sqrt(weights), out=np.zeros(len(weights)), where=weights > 0)


class _Deviation:
    """P**t - 1 pi. It holds P**t as well, until every row is near pi."""

    def __init__(self, limit: Stationary, power: Banded | None, half: Banded | None = None) -> None:
        if power is None:
            assert half is not None
            rows, near = np.empty((half.size, half.size)), np.ones(half.size, dtype=bool)
        else:
            rows = limit.excess(power.dense() / LIFT)
            near = np.abs(rows).sum(axis=1) < _NEAR
            rows *= LIFT
        if half is not None and near.any():
            rows[near] = half.forward(half.dense()[near])
        self._limit, self._power = limit, None if near.all() else power
        self._matrix, self._empty = Banded(in_blocks(rows), FULL_DEPTH), not rows.any()
        self.nbytes = self._matrix.nbytes + (self._power.nbytes if self._power else 0)

    @property
    def shape(self) -> Shape:
        return self._matrix.shape

    def squared(self) -> _Deviation:
        if self._empty:
            return self
        return _Deviation(self._limit, self._power and self._power.squared(), self._matrix)

    def forward(self, rows: Floats) -> Floats:
        return self._matrix.forward(rows)

    def backward(self, rows: Floats) -> Floats:
        return self._matrix.backward(rows)


class Deviations:
    """The 2-norm of pi_t - pi, for a chain with one stationary distribution."""

    def __init__(self, kernel: Kernel, matrix: Banded, limit: Stationary, budget: Budget) -> None:
        budget.require(f"convergence at N={kernel.N}", "use a smaller N", 80.0 * matrix.size**2)
        self._kernel, self._matrix, self._limit, self._budget = kernel, matrix, limit, budget

    def _twins(self, matrix: Floats, limit: Floats) -> Iterator[Powers[_Deviation]]:
        random, budget = np.random.default_rng(0), Budget(self._budget.max_memory // 2)
        for noise in (0.0, _NOISE):
            rows, masses = (
                a * (1 + noise * random.uniform(-1, 1, a.shape)) for a in (matrix, limit)
            )
            power = Banded.stochastic(in_blocks(rows), FULL_DEPTH)
            yield Powers(_Deviation(Stationary(masses / masses.sum()), power), budget)

    @cached_property
    def _plain(self) -> list[Powers[_Deviation]]:
        return list(self._twins(self._matrix.dense(), self._limit.masses))

    @cached_property
    def _folded(self) -> list[Powers[_Deviation]] | None:
        """The chain of the distance from the middle, if the two types are interchangeable.

        From the middle of such a chain the slowest mode is absent, but rounding would excite it.
        """
        N, matrix = self._kernel.N, self._matrix.dense()
        means = self._kernel.moments(np.arange(N + 1))[0]
        mirrored = np.allclose(matrix, matrix[::-1, ::-1], 1e-12, 1e-300 * LIFT)
        if not (mirrored and np.allclose(means, -means[::-1], 4 * EPSILON, 0)):
            return None
        return list(self._twins(_fold(matrix[: N // 2 + 1]), _fold(self._limit.masses)))

    def distances(self, times: Steps, starts: Ints) -> Estimate:
        """Return the distance at each time and from each start."""
        size, middle = self._matrix.size, 2 * starts == self._kernel.N
        found = np.empty((2, len(times), len(starts)))
        plain = np.ones(len(starts), dtype=bool)
        if middle.any() and self._folded:
            # Each folded state but the middle stands for two.
            scale, plain = np.r_[np.full(size // 2, 0.5**0.5), 1], ~middle
            found[..., middle] = _distances(self._folded, times, starts[middle], scale)
        if plain.any():
            found[..., plain] = _distances(self._plain, times, starts[plain], np.ones(size))
        found[:, times == 0] = self._limit.initial(starts)
        errors = np.abs(found[1] - found[0]) / np.maximum(found[0], 1e-300)
        # A distance of exp(-k) magnifies k times the rounding of its rate, which both copies share.
        shared = rounding_error(size) / _NEAR**0.5 - _RATE * np.log(np.clip(found[0], 1e-300, 1))
        return Estimate(found[0], errors + shared)


def _distances(
    twins: list[Powers[_Deviation]], times: Steps, starts: Ints, scale: Floats
) -> list[Floats]:
    masses = point_masses(len(scale), starts)
    return [twin.apply(masses, times, lambda rows: norms(rows * scale)) for twin in twins]


def _fold(masses: Floats) -> Floats:
    """Add the mass of each state to that of its mirror image, along the last axis."""
    half = masses.shape[-1] // 2
    folded = masses[..., : half + 1].copy()
    folded[..., :half] += masses[..., :half:-1]
    return folded
