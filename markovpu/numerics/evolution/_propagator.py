"""The one way in which weights are carried through time, for any timeline.

A row of weights w stands for a distribution: w . f is the mean of a function f of the count. On all
the counts the weights are probabilities. On a graded grid they have both signs, and serve every
smooth f. In both, the steps of an epoch turn w into w S**t, where S is the transition matrix or the
grid's filtered step (`_grid_step`), and a change of size is a rectangular matrix between two
spaces.

Curves, distributions, samples and likelihoods all go through a `Propagator`. So does first passage
in a population that changes, which uses the same matrices backward. Three things keep long times
cheap: an epoch is squared (`_powers`), so is the period of a cycle, and steady growth shares one
grid (`_growth`). All the matrices and squares of one chain lie in one bounded cache.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from markovpu._core.progress import check_time, progress
from markovpu._core.types import Floats, Ints
from markovpu.numerics import _costs
from markovpu.numerics._budget import Budget, probes
from markovpu.numerics._cache import Cache
from markovpu.numerics._driver import Cost
from markovpu.numerics.evolution._banded import LIFT, Banded, Shape, dense, flushed, in_blocks
from markovpu.numerics.evolution._grid_step import POWER_DEPTH, banded_step, filtered
from markovpu.numerics.evolution._growth import ENLARGED, Growth, grouped, onto_grid
from markovpu.numerics.evolution._powers import Powers, squarings
from markovpu.numerics.evolution._resizing import ResizingKernel, rows_onto_grid, step_kernel
from markovpu.numerics.evolution._spaces import AllStates, Frequencies, Space, point_weights
from markovpu.numerics.evolution._timeline import Epoch, StepRule, Timeline
from markovpu.numerics.evolution._trajectories import absorbing
from markovpu.numerics.graded._grid import SMALLEST_N, WIDTH, Grid
from markovpu.numerics.graded._nodes import NO_SAMPLE, SampleSize, fewest_nodes
from markovpu.numerics.graded._rows import step_operator
from markovpu.numerics.graded._smoothness import require_smooth
from markovpu.numerics.rows._kernel import FULL_DEPTH, Block, Kernel, SmoothKernel, batches

#: The spaces of this many sizes are kept.
_KEPT_SPACES = 64
#: Up to this many periods of a cycle are taken epoch by epoch.
_FEW_PERIODS = 3
#: At up to this depth, the product of two entries is not subnormal, which would slow BLAS down.
_SHALLOW = 350.0
#: The weights at up to this many entries are held at once.
_MOST_HELD = 2**22
#: A direct method that needs more bytes than this is no remedy where the grids fail.
MOST_DIRECT = 2**36


class Resolution(NamedTuple):
    """How closely a chain is followed."""

    #: Jumps with a chance below exp(-depth) are left out.
    depth: float
    #: The spacing of the grids, or None for all the counts; and the detail of `step_operator`.
    ratio: float | None = None
    detail: float = 1.0
    #: A sample whose chances the grids resolve.
    sample: SampleSize = NO_SAMPLE
    #: Whether a trajectory ends when one type is lost.
    stopped: bool = False
    #: A smaller population keeps all its counts.
    least: int = SMALLEST_N


class Propagator:
    """The steps of a timeline at one resolution. `space_of` gives the nodes for a size."""

    def __init__(
        self, owner: Propagators, resolution: Resolution, space_of: Callable[[int], Space]
    ) -> None:
        self.timeline, self.resolution, self.budget = owner.timeline, resolution, owner.budget
        self.space_of, self.cache = lru_cache(_KEPT_SPACES)(space_of), owner.cache
        #: Whether functions are smooth up to the ends, which they are not if mutants stop there.
        self._is_smooth = not (resolution.stopped and owner.mutates)
        #: Products on a grid are cut later than single steps, as their errors add up.
        self.depth = min(resolution.depth + POWER_DEPTH * bool(resolution.ratio), FULL_DEPTH)
        self._token = object()
        if resolution.ratio:  # `Powers` expects a band to widen far sooner than that of a grid does
            self.budget = replace(self.budget, max_seconds=math.inf)

    def space(self, t: int) -> Space:
        """Return the counts that have a weight at a time."""
        return self.space_of(self.timeline.size_at(t))

    def matrix(self, size: int, model: StepRule) -> Banded:
        """Return the step of a model from a population of this size."""
        return self.cache.get((self._token, size, model), partial(self._build, size, model))

    def powers(self, size: int, model: StepRule) -> Powers[Banded]:
        """Return the powers of that step."""
        key = (self._token, size, model)
        return Powers(self.matrix(size, model), self.budget, self.cache, key)

    def _build(self, size: int, model: StepRule) -> Banded:
        source, target = self.space_of(size), self.space_of(model.N)
        kernel, states = step_kernel(size, model, source.nodes)
        depth, _, detail, _, stopped, _ = self.resolution
        if not isinstance(source, Grid) and not isinstance(target, Grid):
            return Banded.stochastic(self._rows(kernel, states), self.depth, target.size)
        check_time()
        if not isinstance(kernel, ResizingKernel):
            assert isinstance(kernel, SmoothKernel) and isinstance(source, Grid)
            operator = step_operator(kernel, source, detail, stopped, depth)
            return banded_step(source, operator, self.depth)
        if isinstance(target, Grid):
            entries = rows_onto_grid(kernel, target, model._kernel(), detail, depth)
            matrix = dense((source.size, target.size), entries)
        else:
            first, values = kernel.rows(states, self.depth)
            matrix = np.pad(values, ((0, 0), (first, target.size - first - values.shape[1])))
        if stopped:
            matrix[[0, -1]] = 0
            matrix[[0, -1], [0, -1]] = 1
        if isinstance(source, Grid):
            matrix = filtered(source, matrix, kernel.mean_change)
        return Banded.stochastic(in_blocks(matrix), self.depth, target.size)

    def _rows(self, kernel: Kernel, states: Ints) -> Iterator[Block]:
        with progress(len(states), "building rows", "states") as advance:
            for at in batches(0, len(states)):
                block = kernel.rows(states[at], self.depth)
                if self.resolution.stopped:  # each end stays an end, whatever the size
                    ends = np.select([at == 0, at == len(states) - 1], [0, kernel.N], -1)
                    block = absorbing(block, ends, [0, kernel.N])
                yield block
                advance(len(at))

    def groups(self, start: int, stop: int) -> list[list[Epoch]]:
        """Return the epochs between two times, with those of steady growth in groups."""
        may_grow = self._is_smooth and self.resolution.ratio is not None
        return grouped(self.timeline.epochs(start, stop), may_grow)

    def growth_grid(self, group: list[Epoch]) -> Grid | None:
        """Return the one grid for a group of epochs, or None if each needs its own matrix."""
        if len(group) == 1:
            return None
        space = self.space_of(ENLARGED * max(epoch.model.N for epoch in group))
        return space if isinstance(space, Grid) else None

    def growth(self, grid: Grid, group: list[Epoch], but_the_last: bool) -> Growth:
        """Return the steps of a group on its grid."""
        sizes = np.repeat([e.model.N for e in group], [e.steps for e in group])
        sizes = sizes[: len(sizes) - but_the_last]
        return Growth(grid, group[0].model, sizes, self.resolution.detail, self.resolution.depth)

    @property
    def repeating(self) -> Powers[Banded]:
        """The powers of what repeats from the horizon on: a step, or the period of a cycle."""
        ((*_, epochs),) = self.timeline.transitions
        if not self.timeline.is_cycle:
            return self.powers(*epochs[0][:2])

        def product() -> Banded:
            powers = (self.powers(size, model).factors(steps) for size, model, steps in epochs)
            return reduce(Banded.then, itertools.chain.from_iterable(powers))

        key = (self._token, "period")
        return Powers(self.cache.get(key, product), self.budget, self.cache, key)

    def advance(self, weights: Floats, start: int, stop: int, arising: bool = False) -> Floats:
        """Return rows of weights at the time `stop` from those at `start`.

        If `arising`, each newborn adds a weight of 1 at one copy, as a mutation at a new site does.
        """
        timeline, period = self.timeline, self.timeline.period
        if start == stop:
            return weights
        if timeline.is_cycle and stop - start > _FEW_PERIODS * period and not arising:
            first, last = -(-start // period), stop // period
            weights = self._through(weights, start, first * period)
            weights, start = self.repeating.advance(weights, last - first), last * period
        return self._through(weights, start, stop, arising)

    def advance_many(self, weights: Floats, start: int, stop: int) -> Floats:
        """As `advance`, but for many rows it forms and keeps the matrix of the whole interval."""
        timeline, size, depth = self.timeline, weights.shape[1], self.resolution.depth
        repeats = timeline.last is not None and start >= timeline.horizon

        def interval() -> Floats:
            if not repeats:
                return flushed(self.advance(np.eye(size), start, stop), depth)
            product = reduce(Banded.then, self.repeating.factors(stop - start))
            return flushed(product.dense() / LIFT, depth)

        pays = len(weights) > (size / 2 if repeats else 2 * size)
        if start == stop or not pays or depth > _SHALLOW or 16 * size**2 > self.cache.room:
            return self.advance(weights, start, stop)
        key = (self._token, "interval", timeline.reduced(start), stop - start)
        return np.asarray(weights @ self.cache.get(key, interval))

    def _through(self, weights: Floats, start: int, stop: int, arising: bool = False) -> Floats:
        groups = self.groups(start, stop)
        if len(groups) == 1 == len(groups[0]) and not arising:
            return self.powers(*groups[0][0][:2]).advance(weights, groups[0][0].steps)
        grids, size = list(map(self.growth_grid, groups)), self.timeline.size_at(start)
        with progress(sum(map(len, groups)), "following the epochs", "epochs") as advance:
            for group, grid, following in zip(groups, grids, [*grids[1:], None], strict=False):
                epochs = group
                if grid is not None:
                    # The last step of all leaves the frequencies for the counts of the new size.
                    epochs = [] if following else [Epoch(grid.top, group[-1].model, 1)]
                    weights = onto_grid(grid, weights, self.space_of(size).nodes)
                    weights = self.growth(grid, group, not following).advance(weights, arising)
                    size = grid.top
                for epoch in epochs:
                    source = self.new_sites(epoch) if arising else None
                    weights = self.powers(*epoch[:2]).advance(weights, epoch.steps, source)
                    size = epoch.model.N
                advance(len(group))
        return weights

    def new_sites(self, epoch: Epoch) -> Floats:
        """Return the weights of the mutations that arise in one step, at one for each newborn."""
        size, model, _ = epoch
        born = model.N / model.generation_time if size == model.N else model._resizing(size)[1]
        return np.asarray(born * point_weights(self.space_of(model.N), np.ones(1, dtype=np.int64)))

    def at_each(self, weights: Floats, start: int, stops: Sequence[int]) -> Iterator[Floats]:
        """Yield the weights at increasing scheduled times. Those in one epoch share its squares."""
        done = 0
        while done < len(stops):
            weights, start = self.advance(weights, start, stops[done]), stops[done]
            yield weights
            done += 1
            for size, model, steps in itertools.islice(self.timeline.epochs(start, stops[-1]), 1):
                within = [t - start for t in stops[done:] if t <= start + steps]
                if len(within) > 1:
                    for weights in _in_batches(self.powers(size, model), weights, within):  # noqa: B020
                        yield weights
                    start, done = start + within[-1], done + len(within)


def visit(
    timeline: Timeline,
    scheduled: Callable[[Floats, int, Sequence[int]], Iterator[Floats]],
    repeating: Callable[[], Powers[Banded]],
    weights: Floats,
    start: int,
    times: Sequence[int],
) -> Iterator[Floats]:
    """Yield the weights so many increasing steps after a reduced start.

    `scheduled` is as `Propagator.at_each`. Later times take whole periods from the horizon by the
    powers of what repeats, and in a cycle then the first steps of a period.
    """
    horizon, stops = timeline.horizon, [start + t for t in times]
    early, late = [t for t in stops if t < horizon], [t - horizon for t in stops if t >= horizon]
    reached = scheduled(weights, start, early + [horizon] * bool(late))
    yield from itertools.islice(reached, len(early))
    if not late:
        return
    by_period = itertools.groupby(late, lambda t: t // timeline.period)
    phases = {periods: [t % timeline.period for t in own] for periods, own in by_period}
    weights = next(reached)
    after = _in_batches(repeating(), weights, list(phases)) if max(phases) else [weights]
    for own, weights in zip(phases.values(), after, strict=True):
        yield from scheduled(weights, 0, own) if own[-1] else [weights]


def _in_batches(powers: Powers[Banded], rows: Floats, repeats: list[int]) -> Iterator[Floats]:
    size = max(_MOST_HELD // rows.size, 1)
    for first in range(0, len(repeats), size):
        yield from powers.apply(rows, np.array(repeats[first : first + size], dtype=np.uint64))


class Propagators:
    """The propagators of one timeline at every resolution, with their cache and their cost."""

    def __init__(self, timeline: Timeline, budget: Budget, cache: Cache | None = None) -> None:
        self.timeline, self.budget = timeline, budget
        self.cache = cache or Cache.within(budget.max_memory)
        self.largest = max(model.N for model in timeline.models)
        self._built: dict[Resolution, Propagator] = {}

    @cached_property
    def kernels(self) -> list[Kernel]:
        """The kernel of the largest model with each kind of selection and mutation."""
        by_size = sorted(self.timeline.models, key=lambda model: model.N)
        return [model._kernel() for model in {m._forces or m: m for m in by_size}.values()]

    @cached_property
    def are_smooth(self) -> bool:
        """Whether the rows of all the models come from formulas, and none from a matrix."""
        return all(isinstance(kernel, SmoothKernel) for kernel in self.kernels)

    @property
    def has_grids(self) -> bool:
        """Whether the graded method applies."""
        return self.largest >= SMALLEST_N and self.are_smooth

    @cached_property
    def mutates(self) -> bool:
        """Whether a lost type can return."""
        ends = (np.array(kernel.moments(np.array([0, kernel.N]))) for kernel in self.kernels)
        return any(moments.any() for moments in ends)

    def at(self, resolution: Resolution) -> Propagator:
        """Return the propagator for a resolution. Without mutation, stopping changes nothing."""
        resolution = resolution._replace(stopped=resolution.stopped or not self.mutates)
        if resolution not in self._built:
            self._built[resolution] = Propagator(self, resolution, self._spaces(resolution))
        return self._built[resolution]

    def _spaces(self, resolution: Resolution) -> Callable[[int], Space]:
        _, ratio, _, sample, _, least = resolution
        if ratio is None:
            return AllStates
        for kernel in self.kernels:
            require_smooth(kernel)
        least = max(least, int(3 / ratio))  # a grid would hardly thin a smaller population
        if len(self.timeline.models) == 1 and least <= self.largest:
            return lambda N: Grid(kernel, ratio, sample=sample)
        frequencies = Frequencies(self.largest, self.kernels, ratio, sample)
        return lambda N: frequencies.grid(N) if least <= N else AllStates(N)


class Work:
    """Forecasts the cost of carrying weights through some epochs, without building any matrix.

    An epoch costs its rows, and then what `squarings` foresees. Epochs that are alike within a
    factor of about two in size and in length are forecast once. If steady growth `may_grow` on one
    grid, it costs a few matrices, and a small share of one for each step.
    """

    def __init__(self, epochs: Iterable[Epoch], budget: Budget, may_grow: bool = False) -> None:
        self._epochs, self._memory, self._may_grow = list(epochs), budget.max_memory, may_grow

    @staticmethod
    def _alike(epochs: Iterable[Epoch]) -> list[tuple[Epoch, int]]:
        steps: dict[tuple[int, StepRule], int] = {}
        for size, model, own in epochs:
            steps[size, model] = steps.get((size, model), 0) + own
        kinds: dict[Hashable, list[Epoch]] = {}
        for (size, model), own in steps.items():
            key = size.bit_length(), model.N.bit_length(), size == model.N, own.bit_length()
            kinds.setdefault((*key, int(model.generation_time).bit_length()), []).append(
                Epoch(size, model, own)
            )
        return [(alike[len(alike) // 2], len(alike)) for alike in kinds.values()]

    @cached_property
    def kinds(self) -> list[tuple[Epoch, int]]:
        """One epoch of each kind, with the number of its like."""
        return self._alike(self._epochs)

    @cached_property
    def _with_growth(self) -> tuple[list[tuple[Epoch, int]], list[tuple[Epoch, int]]]:
        groups = grouped(self._epochs, self._may_grow)
        growing = [(g[-1], sum(epoch.steps for epoch in g)) for g in groups if len(g) > 1]
        return self._alike(group[-1] for group in groups), growing

    def cost(self, resolution: Resolution, rows: int, times: int = 1) -> Cost:
        """Return the cost for so many rows of weights at so many times."""
        kinds, growing = (self.kinds, []) if resolution.ratio is None else self._with_growth
        size, memory, seconds = 1, 0.0, 0.0
        for epoch, count in kinds:
            shape, scratch, building = _step_cost(epoch, resolution)
            work = squarings(shape, epoch.steps, times, rows, self._memory)
            held = scratch + work.size + 40.0 * rows * shape.size
            size, memory = max(size, shape.size), max(memory, held)
            most = grid_squares(shape.size, epoch.steps) if resolution.ratio else math.inf
            seconds += count * (building + min(work.seconds, most))
        for epoch, steps in growing:
            each = _costs.GROWTH_STEP * (1 + rows / 4)
            seconds += (_costs.GROWTH_MATRICES + each * steps) * _step_cost(epoch, resolution)[2]
        return Cost(size, memory, seconds)

    def product(self, resolution: Resolution) -> tuple[Cost, float]:
        """Return the cost of one matrix for all the epochs, and the width of its band."""
        shapes = [(_step_cost(e, resolution)[0], e.steps * count) for e, count in self.kinds]
        size = max(shape.size for shape, _ in shapes)
        band = min(math.sqrt(sum(shape.band**2 * steps for shape, steps in shapes)), size)
        is_product = sum(steps for _, steps in shapes) > 1
        cost = self.cost(resolution, int(band) if is_product else 1)
        return cost, band


def grid_squares(size: float, steps: int) -> float:
    """Return the seconds for the squares of a step on a grid, whose band widens only slowly."""
    return _costs.GRID_SQUARE * 2 * size**3 / _costs.FLOPS * steps.bit_length()


def grid_size(N: int, resolution: Resolution) -> int:
    """Return about the number of nodes that stand for a population."""
    if resolution.ratio is None or resolution.least > N:
        return N + 1
    more = int((resolution.sample.scale(1, 0) - resolution.sample.scale(0, 1)) / resolution.ratio)
    return min(fewest_nodes(N, resolution.ratio) + more, N + 1)


def _step_cost(epoch: Epoch, resolution: Resolution) -> tuple[Shape, float, float]:
    """Return the shape of a step's matrix, and the bytes and the seconds that it takes to build."""
    (size, model, _), depth = epoch, resolution.depth
    kernel, nodes = model._kernel(), grid_size(size, resolution)
    if resolution.ratio is not None and isinstance(kernel, SmoothKernel):
        shape, resizes = Shape(nodes, min(2 * WIDTH + nodes / 50, nodes)), size != model.N
        scratch = nodes * (_costs.NODE_BYTES + 32 * shape.band + 24 * nodes * resizes)
        each = _costs.STEP_NODE * len(kernel.parts) + _costs.DENSE_ENTRY * nodes * resizes
        return shape, scratch, nodes * each
    states = probes(0, model.N + 1)
    low, high = kernel.window(states, depth)
    # A Moran row has three entries, but its powers spread as from a normal distribution.
    variance = kernel.moments(states)[1] + abs(model.N - size) / 6 * (model.generation_time > 1)
    band = float(
        np.minimum(np.maximum(high - low + 1, np.sqrt(8 * depth * variance)), nodes).mean()
    )
    each = float(kernel.row_seconds(states, depth).mean()) + _costs.PLACED_ENTRY * band
    return Shape(nodes, band), 16 * nodes * band, nodes * each
