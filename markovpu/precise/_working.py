"""The chain in one arithmetic: Decimals of one precision, or Fractions."""

from __future__ import annotations

import decimal
import math
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from markovpu.models._base import Model
from markovpu.models._paper_sums import ExactRow
from markovpu.precise._bands import Row, block
from markovpu.precise._budget import (
    CALL_SECONDS,
    Budget,
    decimal_seconds,
    fraction_seconds,
    int_seconds,
)
from markovpu.precise._elimination import Elimination
from markovpu.precise._numbers import Numbers, each, zeros


class WorkingChain:
    """The rows and the first-passage answers at `precision` digits; None means Fractions.

    Decimal arithmetic follows the current context, which the caller sets to that precision.
    """

    def __init__(self, model: Model, precision: int | None, budget: Budget) -> None:
        self.N, self.precision, self.budget = model.N, precision, budget
        self.one: Any = Fraction(1) if precision is None else Decimal(1)
        self._model = model
        #: The widest and dearest row of the built-in models, from which costs are estimated.
        self._middle = model._exact_row(model.N // 2)
        self._rows: dict[int, Row] = {}
        self._solved: dict[tuple[str, int | None], Numbers] = {}
        #: What the modules for the spectrum and for time keep between questions.
        self.kept: dict[str, Any] = {}

    @property
    def resolution(self) -> Decimal:
        """The rounding error of a number near 1."""
        assert self.precision is not None
        return Decimal(1).scaleb(-self.precision)

    def operation(self, rows_mixed: float = 1) -> float:
        """Return the seconds for one product and sum. A Fraction grows with each row mixed in."""
        if self.precision is None:
            return fraction_seconds(rows_mixed * self._middle.digits)
        return decimal_seconds(self.precision)

    def row(self, i: int) -> Row:
        """Return row i of the transition matrix."""
        if i not in self._rows:
            self._rows[i] = normalised(self._model._exact_row(i), self.precision)
        return self._rows[i]

    @cached_property
    def rows(self) -> list[Row]:
        """The transition matrix."""
        size = self.N + 1
        seconds = size * row_seconds(self._middle, self.operation(), in_ints=self.precision is None)
        with self.budget.stage("building rows", seconds, size) as advance:
            for i in range(size):
                self.row(i)
                advance(1)
        return [self._rows[i] for i in range(size)]

    def step_moments(self, states: set[int]) -> dict[int, tuple[Fraction, Fraction]]:
        """Return the exact mean and mean square of the change in count, from each state.

        They are summed in ints, since no number of guard digits shows that a neutral mean is 0.
        """
        moments = {}
        seconds = len(states) * row_seconds(self._middle, self.operation(), in_ints=True)
        with self.budget.stage("building rows", seconds, len(states)) as advance:
            for i in states:
                row = self._model._exact_row(i)
                weights = row.weights(int)
                changes = np.arange(row.start - i, row.stop - i).astype(object)
                mean, mean_square = (
                    Fraction(np.dot(weights, changes**n), weights.sum()) for n in (1, 2)
                )
                moments[i] = mean, mean_square
                advance(1)
        return moments

    @property
    def absorbing(self) -> list[int]:
        """Those of the states 0 and N that are never left."""
        return [end for end in (0, self.N) if self.row(end).span == slice(end, end + 1)]

    @cached_property
    def stopped(self) -> WorkingChain:
        """The chain whose runs stay at 0 or N once they are there."""
        if len(self.absorbing) == 2:
            return self
        stopped = WorkingChain(self._model, self.precision, self.budget)
        stopped._rows = self._rows | {end: self.point_mass(end) for end in (0, self.N)}
        return stopped

    @property
    def live(self) -> slice:
        """The states that are not absorbing."""
        return slice(int(0 in self.absorbing), self.N + int(self.N not in self.absorbing))

    @property
    def is_always_absorbed(self) -> bool:
        """Whether every start ends in an absorbing state, as with no mutation or one-way only."""
        return len(self.absorbing) == 2 or (len(self.absorbing) == 1 and any(self.crossings))

    def foresee_elimination(self, rounds: int = 1) -> None:
        """Refuse a chain that is too large to eliminate, before its rows are built."""
        N, width = self.N, self._middle.stop - self._middle.start
        # The ends cut the middle row short when M > N/2; row 1 shows the whole reach.
        reach = max(width // 2, min(width, self._model._exact_row(1).stop) - 2)
        products = N * reach**2 * (1 - 2 * reach / (3 * N))
        self.budget.foresee(rounds * products * self._elimination_operation)

    @property
    def _elimination_operation(self) -> float:
        # After k pivots an entry is a ratio of k x k determinants; measured, N/2 rows is typical.
        return self.operation(self.N / 2)

    @cached_property
    def interior(self) -> Elimination:
        """The factors of I - Q, with Q the block of the states 1..N-1."""
        self.foresee_elimination()
        moves, exits = block(self.rows, np.arange(1, self.N))
        scale = np.full(self.N - 1, self.one)
        return Elimination(moves, exits, scale, self.budget, self._elimination_operation)

    def _solve(self, source: Numbers) -> Numbers:
        """Return the sum of `source` over the states 1..N-1 visited, for each start 0..N."""
        self.budget.spend(self._solve_seconds)
        return np.concatenate([zeros(1), self.interior.solve(source[1:-1]), zeros(1)])

    @property
    def _solve_seconds(self) -> float:
        return self.interior.solve_seconds * self.operation(self.N) / self._elimination_operation

    def chance(self, end: int) -> Numbers:
        """Return the chance of reaching `end`, 0 or N, before the other, for each start."""
        if ("chance", end) not in self._solved:
            self._solved["chance", end] = self._chance(end)
        return self._solved["chance", end]

    def _chance(self, end: int) -> Numbers:
        if self.precision is None:
            # Elimination would reach a neutral i/N through fractions of thousands of digits.
            shares = np.array([Fraction(abs(self.N - end - i), self.N) for i in range(self.N + 1)])
            if self.row(1).dot(shares) == shares[1]:
                after_a_step = [row.dot(shares) for row in self.rows]
                if after_a_step[1:-1] == shares[1:-1].tolist():
                    return shares
        self.foresee_elimination()
        into = [row.values[end - row.start] if _holds(row, end) else 0 for row in self.rows]
        chances = self._solve(np.array(into, dtype=object))
        chances[end] = self.one
        return chances

    def mean_time(self, end: int | None, in_generations: bool) -> Numbers:
        """Return the mean time until `end`, given that it comes first, or until either for None.

        It is NaN from the starts that cannot reach `end`.
        """
        if ("time", end) not in self._solved:
            chances = np.full(self.N + 1, self.one) if end is None else self.chance(end)
            pairs = zip(self._solve(chances), chances, strict=True)
            times = [weighted / chance if chance else math.nan for weighted, chance in pairs]
            self._solved["time", end] = np.array(times, dtype=object)
        return self.in_unit(self._solved["time", end], in_generations)

    def in_unit(self, steps: Numbers, in_generations: bool) -> Numbers:
        """Return times in steps or in generations."""
        if not in_generations:
            return steps
        length = self._model._exact_generation_time()
        rate = self.one * length.denominator / length.numerator
        return each(lambda time: time if time != time else time * rate, steps)

    def visits(self, starts: Numbers) -> Numbers:
        """Return the mean steps in each state before 0 or N is reached, from these masses."""
        return np.concatenate([zeros(1), self.interior.solve_left(starts[1:-1]), zeros(1)])

    def sojourn_times(self, starts: list[int], end: int | None = None) -> Numbers:
        """Return the mean steps in each state from each start, given that `end` comes first."""
        times = zeros((len(starts), self.N + 1))
        seconds = len(starts) * self._solve_seconds
        with self.budget.stage("solving", seconds, len(starts)) as advance:
            for k, start in enumerate(starts):
                times[k] = self.visits(self.point_mass(start).dense(self.N + 1))
                if end is not None:
                    chances = self.chance(end)
                    times[k] = times[k] * chances / chances[start] if chances[start] else math.nan
                advance(1)
        return times

    def point_mass(self, i: int) -> Row:
        """Return the distribution that has all its mass on i."""
        return Row(i, np.full(1, self.one))

    @property
    def crossings(self) -> tuple[Any, Any]:
        """The chance of going from 0 to N before coming back to 0, and its mirror image."""
        return self.row(0).dot(self.chance(self.N)), self.row(self.N).dot(self.chance(0))

    @cached_property
    def limits(self) -> Numbers:
        """The distribution of the count in the long run, with one row for each start.

        It is a mixture of the excursions from 0 and from N, each of which ends at 0 or N.
        """
        N = self.N
        ends = (0, N)
        excursions = [self.visits(self.row(end).dense(N + 1)) for end in ends]
        excursions[0][0] = excursions[1][N] = self.one
        up, down = self.crossings
        if up or down:
            stationary = excursions[0] * down + excursions[1] * up
            return np.broadcast_to(stationary / stationary.sum(), (N + 1, N + 1))
        self.budget.spend(2 * N**2 * self.operation(N))
        low, high = (
            np.outer(self.chance(end), visits / visits.sum())
            for end, visits in zip(ends, excursions, strict=True)
        )
        limits: Numbers = low + high
        return limits

    @cached_property
    def forgets_at_once(self) -> bool:
        """Whether all rows are exactly the same, so that one step reaches the limit."""
        exact = WorkingChain(self._model, None, self.budget)
        first = self.row(0)
        return all(row.span == first.span for row in self.rows) and all(
            np.array_equal(exact.row(i).values, exact.row(0).values) for i in range(self.N + 1)
        )

    @cached_property
    def deviations(self) -> list[Row]:
        """P minus its limit. Its powers are P^t minus that limit, free of that cancellation."""
        pairs = zip(self.limits, self.rows, strict=True)
        self.budget.spend(self.N**2 * self.operation(self.N))
        return [Row.of(row.dense(self.N + 1) - limit) for limit, row in pairs]

    @cached_property
    def deviation_error(self) -> Decimal:
        """The relative error that cancellation leaves in the worst row of `deviations`."""
        sizes = [np.abs(row.values).max() for row in self.deviations if len(row.values)]
        error: Decimal = self.resolution / min(sizes)
        return error


def normalised(exact: ExactRow, precision: int | None) -> Row:
    """Return a row's probabilities, as Decimals of the current context or as Fractions."""
    if precision is None:
        weights = exact.weights(int)
        return Row.of(weights / Fraction(weights.sum()), exact.start)
    weights = exact.weights(decimal.getcontext().create_decimal)
    return Row.of(weights / weights.sum(), exact.start)


def row_seconds(row: ExactRow, operation: float, *, in_ints: bool) -> float:
    """Return the time that it takes to sum a row and normalise it."""
    product = int_seconds(row.digits) if in_ints else operation
    return row.products * product + (row.stop - row.start) * (operation + CALL_SECONDS)


def _holds(row: Row, state: int) -> bool:
    return row.start <= state < row.stop
