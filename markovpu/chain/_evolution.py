"""The chain after t steps: distributions, means, cdfs and quantiles."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from markovpu._core.types import Floats, Ints, Steps
from markovpu._inputs.questions import Initial
from markovpu.chain._counted_runs import CountedRuns
from markovpu.chain._equations import Equations
from markovpu.chain._equilibrium import Equilibrium
from markovpu.chain._large_curves import LargeCurves
from markovpu.chain._long_run import LongRun
from markovpu.chain._passage import FirstPassage
from markovpu.chain._small_curves import SmallCurves
from markovpu.chain._spectrum import Spectrum
from markovpu.chain._time_to_end import TimeToEnd
from markovpu.numerics._driver import Driver
from markovpu.numerics._passage import Outcome
from markovpu.numerics.evolution._powers import FEWER
from markovpu.numerics.evolution._runs import Function, Runs, Starts, diversity, frequency

#: Up to this N every value has its relative accuracy, however small it is.
_SMALL_UP_TO = 2000
#: In a large chain, a starting count with a smaller probability adds nothing to a distribution.
_LEAST_START = 1e-40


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
        self._N, self._driver = equations.N, driver
        self._long_run = long_run = LongRun(equations, passage, spectrum)
        self._curves = (
            SmallCurves(equations.kernel, driver.budget, long_run, equilibrium)
            if equations.N <= _SMALL_UP_TO
            else LargeCurves(equations, driver.budget, long_run, equilibrium, passage)
        )
        self._counted = CountedRuns(equations, driver, passage, self._curves)
        self._time_to_end = TimeToEnd(equations.kernel, driver, passage, self._counted)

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

    def distribution(
        self, times: Steps, starts: Ints | Initial, states: Ints | None, given: Outcome
    ) -> Floats:
        """Return the probabilities of the `states`, or of all, along a third axis.

        A starting distribution counts as one start.
        """
        wanted, which = (None, None) if states is None else np.unique(states, return_inverse=True)

        def find(times: Steps, counts: Ints) -> Floats:
            if isinstance(starts, Initial):
                masses = self._from_mixture(times, starts, wanted, given)
            else:
                masses = self._from_counts(times, counts, wanted, given)
            return masses if which is None else masses[..., which]

        counts = starts.counts[:1] if isinstance(starts, Initial) else starts
        masses = self._table(find, times, counts, self._N + 1 if states is None else len(states))
        return np.minimum(masses, 1, out=masses)

    def _followed(self, runs: Runs, times: Steps, starts: Starts, states: Ints | None) -> Floats:
        # Early times suit a window and late ones a grid, so here the times are the cases.
        methods, cases = (
            self._curves.distributions(runs, times, starts, states),
            cast("Ints", times),
        )
        return self._driver.answer("the distribution", methods, cases, case_name="at t").values

    def _from_counts(
        self, times: Steps, counts: Ints, states: Ints | None, given: Outcome
    ) -> Floats:
        runs, logs = self._counted.given(given, counts, self._long_run.all_runs)
        moving = self._counted.moving(runs, counts) & (logs > -np.inf)
        if moving.all():
            return self._followed(runs, times, Starts(counts), states)
        masses = np.repeat(Starts(counts).at(self._N, states)[None], len(times), axis=0)
        masses[:, logs == -np.inf] = np.nan
        if moving.any():
            masses[:, moving] = self._followed(runs, times, Starts(counts[moving]), states)
        return masses

    def _from_mixture(
        self, times: Steps, initial: Initial, states: Ints | None, given: Outcome
    ) -> Floats:
        # Among the runs with an outcome, each start counts by its probability of that outcome.
        all_runs = self._long_run.all_runs
        logs = np.log(initial.masses) + self._counted.given(given, initial.counts, all_runs)[1]
        masses = np.exp(logs - logs.max())
        kept = masses > (0 if isinstance(self._curves, SmallCurves) else _LEAST_START)
        if not kept.any():
            return self._from_counts(times, initial.counts[:1], states, given)
        counts, masses = initial.counts[kept], masses[kept] / masses.sum()
        runs = self._counted.given(given, counts, all_runs)[0]
        moving = self._counted.moving(runs, counts)
        resting = Starts(counts[~moving], masses[~moving]).at(self._N, states)
        found = np.repeat(resting[None], len(times), axis=0)
        if moving.any():
            share = masses[moving].sum()
            starts = Starts(counts[moving], masses[moving] / share)
            found += share * self._followed(runs, times, starts, states)
        return found

    def convergence(self, times: Steps, starts: Ints) -> Floats:
        """Return the distance from the limiting distribution."""

        def find(times: Steps, starts: Ints) -> Floats:
            methods = self._curves.convergence(times, starts)
            return self._driver.answer("convergence", methods, starts).values.T

        self._long_run.require_one_limit()
        return self._table(find, times, starts)

    def _means(
        self, name: str, function: Function, given: Outcome, times: Steps, starts: Ints
    ) -> Floats:
        runs, logs = self._counted.given(given, starts, self._long_run.all_runs)
        values, possible = np.full((len(times), len(starts)), np.nan), logs > -np.inf
        values[:, possible] = self._counted.means(name, function, runs, times, starts[possible])
        return values

    def heterozygosity(self, times: Steps, starts: Ints, given: Outcome) -> Floats:
        """Return the probability that two individuals differ."""
        find = partial(self._means, "the heterozygosity", partial(diversity, self._N), given)
        return self._table(find, times, starts)

    def mean_frequency(self, times: Steps, starts: Ints, given: Outcome) -> Floats:
        """Return the mean frequency of the mutant allele."""
        find = partial(self._means, "the mean frequency", partial(frequency, self._N), given)
        return self._table(find, times, starts)

    def cdf(self, times: Steps, starts: Ints, outcome: Outcome) -> Floats:
        """Return the probability that the outcome has come about."""
        return self._table(partial(self._time_to_end.cdf, outcome), times, starts)

    def quantiles(self, levels: Floats, starts: Ints, outcome: Outcome) -> Floats:
        """Return the first step at which the cdf, given the outcome, reaches each level."""
        return self._table(partial(self._time_to_end.quantiles, outcome), levels, starts)
