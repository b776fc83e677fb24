"""First passage in a population that changes, as one larger chain.

Its states are pairs of a phase and a count. The phase is the time in a `History`, up to the time
from which nothing changes any more; the time within the period of a `Cycle`; and the environment in
`Switching`. Later times come first among the equations, so that elimination fills in no more than
one phase's columns, and its cost grows only in proportion to the number of steps.
"""

from __future__ import annotations

import decimal
import itertools
import math
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from markovpu._core.errors import LimitError
from markovpu._core.types import Ints
from markovpu._inputs.questions import Origin
from markovpu.models._base import Model
from markovpu.models._changing import ChangingModel
from markovpu.models._paper_sums import ExactRow, resizing_row
from markovpu.models._schedules import History, Schedule
from markovpu.models._switching import Switching
from markovpu.precise._bands import Row
from markovpu.precise._budget import Budget, decimal_seconds, fraction_seconds
from markovpu.precise._elimination import Elimination
from markovpu.precise._numbers import Numbers, zeros
from markovpu.precise._working import normalised, row_seconds

#: The most pairs of a phase and a count, and the most entries of their factors: about 1 GB.
_MOST_STATES = 50_000
_MOST_ENTRIES = 5_000_000


class _Move(NamedTuple):
    """With this chance, the next step is one of `model`, and leads to this phase."""

    chance: Fraction
    model: Model
    phase: int


