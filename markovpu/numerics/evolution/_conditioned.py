"""The chain of the trajectories that have one outcome, as a kernel of its own.

With h_i the probability of the outcome from i mutants, those trajectories form the Markov chain

    P_ij h_j / h_i

(Doob's h-transform). If the outcome is rare, its rows lie far out in the tails of the rows of P,
where floats underflow, so they are built from their logs. A row has a peak wherever an exponential
tilt of the row of P lands at a count at which log h has that same slope. Under very strong
selection there are several, so a range of tilts is tried. Each row must sum to 1, which is checked.
"""

from __future__ import annotations

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics import _costs
from markovpu.numerics._budget import log_spaced, probes
from markovpu.numerics._passage import EPSILON, Outcome
from markovpu.numerics.direct._log_entries import mixed_log_entries
from markovpu.numerics.evolution._trajectories import Trajectories
from markovpu.numerics.rows._counts import reach
from markovpu.numerics.rows._kernel import (
    BLOCK,
    FULL_DEPTH,
    ROUNDING_DEPTH,
    Block,
    Kernel,
    SimpleKernel,
    SmoothKernel,
)

#: If log h spans less than this, the rows of P need only be so much deeper.
_MILD = 40.0
#: Below this slope of log h a row has one peak. Within some counts of an end h is never so smooth.
_ONE_PEAK, _NEAR_AN_END = 0.3, 16
#: The exponential of this is near the end of the float range.
_STEEPEST = 700.0
#: The tilts that are looked at, as shares of the steepest slope.
_TILTS = np.r_[0, np.geomspace(2e-3, 1.5, 64)][:, None]
#: What that look may miss of the height of a peak, as a log.
_DOUBT = 20.0
#: A row that sums to 1 within this has missed no likely jump; h is known to about this.
_ROW_SUM = 5e-10
#: Rows within this distance of `Trajectories.least_log` feel that floor, and no trajectory visits
#: them.
_MARGIN = 100.0


