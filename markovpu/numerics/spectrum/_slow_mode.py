"""The slowest mode of a chain on some of its states: all of them, or the nodes of a grid.

If every run ends, Q (I - Q)^-1 has the eigenvalue lambda/(1 - lambda), which holds the digits of
both the gap and lambda. The inverse comes from elimination without subtraction, so a gap of 1e-200
keeps its digits too, where 1 - lambda would have none.

If no run ends, I - P is singular. The runs are then stopped at one likely reference state. On
vectors with no part along the eigenvalue 1, the inverse for those runs is the inverse of I - P.
"""

from __future__ import annotations

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Ints
from markovpu.numerics._budget import probes
from markovpu.numerics._driver import Estimate
from markovpu.numerics._elimination import Elimination
from markovpu.numerics._passage import EPSILON
from markovpu.numerics._refinement import differences
from markovpu.numerics._scaled import Scaled
from markovpu.numerics.rows._kernel import FULL_DEPTH, Kernel, RowSource, SmoothKernel, batches
from markovpu.numerics.spectrum._dense_spectrum import Eigenvalues
from markovpu.numerics.spectrum._dominant import SETTLED, Dominant, dominant, leading
from markovpu.numerics.spectrum._metastable import metastable_states, spread_starts
from markovpu.numerics.spectrum._stationary import first_step, stopped_at

Which = Literal["eigenvalue", "gap"]

_LEAST_DEPTH = 70.0
#: Below this eigenvalue, 1 less the gap has lost too many of its digits.
SMALL_EIGENVALUE = 0.02
#: A gap below this is beyond the float range.
_LEAST_GAP = 1e-308
#: Runs are ended, or sent to the reference state, at this rate. That adds just as much to the gap,
#: and keeps the inverse finite however small the gap is.
_ENDING = 1e-300
#: A reference state that is rarer than this share of the likeliest state is moved there.
_RARE_REFERENCE = 1e-2
#: Starts in each region beyond one for each mode that is asked for; they speed up the last ones.
_SPARE_STARTS = 4


def rare_depth(kernel: Kernel) -> float:
    """Return the depth at which rows hold the jumps against selection, as far as floats can."""
    return float(np.clip(kernel.rare_depth(probes(1, kernel.N)).max(), _LEAST_DEPTH, FULL_DEPTH))


class Mode(NamedTuple):
    """The modulus of an eigenvalue and 1 less that, each with its relative error."""

    eigenvalue: float
    gap: float
    eigenvalue_error: float
    gap_error: float

    @property
    def underflows(self) -> bool:
        """Whether the gap is beyond the float range."""
        return 0 < self.gap < _LEAST_GAP

    def estimate(self, which: Which, rounding: float = 0.0) -> Estimate:
        """Return the mode as the values of one case, with the error of one quantity."""
        error = self.gap_error if which == "gap" else self.eigenvalue_error
        return Estimate(np.array([self]), np.array([error + rounding]))

    def against(self, coarser: Mode, which: Which) -> Estimate:
        """Return the same, with the distance from the mode on fewer nodes added to the errors."""
        own = np.array(self[:2])
        errors = differences(np.array(coarser[:2]), own, np.abs(own)) + self[2:]
        return Mode(self.eigenvalue, self.gap, *errors.tolist()).estimate(which)


#: Stands for any mode whose gap is beyond the float range.
UNDERFLOWING = Mode(1.0, _LEAST_GAP / 2, EPSILON, 0.0)


class Rows:
    """The block of a matrix for some consecutive states, kept to multiply columns."""

    def __init__(self, rows: RowSource, start: int, stop: int) -> None:
        self._blocks = []
        for states in batches(start, stop):
            block = rows(states).within(start, stop)
            own = slice(states[0] - start, states[-1] + 1 - start)
            self._blocks.append((own, slice(block.first - start, block.stop - start), block.values))

    def right(self, x: Floats) -> Floats:
        """Return the matrix times x."""
        return np.concatenate([values @ x[columns] for _, columns, values in self._blocks])

    def left(self, y: Floats) -> Floats:
        """Return the transpose times y."""
        out = np.zeros_like(y)
        for own, columns, values in self._blocks:
            out[columns] += values.T @ y[own]
        return out


