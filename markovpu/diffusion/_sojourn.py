"""The time that the diffusion spends at each position: its Green's function.

From a start at y itself, the time per copy spent near y is w(y) = g(y) N / (y (N - y)), where
1/g = 1/A + 1/B, and A and B are the integrals of exp(Phi(y) - Phi) from y down to 0 and up to N.
From another start, w(y) is multiplied by the chance of getting to y. This is the textbook formula
(Ewens, Mathematical Population Genetics, chapter 4), regrouped so that no factor overflows unless
the time does.

All times here are in units of 2 / spread steps, where the variance of a step from y copies is
spread * y (N - y) / N.
"""

from __future__ import annotations

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Given
from markovpu.diffusion._positions import Positions, distance, shifted
from markovpu.diffusion._scale import Scale, log_share
from markovpu.numerics._quadrature import gauss

#: This many Gauss nodes integrate to rounding a function that varies by the factor e^_SMOOTH.
_NODES = 20
_SMOOTH = 8.0
#: A panel whose integrand stays this far below the largest, in logs, is negligible.
_NEGLIGIBLE = 50.0
#: A log w beyond this has a rounding error of over 1e-10, which would pass into the time.
_LARGEST_LOG = 2e5
#: A time this far below the largest float, in logs, is under 1e-13 and needs no such accuracy.
_LOG_FLOAT_RANGE = 740.0


def log_g(below: Floats, above: Floats) -> Floats:
    """Return log g from `log_sides`: 1/g is the derivative of the log odds on fixation."""
    return np.asarray(-np.logaddexp(-below, -above))


def log_w(N: int, points: Positions, logs_of_g: Floats) -> Floats:
    """Return log w, the time per copy that is spent at a point from a start there."""
    variance = distance(0, points) * distance(points, N) / N
    at_end = variance == 0  # g vanishes there too, and the ratio tends to 1
    return np.where(at_end, 0.0, logs_of_g - np.log(np.where(at_end, 1.0, variance)))


def log_sojourn(scale: Scale, points: Positions, starts: Positions, given: Given) -> Floats:
    """Return the log of the time per copy spent at each point, from starts between 0 and N.

    It is the time from a start at the point itself, times the chance of getting there.
    """
    below, above = scale.log_sides(points)
    logs = log_w(scale.N, points, log_g(below, above))
    ahead = distance(starts, points)
    # Whatever lies between the start and a given end is visited for certain.
    unsure = {None: ahead != 0, "fixation": ahead < 0, "extinction": ahead > 0}[given]
    points, starts, upward = points[unsure], starts[unsure], ahead[unsure] > 0
    distinct, index = np.unique(starts, return_inverse=True)
    start_below, start_above = scale.log_sides(distinct)
    behind = np.where(upward, start_below[index], start_above[index])
    logs[unsure] += log_share(behind - scale.log_integral(starts, points))
    if given is not None:
        # From the point, the path must come back to the start.
        beyond = np.where(upward, above[unsure], below[unsure])
        logs[unsure] += log_share(beyond - scale.log_integral(points, starts))
    return logs


def log_time_in_panels(
    scale: Scale, lows: Positions, highs: Positions, start: Positions, given: Given, most: float
) -> float:
    """Return the log of the time spent in some panels from one start, or inf if it passes `most`.

    This is slower than the tables of `_times`, but it also works where w itself overflows.
    """
    rule = gauss(_NODES)
    while True:
        widths = distance(lows, highs)[:, None]
        points = shifted(lows[:, None], widths * rule.nodes)
        logs = log_sojourn(scale, points.ravel(), np.full(points.size, start), given)
        logs = logs.reshape(points.shape) + np.log(widths)
        lowest, highest = logs.min(axis=1), logs.max(axis=1)
        if lowest.max() > most:
            return np.inf
        # The outermost nodes lie inside the panel, so a steep integrand rises further beyond them.
        ranges = highest - lowest
        counted = highest + ranges * (2 * rule.nodes[0]) > highest.max() - _NEGLIGIBLE
        coarse = counted & (ranges > _SMOOTH)
        if not coarse.any():
            break
        middles = shifted(lows[coarse], widths[coarse, 0] / 2)
        lows = np.concatenate([lows[counted & ~coarse], lows[coarse], middles])
        highs = np.concatenate([highs[counted & ~coarse], middles, highs[coarse]])
    if (
        highest.max() > most - _LOG_FLOAT_RANGE
        and log_g(*scale.log_sides(lows[counted])).max() > _LARGEST_LOG
    ):
        raise AccuracyError(
            "the time is the product of a tiny chance of reaching a balanced polymorphism and an "
            "enormous stay there, and rounding spoils it; use a smaller N or weaker selection"
        )
    return float(highest.max() + np.log((np.exp(logs - highest.max()) @ rule.weights).sum()))
