"""The chain after t steps: which runs count, and the questions put to the driver."""

from __future__ import annotations

from functools import partial
from typing import cast

import numpy as np

from markovpu._core.types import Bools, Floats, Ints, Steps
from markovpu._inputs.questions import Initial
from markovpu.chain._equations import Equations
from markovpu.chain._equilibrium import Equilibrium
from markovpu.chain._large_curves import LargeCurves
from markovpu.chain._long_run import LongRun
from markovpu.chain._passage import FirstPassage
from markovpu.chain._small_curves import SmallCurves
from markovpu.chain._spectrum import Spectrum
from markovpu.numerics._driver import Cost, Driver, Estimate, Method
from markovpu.numerics._passage import Outcome
from markovpu.numerics.evolution._escape import Escape
from markovpu.numerics.evolution._grid_runs import log_of_likely
from markovpu.numerics.evolution._powers import FEWER
from markovpu.numerics.evolution._runs import (
    Function,
    Runs,
    Starts,
    arrived,
    diversity,
    frequency,
    polymorphic,
)

#: Up to this N every value has its relative accuracy, however small it is.
_SMALL_UP_TO = 2000
#: Smaller probabilities are near the edge of the float range, and are asked for by their logs.
_LEAST_PLAIN = 1e-290
#: In a large chain, no run goes where its outcome is exp(this) times less likely than at first.
_NEVER = 250.0
#: In a large chain, a starting count with a smaller probability adds nothing to a distribution.
_LEAST_START = 1e-40
#: A guess at the seconds for a probability that no quick method has found.
_SLOW_SECONDS = 3.0
_NAMES = {Outcome.TOP: "fixation", Outcome.BOTTOM: "extinction", Outcome.EITHER: "absorption"}
_STOPPED = Runs(stopped=True)


