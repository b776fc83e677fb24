"""The time that the diffusion spends at each position: its Green's function.

All times here are in units of 2 / spread steps, where the variance of a step from y copies is
spread * y (N - y) / N.
"""

from __future__ import annotations

import numpy as np

from markovpu._core.types import Floats
from markovpu.diffusion._positions import Positions, distance
from markovpu.diffusion._scale import Scale, log_share


def log_reach(below: Floats, above: Floats) -> Floats:
    """Return log g from `log_sides`: 1/g is the derivative of the log odds on fixation."""
    return np.asarray(-np.logaddexp(-below, -above))


def log_stay(N: int, points: Positions, reach: Floats) -> Floats:
    """Return the log of the time per copy spent at a point from a start there, given log g."""
    variance = distance(0, points) * distance(points, N) / N
    at_end = variance == 0  # g vanishes there too, and the ratio tends to 1
    return np.where(at_end, 0.0, reach - np.log(np.where(at_end, 1.0, variance)))


def log_sojourn(scale: Scale, points: Positions, starts: Positions, given: str | None) -> Floats:
    """Return the log of the time per copy spent at each point, from starts between 0 and N.

    It is the time from a start at the point itself, times the chance of getting there.
    """
    below, above = scale.log_sides(points)
    logs = log_stay(scale.N, points, log_reach(below, above))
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
