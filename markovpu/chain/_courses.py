"""What the likelihood needs to know of a model: its size at each time, and how weights move."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Steps
from markovpu._inputs.questions import When
from markovpu.models._base import Model
from markovpu.numerics._budget import Budget
from markovpu.numerics._driver import Cost
from markovpu.numerics.graded._grid import SMALLEST_N
from markovpu.numerics.graded._smoothness import roughness
from markovpu.numerics.likelihood._support import Reach
from markovpu.numerics.likelihood._weights import ConstantMover, Mover, Resolution
from markovpu.numerics.rows._kernel import Kernel, SmoothKernel


class Course(Protocol):
    """A population over time."""

    @property
    def has_grids(self) -> bool:
        """Whether the graded method applies."""

    @property
    def drift(self) -> float:
        """The least strength of genetic drift in a step, which is 1/N for Wright-Fisher."""

    @property
    def reach(self) -> Reach:
        """Bounds on any one step."""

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
    return _ConstantCourse(model, budget)


def _drift(kernel: Kernel) -> float:
    return 4 * float(kernel.moments(np.array([kernel.N // 2]))[1][0]) / kernel.N**2


class _ConstantCourse:
    def __init__(self, model: Model, budget: Budget) -> None:
        self._model, self._kernel, self._budget = model, model._kernel(), budget
        self.has_grids = isinstance(self._kernel, SmoothKernel) and model.N >= SMALLEST_N
        self.drift, self.reach = _drift(self._kernel), Reach.of(self._kernel)

    def size(self, t: int) -> int:
        return self._model.N

    def steps(self, when: When) -> Steps:
        return when.steps(self._model.generation_time)

    @cached_property
    def _roughness(self) -> AccuracyError | None:
        kernel = self._kernel
        from_function = isinstance(kernel, SmoothKernel) and kernel.from_function
        return roughness(kernel) if from_function else None

    def mover(self, resolution: Resolution) -> Mover:
        if resolution.ratio is not None and self._roughness:
            raise self._roughness
        return ConstantMover(self._kernel, resolution, self._budget)

    def forecast(self, resolution: Resolution, times: list[int], rows: int) -> Cost:
        return ConstantMover.forecast(self._kernel, resolution, self._budget, times, rows)