class ConditionedKernel(Kernel):
    """The trajectories of a `base` chain that have one outcome. Both ends absorb.

    Its `moments` are only good enough for forecasts.
    """

    def __init__(self, base: Kernel, counted: Trajectories) -> None:
        self.N, self.base, self.counted = base.N, base, counted
        N, smooth = base.N, isinstance(base, SmoothKernel)
        counts = np.union1d(log_spaced(N), probes(0, N + 1)) if smooth else np.arange(N + 1)
        self._known = counts, counted.log_chances(counts)
        possible = np.isfinite(self._known[1])
        counts, logs = self._table = counts[possible], self._known[1][possible]
        slopes = np.clip(np.diff(logs) / np.diff(counts), -_STEEPEST, _STEEPEST)
        middles = (counts[1:] + counts[:-1]) / 2
        self._slopes = (middles, slopes) if len(slopes) else (np.zeros(1), np.zeros(1))
        away = (middles if counted.outcome is Outcome.TOP else N - middles) > _NEAR_AN_END
        self._steepest = float(np.abs(slopes[away]).max(initial=1e-300)) * counted.outcome.toward
        self._span, (low, high) = -float(logs.min()), base.window(counts, FULL_DEPTH)
        tilted = self._span > _MILD and (high - low).max() > BLOCK
        self._parts = base.parts if isinstance(base, SmoothKernel) and tilted else []
        self._is_steep = bool(self._parts) and abs(self._steepest) > _ONE_PEAK

    def log_chances(self, states: Ints) -> Floats:
        """Return log h. It is remembered, so one call for many counts spares many calls."""
        counts, logs = self._known
        places = np.minimum(np.searchsorted(counts, states), len(counts) - 1)
        if not len(new := np.unique(states[counts[places] != states])):
            return logs[places]
        at = np.searchsorted(counts, new)
        self._known = np.insert(counts, at, new), np.insert(logs, at, self.counted.log_chances(new))
        return self.log_chances(states)

    def moments(self, states: Ints) -> tuple[Floats, Floats]:
        mean, variance = self.base.moments(states)
        if not self._is_steep:
            return mean + variance * np.interp(states, *self._slopes), variance
        low, high = self.window(states, ROUNDING_DEPTH)
        return (low + high) / 2 - states, (high - low) ** 2 / (8 * ROUNDING_DEPTH)

    def _peaks(self, part: SimpleKernel, states: Ints, depth: Floats | float) -> Floats:
        """Return the lowest and highest jump that matters in the conditioned rows of one part."""
        tilts, everyone = _TILTS * self._steepest, np.tile(np.arange(len(states)), len(_TILTS))
        landed = part.landing(states)(everyone, tilts.repeat(len(states)))
        jumps, variances, rarities = (field.reshape(len(tilts), -1) for field in landed)
        heights = np.interp(states + jumps, *self._table) - rarities
        # Between two tilts the height can rise by at most their distance times that of the jumps.
        bounds = np.maximum(heights[1:], heights[:-1]) + np.diff(tilts, axis=0) * np.diff(
            jumps, axis=0
        )
        live = np.pad(
            bounds >= heights.max(axis=0) - _DOUBT - depth * self._is_steep, ((1, 1), (0, 0))
        )
        live = live[1:] | live[:-1]
        distances = reach(variances, np.add(depth, _DOUBT)) + 1
        low = np.where(live, jumps - distances, np.inf).min(axis=0)
        high = np.where(live, jumps + distances, -np.inf).max(axis=0)
        if part.single_component:
            return np.array([low, high])
        # With a uniform M, a row reaches from the state itself to the landing for M = N.
        return np.array([np.minimum(low, -distances[0]), np.maximum(high, distances[0])])

    def window(self, states: Ints, depth: Floats | float) -> tuple[Ints, Ints]:
        if not self._parts:
            return self.base.window(states, np.minimum(np.add(depth, self._span), FULL_DEPTH))
        inner = np.clip(states, 1, self.N - 1)
        jumps = np.array([self._peaks(part, inner, depth) for _, part in self._parts])
        ends = states + np.array([jumps[:, 0].min(axis=0), jumps[:, 1].max(axis=0)])
        first, last = np.clip(ends, 0, self.N).astype(np.int64)
        return first, last

    def _weighted(self, states: Ints, columns: Ints, logs: Floats) -> Floats:
        return np.exp(logs + (self.log_chances(columns) - self.log_chances(states)[:, None]))

    def entries(self, states: Ints, columns: Ints) -> Floats:
        """Return the entries of the rows of increasing inner states, at increasing columns."""
        assert isinstance(self.base, SmoothKernel)
        return self._weighted(states, columns, mixed_log_entries(self.base, states, columns))

    def rows(self, states: Ints, depth: Floats | float) -> Block:
        moving = (states > 0) & (states < self.N) & np.isfinite(self.log_chances(states))
        rows, inner = Block.aligned(states, np.where(moving, 0.0, 1.0)[:, None]), states[moving]
        if not len(inner):
            return rows
        if self._parts:
            low, high = self.window(inner, float(np.max(depth)))
            found = Block(int(low.min()), self.entries(inner, np.arange(low.min(), high.max() + 1)))
        else:
            found = self.base.rows(inner, min(np.max(depth) + self._span, FULL_DEPTH))
            found.values[:] = self._weighted(inner, found.columns, np.log(found.values))
        self.check(inner, found.values.sum(axis=1))
        values = np.zeros((len(states), found.values.shape[1]))
        values[moving] = found.values
        return rows.merged(Block(found.first, values), np.add, 0.0)

    def check(self, states: Ints, sums: Floats) -> None:
        """Refuse rows that do not sum to 1, which shows that a peak is missed or not resolved."""
        logs = self.log_chances(states)
        wrong = ~(np.abs(sums - 1) <= _ROW_SUM - 16 * EPSILON * logs)
        for state in states[wrong & (logs > self.counted.least_log + _MARGIN)][:1]:
            raise AccuracyError(
                f"the probability of this outcome changes too abruptly near a count of {state}"
            )

    def summand_variances(self) -> tuple[Ints, Floats] | None:
        """Return some counts, and the least variance of pi_i P_ij in i there, if jumps go far.

        A jump of d adds a curvature of about d / i**2 to the log of P_ij.
        """
        if not self._is_steep:
            return None
        N, counts = self.N, np.clip(self._table[0], 1, self.N - 1)
        scale = 4 * min(float(part.moments(counts)[1].max()) for _, part in self._parts)
        far = np.abs(np.array(self.window(counts, 0.0)) - counts).max(axis=0)
        nearer = np.minimum(counts, N - counts) * 1.0
        curvature = 2 / (scale * (counts / N) * ((N - counts) / N)) + 2 * far / nearer**2
        return self._table[0], 1 / curvature

    def row_seconds(self, states: Ints, depth: Floats | float) -> Floats:
        low, high = self.window(states, depth)
        return np.asarray(
            2 * self.base.row_seconds(states, depth) + _costs.conditioning(high - low)
        )

    def rare_depth(self, states: Ints) -> Floats:
        return self.base.rare_depth(states)

    def reaches(self, states: Ints, top: int, upward: bool) -> Bools:
        return np.full(len(states), upward == (self.counted.outcome is Outcome.TOP))


def kernel_of(base: Kernel, counted: Trajectories) -> Kernel:
    """Return the chain that some trajectories follow."""
    return ConditionedKernel(base, counted) if counted.conditioned else base
