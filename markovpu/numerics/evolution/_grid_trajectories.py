"""The trajectories that a question counts, on one graded grid.

With S the filtered step, the mean of a smooth function f after t steps is S**t f. Among the
trajectories with an outcome of probability h it is

    (S**t (h f))_i / h_i.

That fails if h rises by many powers of ten beyond the start, as the error of interpolation grows
with it. Two things then help. Newton's method (`graded._newton`) gives the step of the conditioned
chain itself. Or h is capped, which is right for as long as the trajectories stay where h is below
the cap, as they do in a metastable region. Since S**t h = h, what the cap takes from that mean
bounds the error of every other.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Bools, Floats, Ints, Steps
from markovpu.numerics._budget import Budget
from markovpu.numerics._cache import Cache
from markovpu.numerics._driver import Declined
from markovpu.numerics._passage import Outcome
from markovpu.numerics.evolution._banded import Banded
from markovpu.numerics.evolution._comparisons import LEAST_CHANCE, Weights
from markovpu.numerics.evolution._grid_step import STEP_DEPTH, banded_step
from markovpu.numerics.evolution._powers import Powers
from markovpu.numerics.evolution._quantiles import crossing_times
from markovpu.numerics.evolution._trajectories import (
    Starts,
    Statistic,
    Trajectories,
    arrived,
    polymorphic,
)
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.graded._plan import GradedPlan
from markovpu.numerics.graded._rows import step_operator
from markovpu.numerics.rows._kernel import FULL_DEPTH

#: An outcome is likely if it has at least this share of its probability for a neutral mutant.
_LIKELY = 1e-3
#: Caps are rounded up to multiples of this on the log scale, so that nearby starts share one.
_CAP_STEP = 4.0
#: A cap may take this share of the mean of h, which is itself known to about 1e-10.
_MOST_CAPPED = 3e-10
#: The search for a quantile on a grid ends here.
_LONGEST = 1e30
#: The starts whose weights are gathered at once.
_CHUNK = 2**14


def log_of_likely(N: int, outcome: Outcome, starts: Ints) -> Floats:
    """Return the log of the probability from which on an outcome counts as likely."""
    return np.log(_LIKELY * (starts if outcome is Outcome.TOP else N - starts) / N)


class GridTrajectories(NamedTuple):
    """Some trajectories on a grid. It is a `Propagated`."""

    grid: Grid
    powers: Powers[Banded]
    #: The end that the trajectories reach.
    outcome: Outcome
    #: Rows of values at the nodes by which means are weighted: h, under each of the caps.
    chances: Floats
    #: For each count that trajectories start from, its row of `chances`, and the value of that row
    #: there.
    which: Ints
    own: Floats
    capped: bool

    def means(self, statistic: Statistic, times: Steps, starts: Ints) -> Floats:
        """Return the mean at each time of a statistic."""
        vectors, columns = (
            self.chances * statistic(self.grid.top, self.grid.nodes),
            np.arange(len(starts)),
        )
        rows = np.array([self.which, self.which + len(vectors)][: 1 + self.capped])

        def read(values: Floats) -> Floats:
            return np.asarray(self.grid.read(values, starts)[:, rows, columns] / self.own)

        vectors = np.concatenate([vectors, self.chances]) if self.capped else vectors
        found = self.powers.apply(vectors, times, read, backward=True).T
        if self.capped:
            found[~(np.abs(found[:, 1] - 1).max(axis=1) < _MOST_CAPPED)] = np.nan
        return np.asarray(found[:, 0])

    def _reading(self, starts: Starts) -> Floats:
        """Return the weights at the nodes that stand for each start."""
        size, counts = self.grid.size, starts.counts
        mixed = starts.masses is not None
        factors = np.ones(len(counts)) if starts.masses is None else starts.masses / self.own
        rows = np.zeros(starts.size * size)
        for first in range(0, len(counts), _CHUNK):
            these = np.arange(first, min(first + _CHUNK, len(counts)))
            index, weights = self.grid.reading(counts[these])
            cells = index if mixed else index + size * these
            rows += np.bincount(cells.ravel(), (weights * factors[these]).ravel(), len(rows))
        table = rows.reshape(starts.size, size)
        return np.asarray(table / np.abs(table).max(axis=1, keepdims=True))

    def weights(self, times: Steps, starts: Starts) -> list[Weights]:
        """Return the weights at the nodes that stand for the distribution at each time."""
        rows, chances = self._reading(starts), self.chances[self.which[: starts.size]]
        chances = chances / (rows * chances).sum(axis=1, keepdims=True)
        weights = (self.powers.apply(rows, times) * chances).swapaxes(0, 1)
        weights[~(np.abs(weights.sum(axis=2) - 1) < _MOST_CAPPED)] = np.nan
        weights[np.isnan(self.own[: starts.size])] = np.nan
        return [Weights(times, self.grid, weights.swapaxes(0, 1))]

    def crossing_times(self, levels: Floats, starts: Ints) -> Floats:
        """Return when the cdf of the time to the outcome reaches each level."""
        if self.capped:
            raise Declined("the outcome is too rare for the chain that is not conditioned on it")
        nodes, masses = self.grid.nodes, self._reading(Starts(starts))
        ends = arrived(self.outcome, self.grid.top, nodes)
        going = polymorphic(self.grid.top, nodes) * self.chances[0]
        times = crossing_times(self.powers, masses, levels, ends, going, _LONGEST)
        return np.where(np.isnan(self.own[:, None]), np.nan, times)


class GridSteps:
    """The powers of the step on each grid of a plan, which stay in a `cache`."""

    def __init__(self, plan: GradedPlan, budget: Budget, cache: Cache) -> None:
        # `Powers` expects a band to widen from the first step on, which is far too soon for a grid.
        # So the time of a grid is forecast by its method alone.
        self.plan, self._budget = plan, replace(budget, max_seconds=math.inf)
        self._cache, self._token = cache, object()

    def _step(self, level: int, kind: bool | Outcome) -> Banded:
        chain, depth = self.plan.linear(level), STEP_DEPTH
        if isinstance(kind, Outcome):
            operator = self.plan.rare(level, kind).operator
        elif kind:
            # Mutation of k copies in each step leaves a chance of only exp(-k) to reach an end.
            pushes = chain.kernel.moments(chain.grid.nodes[[0, -1]])[0]
            operator, depth = chain.operator, min(depth + float(np.abs(pushes).max()), FULL_DEPTH)
        else:
            operator = step_operator(chain.kernel, chain.grid, chain.detail, stopped=False)
        return banded_step(chain.grid, operator, depth)

    def _powers(self, level: int, kind: bool | Outcome) -> Powers[Banded]:
        """`kind` is the outcome on which the step is conditioned, or whether the ends absorb."""
        key = (self._token, level, kind)
        step = self._cache.get(key, partial(self._step, level, kind))
        return Powers(step, self._budget, self._cache, key)

    def plain(self, level: int, counted: Trajectories, starts: Starts) -> GridTrajectories:
        """Return some trajectories by the step of the whole chain, weighted by h."""
        chain, counts, outcome = self.plan.linear(level), starts.counts, counted.outcome
        N, nodes = chain.kernel.N, chain.grid.nodes
        logs, caps = counted.log_chances(counts), np.zeros(len(counts))
        if counted.conditioned:
            beside = counted.log_chances(np.array([N - 1 if outcome is Outcome.TOP else 1]))
            caps = _CAP_STEP * np.ceil((logs - log_of_likely(N, outcome, counts)) / _CAP_STEP)
            caps[(logs > beside + math.log(LEAST_CHANCE)) | (caps > 0)] = 0
            if starts.masses is not None:
                caps[:] = caps.max()
            # Where selection opposes the outcome everywhere, its trajectories do not stay under a
            # cap.
            if caps.any() and chain.is_against(outcome):
                if caps.all():
                    raise Declined("the outcome is too rare for the chain that is not conditioned")
                logs, caps = np.where(caps < 0, np.nan, logs), 0 * caps
        distinct, which = np.unique(caps, return_inverse=True)
        at_nodes = counted.log_chances(nodes) if caps.any() else np.log(counted.chances(nodes))
        chances = np.exp(np.minimum(at_nodes - distinct[:, None], 0))
        powers, own = self._powers(level, counted.stopped), np.exp(logs - caps)
        return GridTrajectories(chain.grid, powers, outcome, chances, which, own, bool(caps.any()))

    def conditioned(self, level: int, counted: Trajectories, starts: Starts) -> GridTrajectories:
        """Return some trajectories by the step of the chain conditioned on their outcome."""
        solved, grid = self.solved(level, counted, starts.counts), self.plan.linear(level).grid
        which, own = np.zeros(len(solved), dtype=np.int64), np.where(solved, 1.0, np.nan)
        powers = self._powers(level, counted.outcome)
        return GridTrajectories(
            grid, powers, counted.outcome, np.ones((1, grid.size)), which, own, False
        )

    def solved(self, level: int, counted: Trajectories, counts: Ints) -> Bools:
        """Return from which counts Newton's method has found the conditioned step, if from any."""
        N, outcome = self.plan.linear(level).kernel.N, counted.outcome
        if (counted.log_chances(counts) > log_of_likely(N, outcome, counts)).all():
            raise Declined("it is for a rare outcome")
        solved = np.isfinite(self.plan.rare(level, outcome).values("log", counts))
        if not solved.any():
            raise AccuracyError("selection is too strong for a grid to hold so rare an outcome")
        return solved
