"""log P_ij at any counts i and j, however far out in the tail of the row j lies.

A rare outcome comes about through jumps with probabilities such as exp(-1e5), which no float holds.
The row times exp(tilt * jump) has its mass at j if the tilt is chosen well, so the terms near j
can be built in floats, and the tilt is then taken off their logs.

A row of a large population has too many terms to build. Its log is smooth in both i and j, so it
is found at 16 by 16 Chebyshev points and interpolated, on tiles that are halved until that is right
to rounding.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import xlog1py

from markovpu._core.types import Floats, Ints
from markovpu.numerics._passage import EPSILON
from markovpu.numerics.graded._panels import (
    NARROWEST,
    POINTS,
    barycentric_weights,
    chebyshev_points,
    interpolation,
    roughness,
)
from markovpu.numerics.rows._jump_kernel import JumpKernel
from markovpu.numerics.rows._kernel import ROUNDING_DEPTH, Landing, SimpleKernel
from markovpu.numerics.rows._log_gamma import stirling_error

#: The exponential of this is near the end of the float range.
_STEEPEST = 700.0
#: One tilt holds the terms down to this depth in floats.
_DEEPEST = 600.0
#: From this variance on, interpolation is quicker than building the row.
_WIDE = 32.0**2
_MOST_ROUNDS = 40


def _aimed(landing: Callable[[Ints, Floats], Landing], jumps: Ints) -> tuple[Floats, Landing]:
    """Return the tilts that move each row to the jumps in its row of `jumps`, and the landings.

    The rarity is that of the jump itself, and infinite for one that cannot be made.
    """
    count, wanted = len(jumps), jumps.ravel()
    which = np.repeat(np.arange(count), jumps.shape[1])
    probed = landing(np.tile(np.arange(count), 3), np.repeat([0, -_STEEPEST, _STEEPEST], count))
    least, most = np.round(probed.jump[count:]).reshape(2, count)[:, which]
    jump, variance, rarity = (field[which] for field in probed)
    # The last jump on either side would take an infinite tilt.
    aim = np.clip(wanted, least + 0.25, most - 0.25)
    tilt, (low, high) = np.zeros(len(which)), np.outer([-_STEEPEST, _STEEPEST], np.ones(len(which)))
    for _ in range(_MOST_ROUNDS):
        off = (np.abs(aim - jump) > 0.3 * np.sqrt(variance)) & (most > least)
        if not off.any():
            break
        # The log odds of the place in the range are linear in the tilt for a binomial.
        below, above = np.maximum([jump - least, most - jump], np.minimum(variance, 1e-3) + 1e-300)
        change = np.log((aim - least) / (most - aim)) - np.log(below) + np.log(above)
        low, high = np.where(jump < aim, tilt, low), np.where(jump < aim, high, tilt)
        newton = tilt + change / np.clip(variance / below + variance / above, 0.2, 1)
        tilt[off] = np.where((newton > low) & (newton < high), newton, (low + high) / 2)[off]
        jump[off], variance[off], rarity[off] = landing(which[off], tilt[off])
    rarity = np.where((wanted < least) | (wanted > most), np.inf, rarity + tilt * (wanted - jump))
    fields = (field.reshape(jumps.shape) for field in (jump, variance, rarity))
    return tilt.reshape(jumps.shape), Landing(*fields)


def _wright_fisher(part: SimpleKernel, states: Ints, columns: Ints) -> Floats | None:
    """Return log P_ij in closed form if every row is a binomial with N trials, and else None.

    The form is Loader's (Fast and Accurate Computation of Binomial Probabilities, 2000).
    Differences of gammaln would lose a digit for each power of ten in N.
    """
    gain, N = part.jumps(states).gain if isinstance(part, JumpKernel) else None, part.N
    if gain is None or not (gain.span == N).all():
        return None
    mutants, others = (cell[:, None] for cell in gain.cells)
    j, rest = columns * 1.0, (N - columns) * 1.0
    excess = np.where(mutants < others, j - mutants, others - rest)
    deviance = xlog1py(j, excess / mutants) + xlog1py(rest, -excess / others)
    cells = np.maximum([j, rest, j + rest], 1)
    errors = stirling_error(cells)
    peak = errors[2] - errors[0] - errors[1] - np.log(2 * np.pi * cells[0] * cells[1] / N) / 2
    return np.asarray(np.where(j * rest > 0, peak, 0) - deviance)


def rarities(part: SimpleKernel, states: Ints, columns: Ints) -> Floats:
    """Return -log P_ij to within about 15, with a row for each state."""
    if (exact := _wright_fisher(part, states, columns)) is not None:
        return -exact
    landing, jumps = part.landing(states), columns - states[:, None]
    found = _aimed(landing, jumps)[1].rarity
    if part.single_component:
        return found
    # With a uniform M the row is flat from the state to the landing for M = N, and falls outside.
    mean = landing(np.arange(len(states)), np.zeros(len(states))).jump[:, None]
    at_state = _aimed(landing, 0 * jumps[:, :1])[1].rarity
    between = (jumps * mean >= 0) & (np.abs(jumps) <= np.abs(mean))
    behind = np.where(np.isfinite(found), found - at_state, np.inf)
    return np.where(between, 0, np.where(jumps * mean < 0, behind, found))


def log_entries(part: SimpleKernel, states: Ints, columns: Ints) -> Floats:
    """Return log P_ij for increasing states and columns."""
    if (exact := _wright_fisher(part, states, columns)) is not None:
        return exact
    rows = _points(states) if isinstance(part, JumpKernel) and not part.from_function else states
    ends = columns[[0, len(columns) // 2, -1]]
    tilts, landed = _aimed(part.landing(rows), ends - rows[:, None])
    by_columns = len(columns) >= len(states)
    if isinstance(part, JumpKernel) and landed.variance[:, 1].max() > _WIDE:
        if landed.variance.min() > _WIDE / 4:
            points = _points(columns)
            level, shapes = part.jumps(rows).log_shapes(points - rows[:, None], tilts[:, 1])
            values = shapes + level[:, None]
            misfits = _misfit(points, columns, shapes), _misfit(rows, states, values.T)
            # The odds of a row are rounded, which adds to its log in proportion to the jump.
            rounding = 8 * EPSILON * (np.abs(values).max() + ends[-1] - ends[0] + 16)
            if np.isfinite(values).all() and max(misfits) <= rounding:
                return _spread(rows, states, _spread(points, columns, values).T).T
            by_columns = misfits[0] > misfits[1] if np.isfinite(values).all() else by_columns
    else:
        if rows is not states:
            tilts, landed = _aimed(part.landing(states), ends - states[:, None])
        possible = np.clip(ends - states[:, None], landed.jump[:, :1] - 1, landed.jump[:, 2:] + 1)
        # This bounds how far the tilted row falls from the middle column to the outer ones.
        depth = ((tilts - tilts[:, 1:2]) * (possible - landed.jump[:, 1:2])).max(axis=1)
        if depth.max() <= _DEEPEST or len(columns) == 1:
            block = part.log_rows(states, tilts[:, 1], np.clip(depth, 0, _DEEPEST) + ROUNDING_DEPTH)
            inside = (columns >= block.first) & (columns < block.stop)
            values = np.full((len(states), len(columns)), -np.inf)
            values[:, inside] = block.values[:, columns[inside] - block.first]
            return values
        by_columns = True
    if by_columns:
        return np.hstack([log_entries(part, states, half) for half in np.array_split(columns, 2)])
    return np.vstack([log_entries(part, half, columns) for half in np.array_split(states, 2)])


def _points(counts: Ints) -> Ints:
    """Return the Chebyshev points over some counts, or the counts themselves if they are few."""
    if len(counts) <= POINTS or counts[-1] - counts[0] < NARROWEST:
        return counts
    return np.asarray(chebyshev_points(counts[:1], counts[-1:])[0])


def _misfit(points: Ints, counts: Ints, values: Floats) -> float:
    return 0.0 if points is counts else float(roughness(points[None], values).max())


def _spread(points: Ints, counts: Ints, values: Floats) -> Floats:
    """Return the values at the counts, given those at the points along the last axis."""
    if points is counts:
        return values
    shares = interpolation(points[None], barycentric_weights(points[None]), counts)
    middle = values[:, POINTS // 2, None]
    return np.asarray(middle + (values - middle) @ shares.T)
