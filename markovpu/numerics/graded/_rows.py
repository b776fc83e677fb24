"""The true one-step equation at the nodes of a grid.

With l_k the function that interpolates 1 at node k and 0 at the others, the entry of the operator
for nodes i and k is the mean of l_k after one step:

    A_ik = sum_j P_ij l_k(j).

At N = 1e9 a row of P has 1e5 terms that matter, but it is far narrower than the distance between
nodes. Over such a row l_k is one polynomial, so the sum follows from the row's moments, whatever N
is. Near the ends, a row spans several nodes and is summed term by term. A row that is both wide and
long is split into narrow slices, by the trapezoid rule on its Gaussian part.

A row may straddle a target and be too wide to build. Every few
terms of a smooth row give its whole sum, but not a sum that breaks off at the target. Gregory's end
correction to the trapezoidal rule mends that, with weights on the last 13 terms.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import invpascal

from markovpu._core.errors import AccuracyError
from markovpu._core.progress import check_time
from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.graded._operator import Entries, Operator
from markovpu.numerics.graded._panels import barycentric_weights, chebyshev_points, interpolation
from markovpu.numerics.rows._jump_kernel import JumpKernel, Jumps
from markovpu.numerics.rows._kernel import (
    FULL_DEPTH,
    Components,
    SimpleKernel,
    SmoothKernel,
    depth_for_tilt,
)
from markovpu.numerics.rows._series import FACTORIALS, powers, series_product

#: Where nodes are closer than this, an end is near enough to break smoothness.
_LEAST_SPACING = 3.0
#: A component is wide if its standard deviation is over this share of the spacing.
_WIDE = 0.9
#: Up to this standard deviation a wide row is summed term by term; beyond, it is sliced.
_MOST_SUMMED = 100.0
#: Slices need no room between nodes where only the curvature of a log calls for them, so they
#: start at this standard deviation.
_MOST_CURVED = 20.0
#: Slices to a standard deviation. This many sum a Gaussian to 1e-19.
_SLICES_PER_SD = 1.5
#: The usual depth of the rows, which serves probabilities down to 1e-13.
DEPTH = 70.0
#: An entry is dropped if it lies this much deeper still, which keeps the band narrow.
_SPARE_DEPTH = 4.0
#: Summed rows are built in batches of up to so many rows and terms, that land within so many
#: states of each other.
_BATCH, _MOST_TERMS, _APART = 96, 12 * 10**6, 1000
#: Terms are taken this many to a standard deviation, and out to this many deviations.
_PER_SD, _REACH = 16, 11.0
#: Terms at the cut whose weights are corrected; the sum is then right to about 1e-13.
_CORRECTED = 13


def straddling_rows(states: Ints, jumps: Jumps, top: int) -> tuple[Ints, Floats]:
    """Return columns and weights that sum a smooth function below `top`, then `top` itself.

    The weight of `top` is the chance of landing there or beyond.
    """
    sd, centre = np.sqrt(jumps.variance), states + jumps.mean
    first, last = ((centre + side * _REACH * sd).astype(np.int64) for side in (-1, 1))
    straddles = first < top
    stride = int(sd[straddles].min(initial=sd.max()) // _PER_SD)
    lowest, highest = first[straddles].min(initial=top - 1), last[straddles].max(initial=top)
    below = max((top - 1 - lowest) // stride + 1, _CORRECTED)
    columns = top - 1 + stride * np.arange(1 - below, max(highest - top, 0) // stride + 2)

    points = chebyshev_points(first, last)
    shapes = jumps.log_shapes(points - states[:, None], np.zeros(len(states)))[1]
    row, at = np.nonzero((columns >= first[:, None]) & (columns <= last[:, None]))
    shares = interpolation(points[row], barycentric_weights(points)[row], columns[at])
    terms = np.zeros((len(states), len(columns)))
    terms[row, at] = np.exp(np.einsum("ap,ap->a", shares, shapes[row]))
    terms[~straddles] = columns == columns[-1]
    terms /= terms.sum(axis=1, keepdims=True)

    kept = np.ones(below)
    kept[::-1][:_CORRECTED] += _end_correction(stride)
    beyond = terms[:, below:].sum(axis=1) + terms[:, :below] @ (1 - kept)
    return np.r_[columns[:below], top], np.c_[terms[:, :below] * kept, beyond]


def _end_correction(stride: int) -> Floats:
    """Return what turns `stride` times every stride-th term of a half line into the whole sum.

    This is Gregory's rule: with D the forward difference over a stride, the whole sum is the
    operator 1/(1 - (1 + D)**(1/stride)), and the strided one is -1/D.
    """
    n = np.arange(1, _CORRECTED + 1)
    root = np.cumprod((1 / stride - n) / (n + 1))
    inverse = [1.0]
    for order in n:
        inverse.append(-float(root[:order] @ inverse[::-1]))
    return np.asarray(-np.array(inverse[1:]) @ invpascal(_CORRECTED, "lower", exact=False))


def deviation(components: Components) -> Floats:
    """Return the standard deviation of each component."""
    return np.asarray(np.sqrt(np.abs(2 * components.moments[2])) * components.unit)


def taken(components: Components, which: Bools | Ints) -> Components:
    """Return some of the components."""
    index = np.flatnonzero(which) if which.dtype == bool else which
    return Components._make([field.take(index, axis=-1) for field in components])


def sorted_out(
    grid: Grid,
    states: Ints,
    components: Components,
    curved: Bools | bool = False,
    depth: float = DEPTH,
) -> tuple[Bools, Components]:
    """Return the rows to sum term by term, and narrow components for all the others.

    A component counts as wide where the function to be summed is `curved`.
    """
    spacing = grid.spacing[grid.nearest(states[components.owner] + components.mean)]
    sd = deviation(components)
    wide = sd > _WIDE * spacing
    by_terms = (wide | (spacing < _LEAST_SPACING)) & (sd < _MOST_SUMMED)
    by_terms |= curved & (sd < _MOST_CURVED)
    wide |= curved
    summed = np.zeros(len(states), dtype=bool)
    summed[components.owner[by_terms]] = True
    kept = ~summed[components.owner]
    narrow = taken(components, kept & ~wide)
    if not (kept & wide).any():
        return summed, narrow
    return summed, Components.joined([narrow, _sliced(taken(components, kept & wide), depth)])


def _slices(depth: float) -> Floats:
    """Return the places of the slices, in standard deviations from the mean."""
    half = math.ceil(_SLICES_PER_SD * math.sqrt(2 * depth))
    return np.arange(-half, half + 1) / _SLICES_PER_SD


def _sliced(components: Components, depth: float) -> Components:
    """Write each component as a Gaussian, sampled at even steps, plus a rest without variance."""
    inverse, places = np.zeros_like(components.moments), _slices(depth)
    halves = len(inverse[::2])
    inverse[::2] = powers(-components.moments[2], halves - 1) / FACTORIALS[:halves]
    rest = components._replace(moments=series_product(components.moments, inverse))
    slices = taken(rest, np.repeat(np.arange(len(components.owner)), len(places)))
    masses = np.exp(-(places**2) / 2)
    return slices._replace(
        weight=np.outer(components.weight, masses / masses.sum()).ravel(),
        mean=slices.mean + np.outer(deviation(components), places).ravel(),
    )


def raw_moments(components: Components) -> Floats:
    """Return the mean of each power of the distance from a component's mean, in its unit."""
    return np.asarray(components.moments * FACTORIALS[: len(components.moments)])


