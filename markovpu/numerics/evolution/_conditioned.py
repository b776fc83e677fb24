"""The chain of the runs that have one outcome, as a kernel of its own.

With h_i the probability of the outcome from i mutants, those runs form the Markov chain

    P_ij h_j / h_i

(Doob's h-transform; Ewens, Mathematical Population Genetics, 2004). If the outcome is rare, its
rows lie far out in the tails of the rows of P, where floats underflow. So each row is built from
its logs, around the place to which an exponential tilt by the slope of log h moves it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics._budget import log_spaced
from markovpu.numerics._passage import EPSILON, Outcome
from markovpu.numerics.direct._tilted_rows import TiltedRows
from markovpu.numerics.evolution._runs import Runs
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.rows._counts import reach
from markovpu.numerics.rows._kernel import FULL_DEPTH, Block, Kernel, SimpleKernel, SmoothKernel

#: Up to this N, log h is asked for at every count. Beyond, it is interpolated on a grid of this
#: spacing.
_MOST_TABLED, _SPACING = 200_000, 0.02
#: If log h spans less than this, the plain rows need only be so much deeper.
_MILD = 40.0
#: Tilted rows are cut at this depth at most, which keeps entries of 1e-130.
_DEEPEST = 300.0
#: Rounds that bring each tilt near the slope of log h where the tilted row lands.
_ROUNDS = 6
#: A row that sums to 1 within this has missed no likely jump; h is known to about this.
ROW_SUM = 5e-10
#: Rows within this distance of `Runs.least_log` feel that floor, and no run visits them.
_MARGIN = 100.0
_STEEPEST = 700.0


class ConditionedKernel(Kernel):
    """The runs of a `base` chain that have one outcome. Both ends absorb.

    Its `moments` and `window` are only good enough for forecasts.
    """

    def __init__(self, base: Kernel, runs: Runs) -> None:
        self.N, self.base, self._runs = base.N, base, runs
        tabled = base.N <= _MOST_TABLED or not isinstance(base, SmoothKernel)
        self._grid = None if tabled else Grid(base, _SPACING)
        self._logs = runs.log_chances(self._grid.nodes if self._grid else np.arange(self.N + 1))
        self._span = -float(self._logs[np.isfinite(self._logs)].min())
        self._parts = base.parts if isinstance(base, SmoothKernel) and self._span > _MILD else []
        self._tilted_rows: dict[tuple[int, float], Callable[[Ints], Block]] = {}

    def log_chances(self, states: Ints) -> Floats:
        """Return log h."""
        if self._grid is None:
            return self._logs[states]
        logs = self._grid.read(np.maximum(self._logs, -self._span), states)
        return np.where(
            states == (0 if self._runs.outcome is Outcome.TOP else self.N), -np.inf, logs
        )

    def rounding(self, starts: Ints) -> float:
        """Return the relative error that the rounding of log h leaves in an answer."""
        return float(-4 * EPSILON * self.log_chances(starts).min())

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        states = log_spaced(self.N)
        slopes = np.diff(self.log_chances(states)) / np.diff(states)
        known = np.isfinite(slopes)
        middles = (states[1:] + states[:-1]) / 2
        return middles[known], np.clip(slopes[known], -_STEEPEST, _STEEPEST)

    def tilts(self, part: SimpleKernel, states: Ints) -> Floats:
        """Return the tilt that moves each row of one part to where the outcome needs it."""
        landing, everyone = part.landing(states), np.arange(len(states))
        tilts = np.zeros(len(states))
        for _ in range(_ROUNDS):
            slopes = np.interp(states + landing(everyone, tilts).jump, *self._slopes)
            tilts = slopes if not tilts.any() else (tilts + slopes) / 2
        return tilts

    def _landings(self, states: Ints) -> tuple[Floats, Floats]:
        """Return the mean and variance of each part's tilted jump, with a row for each part."""
        inner, everyone = np.clip(states, 1, self.N - 1), np.arange(len(states))
        found = [part.landing(inner)(everyone, self.tilts(part, inner)) for _, part in self._parts]
        return np.array([one.jump for one in found]), np.array([one.variance for one in found])

    def moments(self, states: Ints) -> tuple[Floats, Floats]:
        mean, variance = self.base.moments(states)
        if not self._parts:
            return mean + variance * np.interp(states, *self._slopes), variance
        weights, (jumps, variances) = np.array([w for w, _ in self._parts]), self._landings(states)
        mean = weights @ jumps
        return mean, weights @ (variances + (jumps - mean) ** 2)

    def window(self, states: Ints, depth: Floats | float) -> tuple[Ints, Ints]:
        if not self._parts:
            return self.base.window(states, np.add(depth, min(self._span, _MILD)))
        jumps, variances = self._landings(states)
        distances = reach(variances, depth) + 1
        low, high = (jumps - distances).min(axis=0), (jumps + distances).max(axis=0)
        first, last = np.clip(states + np.array([low, high]), 0, self.N).astype(np.int64)
        return first, last

    def _log_rows(self, states: Ints, depth: float) -> Block:
        """Return log P_ij wherever P_ij h_j matters, for inner states."""
        if not self._parts:
            first, values = self.base.rows(states, min(depth + self._span, FULL_DEPTH))
            return Block(first, np.log(values))
        block, depth = (
            Block(int(states[0]), np.full((len(states), 1), -np.inf)),
            min(depth, _DEEPEST),
        )
        for k, (weight, part) in enumerate(self._parts):
            if self._grid is None and states[-1] - states[0] == len(states) - 1:
                # Under very strong selection a row has several peaks, and this finds them all.
                rows = self._tilted_rows.setdefault((k, depth), TiltedRows(part, self._logs, depth))
                first, values = rows(states)
            else:
                first, values = part.log_rows(states, self.tilts(part, states), depth)
            block = block.merged(Block(first, values + np.log(weight)), np.logaddexp, -np.inf)
        return block

    def rows(self, states: Ints, depth: Floats | float) -> Block:
        own = self.log_chances(states)
        moving = (states > 0) & (states < self.N) & np.isfinite(own)
        rows = Block.aligned(states, np.where(moving, 0.0, 1.0)[:, None])
        if not moving.any():
            return rows
        logs = self._log_rows(states[moving], float(np.max(depth)))
        values = np.zeros((len(states), logs.values.shape[1]))
        values[moving] = np.exp(logs.values + (self.log_chances(logs.columns) - own[moving, None]))
        self.check(states[moving], values.sum(axis=1)[moving])
        return rows.merged(Block(logs.first, values), np.add, 0.0)

    def check(self, states: Ints, sums: Floats) -> None:
        """Refuse rows that do not sum to 1, which shows that log h is wrong or a jump is missed."""
        logs = self.log_chances(states)
        wrong = ~(np.abs(sums - 1) <= ROW_SUM - 16 * EPSILON * logs)
        for state in states[wrong & (logs > self._runs.least_log + _MARGIN)][:1]:
            raise AccuracyError(
                f"the probability of this outcome changes too abruptly near a count of {state}"
            )

    def row_seconds(self, states: Ints, depth: Floats | float) -> Floats:
        return 3 * self.base.row_seconds(states, depth) + 3e-5

    def rare_depth(self, states: Ints) -> Floats:
        return self.base.rare_depth(states)

    def reaches(self, states: Ints, top: int, upward: bool) -> Bools:
        return np.full(len(states), upward == (self._runs.outcome is Outcome.TOP))


def kernel_of(base: Kernel, runs: Runs) -> Kernel:
    """Return the chain that some runs follow."""
    return ConditionedKernel(base, runs) if runs.conditioned else base
