"""Forecasts of the memory and time that the steps of a changing population take."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from markovpu._core.types import Floats
from markovpu.models._base import Model
from markovpu.models._schedules import Run
from markovpu.numerics._budget import FLOPS
from markovpu.numerics._driver import Cost
from markovpu.numerics.rows._kernel import FULL_DEPTH

#: A direct method that needs more bytes than this is no remedy where the grids fail.
MOST_DIRECT = 2**36
#: Seconds to build a row on a grid, to read an entry in a product, and to start a product.
_GRID_ROW, _READ, _VISIT = 1.5e-5, 5e-10, 6e-5


class Workload:
    """Forecasts the work of some runs of steps, without building any."""

    def __init__(self, runs: Iterable[Run]) -> None:
        repeats: dict[tuple[int, Model], int] = {}
        for size, model, steps in runs:
            repeats[size, model] = repeats.get((size, model), 0) + steps
        table = [(size, m.N, m.generation_time, n) for (size, m), n in repeats.items()]
        self._size, self._N, self._lifetime, self._steps = np.reshape(table, (-1, 4)).T * 1.0

    def direct(self, depth: float = FULL_DEPTH, vectors: int | None = 1) -> Cost:
        """Return the cost on all states, for so many vectors or else for the product matrix."""
        newborns = np.maximum(self._N / self._lifetime, self._N - self._size)
        spread = np.sqrt(4 * depth * newborns) + depth / 4
        band = np.minimum(np.minimum(spread, 2 * newborns), self._N) + 64
        convolved = np.where(self._lifetime > 1, 5e-11 * band**2, 0)
        return self._cost(self._size + 1, band, 4e-6 + 3e-8 * band + convolved, vectors)

    def on_grids(self, ratio: float, sample: int = 0, vectors: int | None = 1) -> Cost:
        """Return the same on grids of this spacing, which resolve such a `sample`."""
        nodes = self._nodes(ratio, sample)
        cost = self._cost(nodes, np.minimum(nodes, 160), _GRID_ROW + 1.5e-8 * nodes, vectors)
        return cost._replace(memory=cost.memory + 24.0 * cost.size**2)

    def in_logs(self, ratio: float | None, least: int) -> Cost:
        """Return the cost of one pass in logs, on all states or on grids from the size `least`."""
        rows, whole = self._size + 1, np.ones(len(self._N), dtype=bool)
        if ratio is not None:
            rows, whole = np.where(self._size < least, rows, self._nodes(ratio, 0)), least > self._N
        entries = rows * np.where(whole, self._N, rows)
        building = np.where(whole, entries * np.where(self._lifetime > 1, 8e-7, 1e-7), 0)
        each = 6e-8 * entries + np.where(whole, 0, 2 * _GRID_ROW * rows)
        # In a long epoch the logs settle, and a step is then used many times.
        seconds = building + np.minimum(self._steps, 30 + 10 * np.log(self._steps)) * each
        return Cost(int(rows.max(initial=1)), 80 * entries.max(initial=0), float(seconds.sum()))

    def _nodes(self, ratio: float, sample: int) -> Floats:
        spread = 2 + 2 * np.log(np.maximum(self._size * ratio, 1)) + 0.63 * math.sqrt(sample)
        return np.asarray(np.minimum(spread / ratio, self._size + 1))

    def _cost(self, rows: Floats, band: Floats, row: Floats, vectors: int | None) -> Cost:
        if not len(rows):
            return Cost(1, 0.0, 0.0)
        wide = np.minimum(band * np.sqrt(self._steps), rows)
        squaring = np.log2(2 * self._steps) * rows * wide * (2 * wide / FLOPS + 20 * _READ)
        if vectors is None:
            product = np.minimum(np.sqrt(np.sum(band**2 * self._steps)), rows)
            moving, width = squaring + 2 * rows * product * wide / FLOPS, product
        else:
            each = _VISIT + rows * (band * (_READ + 2 * vectors / FLOPS) + 1e-7)
            moving = np.minimum(self._steps * each, squaring)
            width = np.where(self._steps > 16 + band / 4, wide, band)
        memory = float((8 * rows * (band + 3 * width + 4 * (vectors or 0))).max())
        return Cost(int(rows.max()), memory, float((rows * row + moving).sum()))