def runs(part: SimpleKernel, states: Ints, components: Components, summed: Bools) -> Iterator[Ints]:
    """Yield the indices of the summed rows, in batches that land near each other."""
    index, landings = np.flatnonzero(summed), np.zeros(len(states))
    landings[components.owner] = states[components.owner] + components.mean
    if not len(index):
        return
    if not part.single_component:
        low, high = part.window(states[index], DEPTH)
        if (high - low).max() * _BATCH > _MOST_TERMS:
            raise AccuracyError(
                "rows near an end are too wide for the graded grid; use weaker selection"
            )
    landings = landings[index]
    breaks = (np.flatnonzero(np.abs(landings[1:] - landings[:-1]) > _APART) + 1).tolist()
    for start, stop in zip([0, *breaks], [*breaks, len(index)], strict=True):
        # A batch spans the columns of all its rows, so rows that lie far apart get small ones.
        extent = abs(landings[stop - 1] - landings[start])
        count = max(math.ceil((stop - start) / _BATCH), int(extent / (2 * _APART)))
        size = math.ceil((stop - start) / count)
        yield from (index[first : min(first + size, stop)] for first in range(start, stop, size))


def summed_entries(grid: Grid, nodes: Ints, columns: Ints, rows: Floats, upwind: Ints) -> Entries:
    """Return the entries for the rows of some nodes, given term by term."""
    block = grid.gathered(columns, rows, upwind)
    return Entries(nodes[:, None], block.columns, block.values)


