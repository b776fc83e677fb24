"""The stationary distribution on every count, with the digits of every entry.

Solving pi (I - P) = 0 by LU leaves an absolute error in each entry, which swamps the tails. But pi
is proportional to the mean stay in each state between two visits to one reference state (Norris,
Markov Chains, section 1.7). That is one left solve without subtraction.

The same solve gives the stationary weights of any step matrix, on all states or on a grid, and the
weights w = source + w Q that a steady source of new mutations sustains.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Ints
from markovpu.numerics._barriers import running_integral
from markovpu.numerics._budget import Budget, elimination_cost
from markovpu.numerics._driver import Cost, Declined, Estimate, Method
from markovpu.numerics._elimination import Elimination
from markovpu.numerics._scaled import Scaled
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.evolution._banded import Banded
from markovpu.numerics.rows._kernel import (
    BLOCK,
    FULL_DEPTH,
    Block,
    Kernel,
    RowSource,
    SmoothKernel,
)
from markovpu.numerics.spectrum._ends import Ends

#: Errors this small come with the edge of the float range.
NEGLIGIBLE = 1e-285
#: The log of a chance that is 0.0 as a float.
_LOG_ZERO = -750.0
#: The jumps that are cut may bring this share, as a log, of what flows into a state.
_LOG_SHARE = -36.0
#: A guess at the depth is this, plus a multiple of the fall in log pi along the row.
_LEAST_DEPTH, _MARGIN = 50.0, 1.1
#: The first guess allows this log for a long wait for a mutation, and for its own error.
_SLACK = 150.0
_MOST_ROUNDS = 12
TOO_RARE = "it depends on events that are too rare for floats"


def stopped_at(
    rows: RowSource, start: int, stop: int, reference: int, block: int = BLOCK, shift: float = 0.0
) -> Elimination:
    """Return an `Elimination` in which runs also end one step after they reach `reference`."""

    def stopping(states: Ints) -> Block:
        given = rows(states)
        if reference in states:
            return Block(given.first, given.values * (states != reference)[:, None])
        return given

    shifts = np.full(stop - start, shift)
    shifts[reference - start] = -1
    factors = Elimination(stopping, start, stop, block, shifts)
    factors.leave[reference - start] = 1
    return factors


def first_step(rows: RowSource, size: int, state: int) -> Floats:
    """Return a row in full."""
    row, out = rows(np.array([state])).within(0, size), np.zeros(size)
    out[row.first : row.stop] = row.values[0]
    return out


def stays_between(rows: RowSource, size: int, reference: int, gap: float = 0.0) -> Floats:
    """Return the mean stays between two visits to `reference`; step t counts (1 - gap)^-t times.

    The rows may be those of a grid, which leave out the chance to stay.
    """
    factors = stopped_at(rows, 0, size, reference, shift=gap)
    stays = factors.solve_left(first_step(rows, size, reference))
    stays[reference] = 1
    return stays


def normalised(least: Scaled, most: Scaled) -> Floats:
    """Return the distribution with weights between two bounds, unless underflow has parted them."""
    values, exponent = least.levelled()
    total = Scaled.of(values.sum(keepdims=True), exponent)
    shares = (least / total).floats()
    if not ((most / total).floats() <= shares * (1 + 1e-13) + NEGLIGIBLE).all():
        raise AccuracyError(TOO_RARE)
    return shares


def stationary_methods(kernel: Kernel, ends: Ends, budget: Budget) -> list[Method]:
    """Return the direct methods for a chain that is never absorbed. Their one case is pi."""
    size = kernel.N + 1

    def permit(depth: float) -> None:
        what = f"the stationary distribution at N={kernel.N}"
        budget.require(what, "use a smaller N", *elimination_cost(kernel, 0, size, depth))

    def attempt(at_an_end: bool, block: int, _: Ints) -> Estimate:
        # Elimination runs upward, so only a region above the reference could overflow it.
        reference = int(np.flatnonzero(kernel.moments(np.arange(size))[0] >= 0)[-1])
        if at_an_end and reference == (reference := kernel.N if ends.rises else 0):
            raise Declined("that end has been tried as the reference state")
        shares = _from_reference(kernel, reference, block, permit)
        return Estimate(shares[None], np.array([rounding_error(size)]))

    def cost(work: float) -> Cost:
        memory, seconds = elimination_cost(kernel, 0, size, _LEAST_DEPTH + _SLACK)
        return Cost(size, memory, work * seconds)

    # The chance of crossing a whole block may underflow where that of two states does not.
    blocks = {"": BLOCK} | ({} if isinstance(kernel, SmoothKernel) else {", in pairs of states": 2})
    return [
        Method(
            f"direct{', from an end' * at_an_end}{suffix}",
            partial(attempt, at_an_end, block),
            partial(cost, 2 * BLOCK / block + at_an_end),
            rounding_error(size),
        )
        for suffix, block in blocks.items()
        for at_an_end in (False, True)
    ]


def _from_reference(
    kernel: Kernel, reference: int, block: int, permit: Callable[[float], None]
) -> Floats:
    """Return pi from rows that are cut as short as it allows: deep rows cost ten times more."""
    size = kernel.N + 1
    smooth = isinstance(kernel, SmoothKernel)
    depth = np.full(size, FULL_DEPTH)
    if isinstance(kernel, SmoothKernel):
        logs = -np.cumsum(kernel.reversing_tilt(np.clip(np.arange(size), 1, size - 2)))
        climb = max(
            (side - np.minimum.accumulate(side)).max()
            for side in (logs[reference::-1], logs[reference:])
        )
        depth = _depths(kernel, logs - logs.max(), climb + _SLACK)

    def rows(states: Ints) -> Block:
        return kernel.rows(states, depth[states])

    for _ in range(_MOST_ROUNDS):
        permit(float(depth.mean()))
        factors = stopped_at(rows, 0, size, reference, block)
        least, most = factors.solve_bounds(Scaled.of(first_step(rows, size, reference)), left=True)
        if not smooth:
            return normalised(least, most)
        logs = least.log()
        logs -= logs.max()
        # Wherever a jump that was cut would have led, the run would have stayed at most this long.
        longest = float(factors.solve_scaled(Scaled.of(np.ones(size)))[0].log().max())
        low, high = kernel.window(np.arange(size), depth)
        lost, inflow = logs - depth, logs + np.log(factors.leave)
        slight = lost - np.minimum(inflow[low], inflow[high]) < _LOG_SHARE
        floor = np.where(depth < FULL_DEPTH, _LOG_ZERO, np.log(NEGLIGIBLE))
        short = ~(slight | (lost + longest < floor))
        if not short.any():
            return normalised(least, most)
        if (depth[short] == FULL_DEPTH).all():
            break
        depth = np.maximum(_depths(kernel, np.maximum(inflow, -1e15), longest), depth)
        depth[short] = np.minimum(1.3 * depth[short], FULL_DEPTH)
    raise AccuracyError(TOO_RARE)


def _depths(kernel: Kernel, logs: Floats, longest: float) -> Floats:
    """Return the depth at which each row loses nothing beside pi at its last columns."""
    states, depth = np.arange(len(logs)), np.full(len(logs), FULL_DEPTH)
    for _ in range(8):
        low, high = kernel.window(states, depth)
        fall = logs - np.maximum(np.minimum(logs[low], logs[high]), _LOG_ZERO - longest)
        depth = np.clip(_LEAST_DEPTH + _MARGIN * fall, _LEAST_DEPTH, FULL_DEPTH)
    return depth


def sustained_weights(matrix: Banded, source: Floats) -> Floats:
    """Return the weights at equilibrium, where the ends absorb and each step adds `source`."""
    return np.pad(Elimination(matrix.rows, 1, len(source) - 1).solve_left(source[1:-1]), 1)


def stationary_weights(matrix: Banded, nodes: Ints, kernel: Kernel) -> Floats:
    """Return the weights w = w P that sum to 1. The `kernel` shows where their mass lies."""
    rows, size = matrix.rows, len(nodes)
    for end in np.array([0, size - 1])[kernel.moments(nodes[[0, -1]])[0] == 0].tolist():
        first, (row,) = rows(np.array([end]))
        if (first + np.flatnonzero(row)).tolist() == [end]:  # mutation is one-way, toward this end
            return np.eye(1, size, end).ravel()
    weights = stays_between(rows, size, _likeliest(kernel, nodes))
    return np.asarray(weights / weights.sum())


def _likeliest(kernel: Kernel, nodes: Ints) -> int:
    """Return the node with most mass by the diffusion; from a rare one the stays would overflow."""
    mean, variance = kernel.moments(nodes)
    if not mean[0] or not mean[-1]:  # an end that absorbs
        return 0 if not mean[0] else len(nodes) - 1
    tilts = 2 * mean / variance
    if isinstance(kernel, SmoothKernel):
        tilts = -kernel.reversing_tilt(np.clip(nodes, 1, kernel.N - 1))
    logs = running_integral(tilts, nodes)
    return int(np.nanargmax(logs + np.log(np.gradient(nodes * 1.0) / variance)))
