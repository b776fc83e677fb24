"""One step backward in time for u, the log of the chance of an outcome that may be far too rare
for floats:

    u_i = log sum_j P_ij exp(u'_j).

The terms of that sum, scaled to add up to 1, are the step of the chain given the outcome. They lie
far out in the tail of a row, so they are found from the logs of the rows: onto all states from
whole rows, and onto a grid by a round of Newton's method, which tilts each row to where they are.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from markovpu._core.errors import AccuracyError
from markovpu._core.progress import check_time
from markovpu._core.types import Floats, Ints
from markovpu.numerics._logs import Logs
from markovpu.numerics.evolution._banded import dense
from markovpu.numerics.evolution._grid_step import filter_weights, filtered
from markovpu.numerics.evolution._spaces import Space
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.graded._newton import Round
from markovpu.numerics.graded._rows import taken
from markovpu.numerics.rows._jump_kernel import JumpKernel
from markovpu.numerics.rows._kernel import FULL_DEPTH, Kernel, SimpleKernel, SmoothKernel, batches

#: Each piece of a row is built to this depth, and trusted to the second.
_PIECE_DEPTH, _TRUSTED_DEPTH = 640.0, 560.0
#: The exponential of this is near the end of the float range.
_STEEPEST = 700.0
#: Logs bend sharply if their second derivative times the variance of a row is over this. Such a row
#: is summed up to this standard deviation.
_SHARP, _WIDEST_SUMMED = 0.5, 1000.0
_TOO_STEEP = (
    "the trajectories with this outcome take jumps too large for the graded grid, as happens under "
    "very strong selection against it"
)


class LogStep(NamedTuple):
    """A step given the outcome. The logs before it are `reference` plus `gains`."""

    matrix: Floats
    reference: Logs
    gains: Floats


def raised(logs: Logs, gains: Floats) -> Logs:
    """Return the logs plus gains at the inner nodes; minus infinity stays as it is."""
    lost = np.isneginf(logs.part + gains)
    whole, part = Logs(logs.whole, np.where(lost, 0, logs.part)).moved(
        np.where(lost, 0, gains)[1:-1]
    )
    return Logs(whole, np.where(lost, -np.inf, part))


def reference_logs(source: Space, target: Space, logs: Logs) -> Logs:
    """Return finite logs at the inner nodes of `source`, from the nearest nodes of `target`."""
    landings = source.nodes * (target.top / source.top)
    borders = (target.nodes[1:] + target.nodes[:-1]) / 2
    nearest = np.clip(np.searchsorted(borders, landings), 1, target.size - 2)
    part = np.where(np.isfinite(logs.part), logs.part, 0)[nearest]
    whole = logs.whole[nearest]
    whole[[0, -1]], part[[0, -1]] = 0, logs.part[[0, -1]]
    return Logs(whole, part)


def whole_log_rows(kernel: Kernel, states: Ints) -> Floats:
    """Return log P_ij for some states and every j, however small."""
    logs = np.full((len(states), kernel.N + 1), -np.inf)
    for at in batches(0, len(states)):
        check_time()
        if isinstance(kernel, SmoothKernel):
            for weight, part in kernel.parts:
                logs[at] = np.logaddexp(logs[at], np.log(weight) + _pieced(part, states[at]))
        else:
            block = kernel.rows(states[at], FULL_DEPTH)
            logs[at, block.first : block.stop] = np.log(block.values)
    return logs


def _pieced(kernel: SimpleKernel, states: Ints) -> Floats:
    """Return whole rows from pieces, each tilted to peak at the edge of those before it."""
    logs, each = np.full((len(states), kernel.N + 1), -np.inf), np.arange(len(states))
    columns = np.arange(kernel.N + 1)
    if isinstance(kernel, JumpKernel) and not (jumps := kernel.jumps(states)).loss.span.any():
        # With no chance in the deaths, as for Wright-Fisher, a row is one binomial.
        least = states + jumps.gain.least - jumps.loss.least
        return jumps.gain.log_mass((columns - least[:, None]).astype(np.float64))

    def add(tilt: Floats) -> bool:
        piece = np.full_like(logs, -np.inf)
        block = kernel.log_rows(states, tilt, _PIECE_DEPTH)
        piece[:, block.first : block.stop] = block.values
        tilted = piece + tilt[:, None] * columns
        new = np.isneginf(logs) & (tilted >= tilted.max(axis=1, keepdims=True) - _TRUSTED_DEPTH)
        logs[new] = piece[new]
        return bool(np.isfinite(piece[new]).any())

    add(np.zeros(len(states)))
    for side in (-1, 1):
        while True:
            known = np.isfinite(logs)
            edge = known.argmax(axis=1) if side < 0 else kernel.N - known[:, ::-1].argmax(axis=1)
            fall = logs[each, np.clip(edge - side, 0, kernel.N)] - logs[each, edge]
            if not add(side * np.clip(np.nan_to_num(fall, neginf=_TRUSTED_DEPTH), 0, _STEEPEST)):
                break
    return logs


def onto_all_states(log_rows: Floats, logs: Logs, reference: Logs, depth: float) -> LogStep:
    """Return the step with these rows of the inner nodes, given the logs after it.

    Terms below exp(-depth) of the largest in their row are left out.
    """
    matrix, gains = np.zeros((len(log_rows) + 2, len(logs.part))), np.zeros(len(log_rows) + 2)
    for at in batches(1, len(log_rows) + 1):
        changes = (logs.whole - reference.whole[at, None]) + (logs.part - reference.part[at, None])
        own = log_rows[at - 1]
        largest = np.nan_to_num((own + changes).max(axis=1, keepdims=True), neginf=0)
        used = np.flatnonzero((np.maximum(own + changes - largest, own) > -depth).any(axis=0))
        own, changes = own[:, used], changes[:, used]
        rows, plain = np.exp(own + changes - largest), np.exp(own)
        totals = rows.sum(axis=1)
        rough = largest[:, 0] + np.log(totals)
        # Where trajectories linger, the rounding of that sum would add up over countless steps.
        moves = np.where(changes < 1, plain * np.expm1(changes), rows * np.exp(largest) - plain)
        gains[at] = np.where(np.abs(rough) < 0.5, np.log1p(moves.sum(axis=1)), rough)
        matrix[np.ix_(at, used)] = np.nan_to_num(rows / totals[:, None])
    # A state from which the outcome is impossible goes to the other end.
    matrix[np.isneginf(gains), 0 if logs.part[-1] == 0 else -1] = 1
    return LogStep(matrix, reference, gains)


class _SteepRound(Round):
    """Sums term by term the rows across which the logs bend sharply.

    They do so before sudden growth, where u is N log p. Slices of a row would be too few there.
    """

    def _plan(self, part: SimpleKernel) -> Any:
        plan = super()._plan(part)
        if not part.single_component:
            return plan
        landings, units = plan.landings, plan.units
        bends = np.abs(self._slope(landings + units) - self._slope(landings - units)) * units / 2
        sharp = bends > _SHARP
        for batch in plan.batches:
            sharp[batch] = False
        if not sharp.any():
            return plan
        if units[sharp].max() > _WIDEST_SUMMED:
            raise AccuracyError(_TOO_STEEP)
        rows = np.flatnonzero(sharp)
        narrow = [taken(some, ~sharp[some.owner]) for some, _ in plan.narrow]
        return plan._replace(
            narrow=[(some, self._stencils(some)) for some in narrow if len(some.owner)],
            batches=plan.batches + [rows[at] for at in batches(0, len(rows), 4)],
        )


def onto_graded_grid(
    kernel: SmoothKernel,
    states: Ints,
    grid: Grid,
    tilts: Floats,
    logs: Logs,
    reference: Logs,
    detail: float,
) -> LogStep:
    """Return the step from some inner states. `tilts` reverse the mean change on the grid."""
    if np.isneginf(logs.part[1:-1]).any():  # a later lethal leaves only the jumps onto the end
        raise AccuracyError(_TOO_STEEP)
    slopes = np.gradient(logs.floats()[1:-1], grid.nodes[1:-1])
    upwind = grid.upwind_directions(np.pad(2 * slopes - tilts, 1))
    linearised = _SteepRound(kernel, grid, logs, upwind, detail, (states, reference))
    entries, gains, broken = linearised.rows(1 if logs.part[-1] == 0 else -1)
    matrix = dense((len(states) + 2, grid.size), entries)
    if broken.any() or not np.abs(matrix[1:-1].sum(axis=1) - 1).max() < 1e-6:
        raise AccuracyError(_TOO_STEEP)
    return LogStep(matrix, reference, gains)


def finished(step: LogStep, source: Space, target: Space) -> LogStep:
    """Return the step with rows for the ends, and with the filter that keeps its powers stable."""
    matrix, reference, gains = step
    matrix[[0, -1], [0, -1]] = 1
    if not isinstance(source, Grid):
        return step
    jumps = target.nodes * (source.top / target.top) - source.nodes[:, None]
    mean_change = np.einsum("rc,rc->r", matrix, jumps)
    gains = gains + _filter_change(source, mean_change, *reference, gains)
    return LogStep(filtered(source, matrix, mean_change), reference, gains)


def _filter_change(grid: Grid, mean_change: Floats, *terms: Floats) -> Floats:
    """Return what the filter adds to the sum of the terms. Their differences are taken first."""
    weights = filter_weights(grid, mean_change)
    side, rises = weights.shape[1] // 2, np.zeros_like(weights)
    for values in terms:
        inner = np.pad(values[1:-1], side + 1)
        rises += sliding_window_view(inner, 2 * side + 1) - inner[side:-side, None]
    return np.asarray(np.einsum("nk,nk->n", weights, rises))


def interpolation_error(grid: Grid, logs: Logs) -> Floats:
    """Return about the error of interpolating the logs at each node, which the filter shows."""
    return np.abs(_filter_change(grid, grid.spacing, *logs))


def mixed(chances: Sequence[float], logs: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Return the log of the mean of exp(logs) over some choices, and the share of each in it."""
    weights, values = np.array(chances)[:, None], np.array(logs)
    largest = np.nan_to_num(values.max(axis=0), neginf=0)
    terms = weights * np.exp(values - largest)
    total, excess = terms.sum(axis=0), (weights * np.expm1(values)).sum(axis=0)
    # Near the solution the mean is near 1, and only the second form has its digits.
    mean = np.where(np.abs(excess) < 0.5, np.log1p(excess), largest + np.log(total))
    return mean, np.where(total > 0, terms / total, weights)