def trimmed(entries: Entries, depth: float) -> Entries:
    """Return summed entries less those far below exp(-depth) of the largest move in their row."""
    sizes = np.abs(entries.values)
    stays = entries.rows == entries.columns
    sizes[stays] = 0
    least = sizes.max(axis=1, keepdims=True) * math.exp(-depth - _SPARE_DEPTH)
    return entries._replace(values=entries.values * ((sizes >= least) | stays))


def step_operator(
    kernel: SmoothKernel,
    grid: Grid,
    detail: float = 1.0,
    stopped: bool = True,
    depth: float = DEPTH,
    for_passage: bool = False,
    only: Bools | None = None,
) -> Operator:
    """Return P - I on a grid; both ends absorb if `stopped`. `detail` is as for `components`.

    Jumps rarer than exp(-depth) may be left out of the rows that are summed or sliced. An
    operator that serves only `for_passage` has shorter rows where weak selection allows, as the
    direct method does. With `only`, a flag for each node, the other rows may be left empty.
    """
    skipped = int(stopped)
    states, entries = grid.nodes[skipped : grid.size - skipped], []
    tilts = np.zeros(grid.size)
    tilts[1:-1] = -kernel.reversing_tilt(grid.nodes[1:-1])
    upwind = grid.upwind_directions(tilts)
    repels = bool(kernel.moments(np.array([0, kernel.N]))[0].any())
    steepest = float(np.abs(tilts).max())
    for weight, part in kernel.parts_within(depth):
        check_time()
        inside = every = part.components(states, None, detail)
        crossing = np.zeros(len(states), dtype=bool)
        if grid.top < kernel.N:
            reach = every.mean + (_slices(depth)[-1] + 1) * deviation(every)
            crossing[every.owner[states[every.owner] + reach + _MOST_SUMMED >= grid.top]] = True
            inside = taken(every, ~crossing[every.owner])
        if only is not None:
            inside = taken(inside, only[inside.owner + skipped])
        summed, components = sorted_out(grid, states, inside, depth=depth)
        if crossing.any() and isinstance(part, JumpKernel):
            wide = np.flatnonzero(crossing & (deviation(every) >= _MOST_SUMMED))
            crossing[wide] = False
            if len(wide):
                columns, rows = straddling_rows(states[wide], part.jumps(states[wide]), grid.top)
                entries.append(summed_entries(grid, wide + skipped, columns, weight * rows, upwind))
        for some in components.chunks():
            stencils = grid.stencils(states[some.owner], some.mean, upwind)
            moments = raw_moments(some) * powers(some.unit, len(some.moments) - 1)
            values = stencils.weights(moments) * (weight * some.weight)
            entries.append(Entries(some.owner + skipped, stencils.members, values))
        for run in runs(part, states, every, summed | crossing):
            # Mutation can push so hard from an end that only a far tail of a row reaches it.
            pushed = np.abs(every.mean[np.isin(every.owner, run)]).max() if repels else 0.0
            own_depth = min(depth + 3 * pushed, FULL_DEPTH)
            if for_passage and kernel.single_component and not repels:
                needed = depth_for_tilt(steepest, *part.moments(states[run])).max()
                own_depth = min(own_depth, math.ceil(needed))
            block = part.rows(states[run], own_depth)
            found = summed_entries(grid, run + skipped, block.columns, block.values, upwind)
            entries.append(trimmed(found._replace(values=weight * found.values), own_depth))
    return Operator(grid.size, entries)