class Decay:
    """The runs of a chain until they leave the `nodes`, whose rows count from `start`.

    Those rows are cut at `depth`.
    """

    def __init__(
        self,
        kernel: Kernel,
        nodes: Ints,
        rows: RowSource,
        start: int,
        depth: float,
        factors: Elimination | None = None,
    ) -> None:
        self._kernel, self._nodes, self._rows, self._start = kernel, nodes, rows, start
        self._depth, self._size = depth, len(nodes)
        self._mean, self._variance = kernel.moments(nodes)
        #: If `crowded`, some places where a slow mode could live have no start.
        self._starts, self.crowded = metastable_states(self._mean, self._variance)
        self._given, self._ending = factors, 0.0 if factors else _ENDING
        self._may_blend = not isinstance(kernel, SmoothKernel) or kernel.from_function

    @cached_property
    def _factors(self) -> Elimination:
        stop = self._start + self._size
        return self._given or Elimination(self._rows, self._start, stop, shift=-_ENDING)

    def _centred(self, x: Floats) -> Floats:
        """Return right vectors without their part along the eigenvalue 1."""
        return x

    def _balanced(self, y: Floats) -> Floats:
        """Return left vectors without their part along the eigenvalue 1."""
        return y

    def _later(self, x: Floats) -> Floats:
        return self._factors.solve(x) - x

    def _earlier(self, y: Floats) -> Floats:
        return self._factors.solve_left(y) - y

    @cached_property
    def _by_inverse(self) -> Dominant:
        return dominant(self._later, self._earlier, self._size, self._starts, 1.0, self._may_blend)

    @cached_property
    def matrix(self) -> Rows:
        """The rows, for a chain that forgets so fast that plain powers serve."""
        return Rows(self._rows, self._start, self._start + self._size)

    def by_inverse(self) -> Mode:
        """Return the mode nearest to 1. A small eigenvalue is left with few digits."""
        odds = self._by_inverse.value
        gap, (condition, cut) = 1 / (1 + odds), self._sensitivity(self._by_inverse)
        if not gap > 0 or odds < -SETTLED:
            raise AccuracyError("the slowest mode alternates in sign")
        error = (SETTLED + 8 * EPSILON * condition) * gap + cut
        gap -= self._ending
        if gap + error < _LEAST_GAP:
            return UNDERFLOWING
        error /= abs(gap)
        eigenvalue = 1 - gap if gap < 0.5 else abs(odds) * gap
        return Mode(eigenvalue, gap, error * gap / max(eigenvalue, 1e-300), error)

    def by_powers(self) -> Mode:
        """Return the mode of largest modulus, which must stand well clear of the rest."""
        found = dominant(
            lambda x: self._centred(self.matrix.right(self._centred(x))),
            lambda y: self._balanced(self.matrix.left(self._balanced(y))),
            self._size,
            self._starts,
            0.0,
            self._may_blend,
        )
        eigenvalue = abs(found.value)
        terms = float(np.abs(found.left) @ np.abs(self.matrix.right(np.abs(found.right))))
        error = SETTLED * eigenvalue + 8 * EPSILON * terms + self._sensitivity(found)[1]
        gap = 1 - eigenvalue
        return Mode(eigenvalue, gap, error / max(eigenvalue, 1e-300), error / max(gap, 1e-300))

    @property
    def centre(self) -> int:
        """The node where the slowest mode has most weight."""
        return int(self._nodes[np.abs(self._by_inverse.left * self._by_inverse.right).argmax()])

    def _sensitivity(self, found: Dominant) -> tuple[float, float]:
        """Return how much the eigenvalue magnifies rounding, and how far the cut may move it."""
        right, left = np.abs(found.right), np.abs(found.left)
        if not isinstance(self._kernel, SmoothKernel):
            return float(left @ right), 0.0
        # A jump that is cut counts as staying put, and would have landed near the edge of its row.
        edges = self._kernel.window(self._nodes, self._depth)
        landed = np.interp(edges, self._nodes, found.right, left=0, right=0)
        lost = np.exp(-self._depth) * np.minimum(self._variance, 1)
        return float(left @ right), float((left * lost) @ np.abs(landed - found.right).max(axis=0))


class Mixing(Decay):
    """A chain that is never absorbed. Its inverse is that of the runs that stop at one state."""

    def __init__(self, kernel: Kernel, nodes: Ints, rows: RowSource, depth: float) -> None:
        super().__init__(kernel, nodes, rows, 0, depth)
        # The slowest mode changes sign, and may do so right at the centre of a metastable region.
        beside = spread_starts(nodes, self._mean, self._variance, 3)
        self._starts = np.union1d(self._starts, beside)
        self._reference = int(np.flatnonzero(self._mean >= 0)[-1])
        self._given = self._stopped_at_reference()
        # From a rare reference, the long wait for it would cancel out of every solve.
        if self._stationary[self._reference] < _RARE_REFERENCE * self._stationary.max():
            self._reference, self._given = int(self._stationary.argmax()), None
            self._given = self._stopped_at_reference()

    def _stopped_at_reference(self) -> Elimination:
        factors = stopped_at(self._rows, 0, self._size, self._reference, shift=-_ENDING)
        source = Scaled.of(first_step(self._rows, self._size, self._reference))
        stays = factors.solve_bounds(source, left=True)[0]
        # A grid's rows leave out the chance to stay.
        stays[[self._reference]] = Scaled.of(np.ones(1))
        weights = stays.levelled()[0]
        self._stationary: Floats = weights / weights.sum()
        return factors

    def _centred(self, x: Floats) -> Floats:
        x = x - x[self._reference]
        return np.asarray(x - self._stationary @ x)

    def _balanced(self, y: Floats) -> Floats:
        return np.asarray(y - np.outer(self._stationary, y.sum(axis=0)))

    def _later(self, x: Floats) -> Floats:
        source = self._centred(x)
        source[self._reference] = 0
        return self._centred(self._factors.solve(source) - x)

    def _earlier(self, y: Floats) -> Floats:
        source = self._balanced(y)
        stays = self._factors.solve_left(source)
        stays[self._reference] = 0
        return self._balanced(stays - source)


def slow_modes(
    kernel: SmoothKernel, nodes: Ints, rows: RowSource, start: int, count: int
) -> Eigenvalues:
    """Return up to `count` eigenvalues from 1 down, for the block of a chain on the `nodes`."""
    mean, variance = kernel.moments(nodes)
    # Ending runs at about the rate of these modes keeps a far slower one from drowning them.
    rate = max(np.abs(mean).max() / kernel.N, variance.max() / kernel.N**2)
    factors = Elimination(rows, start, start + len(nodes), shift=-rate)
    odds, errors = leading(
        lambda x: (1 + rate) * factors.solve(x) - x,
        lambda y: (1 + rate) * factors.solve_left(y) - y,
        len(nodes),
        spread_starts(nodes, mean, variance, count + _SPARE_STARTS),
        count,
    )
    changes = np.minimum(rate - (1 + rate) / (1 + odds), 0)
    return Eigenvalues.of_changes(changes + 0j, errors * (1 + rate) / (1 + odds) ** 2)
