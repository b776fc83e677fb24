"""The distribution of the count after t steps, and its distance from the limit.

Row i of P^t comes from repeated squaring. The distance from the limit is never taken as a
difference, which would cancel: it is the mass that is still to be absorbed, or a power of P minus
its limit.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from markovpu.precise._bands import Matrix, Row, dense, pass_seconds, square_seconds
from markovpu.precise._numbers import Numbers, each, mp_context, to_mpf
from markovpu.precise._working import WorkingChain

#: A power has settled when its square is a multiple of it within this many rounding errors.
_NOISE = 10_000
#: Few chains that need more squarings than this settle in fewer.
_USUAL_SQUARINGS = 12


def squared(matrix: Matrix, chain: WorkingChain) -> list[Row]:
    """Return the square of a matrix of Decimals."""
    rows = []
    seconds = square_seconds(matrix, chain.operation())
    with chain.budget.stage("squaring", seconds, len(matrix)) as advance:
        for row in matrix:
            rows.append(row.times(matrix))
            advance(1)
    return rows


class Powers:
    """The powers A^(2^k) of a matrix, squared until only the slowest mode is left.

    From there on a power is a multiple of the last one, on the `live` states: those that are not
    absorbing. That factor is raised in mpmath, as 0.5^1e19 is beyond the range of a Decimal.
    """

    def __init__(self, chain: WorkingChain, matrix: Matrix, live: slice, *, signed: bool) -> None:
        self._chain, self._live, self._signed = chain, live, signed
        self._squares = [matrix]
        self._factor: Decimal | None = None

    def advance(self, pairs: Sequence[tuple[int, int]]) -> dict[tuple[int, int], tuple[Row, int]]:
        """For each (t, i), return row i of A^t', and the strides from t' to t.

        A stride is one application of the last square, once that has settled into the slowest mode.
        """
        last: dict[int, tuple[int, Row]] = {}
        ordered = sorted(set(pairs))
        self._square_for(ordered)
        top = len(self._squares) - 1
        reached, results = {}, {}
        for t, i in ordered:
            settled = self._factor is not None and t >> top > 1
            reached[t, i] = t % 2**top + 2**top if settled else t
        goals = sorted({(goal, i) for (_, i), goal in reached.items()})
        plans = [self._plan(gap) for gap in _gaps(goals)]
        passes = [self._pass_seconds(k, goals) for k in range(top + 1)]
        seconds = sum(count * passes[k] for plan in plans for k, count in plan)
        parts = sum(count for plan in plans for _, count in plan)
        with self._chain.budget.stage("stepping", seconds, parts) as advance:
            for (goal, i), plan in zip(goals, plans, strict=True):
                row = last[i][1] if i in last else self._chain.point_mass(i)
                for k, count in plan:
                    for _ in range(count):
                        row = row.times(self._squares[k])
                        advance(1)
                last[i], results[goal, i] = (goal, row), row
        return {(t, i): (results[goal, i], (t - goal) >> top) for (t, i), goal in reached.items()}

    def _plan(self, steps: int) -> list[tuple[int, int]]:
        """Return how often to apply each square in order to go this many steps."""
        top = len(self._squares) - 1
        return [*((k, 1) for k in range(top) if steps >> k & 1), (top, steps >> top)]

    def _pass_seconds(self, k: int, pairs: Sequence[tuple[int, int]]) -> float:
        # A Fraction takes in the denominators of most rows at each step, but meets short ones.
        longest = max((t for t, _ in pairs), default=0)
        return pass_seconds(self._squares[k], self._chain.operation(longest * self._chain.N / 8))

    def _square_for(self, pairs: Sequence[tuple[int, int]]) -> None:
        """Square for as long as that saves time. Fractions would only grow the faster."""
        if self._chain.precision is None:
            return
        gaps, operation = _gaps(pairs), self._chain.operation()
        size = len(self._squares[0])
        full = size**3 * operation
        if len(self._squares) == 1 and sum(gaps) * self._pass_seconds(0, pairs) < 2 * full:
            return
        needed = (sum(gaps) // (2 * size)).bit_length()
        reach = min(needed, _USUAL_SQUARINGS) + 1 - len(self._squares)
        self._chain.budget.foresee(reach * full / 2)
        while self._factor is None and sum(gap >> len(self._squares) for gap in gaps) > size:
            square = squared(self._squares[-1], self._chain)
            self._factor = self._common_factor(self._squares[-1], square)
            if self._factor is None:
                self._squares.append(square)

    def _common_factor(self, power: Matrix, square: Matrix) -> Decimal | None:
        """Return c if square = c power on the live states, to within rounding."""
        before, after = (dense(matrix)[self._live, self._live] for matrix in (power, square))
        largest = np.unravel_index(np.abs(before).argmax(), before.shape)
        if not before[largest]:
            return Decimal(0)
        factor: Decimal = after[largest] / before[largest]
        # Probabilities must settle one by one; of signed rows only the norm is asked for.
        sizes = np.abs(after).max(axis=1, keepdims=True) if self._signed else after
        allowed = sizes * (_NOISE * self._chain.resolution)
        return factor if (np.abs(after - before * factor) <= allowed).all() else None

    def decay(self, strides: int) -> Any:
        """Return the factor by which the live states shrink over settled strides, in mpmath."""
        context = mp_context(self._chain.precision)
        return to_mpf(self._factor, context) ** strides

    def carried(self, row: Row, strides: int) -> Numbers:
        """Return a row of a power of P, after so many more applications of the last square."""
        size = self._chain.N + 1
        masses = row.dense(size)
        if not strides:
            return masses
        context = mp_context(self._chain.precision)
        alive, ends = masses[self._live].sum(), self._chain.absorbing
        flow = (
            Row.of(masses[self._live], self._live.start).times(self._squares[-1]).dense(size)[ends]
        )
        masses = each(lambda value: to_mpf(value, context), masses)
        if flow.any():
            # The share absorbed is 1 - c^strides, where c may round to 1 and 1 - c may not.
            leak = min(to_mpf(flow.sum() / alive, context), context.one)
            absorbed = -context.expm1(strides * context.log1p(-leak))
            for end, part in zip(ends, flow, strict=True):
                masses[end] += absorbed * to_mpf(alive * part / flow.sum(), context)
        masses[self._live] *= self.decay(strides)
        return masses


def _gaps(pairs: Sequence[tuple[int, int]]) -> list[int]:
    """Return the steps from each sorted (t, i) back to the one before it with the same i."""
    last: dict[int, int] = {}
    gaps = []
    for t, i in pairs:
        gaps.append(t - last.get(i, 0))
        last[i] = t
    return gaps


def _kept(chain: WorkingChain, name: str, make: Callable[[], Powers]) -> Powers:
    if name not in chain.kept:
        chain.kept[name] = make()
    powers: Powers = chain.kept[name]
    return powers


def _powers_of_chain(chain: WorkingChain) -> Powers:
    return _kept(chain, "powers", lambda: Powers(chain, chain.rows, chain.live, signed=False))


def distributions(chain: WorkingChain, pairs: Sequence[tuple[int, int]]) -> list[Numbers]:
    """Return the distribution after t steps from i mutants, for each (t, i)."""
    powers = _powers_of_chain(chain)
    found = powers.advance(pairs)
    return [powers.carried(*found[pair]) for pair in pairs]


def squared_distances(chain: WorkingChain, pairs: Sequence[tuple[int, int]]) -> list[Any]:
    """Return the squared 2-norm of pi_t - pi_inf, for each (t, i)."""
    chain.foresee_elimination()
    absorbing = chain.is_always_absorbed
    if absorbing:
        powers = _powers_of_chain(chain)
    else:
        everywhere, matrix = slice(0, chain.N + 1), chain.deviations
        powers = _kept(chain, "deviations", lambda: Powers(chain, matrix, everywhere, signed=True))
    found = powers.advance(pairs)
    squares = []
    for t, i in pairs:
        row, strides = found[t, i]
        square = _still_to_absorb(chain, row) if absorbing else _deviation(chain, row, t, i)
        if strides:
            square = to_mpf(square, mp_context(chain.precision)) * powers.decay(strides) ** 2
        squares.append(square)
    return squares


def _still_to_absorb(chain: WorkingChain, row: Row) -> Any:
    """Return the squared distance from the limit; each end lacks the mass still to be absorbed."""
    live, ends = row.dense(chain.N + 1)[chain.live], chain.absorbing
    lacking = [live @ chain.chance(end)[1:-1] for end in ends] if len(ends) == 2 else [live.sum()]
    return (live**2).sum() + sum(part**2 for part in lacking)


def _deviation(chain: WorkingChain, row: Row, t: int, i: int) -> Any:
    """Return the squared norm of row i of P^t minus its limit, given that of `deviations`^t."""
    if i in chain.absorbing or (t and chain.forgets_at_once):
        return 0
    if t == 0:
        others = np.delete(chain.limits[i], i)
        return (others**2).sum() + others.sum() ** 2
    square = (row.values**2).sum()
    if chain.precision is None:
        return square
    # The error is put in, or two precisions that had lost the same small terms would agree.
    return square * (1 + chain.deviation_error) if square else chain.resolution