class Evolution:
    """The questions on given times. An answer has a row for each time and a column for each start.

    Times and starts are flat arrays in any order. `given` is the outcome of the runs that count,
    and an answer is nan from a start that rules it out.
    """

    def __init__(
        self,
        equations: Equations,
        driver: Driver,
        passage: FirstPassage,
        spectrum: Spectrum,
        equilibrium: Equilibrium,
    ) -> None:
        self._equations, self._driver, self._passage = equations, driver, passage
        self._N, self._is_small = equations.N, equations.N <= _SMALL_UP_TO
        self._long_run = long_run = LongRun(equations, passage, spectrum)
        self._escape = Escape(equations.kernel)
        self._curves = (
            SmallCurves(equations.kernel, driver.budget, long_run, equilibrium)
            if self._is_small
            else LargeCurves(equations, driver.budget, long_run, equilibrium, passage)
        )

    # Which runs count

    def _log_chances(self, outcome: Outcome, least: float, states: Ints) -> Floats:
        """Return the log of the probability of an outcome, or `least` if that is larger."""
        chances = self._passage.answer(outcome, "probability", states)
        logs, tiny = np.log(chances), chances < _LEAST_PLAIN
        if least < np.log(_LEAST_PLAIN):
            logs[tiny] = self._passage.answer(outcome, "log", states[tiny])
        return np.where(polymorphic(self._N, states) > 0, np.maximum(logs, least), logs)

    def _runs(self, given: Outcome, starts: Ints, otherwise: Runs) -> tuple[Runs, Floats]:
        """Return the runs that count, and the log of their probability from each start."""
        if given is Outcome.EITHER:
            return otherwise, np.zeros(len(starts))
        logs = self._log_chances(given, -np.inf, starts)
        least = -np.inf if self._is_small else logs.min(initial=0, where=logs > -np.inf) - _NEVER
        return Runs(True, given, partial(self._log_chances, given, least), least), logs

    def _moving(self, runs: Runs, starts: Ints) -> Bools:
        ends = self._equations.ends
        bottom, top = runs.stopped or ends.bottom_absorbs, runs.stopped or ends.top_absorbs
        return np.asarray(~((starts == 0) & bottom | (starts == self._N) & top))

    def _permit(self, name: str, *shape: int, remedy: str = FEWER) -> None:
        size = 16.0 * np.prod(shape, dtype=np.float64)
        self._driver.budget.require(f"{name} of shape {shape}", remedy, size)
        self._driver.note_error(0.0)  # a start that never moves has an exact answer, by no method

    # Distributions

    def distribution(
        self, times: Steps, starts: Ints | Initial, states: Ints | None, given: Outcome
    ) -> Floats:
        """Return the probabilities of the `states`, or of all, along a third axis.

        A starting distribution counts as one start.
        """
        mixed = isinstance(starts, Initial)
        shape = (
            len(times),
            1 if mixed else len(starts),
            self._N + 1 if states is None else len(states),
        )
        fewer = "give states= for some counts only, or use heterozygosity or mean_frequency"
        self._permit("distribution", *shape, remedy=FEWER if shape[0] * shape[1] > 1 else fewer)
        if 0 in shape:
            return np.zeros(shape)
        times, when = np.unique(times, return_inverse=True)
        wanted, which = (None, None) if states is None else np.unique(states, return_inverse=True)
        if isinstance(starts, Initial):
            masses = self._from_mixture(times, starts, wanted, given)[when]
        else:
            counts, where = np.unique(starts, return_inverse=True)
            masses = self._from_counts(times, counts, wanted, given)[when[:, None], where]
        np.minimum(masses, 1, out=masses)
        return masses if which is None else masses[..., which]

    def _distributions(
        self, runs: Runs, times: Steps, starts: Starts, states: Ints | None
    ) -> Floats:
        methods = self._curves.distributions(runs, times, starts, states)
        cases = cast("Ints", times)
        return self._driver.answer("the distribution", methods, cases, case_name="at t").values

    def _from_counts(
        self, times: Steps, counts: Ints, states: Ints | None, given: Outcome
    ) -> Floats:
        runs, logs = self._runs(given, counts, self._long_run.all_runs)
        moving = self._moving(runs, counts) & (logs > -np.inf)
        if moving.all():
            return self._distributions(runs, times, Starts(counts), states)
        masses = np.repeat(Starts(counts).at(self._N, states)[None], len(times), axis=0)
        masses[:, logs == -np.inf] = np.nan
        if moving.any():
            masses[:, moving] = self._distributions(runs, times, Starts(counts[moving]), states)
        return masses

    def _from_mixture(
        self, times: Steps, initial: Initial, states: Ints | None, given: Outcome
    ) -> Floats:
        # Among the runs with an outcome, each start counts by its probability of that outcome.
        logs = np.log(initial.masses) + self._runs(given, initial.counts, _STOPPED)[1]
        masses = np.exp(logs - logs.max())
        masses /= masses.sum()
        kept = masses > (0 if self._is_small else _LEAST_START)
        counts, masses = initial.counts[kept], masses[kept]
        runs = self._runs(given, counts, self._long_run.all_runs)[0]
        moving = self._moving(runs, counts)
        resting = Starts(counts[~moving], masses[~moving]).at(self._N, states)
        found = np.repeat(
            resting[None] if kept.any() else resting[None] * np.nan, len(times), axis=0
        )
        if moving.any():
            share = masses[moving].sum()
            starts = Starts(counts[moving], masses[moving] / share)
            found += share * self._distributions(runs, times, starts, states)
        return found

    def convergence(self, times: Steps, starts: Ints) -> Floats:
        """Return the distance from the limiting distribution."""
        self._long_run.require_one_limit()
        self._permit("convergence", len(times), len(starts))
        if not (len(times) and len(starts)):
            return np.zeros((len(times), len(starts)))
        (times, when), (starts, where) = (
            np.unique(a, return_inverse=True) for a in (times, starts)
        )
        found = self._driver.answer("convergence", self._curves.convergence(times, starts), starts)
        return found.values.T[when[:, None], where]

    # Means

    def _means(
        self,
        name: str,
        function: Function,
        runs: Runs,
        times: Steps,
        starts: Ints,
        scale: Function | None = None,
    ) -> Floats:
        """Return the mean of a function with values from 0 to 1. The runs must be possible."""
        values, moving = np.tile(function(starts), (len(times), 1)), self._moving(runs, starts)
        if len(times) and moving.any():
            times, when = np.unique(times, return_inverse=True)
            counts, where = np.unique(starts[moving], return_inverse=True)
            methods = self._curves.means(function, runs, times, counts, scale)
            values[:, moving] = self._driver.answer(name, methods, counts).values.T[
                when[:, None], where
            ]
        return np.clip(values, 0, 1)

    def _curve(
        self, name: str, function: Function, times: Steps, starts: Ints, given: Outcome
    ) -> Floats:
        self._permit(name, len(times), len(starts))
        runs, logs = self._runs(given, starts, self._long_run.all_runs)
        values, possible = np.full((len(times), len(starts)), np.nan), logs > -np.inf
        values[:, possible] = self._means(name, function, runs, times, starts[possible])
        return values

    def heterozygosity(self, times: Steps, starts: Ints, given: Outcome) -> Floats:
        """Return the probability that two individuals differ."""
        return self._curve("the heterozygosity", partial(diversity, self._N), times, starts, given)

    def mean_frequency(self, times: Steps, starts: Ints, given: Outcome) -> Floats:
        """Return the mean frequency of the mutant allele."""
        return self._curve("the mean frequency", partial(frequency, self._N), times, starts, given)

    def cdf(self, times: Steps, starts: Ints, outcome: Outcome) -> Floats:
        """Return the probability that the outcome has come about."""
        name, function = f"the cdf of {_NAMES[outcome]}", partial(arrived, self._N, outcome)
        self._permit(name, len(times), len(starts))
        times, when = np.unique(times, return_inverse=True)
        starts, where = np.unique(starts, return_inverse=True)
        if isinstance(self._curves, SmallCurves) or not len(times):
            values = self._means(name, function, _STOPPED, times, starts)
        else:
            limits = self._passage.answer_if_quick(outcome, "probability", starts).values
            values = self._up_to_limits(name, outcome, times, starts, limits)
            if (unknown := np.isnan(limits)).any():
                methods = self._curves.early_cdf(function, times, starts[unknown])
                methods.append(self._by_slow_limits(name, outcome, times))
                found = self._driver.answer(name, methods, starts[unknown])
                values[:, unknown] = np.clip(found.values.T, 0, 1)
        # Rounding must not make the probability of a span of time negative.
        return np.maximum.accumulate(values)[when[:, None], where]

    def _up_to_limits(
        self, name: str, outcome: Outcome, times: Steps, starts: Ints, limits: Floats
    ) -> Floats:
        """Return a cdf to 1e-9 of its limit, from those starts for which that is not nan."""
        function, values = partial(arrived, self._N, outcome), np.zeros((len(times), len(starts)))

        def scale(counts: Ints) -> Floats:
            return limits[np.searchsorted(starts, counts)]

        likely = np.log(limits) > log_of_likely(self._N, outcome, starts)
        values[:, likely] = self._means(name, function, _STOPPED, times, starts[likely], scale)
        if (rare := (limits > 0) & ~likely).any():
            runs = self._runs(outcome, starts[rare], _STOPPED)[0]
            shares = self._means(name, function, runs, times, starts[rare], _ones)
            values[:, rare] = shares * limits[rare]
        return np.minimum(values, limits)

    def _by_slow_limits(self, name: str, outcome: Outcome, times: Steps) -> Method:
        def attempt(starts: Ints) -> Estimate:
            limits = self._passage.answer(outcome, "probability", starts)
            values = self._up_to_limits(name, outcome, times, starts, limits)
            return Estimate(values.T, np.zeros(len(starts)))  # both steps have noted their errors

        return Method("through its limit", attempt, lambda: Cost(1, 0.0, _SLOW_SECONDS), 0.0)

    # Quantiles

    def quantiles(self, levels: Floats, starts: Ints, outcome: Outcome) -> Floats:
        """Return the first step at which the cdf, given the outcome, reaches each level."""
        name = f"the quantile of the time to {_NAMES[outcome]}"
        self._permit(name, len(levels), len(starts))
        (levels, which), (starts, where) = (
            np.unique(a, return_inverse=True) for a in (levels, starts)
        )
        runs, logs = self._runs(outcome, starts, _STOPPED)
        times = np.tile(np.where(logs > -np.inf, 0.0, np.nan), (len(levels), 1))
        open_ = (levels > 0)[:, None] & (self._moving(runs, starts) & (logs > -np.inf))
        if open_.any() and np.isfinite(self._escape.settling_time):
            rows, columns = np.nonzero(open_)
            times[open_] = self._after_a_long_wait(name, runs, levels[rows], starts[columns])
            open_ &= np.isnan(times)
        for asked in np.unique(open_[:, open_.any(axis=0)].T, axis=0) if open_.any() else ():
            these = asked == open_.T
            counts = starts[these.all(axis=1)]
            found = self._driver.answer(
                name, self._curves.quantiles(levels[asked], runs, counts), counts
            )
            times[np.ix_(asked, these.all(axis=1))] = found.values.T
        return np.ceil(times)[which[:, None], where]

    def _after_a_long_wait(self, name: str, runs: Runs, levels: Floats, starts: Ints) -> Floats:
        """Return the quantile for each level and start, or nan unless it lies in such a wait."""

        def going(times: Steps, counts: Ints) -> Estimate:
            methods = self._curves.means(partial(polymorphic, self._N), runs, times, counts, _ones)
            return self._driver.answer("the share of runs that settle", methods, counts)

        mean_time = partial(self._passage.answer_if_quick, runs.outcome, "mean")
        method = self._escape.method(levels, starts, mean_time, going)
        times, errors = self._driver.answer_if_possible(name, [method], np.arange(len(levels)))
        self._driver.note_error(errors[np.isfinite(errors)])
        return times


def _ones(states: Ints) -> Floats:
    return np.ones(len(states))
