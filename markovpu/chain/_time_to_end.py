"""The distribution of the time to fixation or extinction: its cdf, and its quantiles."""

from __future__ import annotations

from functools import partial

import numpy as np

from markovpu._core.types import Floats, Ints, Steps
from markovpu.chain._counted_runs import CountedRuns
from markovpu.chain._passage import FirstPassage
from markovpu.chain._small_curves import SmallCurves
from markovpu.numerics._driver import Cost, Driver, Estimate, Method
from markovpu.numerics._passage import Outcome
from markovpu.numerics.evolution._escape import Escape
from markovpu.numerics.evolution._grid_runs import log_of_likely
from markovpu.numerics.evolution._runs import STOPPED_RUNS, arrived
from markovpu.numerics.rows._kernel import Kernel

_NAMES = {Outcome.TOP: "fixation", Outcome.BOTTOM: "extinction", Outcome.EITHER: "absorption"}
#: A guess at the seconds for a probability or a mean time that no quick method finds.
_SLOW_SECONDS = 3.0


def _ones(states: Ints) -> Floats:
    return np.ones(len(states))


class TimeToEnd:
    """Arguments are increasing. An answer has a column for each start."""

    def __init__(
        self, kernel: Kernel, driver: Driver, passage: FirstPassage, counted: CountedRuns
    ) -> None:
        self._N, self._driver, self._passage, self._counted = kernel.N, driver, passage, counted
        self._escape = Escape(kernel)

    def cdf(self, outcome: Outcome, times: Steps, starts: Ints) -> Floats:
        """Return the probability that the outcome has come about by each time."""
        name, function = f"the cdf of {_NAMES[outcome]}", partial(arrived, self._N, outcome)
        curves = self._counted.curves
        if isinstance(curves, SmallCurves):
            values = self._counted.means(name, function, STOPPED_RUNS, times, starts)
        else:
            limits = self._passage.answer_if_quick(outcome, "probability", starts).values
            values = self._up_to_limits(outcome, times, starts, limits)
            if (unknown := np.isnan(limits)).any():
                methods = curves.early_cdf(function, times, starts[unknown])
                methods.append(self._by_slow_limits(outcome, times))
                found = self._driver.answer(name, methods, starts[unknown])
                values[:, unknown] = np.clip(found.values.T, 0, 1)
        # Rounding must not make the probability of a span of time negative.
        return np.maximum.accumulate(values)

    def _given(self, outcome: Outcome, times: Steps, starts: Ints, limits: Floats) -> Floats:
        """Return the cdf among the runs with the outcome, whose probabilities are `limits`."""
        name, values = f"the cdf of {_NAMES[outcome]}", np.zeros((len(times), len(starts)))
        means = partial(self._counted.means, name, partial(arrived, self._N, outcome))

        def limit(counts: Ints) -> Floats:
            return limits[np.searchsorted(starts, counts)]

        least = log_of_likely(self._N, outcome, starts)
        if not (np.log(limits) > least).all():
            # Strong mutation makes an end rare even from beside it, which needs no conditioning.
            beside = np.array([self._N - 1 if outcome is Outcome.TOP else 1])
            chance = self._passage.answer_if_quick(outcome, "probability", beside).values
            least += np.nan_to_num(np.log(chance))
        likely = np.log(limits) > least
        values[:, likely] = means(STOPPED_RUNS, times, starts[likely], limit) / limits[likely]
        if not likely.all():
            runs = self._counted.given(outcome, starts[~likely], STOPPED_RUNS)[0]
            values[:, ~likely] = means(runs, times, starts[~likely], _ones)
        return np.minimum(values, 1)

    def _up_to_limits(self, outcome: Outcome, times: Steps, starts: Ints, limits: Floats) -> Floats:
        """Return a cdf to 1e-9 of its limit, or 0 where that is 0 or not known."""
        values, some = np.zeros((len(times), len(starts))), limits > 0
        values[:, some] = self._given(outcome, times, starts[some], limits[some]) * limits[some]
        return values

    def _by_slow_limits(self, outcome: Outcome, times: Steps) -> Method:
        def attempt(starts: Ints) -> Estimate:
            limits = self._passage.answer(outcome, "probability", starts)
            values = self._up_to_limits(outcome, times, starts, limits)
            return Estimate(values.T, np.zeros(len(starts)))  # both steps have noted their errors

        return Method("through its limit", attempt, lambda: Cost(1, 0.0, _SLOW_SECONDS), 0.0)

    def quantiles(self, outcome: Outcome, levels: Floats, starts: Ints) -> Floats:
        """Return the first step at which the cdf, given the outcome, reaches each level."""
        name = f"the quantile of the time to {_NAMES[outcome]}"
        times = np.full((len(levels), len(starts)), np.nan)
        running = (levels > 0)[:, None] & self._counted.moving(STOPPED_RUNS, starts)
        if running.any() and np.isfinite(self._escape.settling_time):
            rows, columns = np.nonzero(running)
            times[running] = self._after_a_long_wait(name, outcome, levels[rows], starts[columns])
        possible = np.ones(len(starts), dtype=bool)
        left = np.isnan(times).any(axis=0)
        runs, logs = self._counted.given(outcome, starts[left], STOPPED_RUNS)
        possible[left] = logs > -np.inf
        times[~running & possible] = 0
        unknown = np.isnan(times) & possible
        # Starts that lack the same levels are asked together; nearly always that is all of them.
        while unknown.any():
            asked = unknown[:, unknown.any(axis=0).argmax()].copy()
            alike = (asked[:, None] == unknown).all(axis=0)
            methods = self._counted.curves.quantiles(levels[asked], runs, starts[alike])
            times[np.ix_(asked, alike)] = self._driver.answer(name, methods, starts[alike]).values.T
            unknown[:, alike] = False
        return np.asarray(np.ceil(times))

    def _after_a_long_wait(
        self, name: str, outcome: Outcome, levels: Floats, starts: Ints
    ) -> Floats:
        """Return the quantile for each level and start, or nan unless it lies in such a wait."""

        def cdf(times: Steps, counts: Ints) -> Floats:
            if outcome is Outcome.EITHER:
                return self._given(outcome, times, counts, _ones(counts))
            return self._given(
                outcome, times, counts, self._passage.answer(outcome, "probability", counts)
            )

        mean_time = partial(self._passage.answer_if_quick, outcome, "mean", seconds=_SLOW_SECONDS)
        method = self._escape.method(outcome, levels, starts, mean_time, cdf)
        times, errors = self._driver.answer_if_possible(name, [method], np.arange(len(levels)))
        self._driver.note_error(errors[np.isfinite(errors)])
        return times
