"""Entries for each count, from weights on a grid.

A row vector w that is moved by the grid's operator stands for a measure g on the counts: w . f is
sum_j g_j f_j for every function f that the grid resolves. The weights have both signs and are not
masses, so they cannot be interpolated. But g is smooth on the scale y along which the nodes are
evenly spaced, and a smooth f that acts on it as a point mass does is the low-pass filter

    K(y) = sin(k y)/(pi y) exp(-y**2/(2 a**2)),        g_j = (dy/dj) sum_n w_n K(y_n - y_j).

Its transform is 1 up to a few times 1/a below the cutoff k, and 0 from as far above it. Where every
count is a node, as near the ends, the weights are the entries.

Detail that is finer than the cutoff is averaged away, alike on every grid. So the caller must know
that g has none, such as the separate peaks that the steps of a fast selective sweep leave.

The filter is too slow for millions of counts, so those are filled in from polynomials on panels.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from markovpu._core.progress import check_time, progress
from markovpu._core.types import Floats, Ints
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.graded._panels import NARROWEST, POINTS, chebyshev_points, roughness

#: Spacings of the grids to compare. The first pair gives about ten digits down to 1e-9 of the
#: largest entry.
RATIOS = (0.0125, 0.01, 0.007, 0.005, 0.0035)
#: An entry below this share of the largest has its error measured against that share.
SMALL_SHARE = 1e-9
#: The filter's cutoff in radians for each node: the grid still resolves a wave this short.
_CUTOFF = 0.38
#: The deviation of its window in nodes, and the deviations beyond which that is below rounding.
_WINDOW, _REACH = 25.0, 8.6
#: The weight of a node is its entry if so many counts on each side are nodes too.
_DENSE = 26
#: The steepest exponential trend, for each node, that the grid lets the filter take out.
_STEEPEST = 0.35
#: Up to this many counts are read one by one.
FEW_STATES = 2000
#: A panel starts this many nodes wide. It is halved until its last coefficients are below
#: `_SMOOTH` of its entries, at most so many times, as rounding would never get there.
_PANEL_NODES, _SMOOTH, _MOST_HALVINGS = 16, 3e-11, 7
_BATCH, _CACHED = 64, 2**14


def entries(
    grid: Grid, ratio: float, weights: Floats, states: Ints | None = None, *, detrend: bool = False
) -> Floats:
    """Return the entries at some counts, or at all, for each row of weights on a grid.

    `ratio` is the grid's spacing, one of the `RATIOS`. With `detrend`, the local exponential trend
    of the first row is taken out before filtering, which keeps the digits of steep tails. An entry
    that the grid does not resolve may be slightly negative.
    """
    rows = weights.reshape(-1, grid.size)

    def read(at: Ints) -> Floats:
        return _read(grid, ratio, rows, at, detrend)

    few = states is not None and len(states) <= FEW_STATES
    values = read(states) if few and states is not None else filled(read, grid.nodes, states)
    return values.reshape(*weights.shape[:-1], -1)


def _read(grid: Grid, ratio: float, weights: Floats, states: Ints, detrend: bool) -> Floats:
    nearest, nodes = grid.nearest(states), grid.nodes
    first, last = np.maximum(nearest - _DENSE, 0), np.minimum(nearest + _DENSE, grid.size - 1)
    values = weights[:, nearest]
    sparse = np.flatnonzero(nodes[last] - nodes[first] > last - first)
    if not len(sparse):
        return values
    sparse = sparse[np.argsort(states[sparse])]
    stencils = grid.stencils(states[sparse])
    centres, slopes = stencils.taylor(grid.places[stencils.members], 2) / ratio
    places, inner = grid.places[1:-1] / ratio, weights[:, 1:-1]
    lows, highs = np.searchsorted(places, centres + _REACH * _WINDOW * np.array([[-1], [1]]))
    for start in range(0, len(sparse), _BATCH):
        batch = slice(start, start + _BATCH)
        near = slice(lows[batch][0], highs[batch][-1])
        apart = places[near] - centres[batch, None]
        window = np.where(np.abs(apart) < _REACH * _WINDOW, -((apart / _WINDOW) ** 2) / 2, -np.inf)
        if detrend:
            window -= _trend(np.abs(inner[0, near]), apart) * apart
        filters = _CUTOFF / np.pi * np.sinc(_CUTOFF / np.pi * apart) * np.exp(window)
        values[:, sparse[batch]] = inner[:, near] @ filters.T * slopes[batch]
        check_time()
    return values


def _trend(sizes: Floats, apart: Floats) -> Floats:
    """Return the slope of the log of the weights round each point, as a column."""
    # Windows a few nodes wide smooth out the rounding of the nodes to whole counts.
    offset = _WINDOW / 4
    after, before = (np.exp(-((apart / offset - side) ** 2)) @ sizes for side in (1, -1))
    slopes = np.log((after + 1e-300) / (before + 1e-300)) / (2 * offset)
    return np.asarray(np.clip(slopes, -_STEEPEST, _STEEPEST)[:, None])


def filled(
    read: Callable[[Ints], Floats], nodes: Ints, states: Ints | None, top: int = 0
) -> Floats:
    """Return smooth functions at many counts, or at all from 0 to `top` or the last node.

    `read` gives a row for each function at some counts, and is asked for about two counts for each
    of the `nodes`. The functions are 0 beyond the first and last of these.
    """
    firsts, lasts, points, values = _panels(read, nodes)
    order = None if states is None else np.argsort(states, kind="stable")
    if states is None:
        size, starts, stops = max(top, int(nodes[-1])) + 1, firsts, lasts + 1
    else:
        size, (starts, stops) = len(states), np.searchsorted(states[order], [firsts, lasts + 1])
    out = np.zeros((len(values), size))
    with progress(int((stops - starts).sum()), "filling in", "counts") as advance:
        for k in np.flatnonzero(stops > starts).tolist():
            polynomial = _polynomial(points[k], values[:, k], firsts[k], lasts[k])
            for start in range(starts[k], stops[k], _CACHED):
                stop = min(start + _CACHED, stops[k])
                if states is None or order is None:
                    out[:, start:stop] = polynomial(np.arange(start, stop))
                else:
                    out[:, order[start:stop]] = polynomial(states[order[start:stop]])
                advance(stop - start)
    return out


def _panels(read: Callable[[Ints], Floats], nodes: Ints) -> tuple[Ints, Ints, Ints, Floats]:
    """Return the first and last count of each panel, its points, and the values at those."""
    firsts = nodes[::_PANEL_NODES]
    lasts, largest = np.r_[firsts[1:] - 1, nodes[-1]], np.zeros(1)
    done = []
    for halvings in range(_MOST_HALVINGS + 1):
        # A narrow panel is cut into pieces that have a point at every count.
        narrow = lasts - firsts < NARROWEST
        pieces = [np.arange(a, b + 1, POINTS) for a, b in np.c_[firsts, lasts][narrow]]
        ends = np.repeat(lasts[narrow], [len(piece) for piece in pieces])
        starts = np.concatenate([firsts[:0], *pieces])
        firsts = np.r_[firsts[~narrow], starts]
        lasts = np.r_[lasts[~narrow], np.minimum(starts + POINTS - 1, ends)]
        points = chebyshev_points(firsts, lasts)
        values = read(np.minimum(points, lasts[:, None]).ravel()).reshape(-1, *points.shape)
        largest = np.maximum(largest, np.abs(values).max(axis=(1, 2)))
        scale = np.maximum(np.abs(values).min(axis=2), SMALL_SHARE * largest[:, None])
        rough = (roughness(points, values) > _SMOOTH * scale).any(axis=0)
        rough &= (lasts - firsts >= POINTS) & (halvings < _MOST_HALVINGS)
        done.append((firsts[~rough], lasts[~rough], points[~rough], values[:, ~rough]))
        middles = (firsts[rough] + lasts[rough]) // 2
        firsts, lasts = np.r_[firsts[rough], middles + 1], np.r_[middles, lasts[rough]]
        if not len(firsts):
            break
    *bounds, tables = zip(*done, strict=True)
    firsts, lasts, points = map(np.concatenate, bounds)
    return firsts, lasts, points, np.concatenate(tables, axis=1)


def _polynomial(points: Ints, values: Floats, first: int, last: int) -> Callable[[Ints], Floats]:
    """Return the function that gives the rows of a panel at its counts."""
    if last - first < POINTS:
        return lambda at: values[:, at - first]
    centre, half = (first + last) / 2, (last - first) / 2
    basis = chebyshev.chebvander((points - centre) / half, POINTS - 1)
    coefficients = np.linalg.solve(basis, values.T)
    return lambda at: np.asarray(chebyshev.chebval((at - centre) / half, coefficients))
