"""The one front end for the questions on time: distributions, means, cdfs and quantiles.

`Evolution` does what is the same for every population. It sorts the times and starts, settles those
that need no method, and decides which trajectories to follow. A subclass then lists the methods: a
constant model has `SmallCurves` or `LargeCurves`, and a changing one has `ChangingCurves` for each
start in time.

In a large population the error of a cdf counts against its limit, the probability of the outcome.
So that is asked first. If it is 0 as a float, so is the cdf. If it is likely, all trajectories are
followed, and if it is rare, only those with the outcome. If it is slow to find, the cdf may still
be found once it has risen.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from markovpu._core.types import Bools, Floats, Ints, Steps
from markovpu._inputs.questions import Initial
from markovpu.numerics import _costs
from markovpu.numerics._driver import Cost, Driver, Estimate, Method
from markovpu.numerics._passage import Outcome, Quantity
from markovpu.numerics.evolution._comparisons import LEAST_CHANCE
from markovpu.numerics.evolution._escape import Escape
from markovpu.numerics.evolution._grid_trajectories import log_of_likely
from markovpu.numerics.evolution._powers import FEWER
from markovpu.numerics.evolution._trajectories import (
    ALL_STOPPED,
    Function,
    Starts,
    Statistic,
    Trajectories,
    arrived,
    diversity,
    frequency,
)

#: Up to this N every value has its relative accuracy, however small it is.
SMALL_UP_TO = 2000
#: In a large chain, a starting count with a smaller probability adds nothing to a distribution.
_LEAST_START = 1e-40
#: The longest forecast for a limit that is asked first.
_QUICK_SECONDS = 1.0


def _ones(states: Ints) -> Floats:
    return np.ones(len(states))


class Evolution(ABC):
    """The questions on time in a population of N at the start.

    An answer has a row for each time and a column for each start. Those are flat arrays in any
    order. `given` is the outcome of the trajectories that count, and an answer is nan from a start
    that rules it out. The methods take increasing times and starts, and their cases are the starts,
    or for a distribution the times: early ones suit a window and late ones a grid.
    """

    #: Whether a trajectory that rests at an end keeps its count, as it does unless the size
    #: changes.
    _keeps_size = True

    def __init__(self, N: int, driver: Driver, is_small: bool) -> None:
        self._N, self._driver, self._is_small = N, driver, is_small

    @property
    @abstractmethod
    def _absorbs(self) -> tuple[bool, bool]:
        """Whether no trajectory ever leaves 0, and whether none leaves the top."""

    @property
    @abstractmethod
    def _escape(self) -> Escape | None:
        """The wait in a metastable region, if there may be one."""

    @abstractmethod
    def _passage(self, outcome: Outcome, quantity: Quantity, starts: Ints) -> Floats:
        """Return an answer on first passage."""

    @abstractmethod
    def _passage_if_quick(
        self, outcome: Outcome, quantity: Quantity, starts: Ints, seconds: float
    ) -> Estimate:
        """Return the same, with nan in place of a refusal or of slower work, and inf past 1e308."""

    @abstractmethod
    def _with_outcome(self, outcome: Outcome, starts: Ints) -> tuple[Trajectories, Floats]:
        """Return the trajectories with an outcome, and the log of their weight from each start."""

    @abstractmethod
    def _mean_methods(
        self,
        statistic: Statistic,
        counted: Trajectories,
        times: Steps,
        starts: Ints,
        scale: Function | None,
    ) -> list[Method]:
        """Errors count against the `scale` of each start, or else its largest value."""

    @abstractmethod
    def _quantile_methods(
        self, levels: Floats, counted: Trajectories, starts: Ints
    ) -> list[Method]:
        """They give the times at which the cdf reaches some increasing levels."""

    @abstractmethod
    def _distribution_methods(
        self, counted: Trajectories, times: Steps, starts: Starts, states: Ints | None, top: int
    ) -> list[Method]:
        """They give the probabilities of increasing states, or of all up to `top`, after time 0."""

    def _early_cdf_methods(self, statistic: Statistic, times: Steps, starts: Ints) -> list[Method]:
        """They give a cdf whose limit is not known."""
        return self._mean_methods(statistic, ALL_STOPPED, times, starts, None)

    def _is_likely(self, outcome: Outcome, starts: Ints, limits: Floats) -> Bools:
        """Return whether a cdf with these limits is best found among all the trajectories."""
        return np.asarray(
            (np.log(limits) > log_of_likely(self._N, outcome, starts)) & (limits > LEAST_CHANCE)
        )

    def _at_time_0(self, counted: Trajectories, starts: Starts) -> Starts:
        return starts

    def largest_size(self, times: Steps) -> int:
        """Return the largest size that the population may have at any of the times."""
        return self._N

    def _counted(
        self, outcome: Outcome, starts: Ints, stopped: bool = False
    ) -> tuple[Trajectories, Floats]:
        if outcome is Outcome.EITHER:
            return Trajectories(stopped or all(self._absorbs)), np.zeros(len(starts))
        return self._with_outcome(outcome, starts)

    def _moving(self, counted: Trajectories, starts: Ints) -> Bools:
        """Return whether the trajectories ever leave each start."""
        bottom, top = (True, True) if counted.stopped else self._absorbs
        return np.asarray(~((starts == 0) & bottom | (starts == self._N) & top))

    def _table(
        self, find: Callable[[Any, Ints], Floats], rows: NDArray[Any], starts: Ints, *each: int
    ) -> Floats:
        """Answer by a function that takes increasing times, or levels, and increasing starts."""
        shape, remedy = (len(rows), len(starts), *each), FEWER
        if math.prod(shape) == 0:
            return np.zeros(shape)
        if len(rows) * len(starts) == 1:
            remedy = "give states= for some counts only, or use heterozygosity or mean_frequency"
        self._driver.budget.require(f"an answer of shape {shape}", remedy, 16.0 * math.prod(shape))
        self._driver.note_error(0.0)  # a start that never moves has an exact answer, by no method
        rows, which = np.unique(rows, return_inverse=True)
        starts, where = np.unique(starts, return_inverse=True)
        return find(rows, starts)[which[:, None], where]

    # Distributions

    def distribution(
        self, times: Steps, starts: Ints | Initial, states: Ints | None, given: Outcome
    ) -> Floats:
        """Return the probabilities of the `states`, or of all, along a third axis.

        A starting distribution counts as one start.
        """
        top, wanted, which = self.largest_size(times), None, None
        if states is not None:
            wanted, which = np.unique(np.minimum(states, top), return_inverse=True)

        def find(times: Steps, counts: Ints) -> Floats:
            if isinstance(starts, Initial):
                masses = self._from_mixture(times, starts, wanted, top, given)
            else:
                masses = self._from_counts(times, counts, wanted, top, given)
            return masses if states is None else masses[..., which] * (states <= top)

        counts = starts.counts[:1] if isinstance(starts, Initial) else starts
        masses = self._table(find, times, counts, top + 1 if states is None else len(states))
        return np.clip(masses, 0, 1, out=masses)

    def _followed(
        self, counted: Trajectories, times: Steps, starts: Starts, states: Ints | None, top: int
    ) -> Floats:
        found = [self._at_time_0(counted, starts).at(top, states)[None]] if times[0] == 0 else []
        if len(later := times[len(found) :]):
            methods, cases = (
                self._distribution_methods(counted, later, starts, states, top),
                cast("Ints", later),
            )
            found.append(
                self._driver.answer("the distribution", methods, cases, case_name="at t").values
            )
        return found[0] if len(found) == 1 else np.concatenate(found)

    def _from_counts(
        self, times: Steps, counts: Ints, states: Ints | None, top: int, given: Outcome
    ) -> Floats:
        counted, logs = self._counted(given, counts)
        moving = (self._moving(counted, counts) | (not self._keeps_size)) & (logs > -np.inf)
        if moving.all():
            return self._followed(counted, times, Starts(counts), states, top)
        masses = np.full(
            (len(times), len(counts), top + 1 if states is None else len(states)), np.nan
        )
        resting = ~moving & (logs > -np.inf)
        masses[:, resting] = Starts(counts[resting]).at(top, states)
        if moving.any():
            masses[:, moving] = self._followed(counted, times, Starts(counts[moving]), states, top)
        return masses

    def _from_mixture(
        self, times: Steps, initial: Initial, states: Ints | None, top: int, given: Outcome
    ) -> Floats:
        # Among the trajectories with an outcome, each start counts by its probability of that
        # outcome.
        logs = np.log(initial.masses) + self._counted(given, initial.counts)[1]
        masses = np.exp(logs - logs.max())
        kept = masses > (0 if self._is_small or not self._keeps_size else _LEAST_START)
        if not kept.any():
            return self._from_counts(times, initial.counts[:1], states, top, given)
        counts, masses = initial.counts[kept], masses[kept] / masses.sum()
        counted = self._counted(given, counts)[0]
        if (moving := self._moving(counted, counts)).all() or not self._keeps_size:
            return self._followed(counted, times, Starts(counts, masses), states, top)
        resting = Starts(counts[~moving], masses[~moving]).at(top, states)
        found = np.repeat(resting[None], len(times), axis=0)
        if share := masses[moving].sum():
            found += share * self._followed(
                counted, times, Starts(counts[moving], masses[moving] / share), states, top
            )
        return found

    # Means

    def _means(
        self,
        name: str,
        statistic: Statistic,
        counted: Trajectories,
        times: Steps,
        starts: Ints,
        scale: Function | None = None,
    ) -> Floats:
        """Return the mean of a statistic. The trajectories must be possible from each start."""
        values, moving = (
            np.tile(statistic(self._N, starts), (len(times), 1)),
            self._moving(counted, starts),
        )
        if moving.any():
            methods = self._mean_methods(statistic, counted, times, starts[moving], scale)
            values[:, moving] = self._driver.answer(name, methods, starts[moving]).values.T
        return np.clip(values, 0, 1)

    def _curve(
        self, name: str, statistic: Statistic, given: Outcome, times: Steps, starts: Ints
    ) -> Floats:
        counted, logs = self._counted(given, starts)
        values, possible = np.full((len(times), len(starts)), np.nan), logs > -np.inf
        values[:, possible] = self._means(name, statistic, counted, times, starts[possible])
        return values

    def heterozygosity(self, times: Steps, starts: Ints, given: Outcome) -> Floats:
        """Return the probability that two individuals differ."""
        return self._table(
            partial(self._curve, "the heterozygosity", diversity, given), times, starts
        )

    def mean_frequency(self, times: Steps, starts: Ints, given: Outcome) -> Floats:
        """Return the mean frequency of the mutant allele."""
        return self._table(
            partial(self._curve, "the mean frequency", frequency, given), times, starts
        )

    # The time to an outcome

    def cdf(self, times: Steps, starts: Ints, outcome: Outcome) -> Floats:
        """Return the probability that the outcome has come about."""
        return self._table(partial(self._cdf, outcome), times, starts)

    def _cdf(self, outcome: Outcome, times: Steps, starts: Ints) -> Floats:
        name, statistic = f"the cdf of {outcome.noun}", partial(arrived, outcome)

        def through_its_limit(starts: Ints) -> Estimate:
            limits = self._passage(outcome, "probability", starts)
            values = self._cdf_given(outcome, times, starts, limits) * limits
            return Estimate(values.T, np.zeros(len(starts)))  # both steps have noted their errors

        if self._is_small:
            values = self._means(name, statistic, ALL_STOPPED, times, starts)
        else:
            limits = self._passage_if_quick(outcome, "probability", starts, _QUICK_SECONDS).values
            values = self._cdf_given(outcome, times, starts, limits) * limits
            if (unknown := np.isnan(limits)).any():
                methods = self._early_cdf_methods(statistic, times, starts[unknown])
                slow = partial(Cost, 1, 0.0, _costs.SLOW_PASSAGE)
                methods.append(Method("through its limit", through_its_limit, slow, 0.0))
                values[:, unknown] = self._driver.answer(name, methods, starts[unknown]).values.T
        # Rounding must not make the probability of a span of time negative.
        return np.maximum.accumulate(np.clip(values, 0, 1))

    def _cdf_given(self, outcome: Outcome, times: Steps, starts: Ints, limits: Floats) -> Floats:
        """Return the cdf given the outcome, or 0 where its limit is 0 or not known."""
        means = partial(self._means, f"the cdf of {outcome.noun}", partial(arrived, outcome))
        values, some = np.zeros((len(times), len(starts))), limits > 0
        likely = some.copy()
        likely[some] = self._is_likely(outcome, starts[some], limits[some])

        def limit(counts: Ints) -> Floats:
            return limits[np.searchsorted(starts, counts)]

        values[:, likely] = means(ALL_STOPPED, times, starts[likely], limit) / limits[likely]
        if (rare := some & ~likely).any():
            values[:, rare] = means(
                self._counted(outcome, starts[rare], True)[0], times, starts[rare], _ones
            )
        return np.minimum(values, 1)

    def quantiles(self, levels: Floats, starts: Ints, outcome: Outcome) -> Floats:
        """Return the first step at which the cdf, given the outcome, reaches each level."""
        return self._table(partial(self._quantiles, outcome), levels, starts)

    def _quantiles(self, outcome: Outcome, levels: Floats, starts: Ints) -> Floats:
        name = f"the quantile of the time to {outcome.noun}"
        times = np.full((len(levels), len(starts)), np.nan)
        running = (levels > 0)[:, None] & self._moving(ALL_STOPPED, starts)
        if running.any() and (escape := self._escape) and np.isfinite(escape.settling_time):
            rows, columns = np.nonzero(running)
            method = self._after_a_long_wait(escape, outcome, levels[rows], starts[columns])
            times[running], errors = self._driver.answer_if_possible(
                name, [method], np.arange(len(rows))
            )
            self._driver.note_error(errors[np.isfinite(errors)])
        possible, left = np.ones(len(starts), dtype=bool), np.isnan(times).any(axis=0)
        counted, logs = self._counted(outcome, starts[left], True)
        possible[left] = logs > -np.inf
        times[~running & possible] = 0
        unknown = np.isnan(times) & possible
        # Starts that lack the same levels are asked together; nearly always that is all of them.
        while unknown.any():
            asked = unknown[:, unknown.any(axis=0).argmax()].copy()
            alike = (asked[:, None] == unknown).all(axis=0)
            methods = self._quantile_methods(levels[asked], counted, starts[alike])
            times[np.ix_(asked, alike)] = self._driver.answer(name, methods, starts[alike]).values.T
            unknown[:, alike] = False
        return np.asarray(np.ceil(times))

    def _after_a_long_wait(
        self, escape: Escape, outcome: Outcome, levels: Floats, starts: Ints
    ) -> Method:
        def cdf(times: Steps, counts: Ints) -> Floats:
            is_certain = outcome is Outcome.EITHER
            limits = _ones(counts) if is_certain else self._passage(outcome, "probability", counts)
            return self._cdf_given(outcome, times, counts, limits)

        mean_time = partial(self._passage_if_quick, outcome, "mean", seconds=_costs.SLOW_PASSAGE)
        return escape.method(outcome, levels, starts, mean_time, cdf)
