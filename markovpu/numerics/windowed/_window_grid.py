"""The nodes of a fine graded grid for a window, and whether such a grid can hold an answer.

The grid is the graded method's, with two more terms in its scale. Nodes crowd round the starting
count, where the mean stay has a kink. And they follow the potential, so that the entries change by
only a fraction of a power of e from node to node even across a high barrier. Polynomials then
interpolate them with their relative accuracy, however small they are.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics import _costs
from markovpu.numerics._driver import Cost, Declined
from markovpu.numerics.graded._entries import RATIOS
from markovpu.numerics.graded._grid import SMALLEST_N, Grid
from markovpu.numerics.graded._nodes import NO_SAMPLE, Balances, balance_points, node_scale, place
from markovpu.numerics.graded._rows import DEPTH
from markovpu.numerics.rows._kernel import FULL_DEPTH
from markovpu.numerics.windowed._windows import Window

#: So many powers of e in the entries count as one unit of the scale.
_POWERS_PER_UNIT = 24.0
#: The potential is summed in bins of this width on the scale, and smoothed over this deviation.
#: The filter that reads the entries needs a scale as smooth as that.
_BIN, _SMOOTHING = 0.15, 0.3
#: The potential is followed this far beyond the window, on the scale and in nodes.
_BEYOND, _SPARE_NODES = 1.5, 30
#: Nodes crowd round a start further than this from an end, over so many deviations of a jump.
_NEAR_END, _CROWD_DEVIATIONS, _LEAST_CROWD = 8, 3.5, 10.0
#: Rows go this much deeper than the window does, but only so many times as deep as the jumps by
#: which runs cross a barrier, since under weak forces those are short.
_SPARE_DEPTH, _CROSSING = 35.0, 2.0
#: The filter reads weights this far away in the log odds.
_FILTER_REACH = 2.8
#: Steps are apart if their mean is over so many deviations, until the blur has reached the second
#: figure. Two grids show them if they are longer than the third, in the log odds.
_APART, _BLURRED, _LONG_STEP = 1.2, 2.5, 0.4


def widened(window: Window) -> Window:
    """Return a window that goes on as far as the filter reads, where runs flow out of it."""
    potential, edges = window.potential, [window.low, window.high]
    table, N = potential.states, potential.kernel.N
    odds = np.log(table / (N - table))
    for k, side in enumerate((-1, 1)):
        at = int(potential.index(edges[k]))
        flowing = (side * potential.mean > 0) & (np.abs(odds - odds[at]) < _FILTER_REACH)
        further = int(np.r_[flowing[at::side], False].argmin()) - 1
        if further > 1 and not window.reflects[k] and window.turning is None:
            edges[k] = int(table[at + side * further])
    return window._replace(low=edges[0], high=edges[1])


def require_blurred_steps(window: Window, start: int, states: Ints | None) -> None:
    """Decline if the runs from `start` reach some counts, or any, in steps that are still apart.

    The entries there have a peak for each step. The filter would give their smooth average, alike
    on every grid, so no comparison would show the error.
    """
    potential = window.potential
    table, mean, N = potential.states, np.abs(potential.mean), potential.kernel.N
    origin = int(potential.index(start))
    blur = np.r_[potential.blur(origin, -1)[:0:-1], potential.blur(origin, 1)]
    apart = (blur < _BLURRED) & (mean > _APART * np.sqrt(potential.variance))
    apart &= mean < _LONG_STEP * table * ((N - table) / N)
    apart &= (table >= window.low) & (table <= window.high)
    if apart[slice(None) if states is None else potential.index(states)].any():
        raise Declined("each step gives the entries a peak of its own, which a grid would blur")


def _crowds(window: Window, ratio: float, start: int | None) -> Balances:
    kernel = window.potential.kernel
    crowds = list(balance_points(kernel, ratio, kernel.N))
    if start is not None and min(start, kernel.N - start) > _NEAR_END:
        variance = min(part.moments(np.array([start]))[1][0] for _, part in kernel.parts)
        crowds.append((start, max(_CROWD_DEVIATIONS * variance**0.5, _LEAST_CROWD)))
    return crowds


def _potential_scale(window: Window, scale: Floats) -> Callable[[Floats], Floats]:
    """Return the smooth term that the potential adds to the plain `scale` of its table."""
    from scipy.special import ndtr

    low, high = scale[window.potential.index(np.array([window.low, window.high]))]
    edges = np.arange(low - _BEYOND, high + _BEYOND + _BIN, _BIN)
    amounts = np.diff(np.interp(edges, scale, np.r_[0, np.cumsum(window.variation)]))
    middles, amounts = edges[1:] - _BIN / 2, amounts / _POWERS_PER_UNIT
    return lambda plain: ndtr((plain[:, None] - middles) / _SMOOTHING) @ amounts


class WindowGrid(Grid):
    """A grid of spacing `ratio` that follows the potential in a window, and crowds at a start."""

    def __init__(self, window: Window, ratio: float, start: int | None) -> None:
        N, table = window.potential.kernel.N, window.potential.states
        crowds = _crowds(window, ratio, start)
        scale = node_scale(table, N, crowds, NO_SAMPLE)
        added = _potential_scale(window, scale)
        # Outside the window there are no weights, so the nodes need not follow the scale there.
        extra, spare = added(scale), _SPARE_NODES * ratio
        low, high = extra[window.potential.index(np.array([window.low, window.high]))]
        extra, odds = np.clip(extra, low - spare, high + spare), np.log(table / (N - table))
        nodes = place(N, ratio, crowds, NO_SAMPLE, lambda at: np.interp(at, odds, extra))[0]
        plain = node_scale(nodes[1:-1], N, crowds, NO_SAMPLE)
        self._set_nodes(nodes, np.pad(plain + added(plain), 1))


def row_depth(window: Window, ratio: float) -> float:
    """Return the depth of the rows. It grows with the level, so two grids do not share the cut."""
    inside = window.potential.states.clip(window.low, window.high)
    crossing = float(window.potential.kernel.rare_depth(inside).max())
    depth = min(window.depth + _SPARE_DEPTH, _CROSSING * crossing)
    return min(max(depth, DEPTH) * RATIOS[0] / ratio, FULL_DEPTH)


def grid_cost(window: Window, ratio: float, start: int | None) -> Cost:
    """Return a forecast for a `GridChain`."""
    potential = window.potential
    table, kernel = potential.states, potential.kernel
    if kernel.N < SMALLEST_N:
        raise Declined("a grid would keep nearly every count")
    inside = (table[1:] > window.low) & (table[:-1] < window.high)
    steps = np.diff(node_scale(table, kernel.N, _crowds(window, ratio, start), NO_SAMPLE))
    nodes = np.minimum(
        (steps + inside * window.variation / _POWERS_PER_UNIT) / ratio, np.diff(table)
    )
    reach = np.sqrt(2 * row_depth(window, ratio) * potential.variance) + np.abs(potential.mean)
    count = np.r_[0, np.cumsum(nodes)]
    band = np.interp(table + reach, table, count) - np.interp(table - reach, table, count) + 16
    parts = sum(1 if part.single_component else _costs.MANY_COMPONENTS for _, part in kernel.parts)
    each = (
        parts * (_costs.SOLVED_NODE + _costs.WINDOW_GRID_ENTRY * band[1:])
        + 4 * band[1:] ** 2 / _costs.FLOPS
    )
    size = float(count[-1])
    return Cost(
        int(size),
        size * (_costs.NODE_BYTES * min(parts, _costs.MANY_COMPONENTS) + 32 * band.max()),
        float(nodes @ each),
    )