class Phases:
    """The size in each phase, and the moves out of it."""

    def __init__(self, model: ChangingModel) -> None:
        self._model = model
        largest = max(part.N for part in model._distinct_models)
        if isinstance(model, Switching):
            count, self.widest = len(model.models), len(model.models) * largest
        else:
            assert isinstance(model, Schedule)
            count = model._settled + 1 if isinstance(model, History) else model.duration
            self.widest = largest
        if count * largest > min(_MOST_STATES, _MOST_ENTRIES // self.widest):
            raise LimitError(
                f"this {type(model).__name__} has {count:,} different steps or environments with N "
                f"up to {largest:,}, which is too large for PreciseChain; use Chain"
            )
        self._last = count - 1
        self.sizes = [model._size_at(start) for start in reversed(range(count))]
        self.moves = [self._moves(start) for start in reversed(range(count))]
        #: Where each phase begins in a vector that has an entry for each of its counts 0..N.
        self.offsets = list(itertools.accumulate((size + 1 for size in self.sizes), initial=0))

    def states(self, origin: Origin) -> Ints:
        """Return the index of each start in such a vector, with the axes of `start` first."""
        times = origin.times()
        states = [
            origin.counts(self._model._size_at(start)) + self.offsets[self._phase(start)]
            for start in times.ravel().tolist()
        ]
        shape = np.shape(states[0] if states else origin.counts(self._model.N))
        return np.array(states, dtype=np.int64).reshape(times.shape + shape)

    def _phase(self, start: int) -> int:
        if isinstance(self._model, History):
            return max(self._last - start, 0)
        return self._last - start % (self._last + 1)

    def _moves(self, start: int) -> list[_Move]:
        model = self._model
        if isinstance(model, Switching):
            chances = enumerate(model._exact_switch[start])
            return [_Move(p, model.models[b], self._phase(b)) for b, p in chances if p]
        assert isinstance(model, Schedule)
        return [_Move(Fraction(1), model._model_at(start), self._phase(start + 1))]


class ChangingWorkingChain:
    """The first-passage answers of `WorkingChain`, with an entry for each phase and count."""

    def __init__(self, phases: Phases, precision: int | None, budget: Budget) -> None:
        self.precision, self._phases, self._budget = precision, phases, budget
        self._one: Any = Fraction(1) if precision is None else Decimal(1)
        self._lowest, self._highest = (
            np.array(phases.offsets[:-1]),
            np.array(phases.offsets[1:]) - 1,
        )
        self._inside = np.ones(phases.offsets[-1], dtype=bool)
        self._inside[self._lowest] = self._inside[self._highest] = False
        #: The dearest row of each different step, from which costs are estimated.
        self._middles = {
            (size, move.model): _exact_row(size, move.model, size // 2)
            for size, moves in zip(phases.sizes, phases.moves, strict=True)
            for move in moves
        }
        self._solved: dict[tuple[Any, ...], Numbers] = {}

    def operation(self, rows_mixed: float = 1) -> float:
        """Return the seconds for one product and sum. A Fraction grows with each row mixed in."""
        if self.precision is None:
            return fraction_seconds(rows_mixed * max(row.digits for row in self._middles.values()))
        return decimal_seconds(self.precision)

    def chance(self, end: int) -> Numbers:
        """Return the chance that the mutants are lost first, or fix first if `end` is not 0."""
        if ("chance", end) not in self._solved:
            at_end = zeros(len(self._inside))
            at_end[self._highest if end else self._lowest] = self._one
            self._solved["chance", end] = at_end + self._solve(self._after_a_step(at_end))
        return self._solved["chance", end]

    def mean_time(self, end: int | None, in_generations: bool) -> Numbers:
        """Return the mean time until `end`, given that it comes first, or until either for None."""
        if ("time", end, in_generations) not in self._solved:
            chances = np.full(len(self._inside), self._one) if end is None else self.chance(end)
            weighted = self._solve(self._after_a_step(chances, in_generations))
            times = [t / p if p else math.nan for t, p in zip(weighted, chances, strict=True)]
            self._solved["time", end, in_generations] = np.array(times, dtype=object)
        return self._solved["time", end, in_generations]

    def _number(self, fraction: Fraction) -> Any:
        return self._one * fraction.numerator / fraction.denominator

    @cached_property
    def _rows(self) -> dict[tuple[int, Model], list[Row]]:
        """The rows of the counts 1..N-1, for each size and the model of the step from it."""
        in_ints, rows = self.precision is None, {}
        seconds = sum(
            size * row_seconds(middle, self.operation(), in_ints=in_ints)
            for (size, _), middle in self._middles.items()
        )
        with self._budget.stage("building rows", seconds, len(self._middles)) as advance:
            for size, model in self._middles:
                exact = (_exact_row(size, model, i) for i in range(1, size))
                rows[size, model] = [normalised(row, self.precision) for row in exact]
                advance(1)
        return rows

    def _after_a_step(self, values: Numbers, in_generations: bool = False) -> Numbers:
        """Return the mean of `values` after a step from each inner state, times its duration."""
        phases, means = self._phases, []
        self._budget.spend(self._factors.solve_seconds)
        for size, moves in zip(phases.sizes, phases.moves, strict=True):
            mean = zeros(size - 1)
            for chance, model, phase in moves:
                weight = chance / model._exact_generation_time() if in_generations else chance
                there = values[phases.offsets[phase] : phases.offsets[phase + 1]]
                mean += [row.dot(there) * self._number(weight) for row in self._rows[size, model]]
            means.append(mean)
        return np.concatenate(means)

    def _solve(self, source: Numbers) -> Numbers:
        self._budget.spend(self._factors.solve_seconds)
        solution = zeros(len(self._inside))
        solution[self._inside] = self._factors.solve(source)
        return solution

    @cached_property
    def _factors(self) -> Elimination:
        phases, total = self._phases, int(self._inside.sum())
        operation = self.operation(len(phases.sizes) + phases.widest / 2)
        reach = max(row.stop - row.start for row in self._middles.values())
        self._budget.foresee((total + phases.widest * reach / 3) * reach * operation)
        rows, exits = [], []
        for size, moves in zip(phases.sizes, phases.moves, strict=True):
            for i in range(1, size):
                row, leaving = self._inner_row(size, moves, i)
                rows.append(row)
                exits.append(leaving)
        scale = np.full(total, self._one)
        try:
            factors = Elimination(
                rows, np.array(exits, dtype=object), scale, self._budget, operation, phases.widest
            )
            factors.solve(zeros(total) * self._one)
        except (ZeroDivisionError, decimal.InvalidOperation):
            raise ValueError(
                "from some counts the models together never lead to 0 or N, although each does on "
                "its own; give models under which every run ends"
            ) from None
        return factors

    def _inner_row(self, size: int, moves: list[_Move], i: int) -> tuple[Row, Any]:
        """Return the chances of the inner states after a step, and that of reaching an end."""
        phases = self._phases
        firsts = [phases.offsets[move.phase] - 2 * move.phase for move in moves]
        stop = max(first + move.model.N - 1 for first, move in zip(firsts, moves, strict=True))
        values, leaving = zeros(stop - min(firsts)), 0
        for first, (chance, model, _) in zip(firsts, moves, strict=True):
            masses = self._rows[size, model][i - 1].dense(model.N + 1)
            if chance != 1:
                masses = masses * self._number(chance)
            values[first - min(firsts) :][: model.N - 1] = masses[1:-1]
            leaving += masses[0] + masses[-1]
        return Row.of(values, min(firsts)), leaving


def _exact_row(size: int, model: Model, i: int) -> ExactRow:
    if size == model.N:
        return model._exact_row(i)
    survivors, newborns, births = model._resizing(size)
    return resizing_row(size, survivors, newborns, i, births.exact_chance(i))
