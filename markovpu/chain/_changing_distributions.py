"""The distribution of the number of mutants in a population that changes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from markovpu._core.types import Floats, Ints, Steps
from markovpu._inputs.questions import Initial
from markovpu.chain._changing_curves import SMALL_UP_TO, Follower, Times, scheduled_runs
from markovpu.chain._changing_methods import CASE, LEAST_CHANCE, Plan, Resolution
from markovpu.chain._changing_outcomes import ChangingPassage, log_chances
from markovpu.models._switching import Switching
from markovpu.numerics._driver import Declined, Driver, Estimate
from markovpu.numerics._passage import Outcome
from markovpu.numerics.changing._spaces import point_weights
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.evolution._powers import FEWER
from markovpu.numerics.rows._kernel import FULL_DEPTH

#: Smaller chances are near the edge of the float range.
_LEAST_PLAIN = 1e-150


class ChangingDistributions:
    """An answer has the axes of the starts, the times, the starting counts and the states."""

    def __init__(self, plan: Plan, driver: Driver, passage: ChangingPassage) -> None:
        self._plan, self._driver, self._passage = plan, driver, passage
        self._timetable = plan.timetable

    def largest_size(self, times: Mapping[int, Steps]) -> int:
        """Return the largest size that the population may have so many steps after each start."""
        if isinstance(self._timetable.model, Switching):
            return self._plan.resolutions.largest
        ends = {start + t for start, own in times.items() for t in own.tolist()}
        return max(map(self._timetable.size_at, ends), default=self._timetable.model.N)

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
        self._driver.budget.require(
            f"distribution of shape {shape[1:]}", remedy, 16.0 * math.prod(shape)
        )
        if 0 in shape:
            return np.zeros(shape)
        orders = {start: np.unique(own, return_inverse=True) for start, own in times.items()}
        increasing = {start: own.tolist() for start, (own, _) in orders.items()}
        direct = partial(self._direct, origins, increasing, shape, states, given)
        scheduled, recurs = scheduled_runs(self._plan, given, increasing)
        methods = self._plan.methods(
            given, direct, None, scheduled, recurs=recurs, vectors=rows * shape[0]
        )
        masses = self._driver.answer("the distribution", methods).values[0]
        for own, (_, order) in zip(masses, orders.values(), strict=True):
            own[:] = own[order]
        return np.asarray(np.minimum(masses, 1, out=masses))

    def _possible(self, given: Outcome, start: int, counts: Ints) -> Any:
        cases = np.empty(len(counts), CASE)
        cases["start"], cases["i"] = start, counts
        return self._passage.possible(given, cases)

    def _starting_rows(
        self, follower: Follower, how: Resolution, given: Outcome, start: int, origin: Any
    ) -> Floats:
        """Return rows of weights whose total, weighed by the follower's chances, is 1 or nan."""
        space, mixed = follower.space(start), isinstance(origin, Initial)
        counts = origin.counts if mixed else origin
        possible = self._possible(given, start, counts)
        if how.rare:
            logs = log_chances(follower.solver.at([start])[start], counts)
            possible &= logs > -np.inf
        if mixed:
            # Among the runs with an outcome, each start counts by its chance of that outcome.
            shares = origin.masses * (np.exp(logs - logs.max()) if how.rare else 1)
            rows: Floats = np.zeros((1, space.size))
            rows[0, counts] = np.where(possible, shares, 0)
            possible = possible.any(keepdims=True)
        else:
            rows = point_weights(space, counts)
        totals = rows @ follower.chances(start, space)
        if (totals[possible] < (_LEAST_PLAIN if how.depth >= FULL_DEPTH else LEAST_CHANCE)).any():
            raise Declined("the outcome is too rare for these rows")
        return np.asarray(rows / np.where(possible, totals, np.nan)[:, None])

    def _direct(
        self,
        origins: Mapping[int, Any],
        times: Times,
        shape: tuple[int, ...],
        states: Ints | None,
        given: Outcome,
        how: Resolution,
        _: Ints,
    ) -> Estimate:
        largest = self._plan.resolutions.largest
        if how.depth < FULL_DEPTH and largest <= SMALL_UP_TO:
            raise Declined("at this size the smallest entries must have their digits too")
        stopped = given is not Outcome.EITHER
        follower = Follower(self._plan, how, given, stopped, self._driver.budget)
        follower.prepare(times)
        if how.rare:
            follower.solver.at(times)
        rows = {t: self._starting_rows(follower, how, given, t, own) for t, own in origins.items()}
        # Each row is scaled to 1 for the products, and a row of nan stays out of them.
        scales = {t: own.sum(axis=1, keepdims=True) for t, own in rows.items()}
        rows = {t: np.nan_to_num(own / scales[t]) for t, own in rows.items()}
        masses, place = np.zeros(shape), {start: k for k, start in enumerate(origins)}
        for start, which, time, weights in follower.course.visit(rows, times):
            counts = follower.course.on_states(
                time, lambda _, space: space.nodes.astype(np.float64)
            )
            weights = weights * follower.course.on_states(time, follower.chances) * scales[start]
            found = np.zeros(
                (*weights.shape[:2], max(int(counts.max()) + 2, shape[3] * (states is None)))
            )
            np.add.at(found.T, counts.astype(np.int64), weights.T)
            found[:, np.isnan(scales[start][:, 0])] = np.nan
            chosen = slice(shape[3]) if states is None else np.minimum(states, found.shape[2] - 1)
            masses[place[start], which] = found[..., chosen]
        return Estimate(masses[None], np.array([(4 if how.rare else 1) * rounding_error(largest)]))
