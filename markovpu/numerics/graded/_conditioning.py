"""Rows conditioned on a rare outcome, P_ij exp(u_j - u_i), for Newton's method on a grid.

The log of the sum of such a row is its residual. Near the solution it is close to 0, where the log
of a sum near 1 would have only absolute accuracy. So it is taken as

    log1p(sum_j P_ij expm1(u_j - u_i))

wherever all of the row is at hand.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics.rows._kernel import SmoothKernel

#: The exponential of this is near the end of the float range.
STEEPEST = 700.0
#: Below this slope of u no row has a second peak; this many tilts look for one.
_ONE_PEAK, _LOOKS = 0.3, 48
#: Peaks are summed together if the square of their distance, in deviations, is below this.
_ONE_WINDOW = 10.0


def conditioned_rows(rows: Floats, changes: Floats) -> tuple[Floats, Floats]:
    """Return whole rows times exp(changes), scaled to a sum of 1, and the log of each sum."""
    changes, used = np.minimum(changes, STEEPEST), rows > 0
    conditioned = rows * np.exp(changes, out=np.zeros(rows.shape), where=used)
    totals = conditioned.sum(axis=1)
    conditioned /= totals[:, None]
    # Where runs linger, the rounding of that sum would add up over countless steps.
    moved = np.einsum("rc,rc->r", rows, np.expm1(changes, out=np.zeros(rows.shape), where=used))
    return conditioned, np.where(totals > 0.5, np.log1p(moved), np.log(totals))


def conditioned_logs(logs: Floats, changes: Floats) -> tuple[Floats, Floats]:
    """Return the same from the logs of rows, on the columns where the products have their mass."""
    terms = logs + changes
    largest = terms.max(axis=1)
    rows = np.exp(terms - largest[:, None])
    residual = largest + np.log(rows.sum(axis=1))
    # If those columns hold the whole untilted row, the changes alone give the sum again.
    plain = np.exp(logs)
    whole = (np.abs(plain.sum(axis=1) - 1) < 1e-14) & (np.abs(residual) < 0.5)
    if whole.any():
        moves = np.where(np.abs(changes) < 1, plain * np.expm1(changes), np.exp(terms) - plain)
        residual = np.where(whole, np.log1p(moves.sum(axis=1)), residual)
    return rows / rows.sum(axis=1, keepdims=True), residual


def log_mean(nodes: Ints, weights: Floats, logs: Floats, size: int) -> Floats:
    """Return for each node the log of the weighted sum of exp(logs), also if that is tiny."""
    largest = np.full(size, -np.inf)
    np.maximum.at(largest, nodes, logs)
    below = logs - largest[nodes]
    total = np.bincount(nodes, weights * np.exp(below), size)
    whole = np.abs(np.bincount(nodes, weights, size) - 1) < 1e-13
    precise = np.log1p(np.bincount(nodes, weights * np.expm1(below), size))
    return np.asarray(largest + np.where(whole & (total > 0.5), precise, np.log(total)))


def has_several_peaks(
    kernel: SmoothKernel, states: Ints, slope: Callable[[Floats | Ints], Floats], toward: int
) -> Bools:
    """Return the states whose conditioned row has several peaks, of which one tilt shows one.

    A peak lies where the tilt that makes a row land there equals the `slope` of u.
    """
    several, order = np.zeros(len(states), dtype=bool), slice(None, None, -toward)
    steepest = np.maximum.accumulate(toward * slope(states)[order])[order]
    which = np.flatnonzero(steepest > _ONE_PEAK)
    if not len(which):
        return several
    each, gentlest = np.arange(len(which)), _ONE_PEAK / 3
    rises = (1.05 * steepest[which] / gentlest) ** (np.arange(_LOOKS) / (_LOOKS - 1))[:, None]
    tilts = toward * gentlest * rises
    for _, part in kernel.parts:
        landing = part.landing(states[which])(np.tile(each, _LOOKS), tilts.ravel())
        jumps = landing.jump.reshape(tilts.shape)
        rising = toward * (slope(states[which] + jumps) - tilts) > 0
        peak = rising[:-1] & ~rising[1:] & (toward * jumps[1:] > 0)
        first, last = (peak.argmax(axis=0), each), (len(peak) - 1 - peak[::-1].argmax(axis=0), each)
        apart = (tilts[last] - tilts[first]) * (jumps[last] - jumps[first])
        several[which] |= peak.any(axis=0) & (apart > _ONE_WINDOW)
    return several
