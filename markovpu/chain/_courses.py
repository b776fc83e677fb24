"""What the likelihood needs to know of a model: its size at each time, and how weights move."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Protocol

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Steps
from markovpu._inputs.questions import When
from markovpu.chain.changing._bounds import StepBounds
from markovpu.chain.changing._growing import carried, stretches
from markovpu.chain.changing._steps import Resolutions
from markovpu.chain.changing._steps import Steps as Matrices
from markovpu.chain.changing._workload import Workload
from markovpu.models._base import Model
from markovpu.models._changing import ChangingModel
from markovpu.models._schedules import Cycle, Schedule
from markovpu.numerics._budget import Budget
from markovpu.numerics._driver import Cost
from markovpu.numerics.changing._spaces import Space
from markovpu.numerics.graded._grid import SMALLEST_N
from markovpu.numerics.graded._smoothness import roughness
from markovpu.numerics.likelihood._support import Passing, Reach
from markovpu.numerics.likelihood._weights import ConstantMover, Mover, Resolution, flushed
from markovpu.numerics.rows._kernel import Kernel, SmoothKernel

#: A stretch of steady growth, taken on one grid, costs about as much as this many matrices.
_STRETCH_MATRICES = 6


class Course(Protocol):
    """A population over time."""

    @property
    def has_grids(self) -> bool:
        """Whether the graded method applies."""

    @property
    def drift(self) -> float:
        """The least strength of genetic drift in a step, which is 1/N for Wright-Fisher."""

    def passings(self, start: int, stop: int, gaps: Floats) -> Iterable[Passing]:
        """Return bounds on the steps between two times; each series takes its `gaps` of them."""

    def size(self, t: int) -> int:
        """Return N at a time."""

    def steps(self, when: When) -> Steps:
        """Return some times in steps."""

    def mover(self, resolution: Resolution) -> Mover:
        """Return what moves weights at a resolution."""

    def forecast(self, resolution: Resolution, times: list[int], rows: int) -> Cost:
        """Return the cost of taking so many rows of weights from each time to the next."""


def course_of(model: Model, budget: Budget) -> Course:
    """Return the course of any model that has a likelihood."""
    if isinstance(model, Schedule):
        return _ScheduledCourse(model, budget)
    if isinstance(model, ChangingModel):
        raise ValueError(
            f"a {type(model).__name__} has no likelihood here, as its environment at each time is "
            "unknown; if you know the environments, give them as a History"
        )
    return _ConstantCourse(model, budget)


def _drift(kernel: Kernel) -> float:
    return 4 * float(kernel.moments(np.array([kernel.N // 2]))[1][0]) / kernel.N**2


class _ConstantCourse:
    def __init__(self, model: Model, budget: Budget) -> None:
        self._model, self._kernel, self._budget = model, model._kernel(), budget
        self.has_grids = isinstance(self._kernel, SmoothKernel) and model.N >= SMALLEST_N
        self.drift, self._reach = _drift(self._kernel), Reach.of(self._kernel)

    def passings(self, start: int, stop: int, gaps: Floats) -> Iterable[Passing]:
        return [Passing(self._reach, gaps, self._model.N)]

    def size(self, t: int) -> int:
        return self._model.N

    def steps(self, when: When) -> Steps:
        return when.steps(self._model.generation_time)

    @cached_property
    def _roughness(self) -> AccuracyError | None:
        kernel = self._kernel
        if isinstance(kernel, SmoothKernel) and kernel.from_function:
            return roughness(kernel)
        return None

    def mover(self, resolution: Resolution) -> Mover:
        if resolution.ratio is not None and self._roughness:
            raise self._roughness
        return ConstantMover(self._kernel, resolution, self._budget)

    def forecast(self, resolution: Resolution, times: list[int], rows: int) -> Cost:
        return ConstantMover.forecast(self._kernel, resolution, self._budget, times, rows)


class _ScheduledCourse:
    def __init__(self, model: Schedule, budget: Budget) -> None:
        self._model, self._resolutions = model, Resolutions(model, budget)
        kernels = self._resolutions.kernels
        self.has_grids, self.drift = self._resolutions.has_grids, min(map(_drift, kernels))
        self._bounds = StepBounds(model)

    def passings(self, start: int, stop: int, gaps: Floats) -> Iterable[Passing]:
        return self._bounds.between(start, stop)

    def size(self, t: int) -> int:
        return self._model._size_at(t)

    def steps(self, when: When) -> Steps:
        generations = when.in_generations()
        if generations is None:
            return when.steps(1.0)
        return self._model._steps_of_each(0, generations)

    def mover(self, resolution: Resolution) -> Mover:
        depth, ratio, detail, sample = resolution
        if ratio is None:
            return _ScheduledMover(self._model, self._resolutions.direct(depth=depth), False)
        matrices = self._resolutions.on_grids(ratio, detail, depth, sample=sample)
        return _ScheduledMover(self._model, matrices, self._by_stretches)

    @property
    def _by_stretches(self) -> bool:
        return not isinstance(self._model, Cycle)

    def forecast(self, resolution: Resolution, times: list[int], rows: int) -> Cost:
        first, last, period = times[0], times[-1], self._model.duration
        if isinstance(self._model, Cycle):  # further cycles are taken by squaring
            last = min(last, first + period * (3 + (last // period).bit_length()))
        runs = self._model._runs(first, last)
        if resolution.ratio is None:
            cost = Workload(runs).direct(resolution.depth, rows)
        else:
            groups = stretches(runs) if self._by_stretches else [[run] for run in runs]
            work = Workload(run for group in groups for run in group[-_STRETCH_MATRICES:])
            cost = work.on_grids(resolution.ratio, resolution.sample, rows)
        size = max(cost.size, self.size(first) + 1 if resolution.ratio is None else 0)
        return Cost(size, cost.memory + 40.0 * rows * size, cost.seconds + 1e-7 * size)


class _ScheduledMover:
    """Moves weights through a schedule. The matrices are kept, within bounds, by their maker."""

    nbytes = 0

    def __init__(self, model: Schedule, matrices: Matrices, by_stretches: bool) -> None:
        self._model, self._matrices, self._by_stretches = model, matrices, by_stretches
        self.depth = matrices.depth

    def space(self, t: int) -> Space:
        return self._matrices.space(self._model._size_at(t))

    def advance(self, weights: Floats, start: int, stop: int) -> Floats:
        size = weights.shape[1]
        if len(weights) > 2 * size:  # the matrix of the whole interval is then the quicker way
            return weights @ flushed(self.advance(np.eye(size), start, stop), self.depth)
        if self._by_stretches:
            return carried(
                self._matrices, weights, stretches(self._model._runs(start, stop)), False
            )
        return self._matrices.advance(weights, self._model, start, stop)

    def rest(self) -> None:
        pass
