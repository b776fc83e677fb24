"""The true one-step equation at the nodes of a grid.

Most rows are far narrower than the distance between nodes. The mean of a polynomial over such a
row follows from the row's moments, whatever N is. The other rows are summed term by term.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics._products import small_product
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.graded._operator import Entries, Operator
from markovpu.numerics.graded._straddling import straddling_rows
from markovpu.numerics.rows._jump_kernel import JumpKernel
from markovpu.numerics.rows._kernel import FULL_DEPTH, Components, SimpleKernel, SmoothKernel
from markovpu.numerics.rows._moments import FACTORIALS, powers, series_product

#: Where nodes are closer than this, an end is near enough to break smoothness.
_LEAST_SPACING = 3.0
#: A bell is wide if its standard deviation is over this share of the spacing.
_WIDE = 0.9
#: Up to this standard deviation a wide row is summed term by term; beyond, it is sliced.
_MOST_SUMMED = 100.0
#: A bent bell needs no room between nodes for its slices, so it is sliced from here on.
_MOST_BENT = 20.0
#: The slices of a bell, in standard deviations. This step sums a Gaussian to 1e-19.
_SLICES = np.arange(-18, 19) / 1.5
#: Depth of the rows that are summed, and the most terms in a batch of them.
_DEPTH, _MOST_TERMS = 70.0, 4 * 10**6
_BATCH, _APART = 32, 1000


def deviation(components: Components) -> Floats:
    """Return the standard deviation of each bell."""
    return np.asarray(np.sqrt(np.abs(2 * components.moments[2])) * components.unit)


def taken(components: Components, which: Bools | Ints) -> Components:
    """Return some of the bells."""
    return Components._make(field[..., which] for field in components)


def sorted_out(
    grid: Grid, states: Ints, components: Components, bent: Bools | bool = False
) -> tuple[Bools, Components]:
    """Return the rows to sum term by term, and narrow bells for all the others.

    A bell that is `bent` counts as wide.
    """
    spacing, sd = (
        grid.spacing[grid.nearest(states[components.owner] + components.mean)],
        deviation(components),
    )
    wide = sd > _WIDE * spacing
    by_terms = ((wide | (spacing < _LEAST_SPACING)) & (sd < _MOST_SUMMED)) | (
        bent & (sd < _MOST_BENT)
    )
    wide |= bent
    summed = np.zeros(len(states), dtype=bool)
    summed[components.owner[by_terms]] = True
    kept = ~summed[components.owner]
    narrow = taken(components, kept & ~wide)
    if not (kept & wide).any():
        return summed, narrow
    pairs = zip(narrow, _sliced(taken(components, kept & wide)), strict=True)
    return summed, Components(*(np.concatenate(pair, axis=-1) for pair in pairs))


def _sliced(components: Components) -> Components:
    """Write each bell as a Gaussian, sampled at even steps, plus a rest that has no variance."""
    inverse = np.zeros_like(components.moments)
    halves = len(inverse[::2])
    inverse[::2] = powers(-components.moments[2], halves - 1) / FACTORIALS[:halves]
    rest = components._replace(moments=series_product(components.moments, inverse))
    slices = taken(rest, np.repeat(np.arange(len(components.owner)), len(_SLICES)))
    masses = np.exp(-(_SLICES**2) / 2)
    return slices._replace(
        weight=np.outer(components.weight, masses / masses.sum()).ravel(),
        mean=slices.mean + np.outer(deviation(components), _SLICES).ravel(),
    )


def raw_moments(components: Components) -> Floats:
    """Return the mean of each power of the distance from a bell's mean, in its unit."""
    return components.moments * FACTORIALS[: len(components.moments)]


def runs(part: SimpleKernel, states: Ints, components: Components, summed: Bools) -> Iterator[Ints]:
    """Yield the indices of the summed rows, in batches that land near each other."""
    index, landings = np.flatnonzero(summed), np.zeros(len(states))
    landings[components.owner] = states[components.owner] + components.mean
    if len(index) and not part.single_component:
        low, high = part.window(states[index], _DEPTH)
        if (high - low).max() * _BATCH > _MOST_TERMS:
            raise AccuracyError(
                "rows near an end are too wide for the graded grid; use weaker selection"
            )
    for run in np.split(index, np.flatnonzero(np.abs(np.diff(landings[index])) > _APART) + 1):
        yield from (run[first : first + _BATCH] for first in range(0, len(run), _BATCH))


def summed_entries(grid: Grid, nodes: Ints, columns: Ints, rows: Floats, upwind: Ints) -> Entries:
    """Return the entries for the rows of some nodes, given term by term."""
    index, weights = grid.reading(np.minimum(columns, grid.top), upwind)
    first, count = int(index.min()), index.shape[1]
    span = int(index.max()) + 1 - first
    cells = (np.arange(count) * span + (index - first)).ravel()
    reading = np.bincount(cells, weights.ravel(), count * span).astype(np.float64, copy=False)
    return Entries(
        nodes[:, None], first + np.arange(span), small_product(rows, reading.reshape(count, span))
    )


def step_operator(
    kernel: SmoothKernel, grid: Grid, detail: float = 1.0, stopped: bool = True
) -> Operator:
    """Return P - I on a grid; both ends absorb if `stopped`. `detail` is as for `components`."""
    skipped = int(stopped)
    states, entries = grid.nodes[skipped : grid.size - skipped], []
    upwind = grid.upwind_directions(np.pad(-kernel.reversing_tilt(grid.nodes[1:-1]), 1))
    repels = bool(kernel.moments(np.array([0, kernel.N]))[0].any())
    for weight, part in kernel.parts_within(_DEPTH):
        every = part.components(states, None, detail)
        crossing = np.zeros(len(states), dtype=bool)
        if grid.top < kernel.N:
            furthest = states[every.owner] + every.mean + (_SLICES[-1] + 1) * deviation(every)
            crossing[every.owner[furthest + _MOST_SUMMED >= grid.top]] = True
        summed, components = sorted_out(grid, states, taken(every, ~crossing[every.owner]))
        if crossing.any() and isinstance(part, JumpKernel):
            wide = np.flatnonzero(crossing & (deviation(every) >= _MOST_SUMMED))
            crossing[wide] = False
            if len(wide):
                columns, rows = straddling_rows(states[wide], part.jumps(states[wide]), grid.top)
                entries.append(summed_entries(grid, wide + skipped, columns, weight * rows, upwind))
        stencils = grid.stencils(states[components.owner], components.mean, upwind)
        moments = raw_moments(components) * powers(components.unit, len(components.moments) - 1)
        values = stencils.weights(moments) * (weight * components.weight)
        entries.append(Entries(components.owner + skipped, stencils.members, values))
        for run in runs(part, states, every, summed | crossing):
            # Mutation can push so hard from an end that only a far tail of a row reaches it.
            pushed = np.abs(every.mean[np.isin(every.owner, run)]).max() if repels else 0.0
            block = part.rows(states[run], min(_DEPTH + 3 * pushed, FULL_DEPTH))
            rows = weight * block.values
            entries.append(summed_entries(grid, run + skipped, block.columns, rows, upwind))
    return Operator(grid.size, entries)
