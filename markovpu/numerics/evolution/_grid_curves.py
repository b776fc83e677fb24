"""Curves in time on the graded grid: P**t applied to a function that is smooth between the nodes.

A value is taken where two grids agree on it, against the largest value of its curve.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Ints, Steps
from markovpu.numerics._budget import Budget
from markovpu.numerics._driver import Estimate
from markovpu.numerics._passage import Outcome
from markovpu.numerics.evolution._grid_step import banded_step
from markovpu.numerics.evolution._powers import FEWER, Powers
from markovpu.numerics.graded._operator import Operator
from markovpu.numerics.graded._plan import LEVELS, GradedPlan
from markovpu.numerics.graded._rows import step_operator

#: Two grids must agree within this share of the curve's largest value.
_TOLERANCE = 3e-10
#: The share of a change between grids that counts, after a fall by the square of this.
_FAST = 0.1
#: At times that are not asked for, two grids need only agree within this share.
_IN_STEP = 0.02
#: Rounding that both grids may share.
_FLOOR = 1e-12
#: A smaller chance may come through jumps that were cut, alike on every grid.
_LEAST_CHANCE = 1e-13
#: An outcome this likely needs no conditioning.
_LIKELY = 1e-3
#: Grids up to this level are always tried. An error falls at best as this power of the spacing.
_QUICK_LEVELS, _BEST_ORDER = 3, 20

#: Gives a table of times by starts on the grid of a level; nan where it has no answer.
_Way = Callable[[int, Steps, Ints], Floats]


class GridCurves:
    """The heterozygosity and the two cdfs. Each grid's first squares are kept."""

    def __init__(self, plan: GradedPlan, budget: Budget) -> None:
        self._plan, self._budget = plan, budget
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
            self._budget.require(what, "use a smaller N", 48 * grid.size**2)
            # The two coarsest grids serve most questions, so they are the ones to keep.
            self._powers = {old: kept for old, kept in self._powers.items() if old[0] < 2}
            self._powers[key] = Powers(banded_step(grid, operator()), self._budget)
        return self._powers[key].apply(
            function[None],
            times,
            lambda rows: grid.read(rows[:, 0], starts),
            FEWER,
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
        return _agreed(partial(self._diversity, stopped), times, starts, np.zeros(len(starts)))

    def _end(self, level: int, outcome: Outcome) -> Floats:
        end = np.zeros(self._plan.linear(level).grid.size)
        end[-1 if outcome is Outcome.TOP else 0] = 1
        return end

    def cdf(self, outcome: Outcome, times: Steps, starts: Ints, limits: Floats) -> Estimate:
        """Answer for inner starts, given the chance of the outcome, or 0 where that is unknown."""

        def way(level: int, times: Steps, at: Ints) -> Floats:
            limit, end = limits[np.searchsorted(starts, at)], self._end(level, outcome)
            values, chain = np.full((len(times), len(at)), np.nan), self._plan.linear(level)
            # Where the chain itself misses the limit, the chain given the outcome is asked.
            missed = np.abs(chain.values(outcome, "probability", at) - limit)
            plain = (missed <= _TOLERANCE * limit) | (limit == 0) | (limit > _LIKELY)
            if plain.any():
                key = (level, True)
                values[:, plain] = self._means(key, lambda: chain.operator, end, times, at[plain])
                values[:, (limit == 0) & (values[-1] < _LEAST_CHANCE)] = np.nan
            if not plain.all():
                rare = self._plan.rare(level, outcome)
                solved = ~plain & np.isfinite(rare.values("log", at))
                if solved.any():
                    given = self._means(
                        (level, outcome), lambda: rare.operator, end, times, at[solved]
                    )
                    values[:, solved] = given * limit[solved]
            return values

        return _agreed(way, times, starts, limits)


def diversity(N: int, states: Ints) -> Floats:
    """Return the share of the pairs of individuals that differ in type."""
    return np.asarray(2 * (states / N) * ((N - states) / (N - 1)), dtype=np.float64)


def _agreed(way: _Way, times: Steps, starts: Ints, scales: Floats) -> Estimate:
    """Return each curve from the first pair of grids that agree. A scale of 0 is unknown."""
    # Earlier times show a curve's largest value, and whether the grids reach a limit together:
    # two that leak from a trap at different wrong rates would agree once both have emptied it.
    earlier = np.r_[0, 2 ** np.arange(int(times[-1]).bit_length(), dtype=np.uint64)]
    known = np.union1d(times, earlier.astype(np.uint64))
    asked, left = np.searchsorted(known, times), np.arange(len(starts))
    found = Estimate(np.empty((len(times), len(starts))), np.empty(len(starts)))
    with np.errstate(all="ignore"):
        coarse, before = way(0, known, starts), np.zeros(len(starts))
        for level in range(1, len(LEVELS)):
            fine = way(level, known, starts[left])
            scale = np.maximum(np.where(scales[left] > 0, scales[left], fine.max(axis=0)), 1e-300)
            apart = np.abs(fine - coarse) / scale
            changes = np.where(apart.max(axis=0) < _IN_STEP, apart[asked], apart.max(axis=0))
            changes = changes.max(axis=0)
            # The change is the coarser grid's error. Once it falls fast, the finer has far less.
            errors = np.where(changes < before * _FAST**2, _FAST, 1) * changes + _FLOOR
            found.values[:, left], found.errors[left] = fine[asked], errors
            open_ = ~(errors <= _TOLERANCE)
            if not open_.any():
                return found
            left, coarse, before = left[open_], fine[:, open_], changes[open_]
            # The finest grids are slow, so they are tried only if they can be enough.
            at_best = errors.max() * (LEVELS[-2][0] / LEVELS[level - 1][0]) ** _BEST_ORDER
            if level >= _QUICK_LEVELS and not _FAST * at_best <= _TOLERANCE:
                break
    raise AccuracyError(
        f"from i={starts[left[0]]} graded grids do not agree on this curve, as happens when "
        "selection is very strong or holds both types in the population"
    )
