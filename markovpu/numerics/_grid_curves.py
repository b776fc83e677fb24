"""Curves in time on the graded grid: P**t applied to a function that is smooth between the nodes.

A value is taken where two grids agree on it, against the largest value of its curve.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from markovpu._errors import AccuracyError
from markovpu._types import Floats, Ints, Steps
from markovpu.numerics._banded import Banded, in_blocks
from markovpu.numerics._budget import Budget
from markovpu.numerics._graded import LEVELS, GradedPlan
from markovpu.numerics._grid_rows import step_operator
from markovpu.numerics._operator import Operator
from markovpu.numerics._passage import Estimate, Outcome
from markovpu.numerics._powers import Powers

#: Two grids must agree within this share of the curve's largest value.
_TOLERANCE = 3e-10
#: Rounding that both grids may share.
_FLOOR = 1e-12
#: A smaller chance may come through jumps that were cut, alike on every grid.
_LEAST_CHANCE = 1e-13
#: Entries below exp(-depth) cannot add up to a share of the least chance, even in 1e19 steps.
_DEPTH = 110.0

#: Gives a table of times by starts on the grid of a level; nan where it has no answer.
_Way = Callable[[int, Steps, Ints], Floats]


class GridCurves:
    """The heterozygosity and the two cdfs. Each grid's first squares are kept."""

    def __init__(self, plan: GradedPlan, budget: Budget) -> None:
        self._plan, self._budget = plan, Budget(budget.max_memory // 2)
        self._powers: dict[tuple[int, object], Powers] = {}

    def _means(
        self,
        key: tuple[int, object],
        operator: Callable[[], Operator],
        function: Floats,
        times: Steps,
        starts: Ints,
    ) -> Floats:
        """Return the mean of a function of the nodes at each time and from each start."""
        grid = self._plan.linear(key[0]).grid
        if key not in self._powers:
            what = f"a curve on a grid of {grid.size} states"
            Budget(2 * self._budget.max_memory).require(what, "use a smaller N", 48 * grid.size**2)
            # The two coarsest grids serve most questions, so they are the ones to keep.
            self._powers = {old: kept for old, kept in self._powers.items() if old[0] < 2}
            matrix = operator().dense()
            matrix[np.diag_indices(grid.size)] += 1
            self._powers[key] = Powers(Banded.stochastic(in_blocks(matrix), _DEPTH), self._budget)
        return self._powers[key].apply(
            function[None],
            times,
            lambda rows: grid.read(rows[:, 0], starts),
            "ask for fewer times at once",
            backward=True,
        )

    def _diversity(self, stopped: bool, level: int, times: Steps, starts: Ints) -> Floats:
        chain = self._plan.linear(level)
        whole = partial(step_operator, chain.kernel, chain.grid, chain.detail, stopped=False)
        function = diversity(chain.kernel.N, chain.grid.nodes)
        operator = (lambda: chain.operator) if stopped else whole
        return self._means((level, stopped), operator, function, times, starts)

    def heterozygosity(self, times: Steps, starts: Ints, stopped: bool) -> Estimate:
        """Answer for a chain whose ends absorb if `stopped`, and otherwise mutate."""
        return _agreed([partial(self._diversity, stopped)], times, starts, np.zeros(len(starts)))

    def _end(self, level: int, outcome: Outcome) -> Floats:
        end = np.zeros(self._plan.linear(level).grid.size)
        end[-1 if outcome is Outcome.TOP else 0] = 1
        return end

    def cdf(self, outcome: Outcome, times: Steps, starts: Ints, limits: Floats) -> Estimate:
        """Answer for inner starts, given the chance of the outcome, or 0 where that is unknown."""

        def plain(level: int, times: Steps, at: Ints) -> Floats:
            chain, limit = self._plan.linear(level), limits[np.searchsorted(starts, at)]
            # A grid that misses the limit is not worth squaring.
            near = np.abs(chain.values(outcome, "probability", at) - limit) <= _TOLERANCE * limit
            if not (near | (limit == 0)).any():
                return np.full((len(times), len(at)), np.nan)
            end = self._end(level, outcome)
            values = self._means((level, True), lambda: chain.operator, end, times, at)
            return np.where(near | (limit == 0) & (values[-1] > _LEAST_CHANCE), values, np.nan)

        def given_outcome(level: int, times: Steps, at: Ints) -> Floats:
            chain, limit = self._plan.rare(level, outcome), limits[np.searchsorted(starts, at)]
            solved = np.isfinite(chain.values("log", at)) & (limit > 0)
            if not solved.any():
                return np.full((len(times), len(at)), np.nan)
            end = self._end(level, outcome)
            values = self._means((level, outcome), lambda: chain.operator, end, times, at)
            return np.where(solved, values * limit, np.nan)

        return _agreed([plain, given_outcome], times, starts, limits)


def diversity(N: int, states: Ints) -> Floats:
    """Return the share of the pairs of individuals that differ in type."""
    return np.asarray(2 * (states / N) * ((N - states) / (N - 1)), dtype=np.float64)


def _agreed(ways: list[_Way], times: Steps, starts: Ints, scales: Floats) -> Estimate:
    """Return each curve from the first pair of grids that agree. A scale of 0 is unknown."""
    # A curve may have its largest value before the times that are asked for.
    earlier = np.r_[0, 2 ** np.arange(int(times[-1]).bit_length(), dtype=np.uint64)]
    known = times if scales.all() else np.union1d(times, earlier.astype(np.uint64))
    asked, left = np.searchsorted(known, times), np.ones(len(starts), dtype=bool)
    found = Estimate(np.empty((len(times), len(starts))), np.empty(len(starts)))
    coarser: dict[_Way, Floats] = {}

    def table(way: _Way, level: int) -> Floats:
        values = np.full((len(known), len(starts)), np.nan)
        try:
            values[:, left] = way(level, known, starts[left])
        except AccuracyError:
            return values
        return values

    for level in range(1, len(LEVELS)):
        for way in ways:
            with np.errstate(all="ignore"):
                coarse = coarser[way] if way in coarser else table(way, level - 1)
                fine = coarser[way] = table(way, level)
                scale = np.maximum(np.where(scales > 0, scales, fine.max(axis=0)), 1e-300)
                errors = np.abs(fine - coarse)[asked].max(axis=0) / scale + _FLOOR
            good = left & (errors <= _TOLERANCE)
            found.values[:, good], found.errors[good] = fine[asked][:, good], errors[good]
            left &= ~good
            if not left.any():
                return found
    raise AccuracyError(
        f"from i={starts[left][0]} graded grids do not agree on this curve, as happens when "
        "selection is very strong or holds both types in the population"
    )
