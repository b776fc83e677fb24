"""log P_ij at any counts i and j, however far out in the tail of the row j lies.

A rare outcome comes about through jumps with probabilities such as exp(-1e5), which no float holds.
The row times exp(tilt * jump) has its mass at j if the tilt is chosen well, so the terms near j
can be built in floats, and the tilt is then taken off their logs.

A row of a large population has too many terms to build. Its log is smooth in both i and j, so it
is found at 16 by 16 Chebyshev points and interpolated, on tiles that are halved until that is right
to rounding. Where rows are of middling width, and for Wright-Fisher, the entries are found singly.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from markovpu._core.types import Floats, Ints
from markovpu.numerics._logs import log_sums
from markovpu.numerics._passage import EPSILON
from markovpu.numerics.graded._panels import (
    NARROWEST,
    POINTS,
    barycentric_weights,
    chebyshev_points,
    interpolation,
    roughness,
)
from markovpu.numerics.rows._counts import reach
from markovpu.numerics.rows._jump_kernel import JumpKernel, Jumps
from markovpu.numerics.rows._kernel import ROUNDING_DEPTH, Landing, SimpleKernel, SmoothKernel
from markovpu.numerics.rows._log_gamma import log_binomial_at_means

#: The exponential of this is near the end of the float range.
_STEEPEST = 700.0
#: One tilt holds the terms down to this depth in floats.
_DEEPEST = 600.0
#: From these variances on, some columns of a row, or all, are quicker found than by building it.
_WIDE, _WIDE_IF_WHOLE = 32.0**2, 100.0**2
#: A sum with this many terms to a standard deviation is right to exp(-41), from this deviation on.
_TERMS_PER_DEVIATION, _SMOOTH_DEVIATION = 1.45, 6.0
#: A tile with more terms than the first is better split. One in so many is searched for the peak.
_MOST_SURVIVORS, _SKIPPED = 600, 4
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
    """Return log P_ij if every row is a binomial with N trials, and else None."""
    gain = part.jumps(states).gain if isinstance(part, JumpKernel) else None
    if gain is None or not (gain.span == part.N).all():
        return None
    return log_binomial_at_means(part.N, (gain.cells[0][:, None], gain.cells[1][:, None]), columns)


def _by_survivors(jumps: Jumps, states: Ints, columns: Ints, tilts: Floats) -> Floats | None:
    """Return log P_ij for a fixed M, or None if that takes too many terms.

    With m surviving mutants, P_ij is the sum over m of P(m | i) P(j - m births | i). Binomials of M
    trials differ only by an exponential tilt, so one of them serves all rows. Each sum needs only
    about one term for each standard deviation of m.
    """
    trials, each = float(jumps.gain.span[0]), np.repeat(np.arange(len(states)), tilts.shape[1])
    gain = jumps.gain.take(each).tilted(tilts.ravel())
    loss = jumps.loss.take(each).tilted(-tilts.ravel())
    likeliest, spread = states[each] - loss.least - loss.mode, reach(loss.variance, ROUNDING_DEPTH)
    variances = 1 / (1 / gain.variance + 1 / loss.variance)
    deviation = float(np.sqrt(variances.min()))
    stride = int(deviation / _TERMS_PER_DEVIATION) if deviation > _SMOOTH_DEVIATION else 1
    survivors = np.arange(
        np.floor((likeliest - spread).min()), (likeliest + spread).max() + 2, stride
    )
    if len(survivors) > _MOST_SURVIVORS:
        return None
    middle = len(each) // 2
    shared = gain.cells[0][middle], gain.cells[1][middle]
    born, base = np.round(shared[0])[None], np.round(likeliest[middle])
    odds = np.log(jumps.gain.odds / gain.odds[middle])[:, None]
    own = jumps.gain.cells[0][:, None], jumps.gain.cells[1][:, None]
    level = log_binomial_at_means(trials, own, born) - log_binomial_at_means(trials, shared, born)
    deaths = jumps.loss.log_mass((states - jumps.loss.least)[:, None] - survivors)
    deaths -= odds * (survivors - base)
    births = log_binomial_at_means(trials, shared, columns[:, None] - survivors)
    # The terms are concave in m, so every few of them show where the largest lies.
    half = int(reach(variances.max(), ROUNDING_DEPTH) / stride) + _SKIPPED
    peaks = (deaths[:, None, ::_SKIPPED] + births[:, ::_SKIPPED]).argmax(axis=2) * _SKIPPED
    width = min(2 * half + 1, len(survivors))
    firsts = np.clip(peaks - half, 0, len(survivors) - width)
    terms = sliding_window_view(deaths, width, axis=1)[np.arange(len(states))[:, None], firsts]
    terms += sliding_window_view(births, width, axis=1)[np.arange(len(columns)), firsts]
    sums = log_sums(terms.reshape(-1, width)).reshape(peaks.shape)
    return np.asarray(sums + (level + np.log(stride)) + odds * (columns - base - born))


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
    ends = columns[[0, len(columns) // 2, -1]]
    tilts, landed = _aimed(part.landing(states), ends - states[:, None])
    # These bound how far each tilted row falls from the middle column to the outer ones.
    possible = np.clip(ends - states[:, None], landed.jump[:, :1] - 1, landed.jump[:, 2:] + 1)
    depth = ((tilts - tilts[:, 1:2]) * (possible - landed.jump[:, 1:2])).max(axis=1)
    found, by_columns = None, True
    wide = _WIDE if ends[-1] - ends[0] >= len(columns) else _WIDE_IF_WHOLE
    if isinstance(part, JumpKernel) and landed.variance[:, 1].max() > wide:
        spans = ends[-1] - ends[0], np.ptp(states)
        by_columns = len(columns) > 1 and (spans[0] >= spans[1] or len(states) == 1)
        if landed.variance.min() > _WIDE / 4:
            found = _wide_tile(part, states, columns, tilts, float(landed.variance.min()))
    elif depth.max() <= _DEEPEST or len(columns) == 1:
        block = part.log_rows(states, tilts[:, 1], np.clip(depth, 0, _DEEPEST) + ROUNDING_DEPTH)
        inside = (columns >= block.first) & (columns < block.stop)
        found = np.full((len(states), len(columns)), -np.inf)
        found[:, inside] = block.values[:, columns[inside] - block.first]
    if found is not None:
        return found
    if by_columns:
        return np.hstack([log_entries(part, states, half) for half in np.array_split(columns, 2)])
    return np.vstack([log_entries(part, half, columns) for half in np.array_split(states, 2)])


def mixed_log_entries(kernel: SmoothKernel, states: Ints, columns: Ints) -> Floats:
    """Return the same for a chain whose rows may be mixtures, as with a fluctuating M."""
    logs = [np.log(weight) + log_entries(part, states, columns) for weight, part in kernel.parts]
    return logs[0] if len(logs) == 1 else np.asarray(np.logaddexp.reduce(logs, axis=0))


def _wide_tile(
    part: JumpKernel, states: Ints, columns: Ints, tilts: Floats, variance: float
) -> Floats | None:
    """Return log P_ij for rows that are too wide to build, or None if the tile must be split."""
    span = max(np.ptp(states), np.ptp(columns))
    jumps = part.jumps(states)
    if span > variance / 4 and not jumps.loss.is_binomial and jumps.gain.span.all():
        return _by_survivors(jumps, states, columns, tilts)
    rows, points = states if part.from_function else _points(states), _points(columns)
    tilt = np.interp(rows, states, tilts[:, 1])
    level, shapes = part.jumps(rows).log_shapes(points - rows[:, None], tilt)
    values = shapes + level[:, None]
    misfit = max(_misfit(points, columns, shapes), _misfit(rows, states, values.T))
    # The odds of a row are rounded, which adds to its log in proportion to the jump.
    rounding = 8 * EPSILON * (np.abs(values).max() + span + 16)
    if not (np.isfinite(values).all() and misfit <= rounding):
        return None
    return _spread(rows, states, _spread(points, columns, values).T).T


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
