"""Moving weights through a history, with its stretches of steady growth on one grid each."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterable, Iterator

import numpy as np

from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints
from markovpu.chain.changing._steps import Steps, forces
from markovpu.chain.changing._workload import Workload
from markovpu.models._base import Model
from markovpu.models._changing import resizing
from markovpu.models._distributions.replacement import fixed_replacement
from markovpu.models._partial_update import PartialUpdate
from markovpu.models._schedules import Run
from markovpu.models._steps import replacement_kernel
from markovpu.numerics._driver import Cost
from markovpu.numerics.changing._growth import ENLARGED, WIDEST_RATIO, Growth, reading
from markovpu.numerics.changing._spaces import point_weights
from markovpu.numerics.changing._stretches import Stretch, delayed
from markovpu.numerics.graded._grid import SMALLEST_N, Grid
from markovpu.numerics.rows._kernel import SmoothKernel

#: With fewer runs than this, a matrix for each is quicker; and a longer run is squared.
_FEWEST_RUNS, _LONGEST_RUN = 5, 100
#: The sizes at which the matrices are built, for a `detail` of 1. Finer grids take more, so that
#: comparing two grids checks the interpolation too.
_POINTS = 9
#: A stretch costs about as much as this many matrices, and each step in it this share of one.
_STRETCH_MATRICES, _STEP_SHARE = 5, 0.01


def stretches(runs: Iterable[Run]) -> list[list[Run]]:
    """Group the runs. A group of several is a stretch of growth, or of decline."""
    groups: list[list[Run]] = []
    kind, low, high = None, 0, 0
    for run in runs:
        own, N = _forces(run), run.model.N
        if own is not None and own == kind and max(high, N) <= WIDEST_RATIO * min(low, N):
            groups[-1].append(run)
            low, high = min(low, N), max(high, N)
        else:
            groups.append([run])
            kind, low, high = own, N, N
    return [each for group in groups for each in _whole_or_split(group)]


def _whole_or_split(group: list[Run]) -> Iterator[list[Run]]:
    if len(group) >= _FEWEST_RUNS:
        yield group
    else:
        yield from ([run] for run in group)


def _forces(run: Run) -> Hashable:
    """Return the selection and mutation of a short run of Wright-Fisher steps, and else None."""
    model = run.model
    if not isinstance(model, PartialUpdate) or model.M < model.N or model.fitness is not None:
        return None
    is_short = run.steps <= _LONGEST_RUN and model.N >= SMALLEST_N
    return forces(model) if is_short else None


def cost_on_grids(groups: list[list[Run]], ratio: float, sample: int, vectors: int) -> Cost:
    """Forecast `carried` on grids of this spacing."""
    size, memory, seconds = Workload(g[-1] for g in groups).on_grids(ratio, sample, vectors)
    for group in groups:
        if len(group) > 1:
            steps = sum(run.steps for run in group)
            matrices = _STRETCH_MATRICES + _STEP_SHARE * (1 + vectors / 4) * steps
            one = Workload([group[-1]._replace(steps=1)]).on_grids(ratio, sample)
            seconds += matrices * one.seconds
    return Cost(size, memory, seconds)


def carried(steps: Steps, weights: Floats, groups: list[list[Run]], arising: bool) -> Floats:
    """Return rows of weights after the runs.

    If `arising`, each newborn adds a weight of 1 at one copy, as a mutation at a new site does.
    """
    grids = [_common_grid(steps, group) for group in groups]
    size = groups[0][0].size if groups else 0
    with progress(sum(map(len, groups)), "following the epochs", "epochs") as advance:
        for group, grid, following in zip(groups, grids, [*grids[1:], None], strict=False):
            runs = group
            if grid is not None:
                sizes = np.repeat([run.model.N for run in group], [run.steps for run in group])
                # The last step of all leaves the frequencies for the counts of the new size.
                runs = [] if following else [Run(grid.top, group[-1].model, 1)]
                weights = _onto(grid, weights, steps.space(size).nodes)
                growth = _growth(grid, group[0].model, sizes[: len(sizes) - len(runs)], steps)
                weights, size = growth.advance(weights, arising), grid.top
            for run in runs:
                if arising:
                    weights = steps.forward_with_source(weights, run, new_sites(steps, run))
                else:
                    weights = steps.forward(weights, [run])
                size = run.model.N
            advance(len(group))
    return weights


def moments_before(steps: Steps, moments: Floats, group: list[Run]) -> Floats | None:
    """Return the moments of first passage before a stretch of growth, or None if it is none."""
    if (grid := _common_grid(steps, group)) is None:
        return None
    sizes = np.repeat([run.model.N for run in group], [run.steps for run in group])
    moments = Stretch.step(steps.matrix(grid.top, group[-1].model), 1.0).before(moments)
    growth = _growth(grid, group[0].model, sizes[:-1], steps)
    moments = growth.before(delayed(moments, -1))
    members, shares = reading(grid, steps.space(group[0].size).nodes, group[0].size)
    return delayed((moments[..., members] * shares).sum(axis=-2), 1)


def new_sites(steps: Steps, run: Run) -> Floats:
    """Return the weights of the mutations that arise in one step, at one for each newborn."""
    size, model, _ = run
    newborns = (
        model.N / model.generation_time if size == model.N else resizing(size, model).newborns
    )
    return np.asarray(newborns * point_weights(steps.space(model.N), np.ones(1, dtype=np.int64))[0])


def _common_grid(steps: Steps, runs: list[Run]) -> Grid | None:
    space = steps.space(ENLARGED * max(run.model.N for run in runs)) if len(runs) > 1 else None
    return space if isinstance(space, Grid) else None


def _onto(grid: Grid, weights: Floats, nodes: Ints) -> Floats:
    """Return the weights on a grid that stand for those at the nodes of another population."""
    members, shares = reading(grid, nodes, int(nodes[-1]))
    return np.array(
        [np.bincount(members.ravel(), (shares * w).ravel(), grid.size) for w in weights]
    )


def _growth(grid: Grid, model: Model, sizes: Ints, steps: Steps) -> Growth:
    assert isinstance(model, PartialUpdate)
    births = dataclasses.replace(model._births, N=grid.top)
    kernel = replacement_kernel(fixed_replacement(grid.top, grid.top), births)
    assert isinstance(kernel, SmoothKernel)
    upwind = grid.upwind_directions(np.pad(-kernel.reversing_tilt(grid.nodes[1:-1]), 1))
    return Growth(
        grid, births.chances, upwind, sizes, round(_POINTS * steps.detail), steps.row_depth
    )
