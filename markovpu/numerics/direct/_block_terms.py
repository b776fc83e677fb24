"""The terms P_ij exp(u_j) of one block of rows, on a span of columns that grows as u is found."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics.direct._log_rows import LogRows
from markovpu.numerics.rows._kernel import Block

#: A span that is too short grows by at least this many columns.
_LEAST_GROWTH = 12
#: The first pass leaves a block after a round that changes u by less than this, or after so many.
_NEAR_ENOUGH, _MOST_ROUNDS = 0.01, 20


class BlockTerms:
    """The logs of P_ij for the nodes `rows`, wherever a term is within exp(-depth) of its sum.

    `around` is the span of a neighbouring block, and `also` has columns that a scan must not skip.
    """

    #: The logs, without the loop from each node to itself, where a poor u could get stuck.
    terms: Block
    #: The chances of that loop and of any other step, and whether the span holds the whole row.
    stay: Floats
    leave: Floats
    whole: Bools

    def __init__(
        self, chain: LogRows, rows: Ints, around: tuple[int, int], also: list[int], depth: float
    ) -> None:
        self._chain, self.rows, self._depth = chain, rows, depth
        self._windows = chain.windows(chain.nodes[rows])
        self._plain = chain.plain_span(self._windows)
        ends = [*around, *self._plain, int(rows[0]), int(rows[-1])]
        first, last = (min(ends), max(ends)) if chain.is_monotone else (0, len(chain.nodes) - 1)
        self._scan = chain.scan(rows, first, last, also)
        self._entries: Block | None = None

    @property
    def span(self) -> tuple[int, int]:
        """The first and the last column."""
        return self.terms.first, self.terms.stop - 1

    def widen(self, logs: Callable[[Ints], Floats]) -> bool:
        """Take in all the columns that matter for some u, and return whether any were missing."""
        first, last = (self._scan and self._scan.span(logs, self._depth)) or self._plain
        if self._entries is None:
            low, high = self._plain
            if first <= high and low <= last:  # so that the rows are whole
                first, last = min(first, low), max(last, high)
        else:
            (low, high), growth = self.span, max(self.terms.values.shape[1] // 4, _LEAST_GROWTH)
            cut_below, cut_above = self._is_cut(logs) if self._scan else (False, False)
            first = max(min(first, low - growth * cut_below), 0)
            last = min(max(last, high + growth * cut_above), len(self._chain.nodes) - 1)
            if (first, last) == (low, high):
                return False
        self._cover(first, last)
        return True

    def _is_cut(self, logs: Callable[[Ints], Floats]) -> tuple[bool, bool]:
        """Return whether a term that matters lies at each end of the span."""
        heights = self.terms.values + logs(self.terms.columns)
        matters = heights[:, [0, 1, -2, -1]] if heights.shape[1] > 1 else heights
        matters = matters > heights.max(axis=1, keepdims=True) - self._depth
        return bool(matters[:, :2].any()), bool(matters[:, -2:].any())

    def _cover(self, first: int, last: int) -> None:
        chain, states, old = self._chain, self._chain.nodes[self.rows], self._entries
        if old is None:
            self._entries = chain.entries(states, first, last)
        else:
            below = [chain.entries(states, first, old.first - 1)] if first < old.first else []
            above = [chain.entries(states, old.stop, last)] if last >= old.stop else []
            self._entries = Block(first, np.hstack([b.values for b in (*below, old, *above)]))
        self.terms, self.whole = chain.completed(self._windows, self._entries)
        own = self.terms.columns == self.rows[:, None]
        self.stay = np.exp(np.where(own, self.terms.values, -np.inf).max(axis=1))
        self.terms.values[own] = -np.inf
        self.leave = 1 - self.stay
        slow = self.whole & (self.stay > 0.5)
        self.leave[slow] = np.exp(self.terms.values[slow]).sum(axis=1)


def log_sums(logs: Floats) -> Floats:
    """Return the log of the sum of the exponentials along each row, which may be empty."""
    # scipy.special.logsumexp takes ten times as long on arrays of this size.
    largest = logs.max(axis=1, initial=-1e300)
    return np.asarray(largest + np.log(np.exp(logs - largest[:, None]).sum(axis=1)))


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
