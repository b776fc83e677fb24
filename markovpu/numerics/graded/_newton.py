"""One round of Newton's method on a grid, for u, the log of the chance of a rare outcome.

A chance of exp(-1e7) is no float, and no polynomial follows it between nodes, but its log is
smooth. The equation for u at state i, and the Jacobian of its left side, are

    log sum_j P_ij exp(u_j - u_i) = 0,        P_ij exp(u_j - u_i) - delta_ij.

The Jacobian is the chain conditioned on the outcome (Doob's h-transform), which gives the times.

The sum has its mass far out in a tail of the row. So each row is tilted by exp(tilt * jump), with
the slope of u where it then lands as the tilt. What is left of u over the row is small, and its
exponential is summed as a series against the moments of the tilted row.

A mixed round takes some of its rows from the linear operator A instead, since that series fails for
a row that reaches past a target, where u stops rising, and for one that spans many nodes, as in the
middle of a metastable region. In both places the nodes are so close that the chance itself is
smooth, and the residual is

    log(1 + sum_j A_ij (exp(u_j - u_i) - 1)).
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from markovpu._core.progress import check_time
from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics._logs import Logs
from markovpu.numerics.graded._conditioning import (
    STEEPEST,
    conditioned_logs,
    conditioned_rows,
    has_several_peaks,
    log_mean,
)
from markovpu.numerics.graded._grid import WIDTH, Grid, Stencils
from markovpu.numerics.graded._operator import Entries, Operator
from markovpu.numerics.graded._rows import (
    deviation,
    raw_moments,
    runs,
    sorted_out,
    summed_entries,
    trimmed,
)
from markovpu.numerics.rows._counts import reach
from markovpu.numerics.rows._kernel import Block, Components, SimpleKernel, SmoothKernel
from markovpu.numerics.rows._moments import TILTED_DEGREE
from markovpu.numerics.rows._series import powers, series_exponential

#: A row is left untilted if u changes by less than this across it, which keeps its exact mean.
_GENTLE = 0.25
#: A tilt is close enough to the slope of u if their difference, times the row's width, is this.
_CLOSE = 0.05
#: The series converges as a power of u'' times the variance. Beyond this a row is sliced or summed.
_CURVED = 0.1
#: The depth of the summed rows at the usual detail. Deeper ones come in steps, to be used again.
_DEPTH, _DEPTH_STEP = 90.0, 16.0
#: A row counts as reaching a target to this depth, which keeps the other rows' stencils below it.
_CROSSING_DEPTH = 150.0
#: The chance is smooth where its log changes by less than these between nodes and across a row.
_PER_NODE, _PER_DEVIATION = 0.25, 2.0


class _Share(NamedTuple):
    """Parts of rows: the node, prior weight and residual of each, and its own conditioned row."""

    nodes: Ints
    weight: Floats
    residual: Floats
    #: With one column for each part.
    columns: Ints
    values: Floats


class _Summed(NamedTuple):
    """Rows given term by term, with the nodes and weights that give u at their columns."""

    block: Block
    reading: tuple[Ints, Floats]


class _Summation(NamedTuple):
    """How the rows of one kernel are summed."""

    narrow: list[tuple[Components, Stencils]]
    #: The other rows, and the tilt of every row.
    batches: list[Ints]
    tilts: Floats
    #: Where each tilted component lands, the slope of u there, and the component's width.
    landings: Floats
    slopes: Floats
    units: Floats


class Round:
    """The equations linearised at some logs. Coarser `detail` shortens every truncated sum.

    For a step onto this grid from another, `source` has the inner states that the step starts from,
    and the logs at those states and their two ends.
    """

    def __init__(
        self,
        kernel: SmoothKernel,
        grid: Grid,
        logs: Logs,
        upwind: Ints,
        detail: float,
        source: tuple[Ints, Logs] | None = None,
    ) -> None:
        self._kernel, self._grid, self._upwind, self._detail = kernel, grid, upwind, detail
        self._states = source[0] if source else grid.nodes[1:-1]
        self._kept: dict[tuple[bytes, bytes], _Summed] = {}
        self._plans: list[_Summation] = []
        self._linearise(logs, source[1] if source else logs)

    def following(self, logs: Logs) -> Round:
        """Return the next round on the same grid. It uses again the rows that have not changed."""
        following = copy.copy(self)
        following._linearise(logs, logs)
        return following

    def _linearise(self, logs: Logs, before: Logs) -> None:
        grid, self._logs, self._before = self._grid, logs, before
        rises = logs.between(slice(1, None), slice(-1))
        known = np.isfinite(rises)
        self._midpoints = ((grid.nodes[1:] + grid.nodes[:-1]) / 2)[known]
        self._slopes = np.clip((rises / np.diff(grid.nodes))[known], -STEEPEST, STEEPEST)

    def _slope(self, points: Floats | Ints) -> Floats:
        return np.asarray(np.interp(points, self._midpoints, self._slopes))

    def _change(self, after: Logs, rows: Ints) -> Floats:
        """Return some logs less those at the states that rows start from."""
        whole, part = self._before.whole[rows + 1], self._before.part[rows + 1]
        return np.asarray((after.whole - whole) + (after.part - part))

    def _stencils(self, components: Components) -> Stencils:
        return self._grid.stencils(self._states[components.owner], components.mean, self._upwind)

    def _series(self, stencils: Stencils, terms: int) -> Floats:
        """Return the Taylor series of u round some points, less u at the nearest node."""
        return stencils.taylor(self._logs.between(stencils.members, stencils.nearest), terms)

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
            _, slope, bend = self._series(self._grid.stencils(states[which], jump, self._upwind), 3)
            rough = self._grid.spacing[self._grid.nearest(states[which] + jump)] < 2
            slope = np.where(rough, self._slope(states[which] + jump), slope)
            stiffness = np.where(rough, 1.5, np.maximum(1 - 2 * bend * variance, 0.2))
            change = np.nan_to_num((slope - tilt[which]) / stiffness)
            tilt[which] = np.clip(tilt[which] + np.clip(change, -2, 2), -STEEPEST, STEEPEST)
            which = which[np.abs(change) * np.sqrt(np.maximum(variance, 1)) > _CLOSE]
        return tilt

    def _component_share(self, components: Components, stencils: Stencils) -> _Share:
        series = self._series(stencils, WIDTH)
        after = Logs(self._logs.whole[stencils.nearest], self._logs.part[stencils.nearest])
        level = self._change(after, components.owner) + series[0]
        level += components.cumulant - components.tilt * components.mean
        series[1] -= components.tilt
        units = powers(components.unit, WIDTH - 1)
        degree = round(TILTED_DEGREE * min(self._detail, 1) ** 0.5)
        factor, raw = (
            series_exponential(series * units, degree),
            raw_moments(components)[: degree + 1],
        )
        excess = np.einsum("np,np->p", factor[1:], raw[1:])
        moments = [np.einsum("np,np->p", factor[: len(raw) - n], raw[n:]) for n in range(WIDTH)]
        values = stencils.weights(np.array(moments) * units / (1 + excess))
        residual = level + np.log1p(excess)
        return _Share(components.owner + 1, components.weight, residual, stencils.members, values)

    def _summed_share(self, part: SimpleKernel, run: Ints, tilts: Floats) -> _Share:
        states, tilts, depth = self._states[run], tilts[run], _DEPTH * self._detail
        mean, variance = part.moments(states)
        # A tilt lifts a tail by at most this. Where that is little, plain rows hold all the mass.
        lift = np.abs(tilts) * (np.abs(mean) + reach(variance, 2 * depth + _DEPTH_STEP))
        condition: Callable[[Floats, Floats], tuple[Floats, Floats]]
        if lift.max() < depth:
            deeper = depth + np.ceil(lift / _DEPTH_STEP) * _DEPTH_STEP
            key = run.tobytes(), deeper.tobytes()
            block, reading = self._kept.get(key) or self._with_reading(part.rows(states, deeper))
            if part is self._kernel:
                self._kept[key] = _Summed(block, reading)
            condition = conditioned_rows
        else:
            block, reading = self._with_reading(part.log_rows(states, tilts, depth))
            condition = conditioned_logs
        changes = self._change(self._logs.interpolated(*reading), run[:, None])
        rows, residual = condition(block.values, changes)
        entries = summed_entries(self._grid, run + 1, block.columns, rows, self._upwind)
        values = trimmed(entries, depth).values
        return _Share(run + 1, np.ones(len(run)), residual, entries.columns[:, None], values.T)

    def _with_reading(self, block: Block) -> _Summed:
        return _Summed(block, self._grid.reading(block.columns, self._upwind))

    def _plan(self, part: SimpleKernel) -> _Summation:
        """Return the tilted rows: those of an earlier round, if the slopes of u have stayed."""
        for plan in self._plans:
            if (np.abs(self._slope(plan.landings) - plan.slopes) * plan.units < _CLOSE).all():
                return plan
        self._plans.clear()
        grid, states = self._grid, self._states
        components = part.components(states, self._tilts, self._detail)
        starts = states[components.owner]
        bend = np.concatenate(
            [self._series(self._stencils(some), 3)[2] for some in components.chunks()]
        )
        curved = np.abs(2 * bend) * deviation(components) ** 2 > _CURVED
        summed, narrow = sorted_out(grid, states, components, curved)
        landings = starts + components.mean
        plan = _Summation(
            [(some, self._stencils(some)) for some in narrow.chunks()],
            list(runs(part, states, components, summed)),
            components.tilt if len(starts) == len(states) else self._tilts(part, states),
            landings,
            self._slope(landings),
            # The slope also decides how the components of one row share its mass.
            components.unit + (0 if part.single_component else np.abs(components.mean)),
        )
        if part is self._kernel:  # a mixture has too many parts to keep the rows of all
            self._plans.append(plan)
        return plan

    def _shares(self, part: SimpleKernel) -> list[_Share]:
        plan = self._plan(part)
        summed = [self._summed_share(part, run, plan.tilts) for run in plan.batches]
        return [*(self._component_share(*some) for some in plan.narrow), *summed]

    def rows(self, toward: int) -> tuple[list[Entries], Floats, Bools]:
        """Return the conditioned rows, their residuals, and those that broke down.

        Row k + 1 belongs to state k of the source, and the two ends have no entries.
        """
        shares = []
        for weight, part in self._kernel.parts:
            check_time()
            shares += [own._replace(weight=weight * own.weight) for own in self._shares(part)]
        nodes, weights, residuals = map(np.concatenate, list(zip(*shares, strict=True))[:3])
        residual = log_mean(nodes, weights, residuals, len(self._states) + 2)
        broken = ~np.isfinite(residual)
        broken[1:-1] |= has_several_peaks(self._kernel, self._states, self._slope, toward)
        entries = []
        for share in shares:
            broken[share.nodes[~(np.abs(share.values).max(axis=0, initial=0) < 1e6)]] = True
            values = share.values * (share.weight * np.exp(share.residual - residual[share.nodes]))
            entries.append(Entries(share.nodes, share.columns, values))
        broken[0] = broken[-1] = False
        residual[0] = residual[-1] = 0
        return entries, residual, broken

    def equations(self, toward: int) -> tuple[Operator, Floats, Bools]:
        """Return the conditioned chain, the residuals, and the nodes that are out of reach.

        Those lie at or behind a row that broke down. Each just moves one node `toward` the
        outcome, so that it spoils no other.
        """
        entries, residual, broken = self.rows(toward)
        broken[1:-1] = np.logical_or.accumulate(broken[1:-1][::-toward])[::-toward]
        stuck = np.flatnonzero(broken)
        if len(stuck):
            entries = [Entries(r, c, np.where(broken[r], 0, values)) for r, c, values in entries]
            entries.append(Entries(stuck, stuck + toward, np.ones(len(stuck))))
            residual[stuck] = 0
        return Operator(self._grid.size, entries), residual, broken


def _spanning_many_nodes(kernel: SmoothKernel, grid: Grid) -> Bools:
    states, spacing = grid.nodes[1:-1], grid.spacing[1:-1]
    deviation, tilt = np.sqrt(kernel.moments(states)[1]), np.abs(kernel.reversing_tilt(states))
    smooth = (tilt * spacing < _PER_NODE) & (tilt * deviation < _PER_DEVIATION)
    # Where nearly every count is a node, the usual round sums the rows term by term.
    return np.asarray(smooth & (deviation > spacing) & (spacing > 2))


class MixedRound(Round):
    """The equations linearised at some logs."""

    def __init__(
        self, kernel: SmoothKernel, grid: Grid, logs: Logs, upwind: Ints, detail: float, A: Operator
    ) -> None:
        states = grid.nodes[1:-1]
        crossing = (kernel.window(states, _CROSSING_DEPTH)[1] >= grid.top) & (grid.top < kernel.N)
        crossing = np.logical_or.accumulate(crossing) & (states > 1)
        super().__init__(kernel, grid, logs, upwind, detail, (states[~crossing], logs))
        self._linear = 1 + np.flatnonzero(crossing | _spanning_many_nodes(kernel, grid))
        self._plain = A.rows(self._linear) if len(self._linear) else None

    def rows(self, toward: int) -> tuple[list[Entries], Floats, Bools]:
        usual, residual, broken = super().rows(toward)
        if self._plain is None:
            return usual, residual, broken
        nodes, columns, plain = self._linear, self._plain.columns, self._plain.values
        changes = np.where(plain != 0, self._logs.between(columns, nodes[:, None]), 0)
        moved = (plain * np.expm1(changes)).sum(axis=1)
        missing = 0, self._grid.size - len(residual)
        residual, broken = np.pad(residual, missing), np.pad(broken, missing)
        residual[nodes] = np.log1p(moved)
        broken[nodes] = ~np.isfinite(residual[nodes])
        kept = [Entries(r, c, np.where(np.isin(r, nodes), 0, values)) for r, c, values in usual]
        conditioned = plain * np.exp(changes) / (1 + moved[:, None])
        return [*kept, Entries(nodes[:, None], columns, conditioned)], residual, broken
