"""The distribution of the number of mutants in a population that changes.

It is carried on all states, as weights on grids that are turned into entries, or in windows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from markovpu._core.types import Floats, Ints, Steps
from markovpu._inputs.questions import Initial
from markovpu.chain._constant import ConstantChain
from markovpu.chain.changing._fine_detail import decline_if_hidden
from markovpu.chain.changing._follower import (
    LEAST_PLAIN,
    SMALL_UP_TO,
    Follower,
    Times,
    scheduled_runs,
)
from markovpu.chain.changing._methods import (
    FINE_LEVELS,
    GRIDS,
    Plan,
    Resolution,
    cases_at,
)
from markovpu.chain.changing._outcomes import ChangingPassage
from markovpu.chain.changing._readings import log_chances
from markovpu.chain.changing._windows import QUICK_SECONDS, Windows, added
from markovpu.models._base import Model
from markovpu.models._switching import Switching
from markovpu.numerics._budget import log_spaced
from markovpu.numerics._driver import Cost, Declined, Driver, Estimate, Method
from markovpu.numerics._passage import Outcome
from markovpu.numerics._refinement import SHARED_ROUNDING
from markovpu.numerics.changing._spaces import Space, point_weights, spread_over
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.evolution._grid_runs import LEAST_CHANCE
from markovpu.numerics.evolution._powers import FEWER
from markovpu.numerics.graded._entries import SMALL_SHARE, entries
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.rows._kernel import FULL_DEPTH

#: Within so many counts of an end, the weights on an ordinary grid are the entries.
_NEAR_AN_END = 4
#: Windows serve outcomes that are at least so likely.
_LIKELY = 0.01
#: The error of a window, and the largest error at which an answer on grids is taken.
_WINDOW_ERROR, _TOLERANCE = 1e-10, 1e-9


class ChangingDistributions:
    """An answer has the axes of the starts, the times, the starting counts and the states."""

    def __init__(
        self,
        plan: Plan,
        driver: Driver,
        passage: ChangingPassage,
        constant: Callable[[Model], ConstantChain],
    ) -> None:
        self.plan, self.driver, self.passage, self.constant = plan, driver, passage, constant

    def largest_size(self, times: Mapping[int, Steps]) -> int:
        """Return the largest size that the population may have so many steps after each start."""
        timetable = self.plan.timetable
        if isinstance(timetable.model, Switching):
            return self.plan.resolutions.largest
        ends = {start + t for start, own in times.items() for t in own.tolist()}
        return max(map(timetable.size_at, ends), default=timetable.model.N)

    def answer(
        self,
        origins: Mapping[int, Any],
        times: Mapping[int, Steps],
        largest: int,
        states: Ints | None,
        given: Outcome,
    ) -> Floats:
        """Answer from the counts, or the `Initial` distribution, at each reduced start."""
        first = next(iter(origins.values()), ())
        rows = 1 if isinstance(first, Initial) else len(first)
        length = max(map(len, times.values()), default=0)
        shape = (len(origins), length, rows, largest + 1 if states is None else len(states))
        remedy = FEWER if math.prod(shape[:3]) > 1 else "give states= for some counts only"
        what = f"distribution of shape {shape[1:]}"
        self.driver.budget.require(what, remedy, 32.0 * math.prod(shape))
        if 0 in shape:
            return np.zeros(shape)
        orders = {start: np.unique(own, return_inverse=True) for start, own in times.items()}
        increasing = {start: own.tolist() for start, (own, _) in orders.items()}
        question = _Question(self, origins, increasing, shape, states, given)
        masses: Floats = self.driver.answer("the distribution", question.methods(largest)).values[0]
        for own, (_, order) in zip(masses, orders.values(), strict=True):
            own[:] = own[order]
        return np.clip(masses, 0, 1, out=masses)


class _Question:
    """One distribution, which is a single case for the driver."""

    def __init__(
        self,
        owner: ChangingDistributions,
        origins: Mapping[int, Any],
        times: Times,
        shape: tuple[int, ...],
        states: Ints | None,
        given: Outcome,
    ) -> None:
        self._plan, self._budget = owner.plan, owner.driver.budget
        self._passage, self._constant = owner.passage, owner.constant
        self._origins, self._times, self._shape = origins, times, shape
        self._states, self._given = states, given
        self._latest: tuple[Resolution, Floats] | None = None

    def methods(self, largest: int) -> list[Method]:
        """Return the methods, given the largest size at any of the times."""
        plan, states = self._plan, self._states
        scheduled, recurs = scheduled_runs(plan, self._given, self._times)
        is_small = plan.resolutions.largest <= SMALL_UP_TO
        near = (
            states is not None and np.minimum(states, abs(largest - states)).max() <= _NEAR_AN_END
        )
        methods = plan.methods(
            self._given,
            self._direct,
            None if is_small else self._compare,
            scheduled,
            recurs=recurs,
            stopped=self._given is not Outcome.EITHER,
            vectors=self._shape[0] * self._shape[2],
            levels=[*([2] if near else []), *FINE_LEVELS],
        )
        if is_small:
            return methods
        windows = [
            Method(
                "direct, on the states within reach",
                partial(self._in_windows, patient),
                lambda: Cost(1, 0.0, QUICK_SECONDS / 10),
                _TOLERANCE,
                last_resort=patient,
            )
            for patient in (False, True)
        ]
        graded = [replace(m, tolerance=_TOLERANCE) if "grid" in m.name else m for m in methods]
        return graded + windows

    # On all states and on grids

    def _starting_rows(self, follower: Follower, how: Resolution, start: int) -> Floats:
        """Return rows of weights whose total, weighed by the follower's chances, is 1 or nan."""
        origin, space = self._origins[start], follower.space(start)
        counts = origin.counts if isinstance(origin, Initial) else origin
        possible, shares = self._passage.possible(self._given, cases_at(start, counts)), 1.0
        if how.rare:
            logs = log_chances(follower.solver.at([start])[start], counts)
            possible &= logs > -np.inf
            # Among the runs with an outcome, each start counts by its chance of that outcome.
            shares = np.exp(logs - logs.max())
        if isinstance(origin, Initial):
            rows = spread_over(space, counts, np.where(possible, origin.masses * shares, 0))[None]
            possible = np.array([possible.any()])
        else:
            rows = point_weights(space, counts)
        totals = rows @ follower.chances(start, space)
        whole = how.level is None and how.depth >= FULL_DEPTH
        if (totals[possible] < (LEAST_PLAIN if whole else LEAST_CHANCE)).any():
            raise Declined("the outcome is too rare for these rows")
        return np.asarray(rows / np.where(possible, totals, np.nan)[:, None])

    def _masses(self, how: Resolution) -> Floats:
        """Return the answer, with the largest entry of each distribution after its last state."""
        stopped = self._given is not Outcome.EITHER
        follower = Follower(self._plan, how, self._given, stopped, self._budget)
        follower.prepare(self._times)
        if how.rare:
            follower.solver.at(self._times)
        rows = {start: self._starting_rows(follower, how, start) for start in self._origins}
        # Each row is scaled to 1 for the products, and a row of nan stays out of them.
        scales = {start: own.sum(axis=1, keepdims=True) for start, own in rows.items()}
        rows = {start: np.nan_to_num(own / scales[start]) for start, own in rows.items()}
        masses = np.zeros((*self._shape[:3], self._shape[3] + 1))
        place = {start: k for k, start in enumerate(self._origins)}
        for start, which, time, weights in follower.course.visit(rows, self._times):
            weights = weights * follower.course.on_states(time, follower.chances)
            for space, places in follower.course.environments(time):
                self._add(masses[place[start]], np.array(which), how, space, weights[..., places])
            masses[place[start], which] *= scales[start]
        for start, k in place.items():
            if how.level is not None and self._times[start][0] == 0:
                masses[k, 0] = self._at_the_start(start, how, follower)
        return masses

    def _add(
        self, out: Floats, times: Ints, how: Resolution, space: Space, weights: Floats
    ) -> None:
        """Add the entries of the weights on one space."""

        def read(states: Ints | None) -> Floats:
            if isinstance(space, Grid):
                assert how.level is not None
                return entries(space, GRIDS[how.level][0], weights, states)
            return weights if states is None else weights[..., states]

        if self._states is None:
            found = read(None)[..., : self._shape[3]]
            out[times, :, : found.shape[2]] += found
        else:
            states, order = np.unique(np.minimum(self._states, space.top), return_inverse=True)
            out[times, :, :-1] += read(states)[..., order] * (self._states <= space.top)
            found = read(log_spaced(space.top))
        out[times, :, -1] = np.maximum(out[times, :, -1], found.max(axis=2))

    def _at_the_start(self, start: int, how: Resolution, follower: Follower) -> Floats:
        """Return the entries at time 0, which no grid resolves."""
        origin, space = self._origins[start], follower.space(start)
        counts = origin.counts if isinstance(origin, Initial) else origin
        chances = space.read(follower.chances(start, space), counts)
        if how.rare and isinstance(origin, Initial):
            logs = log_chances(follower.solver.at([start])[start], counts)
            chances = np.exp(logs - logs.max())
        chances = chances * self._passage.possible(self._given, cases_at(start, counts))
        if isinstance(origin, Initial):
            shares = origin.masses * chances
            return np.append(self._chosen(Initial(counts, shares / shares.sum())), 1.0)[None]
        pairs = zip(counts[:, None], (chances / chances)[:, None], strict=True)
        return np.array([np.r_[self._chosen(Initial(*pair)), 1] for pair in pairs])

    def _chosen(self, initial: Initial) -> Floats:
        """Return the entries that are asked for, or nan if the masses are."""
        counts, masses = initial
        states = np.arange(self._shape[3]) if self._states is None else self._states
        at = np.minimum(np.searchsorted(counts, states), len(counts) - 1)
        return np.asarray(np.where(counts[at] == states, masses[at], 0 * masses.sum()))

    def _direct(self, how: Resolution, _: Ints) -> Estimate:
        largest = self._plan.resolutions.largest
        if how.depth < FULL_DEPTH and largest <= SMALL_UP_TO:
            raise Declined("at this size the smallest entries must have their digits too")
        error = (4 if how.rare else 1) * rounding_error(largest)
        return Estimate(self._masses(how)[None, ..., :-1], np.array([error]))

    def _compare(self, how: Resolution, _: Ints) -> Estimate:
        for start, times in self._times.items():
            for t in times:
                decline_if_hidden(self._plan, start, self._origins[start], t, self._states)
        coarser, finer = how.pair
        kept = self._latest and self._latest[0] == coarser and self._latest[1]
        coarse = kept if isinstance(kept, np.ndarray) else self._masses(coarser)
        self._latest = finer, (fine := self._masses(finer))
        scales = np.maximum(np.abs(fine), SMALL_SHARE * fine[..., -1:])
        same = (fine == coarse) | (np.isnan(fine) & np.isnan(coarse))
        error = np.where(same, 0, np.abs(fine - coarse) / scales)[..., :-1].max()
        return Estimate(fine[None, ..., :-1], np.array([error + SHARED_ROUNDING]))

    # In windows

    def _in_windows(self, patient: bool, _: Ints) -> Estimate:
        if self._given is not Outcome.EITHER and self._plan.resolutions.mutates:
            raise Declined("its runs do not stop when one type is lost")
        windows = Windows(self._plan.timetable, self._constant, self._budget, patient)
        masses = np.zeros(self._shape)
        for own, (start, origin) in zip(masses, self._origins.items(), strict=True):
            each = [origin] if isinstance(origin, Initial) else [_point(i) for i in origin]
            for row, initial in enumerate(each):
                for k, found in enumerate(windows.follow(start, initial, self._times[start])):
                    own[k, row] = self._chosen(self._given_the_outcome(found))
        return Estimate(masses[None], np.array([_WINDOW_ERROR]))

    def _given_the_outcome(self, found: dict[int, Initial]) -> Initial:
        if self._given is Outcome.EITHER:
            return added(list(found.values()))
        parts = [
            Initial(
                counts, masses * self._passage.chances_if_possible(self._given, cases_at(t, counts))
            )
            for t, (counts, masses) in found.items()
        ]
        counts, masses = added(parts, trim=False)
        if not masses.sum() >= _LIKELY:
            raise Declined("the outcome is so unlikely that its runs may lie outside the window")
        return Initial(counts, masses / masses.sum())


def _point(count: int) -> Initial:
    return Initial(np.array([count], dtype=np.int64), np.ones(1))
