"""One round of Newton's method on a grid, for u, the log of the chance of a rare outcome.

The residual at state i is log sum_j P_ij exp(u_j - u_i), and the Jacobian is the chain conditioned
on the outcome. Each row is tilted by the slope of u where it lands. What is left of u over the
row is then small, and its exponential is summed as a series against the row's moments.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics._logs import Logs
from markovpu.numerics.graded._grid import WIDTH, Grid, Stencils
from markovpu.numerics.graded._operator import Entries, Operator
from markovpu.numerics.graded._rows import deviation, raw_moments, runs, sorted_out, summed_entries
from markovpu.numerics.rows._kernel import Components, SimpleKernel, SmoothKernel
from markovpu.numerics.rows._moments import TILTED_DEGREE, powers

#: A row is left untilted if u changes by less than this across it, which keeps its exact mean.
_GENTLE = 0.25
#: The series converges as a power of u'' times the variance. Beyond this a bell counts as wide.
_BENT = 0.1
_STEEPEST = 700.0
#: Below this slope of u no row has a second peak; this many tilts look for one.
_ONE_PEAK, _LOOKS = 0.3, 48
#: Peaks are summed together if the square of their distance, in deviations, is below this.
_ONE_WINDOW = 10.0


class _Share(NamedTuple):
    """Parts of rows: the node, prior weight and residual of each, and its own conditioned row."""

    nodes: Ints
    weight: Floats
    residual: Floats
    #: With one column for each part.
    columns: Ints
    values: Floats


class Round:
    """The equations linearised at some logs. Coarser `detail` shortens every truncated sum."""

    def __init__(
        self, kernel: SmoothKernel, grid: Grid, logs: Logs, upwind: Ints, detail: float
    ) -> None:
        self._kernel, self._grid, self._logs, self._upwind = kernel, grid, logs, upwind
        self._states, self._detail = grid.nodes[1:-1], detail
        rises = logs.between(slice(1, None), slice(-1))
        known = np.isfinite(rises)
        self._midpoints = ((grid.nodes[1:] + grid.nodes[:-1]) / 2)[known]
        self._slopes = np.clip((rises / np.diff(grid.nodes))[known], -_STEEPEST, _STEEPEST)

    def _slope(self, points: Floats | Ints) -> Floats:
        return np.asarray(np.interp(points, self._midpoints, self._slopes))

    def _expand(self, states: Ints, jumps: Floats, terms: int) -> tuple[Stencils, Floats]:
        """Return the Taylor series of u round some points, less u at the nearest node."""
        stencils = self._grid.stencils(states, jumps, self._upwind)
        return stencils, stencils.taylor(
            self._logs.between(stencils.members, stencils.nearest), terms
        )

    def _tilts(self, part: SimpleKernel, states: Ints) -> Floats:
        """Return for each row the tilt that equals the slope of u where the tilted row lands."""
        landing, tilt = part.landing(states), self._slope(states)
        jump, variance, _ = landing(np.arange(len(states)), tilt)
        tilt = self._slope(states + jump)
        gentle = np.abs(tilt) * np.sqrt(np.maximum(variance, 1)) < _GENTLE
        tilt[gentle] = 0
        which = np.flatnonzero(~gentle)
        for _ in range(12):
            if not len(which):
                break
            jump, variance, _ = landing(which, tilt[which])
            _, (_, slope, bend) = self._expand(states[which], jump, 3)
            rough = self._grid.spacing[self._grid.nearest(states[which] + jump)] < 2
            slope = np.where(rough, self._slope(states[which] + jump), slope)
            stiffness = np.where(rough, 1.5, np.maximum(1 - 2 * bend * variance, 0.2))
            change = np.nan_to_num((slope - tilt[which]) / stiffness)
            tilt[which] = np.clip(tilt[which] + np.clip(change, -2, 2), -_STEEPEST, _STEEPEST)
            which = which[np.abs(change) * np.sqrt(np.maximum(variance, 1)) > 0.05]
        return tilt

    def _component_share(self, components: Components) -> _Share:
        stencils, series = self._expand(self._states[components.owner], components.mean, WIDTH)
        level = self._logs.between(stencils.nearest, components.owner + 1) + series[0]
        level += components.cumulant - components.tilt * components.mean
        series[1] -= components.tilt
        units = powers(components.unit, WIDTH - 1)
        degree = round(TILTED_DEGREE * min(self._detail, 1) ** 0.5)
        factor, raw = _exponential(series * units, degree), raw_moments(components)[: degree + 1]
        excess = np.einsum("np,np->p", factor[1:], raw[1:])
        moments = [np.einsum("np,np->p", factor[: len(raw) - n], raw[n:]) for n in range(WIDTH)]
        values = stencils.weights(np.array(moments) * units / (1 + excess))
        residual = level + np.log1p(excess)
        return _Share(components.owner + 1, components.weight, residual, stencils.members, values)

    def _summed_share(self, part: SimpleKernel, run: Ints, tilts: Floats) -> _Share:
        grid, logs = self._grid, self._logs
        block = part.log_rows(self._states[run], tilts[run], 90 * self._detail)
        after = logs.interpolated(*grid.reading(block.columns, self._upwind))
        changes = (after.whole - logs.whole[run + 1, None]) + (
            after.part - logs.part[run + 1, None]
        )
        terms = block.values + changes
        largest = terms.max(axis=1)
        rows = np.exp(terms - largest[:, None])
        residual = largest + np.log(rows.sum(axis=1))
        # Where runs linger, the rounding of that sum would add up over countless steps. If the
        # window holds the whole untilted row, the residual can be had from the changes alone.
        plain = np.exp(block.values)
        whole = (np.abs(plain.sum(axis=1) - 1) < 1e-14) & (np.abs(residual) < 0.5)
        if whole.any():
            moves = np.where(np.abs(changes) < 1, plain * np.expm1(changes), np.exp(terms) - plain)
            residual = np.where(whole, np.log1p(moves.sum(axis=1)), residual)
        rows /= rows.sum(axis=1, keepdims=True)
        _, columns, values = summed_entries(grid, run + 1, block.columns, rows, self._upwind)
        return _Share(run + 1, np.ones(len(run)), residual, columns[:, None], values.T)

    def _shares(self, part: SimpleKernel) -> list[_Share]:
        components = part.components(self._states, self._tilts, self._detail)
        bend = self._expand(self._states[components.owner], components.mean, 3)[1][2]
        bent = np.abs(2 * bend) * deviation(components) ** 2 > _BENT
        summed, narrow = sorted_out(self._grid, self._states, components, bent)
        one_each = len(components.owner) == len(self._states)
        tilts = components.tilt if one_each else self._tilts(part, self._states)
        batches = runs(part, self._states, components, summed)
        return [
            self._component_share(narrow),
            *(self._summed_share(part, at, tilts) for at in batches),
        ]

    def equations(self, toward: int) -> tuple[Operator, Floats, Bools]:
        """Return the conditioned chain, the residuals, and the nodes that are out of reach.

        Those lie at or behind a row that broke down. Each just moves one node `toward` the
        outcome, so that it spoils no other.
        """
        size = self._grid.size
        shares = [
            share._replace(weight=weight * share.weight)
            for weight, part in self._kernel.parts
            for share in self._shares(part)
        ]
        nodes, weights, residuals = map(np.concatenate, list(zip(*shares, strict=True))[:3])
        residual = _log_mean(nodes, weights, residuals, size)
        broken = ~np.isfinite(residual) | self._forked(toward)
        for share in shares:
            broken[share.nodes[~(np.abs(share.values).max(axis=0, initial=0) < 1e6)]] = True
        broken[[0, -1]] = False
        broken[1:-1] = np.logical_or.accumulate(broken[1:-1][::-toward])[::-toward]
        stuck = np.flatnonzero(broken)
        entries = [Entries(stuck, stuck + toward, np.ones(len(stuck)))]
        for share in shares:
            values = share.values * (share.weight * np.exp(share.residual - residual[share.nodes]))
            entries.append(
                Entries(share.nodes, share.columns, np.where(broken[share.nodes], 0, values))
            )
        residual[stuck] = residual[[0, -1]] = 0
        return Operator(size, entries), residual, broken

    def _forked(self, toward: int) -> Bools:
        """Return the nodes whose conditioned row has several peaks, of which a round sees one."""
        forked = np.zeros(self._grid.size, dtype=bool)
        order = slice(None, None, -toward)
        steepest = np.maximum.accumulate(toward * self._slope(self._states)[order])[order]
        which = np.flatnonzero(steepest > _ONE_PEAK)
        if not len(which):
            return forked
        tilts = toward * np.geomspace(_ONE_PEAK / 3, 1.05 * steepest[which], _LOOKS)
        for _, part in self._kernel.parts:
            jumps = part.landing(self._states)(np.tile(which, _LOOKS), tilts.ravel()).jump
            jumps = jumps.reshape(tilts.shape)
            rising = toward * (self._slope(self._states[which] + jumps) - tilts) > 0
            peak = rising[:-1] & ~rising[1:] & (toward * jumps[1:] > 0)
            first, last = peak.argmax(axis=0), len(peak) - 1 - peak[::-1].argmax(axis=0)
            each = np.arange(len(which))
            apart = (tilts[last, each] - tilts[first, each]) * (
                jumps[last, each] - jumps[first, each]
            )
            forked[which + 1] |= peak.any(axis=0) & (apart > _ONE_WINDOW)
        return forked


def _exponential(series: Floats, degree: int) -> Floats:
    """Return the series of exp(p(z) - p(0)), given that of p."""
    out = np.zeros((degree + 1, series.shape[1]))
    out[0] = 1
    slopes = series * np.arange(len(series))[:, None]
    for n in range(1, degree + 1):
        count = min(n, len(series) - 1)
        out[n] = np.einsum("kp,kp->p", slopes[count:0:-1], out[n - count : n]) / n
    return out


def _log_mean(nodes: Ints, weights: Floats, logs: Floats, size: int) -> Floats:
    """Return for each node the log of the weighted sum of exp(logs), also if that is tiny."""
    largest = np.full(size, -np.inf)
    np.maximum.at(largest, nodes, logs)
    below = logs - largest[nodes]
    total = np.bincount(nodes, weights * np.exp(below), size)
    whole = np.abs(np.bincount(nodes, weights, size) - 1) < 1e-13
    precise = np.log1p(np.bincount(nodes, weights * np.expm1(below), size))
    return np.asarray(largest + np.where(whole & (total > 0.5), precise, np.log(total)))
