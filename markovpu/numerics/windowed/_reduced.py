"""A chain on the nodes in a window, which stands for the chain on all the counts there.

A vector of weights on the nodes stands for a measure on the counts, and the rows move it as P
moves the measure. So the visits of a run, source (I - Q)^-1, come from one small banded solve, by
elimination without subtraction. A subclass chooses the nodes, and turns weights back into entries.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Ints
from markovpu.numerics._elimination import Elimination
from markovpu.numerics._passage import Outcome
from markovpu.numerics._scaled import Scaled
from markovpu.numerics.rows._kernel import BLOCK, Block
from markovpu.numerics.spectrum._stationary import stays_between
from markovpu.numerics.windowed._windows import Window

#: The log of the least entry that keeps its digits in floats, relative to the largest weight.
LEAST_LOG = -650.0


class ReducedChain(ABC):
    """The chain on those of `every` node that lie in a window. Weights have one entry for each."""

    #: The relative error from rounding that two such chains may share.
    rounding = 0.0
    #: Whether the weights keep their digits when they span more than the float range.
    has_any_range = False

    def __init__(self, window: Window, every: Ints) -> None:
        self.window, self.kernel, self._every = window, window.potential.kernel, every
        self._live = slice(*np.searchsorted(every, [window.low, window.high + 1]).tolist())
        self.nodes: Ints = every[self._live]
        self.size = len(self.nodes)
        self._built: dict[int, Block] = {}

    @abstractmethod
    def _rows_on_every(self, places: Ints) -> Block:
        """Return the rows of consecutive nodes, with both counted among every node."""

    @abstractmethod
    def first_step(self, start: int) -> Scaled:
        """Return the weights one step after a count."""

    @abstractmethod
    def logs_after_step(
        self, weights: Sequence[Scaled], states: Ints, start: int | None = None
    ) -> Floats:
        """Return the logs of the entries one step after each of some weights.

        A unit mass at `start` is added to the first. Outside the window the entries are 0.
        """

    @abstractmethod
    def log_probabilities(self, outcome: Outcome, states: Ints) -> Floats:
        """Return the logs of the probabilities of leaving the window at its top or its bottom."""

    def _walled(self, block: Block) -> Block:
        """Count columns from the window's first node, and drop those past a reflecting wall."""
        low, high = self.window.reflects
        block = Block(block.first - self._live.start, block.values)
        return block.within(0 if low else block.first, self.size if high else block.stop)

    def rows(self, places: Ints) -> Block:
        """Return the rows of nodes in one batch. A column outside the window ends the run."""
        # They are kept, as a question goes through them several times.
        batch, offset = divmod(int(places[0]), BLOCK)
        if batch not in self._built:
            whole = np.arange(batch * BLOCK, min((batch + 1) * BLOCK, self.size))
            self._built[batch] = self._walled(self._rows_on_every(whole + self._live.start))
        first, values = self._built[batch]
        return Block(first, values[offset : offset + len(places)])

    @cached_property
    def factors(self) -> Elimination:
        """The factors of I - Q."""
        return Elimination(self.rows, 0, self.size)

    def visits(self, source: Scaled) -> Scaled:
        """Return the mean visits to each node of the runs that start as the weights `source`."""
        values, exponent = source.levelled()
        return Scaled.of(_finite(self.factors.solve_left(values)), exponent)

    def visits_between(self, reference: int, gap: float = 0.0) -> Scaled:
        """Return the mean visits between two visits to one node; step t counts (1 - gap)^-t."""
        return Scaled.of(_finite(stays_between(self.rows, self.size, reference, gap)))

    def _exit_probabilities(self, outcome: Outcome) -> Floats:
        """Return the probability of an outcome at every node, in the window or not."""
        factors, top = self.factors, outcome is Outcome.TOP
        chances = np.where(np.arange(len(self._every)) < self._live.start, not top, top) * 1.0
        chances[self._live] = _finite(factors.solve(factors.exit_high if top else factors.exit_low))
        return chances


def _finite(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise AccuracyError("runs stay in a metastable region for longer than floats can count")
    return values
