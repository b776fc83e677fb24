"""The terms P_ij exp(u_j) of one block of rows, on a span of columns that grows as u is found."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics import _costs
from markovpu.numerics._logs import log_sums
from markovpu.numerics.direct._log_rows import LogRows, Terms
from markovpu.numerics.rows._kernel import Block

#: A span that is too short grows by at least this many columns.
_LEAST_GROWTH = 12
#: Columns within this many of the goal are kept with it, if all others are several times as far.
_APART = 32
#: Runs linger where the mean change is below this share of the reach of a row.
_SLOW = 0.03
#: The first pass leaves a block after a round that changes u by less than this, or after so many.
_NEAR_ENOUGH, _MOST_ROUNDS = 0.01, 20


class BlockTerms:
    """The logs of P_ij for the nodes `rows`, wherever a term is within exp(-depth) of its sum.

    Those are one span of columns, and the `goal` if a single jump leads there from far away.
    `around` has the first and last column of a neighbouring block.
    """

    #: The logs, without the loop from each node to itself, where a poor u could get stuck.
    terms: Terms
    #: The chances of that loop and of any other step, and whether the span holds the whole row.
    stay: Floats
    leave: Floats
    whole: Bools

    def __init__(self, chain: LogRows, rows: Ints, around: Ints, goal: int, depth: float) -> None:
        self._chain, self.rows, self._depth = chain, rows, depth
        self._windows = chain.windows(chain.nodes[rows])
        low, high = self._windows - chain.nodes[rows]
        #: Whether the mean change is small beside the width of each row.
        self.lingers = np.abs(high + low) <= _SLOW * (high - low) + 2
        self._plain = chain.plain_span(self._windows)
        ends = [*around, *self._plain, rows[0], rows[-1]]
        first, last = (min(ends), max(ends)) if chain.is_monotone else (0, len(chain.nodes) - 1)
        self._scan = chain.scan(rows, int(first), int(last), [goal])
        self._goal = goal, goal if goal < chain.size else len(chain.nodes) - 1
        self._near: Block | None = None
        self._far: Block | None = None

    @property
    def ends(self) -> Ints:
        """The first and the last column."""
        return self.terms.columns[[0, -1]]

    @property
    def memory(self) -> int:
        """The bytes that these rows will take, with their share of the factors."""
        scanned = 0 if self._scan is None else self._scan.rarity.nbytes + self._scan.looks.nbytes
        return _costs.TERM_BYTES * self.terms.values.size + scanned

    def _peaks(self, logs: Callable[[Ints], Floats]) -> tuple[Ints, Ints]:
        """Return columns that matter: those of the span, and any far from it by the goal."""
        peaks = self._scan.peaks(logs, self._depth) if self._scan else self.rows[:0]
        beside = self._distances(peaks) < _APART
        others = np.array(self._plain) if beside.all() else peaks[~beside]
        at_an_end = self._goal[0] in (0, self._chain.size)
        if at_an_end and beside.any() and self._distances(others).min() > 4 * _APART:
            return others, np.union1d(peaks[beside], self._goal)
        return peaks, peaks[:0]

    def _distances(self, columns: Ints) -> Ints:
        return np.asarray(np.maximum(self._goal[0] - columns, columns - self._goal[1]))

    def widen(self, logs: Callable[[Ints], Floats]) -> bool:
        """Take in all the columns that matter for some u, and return whether any were missing."""
        peaks, far = self._peaks(logs)
        first, last = (int(peaks[0]), int(peaks[-1])) if len(peaks) else self._plain
        if self._near is None:
            low, high = self._plain
            if first <= high and low <= last:  # so that the rows are whole
                first, last = min(first, low), max(last, high)
        else:
            low, high = self._near.first, self._near.stop - 1
            growth = max((high - low) // 4, _LEAST_GROWTH)
            cut_below, cut_above = self._is_cut(logs, low, high) if self._scan else (False, False)
            first = max(min(first, low - growth * cut_below), 0)
            last = min(max(last, high + growth * cut_above), len(self._chain.nodes) - 1)
            if (first, last) == (low, high) and np.isin(far, self.terms.columns).all():
                return False
        self._near = self._covering(self._near, first, last)
        self._far = self._covering(self._far, far[0], far[-1]) if len(far) else self._far
        self._finish()
        return True

    def _is_cut(self, logs: Callable[[Ints], Floats], low: int, high: int) -> tuple[bool, bool]:
        """Return whether a term that matters lies at each end of a span."""
        columns, heights = self.terms.columns, self.terms.values + logs(self.terms.columns)
        least = heights.max(axis=1, keepdims=True) - self._depth
        below, above = ((heights[:, abs(columns - end) <= 1] > least).any() for end in (low, high))
        return bool(below), bool(above)

    def _covering(self, old: Block | None, first: int, last: int) -> Block:
        """Return a block of entries that has at least the columns from first to last."""
        entries = partial(self._chain.entries, self._chain.nodes[self.rows])
        if old is None:
            return entries(first, last)
        below = [entries(first, old.first - 1)] if first < old.first else []
        above = [entries(old.stop, last)] if last >= old.stop else []
        return Block(min(first, old.first), np.hstack([b.values for b in (*below, old, *above)]))

    def _finish(self) -> None:
        assert self._near is not None
        self.terms, self.whole = self._chain.completed(self._windows, self._near, self._far)
        own = self.terms.columns == self.rows[:, None]
        self.stay = np.exp(np.where(own, self.terms.values, -np.inf).max(axis=1))
        self.terms.values[own] = -np.inf
        self.leave = 1 - self.stay
        slow = self.whole & (self.stay > 0.5)
        self.leave[slow] = np.exp(self.terms.values[slow]).sum(axis=1)

    def from_counts(self, states: Ints, following: BlockTerms) -> tuple[Terms, Bools]:
        """Return the terms and the whole rows for counts from these rows up to the `following`."""

        def entries(*blocks: Block | None) -> Block | None:
            ends = [end for block in blocks if block for end in (block.first, block.stop - 1)]
            return self._chain.entries(states, min(ends), max(ends)) if ends else None

        near, far = entries(self._near, following._near), entries(self._far, following._far)
        assert near is not None
        return self._chain.completed(self._chain.windows(states), near, far)


def solved_alone(terms: Floats, index: Ints, outside: Floats, guess: Floats) -> Floats:
    """Solve exp(u_i) = exp(outside_i) + sum_c exp(terms_ic + u at index_c) by Newton's method.

    `index` must not fall. A row from which no path leads outside gets minus infinity.
    """
    if not len(index):
        return outside
    within = np.full((len(outside),) * 2, -np.inf)
    firsts = np.flatnonzero(np.diff(index, prepend=-1))
    within[:, index[firsts]] = terms[:, firsts]
    for end in (0, -1):  # only the first and the last row have other nodes tied to them
        within[:, index[end]] = log_sums(terms[:, index == index[end]])
    alive, linked = np.isfinite(outside), np.isfinite(within)
    while not alive.all() and (reached := linked[:, alive].any(axis=1) & ~alive).any():
        alive |= reached
    found = np.full(len(outside), -np.inf)
    if not alive.any():
        return found
    within, outside = within[np.ix_(alive, alive)], outside[alive]
    logs = np.where(np.isfinite(guess), guess, 0)[alive]
    logs += (outside - logs).max()
    # The leak keeps a round finite where a poor guess sends every run round in circles.
    leaking = (1 + 1e-9) * np.eye(len(logs))
    for _ in range(_MOST_ROUNDS):
        total = np.logaddexp(outside, log_sums(within + logs))
        change = np.linalg.solve(leaking - np.exp(within + logs - total[:, None]), total - logs)
        logs = np.clip(logs + change, outside, 0)
        if np.abs(change).max() < _NEAR_ENOUGH:
            break
    found[alive] = logs
    return found
