"""The steps of a population that changes, as matrices on all states or on aligned grids."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property, lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.progress import check_time, progress
from markovpu._core.types import Floats, Ints
from markovpu.models._base import Model
from markovpu.models._changing import ChangingModel, resizing
from markovpu.models._partial_update import PartialUpdate
from markovpu.models._schedules import Cycle, Run, Schedule
from markovpu.numerics._budget import Budget
from markovpu.numerics.changing._resizing import ResizingKernel, rows_onto_grid
from markovpu.numerics.changing._spaces import AllStates, Frequencies, Space
from markovpu.numerics.changing._step_matrix import StepMatrix, dense, repeated
from markovpu.numerics.evolution._grid_step import STEP_DEPTH, filtered, step_matrix
from markovpu.numerics.evolution._whole_chain import absorbing
from markovpu.numerics.graded._grid import SMALLEST_N, Grid
from markovpu.numerics.graded._rows import DEPTH, step_operator
from markovpu.numerics.graded._smoothness import roughness
from markovpu.numerics.rows._kernel import FULL_DEPTH, Block, Kernel, SmoothKernel, batches

#: Matrices are kept up to this many bytes, and the spaces of this many sizes.
_MOST_KEPT, _KEPT_SPACES = 2**27, 64


def step_kernel(size: int, model: Model, counts: Ints) -> tuple[Kernel, Ints]:
    """Return the kernel of a step, and its states that stand for some increasing counts."""
    if size == model.N:
        return model._kernel(), counts
    survivors, newborns, births = resizing(size, model)
    kernel = ResizingKernel(size, survivors, newborns, births.chances, counts)
    return kernel, kernel.origins


def forces(model: Model) -> Hashable:
    """Return what is equal for models that differ at most in N and M."""
    if isinstance(model, PartialUpdate):
        return model.s, model.h, model.w, model.u, model.v, model.fitness
    return model


class _Kept:
    """The latest matrices, within a number of bytes."""

    def __init__(self, room: int) -> None:
        self._room, self._matrices = room, dict[Hashable, StepMatrix]()

    def get(self, key: Hashable, build: Callable[[], StepMatrix]) -> StepMatrix:
        matrix = self._matrices.pop(key, None)
        if matrix is None:
            matrix = build()
            self._room -= matrix.nbytes
        while self._room < 0 and self._matrices:
            self._room += self._matrices.pop(next(iter(self._matrices))).nbytes
        self._matrices[key] = matrix
        return matrix


class Steps:
    """The steps at one resolution. If `stopped`, a run ends when one type is lost.

    A row of weights w stands for a distribution: w . f is the mean of a function f of the nodes.
    Entries below exp(-depth) of the largest in their row are dropped.
    """

    def __init__(
        self,
        space_of: Callable[[int], Space],
        detail: float,
        depth: float,
        stopped: bool,
        kept: _Kept,
    ) -> None:
        #: Gives the states that stand for a population of some size.
        self.space = lru_cache(_KEPT_SPACES)(space_of)
        self.detail, self.depth, self.stopped = detail, depth, stopped
        #: On a grid, single steps are cut sooner than their powers.
        self.row_depth = depth - (STEP_DEPTH - DEPTH)
        self._kept, self._token = kept, object()

    def matrix(self, size: int, model: Model) -> StepMatrix:
        """Return the step of a model from a population of this size."""
        return self._kept.get((self._token, size, model), partial(self._build, size, model))

    def _build(self, size: int, model: Model) -> StepMatrix:
        check_time()
        source, target = self.space(size), self.space(model.N)
        kernel, states = step_kernel(size, model, source.nodes)
        if isinstance(source, AllStates) and isinstance(target, AllStates):
            return StepMatrix(self._rows(kernel, states), self.depth, target.size)
        if not isinstance(kernel, ResizingKernel):
            assert isinstance(kernel, SmoothKernel) and isinstance(source, Grid)
            operator = step_operator(kernel, source, self.detail, self.stopped, self.row_depth)
            return StepMatrix.of(step_matrix(source, operator), self.depth)
        if isinstance(target, Grid):
            own = model._kernel()
            assert isinstance(own, SmoothKernel)
            upwind = target.upwind_directions(np.pad(-own.reversing_tilt(target.nodes[1:-1]), 1))
            entries = rows_onto_grid(kernel, target, upwind, self.detail, self.row_depth)
            matrix = dense((source.size, target.size), entries)
        else:
            first, values = kernel.rows(states, self.depth)
            matrix = np.pad(values, ((0, 0), (first, target.size - first - values.shape[1])))
        if self.stopped:
            matrix[[0, -1]] = 0
            matrix[[0, -1], [0, -1]] = 1
        if isinstance(source, Grid):
            matrix = filtered(source, matrix, kernel.mean_change)
        return StepMatrix.of(matrix, self.depth)

    def _rows(self, kernel: Kernel, states: Ints) -> Iterator[Block]:
        for at in batches(0, len(states)):
            check_time()
            block = kernel.rows(states[at], self.depth)
            if self.stopped:
                # Each end stays an end, whatever the size.
                ends = np.select([at == 0, at == len(states) - 1], [0, kernel.N], -1)
                block = absorbing(block, ends, [0, kernel.N])
            yield block

    def period(self, cycle: Cycle) -> StepMatrix:
        """Return the steps from time 0 to the end of a cycle."""

        def product() -> StepMatrix:
            return reduce(StepMatrix.then, self._powers(cycle._runs(0, cycle.duration), None))

        return self._kept.get((self._token, "period"), product)

    def _powers(self, runs: Iterable[Run], vectors: int | None) -> Iterator[StepMatrix]:
        """Yield matrices that make up the runs, for so many vectors or else for their product."""
        runs = list(runs)
        with progress(len(runs), "following the epochs", "epochs") as advance:
            for size, model, steps in runs:
                yield from powers_for(self.matrix(size, model), steps, vectors)
                advance(1)

    def forward(self, weights: Floats, runs: Iterable[Run]) -> Floats:
        """Return rows of weights after some runs of steps."""
        for matrix in self._powers(runs, len(weights)):
            weights = matrix.advance(weights)
        return weights

    def advance(self, weights: Floats, schedule: Schedule, start: int, stop: int) -> Floats:
        """Return rows of weights at time `stop` from those at `start`, squaring whole cycles."""
        period = schedule.duration
        if isinstance(schedule, Cycle) and stop - start > 3 * period:
            first, last = -(-start // period), stop // period
            weights = self.forward(weights, schedule._runs(start, first * period))
            for matrix in powers_for(self.period(schedule), last - first, len(weights)):
                weights = matrix.advance(weights)
            start = last * period
        return self.forward(weights, schedule._runs(start, stop))

    def forward_with_source(self, weights: Floats, run: Run, source: Floats) -> Floats:
        """Return rows of weights after a run in which the row `source` is added after each step."""
        step = _WithSource(self.matrix(run.size, run.model), source[None])
        for matrix, added in repeated(step, run.steps, step.matrix.steps_per_square()):
            weights = matrix.advance(weights) + added
        return weights


class _WithSource(NamedTuple):
    matrix: StepMatrix
    added: Floats

    def twice(self) -> _WithSource:
        return _WithSource(self.matrix.twice(), self.matrix.advance(self.added) + self.added)


def powers_for(matrix: StepMatrix, times: int, vectors: int | None) -> Iterator[StepMatrix]:
    """Yield the powers that repeat a matrix most cheaply, for so many vectors or for a product."""
    # BLAS takes about eight vectors in the time that it reads the matrix.
    few = 1 if vectors is None else math.ceil(matrix.steps_per_square() / (1 + vectors / 8))
    return repeated(matrix, times, few)


class Resolutions:
    """Gives the steps of a changing population on all states, and on the grids of each level."""

    def __init__(self, model: ChangingModel, budget: Budget) -> None:
        self._models, self._steps = model._distinct_models, dict[Hashable, Steps]()
        self._kept = _Kept(min(_MOST_KEPT, budget.max_memory // 4))
        self.largest = max(each.N for each in self._models)

    @cached_property
    def kernels(self) -> list[Kernel]:
        """The kernel of the largest model with each kind of selection and mutation."""
        kinds = {forces(model): model for model in sorted(self._models, key=lambda model: model.N)}
        return [model._kernel() for model in kinds.values()]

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
        return any(kernel.moments(np.array([0, kernel.N]))[0].any() for kernel in self.kernels)

    @cached_property
    def _roughness(self) -> AccuracyError | None:
        smooth = (kernel for kernel in self.kernels if isinstance(kernel, SmoothKernel))
        return next(filter(None, (roughness(k) for k in smooth if k.from_function)), None)

    def direct(self, stopped: bool = False, depth: float = FULL_DEPTH) -> Steps:
        """Return the steps on all states, with rows cut where the rest is below exp(-depth)."""
        key = (stopped or not self.mutates, depth)
        if key not in self._steps:
            self._steps[key] = Steps(AllStates, 1.0, depth, key[0], self._kept)
        return self._steps[key]

    def on_grids(
        self,
        ratio: float,
        detail: float,
        depth: float,
        stopped: bool = False,
        sample: int = 0,
        least: int = SMALLEST_N,
    ) -> Steps:
        """Return the steps on grids of this spacing, detail and depth that resolve a `sample`.

        A size below `least` keeps all its states, and so does one that a grid would hardly thin.
        """
        if self._roughness:
            raise self._roughness
        key = (stopped or not self.mutates, ratio, detail, depth, sample, least)
        if key not in self._steps:
            frequencies = Frequencies(self.largest, self.kernels, ratio, sample)
            space_of = partial(_space, frequencies, max(least, int(3 / ratio)))
            self._steps[key] = Steps(space_of, detail, depth, key[0], self._kept)
        return self._steps[key]


def _space(frequencies: Frequencies, least: int, N: int) -> Space:
    return frequencies.grid(N) if least <= N else AllStates(N)
