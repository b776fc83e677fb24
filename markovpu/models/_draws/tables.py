"""Drawing from many tabulated distributions at once, one for each mutant count."""

from __future__ import annotations

from typing import Any

import numpy as np

from markovpu._core.types import Floats, Ints

#: The guide splits each row into up to 2**10 cells, so that a few percent of draws need a search.
_CELL_BITS = 10
#: It has at most 2**22 cells in all: a larger one would miss the cache as often as a search does.
_GUIDE_BITS = 22
#: A guide cell that holds the boundary between two outcomes.
_SEARCH = -1


class DrawTable:
    """Inverts the cumulative probabilities of one row per draw.

    NumPy's samplers set themselves up anew whenever their parameters change, which here is at
    every draw; a look-up is about ten times faster. Rows lie end to end on an integer axis, each
    ``2**bits`` long, so that one search serves them all. A guide answers most draws without it.
    """

    def __init__(self, row_starts: Any, outcomes: Any, masses: Floats) -> None:
        """Take rows that sum to 1, laid out as in a CSR matrix."""
        rows = len(row_starts) - 1
        self._bits = 62 - rows.bit_length()
        self._outcomes = np.asarray(outcomes, dtype=np.int32)
        # Whole numbers add exactly, so a row's resolution does not depend on the rows before it.
        lengths = np.rint(masses * 2.0**self._bits).astype(np.int64)
        row_of = np.repeat(np.arange(rows), np.diff(row_starts))
        longest = np.flatnonzero(lengths == np.maximum.reduceat(lengths, row_starts[:-1])[row_of])
        one_per_row = longest[np.searchsorted(longest, row_starts[:-1])]
        lengths[one_per_row] += (1 << self._bits) - np.add.reduceat(lengths, row_starts[:-1])
        self._ends = np.cumsum(lengths)

        cell_bits = min(_CELL_BITS, max(0, _GUIDE_BITS - rows.bit_length()))
        self._shift = self._bits - cell_bits
        edges = np.arange((rows << cell_bits) + 1, dtype=np.int64) << self._shift
        first, last = self._search(edges[:-1]), self._search(edges[1:] - 1)
        self._guide = np.where(first == last, first, _SEARCH).astype(np.min_scalar_type(-rows))

    @classmethod
    def from_log_weights(cls, log_weights: Floats) -> DrawTable:
        """Return the table that draws k from row i in proportion to exp(log_weights[i, k])."""
        with np.errstate(under="ignore"):
            weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
            masses = weights / weights.sum(axis=1, keepdims=True)
        visible = masses > 2.0**-63
        row_starts = np.concatenate([[0], np.cumsum(visible.sum(axis=1))])
        return cls(row_starts, np.nonzero(visible)[1], masses[visible])

    def draw(self, rng: np.random.Generator, rows: Ints) -> Any:
        """Return one outcome from each of the given rows, in a narrow integer type."""
        points = (rng.random(len(rows)) * 2.0**self._bits).astype(np.int64)
        points += rows << self._bits
        outcomes = self._guide.take(points >> self._shift)
        (unsure,) = (outcomes == _SEARCH).nonzero()
        if len(unsure):
            outcomes[unsure] = self._search(points[unsure])
        return outcomes

    def _search(self, points: Any) -> Any:
        return self._outcomes[self._ends.searchsorted(points, side="right")]
