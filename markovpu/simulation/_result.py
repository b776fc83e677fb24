"""What a simulation returns."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.types import Answer, Floats, Given, Ints, Unit
from markovpu._inputs.questions import When
from markovpu.models import Model
from markovpu.models._schedules import Schedule
from markovpu.simulation import _estimates
from markovpu.simulation._estimates import TICKS_PER_GENERATION, Durations, Estimate
from markovpu.simulation._forecast import stays_at_ends
from markovpu.simulation._runs import Tally


class Simulation:
    """The outcome of `simulate`: the probabilities and times of `Chain`, each as an `Estimate`.

    If `max_steps` cut runs short, a probability is the share that had ended that way by then, with
    an error and an interval that allow for the unfinished runs. A time is then NaN, with a lower
    bound.

    Attributes
    ----------
    model : Model
    i : int or ndarray
        The starting number of mutants.
    start : int or ndarray
        The step at which the runs began, or their first environment.
    given : {"fixation", "extinction"} or None
        The outcome of all the runs, if they were conditioned on one.
    runs : int
        The number of runs from each starting count.
    seed : int, SeedSequence or Generator
        The seed that was given, or the int that was drawn in its absence.
    trajectories : list of ndarray
        For each run that was recorded, its count at step 0, 1, ... up to its last.
    """

    start: Answer = 0
    given: Given = None

    def __init__(
        self,
        model: Model,
        starts: Ints,
        runs: int,
        seed: Any,
        tallies: Sequence[Tally],
        *,
        start: ArrayLike = 0,
        given: Given = None,
    ) -> None:
        self.start, self.given = (
            np.array(start) if np.ndim(start) else np.asarray(start).item(),
            given,
        )
        self._shape, self._tallies = starts.shape, tallies
        self.model, self.runs, self.seed = model, runs, seed
        self.i: Answer = self._shaped(starts.ravel().tolist())
        self.trajectories: list[Ints] = [path for tally in tallies for path in tally.paths]

    def __repr__(self) -> str:
        given = f", given={self.given!r}" if self.given else ""
        return (
            f"Simulation({self.model!r}, i={self.i}{given}, runs={self.runs}, fixed={self.fixed}, "
            f"lost={self.lost}, unfinished={self.unfinished})"
        )

    @property
    def frequencies(self) -> list[Floats]:
        """The `trajectories` as allele frequencies: each count over the size at that step."""
        return [
            path / (self.model.N if tally.sizes is None else tally.sizes[k])
            for tally in self._tallies
            for k, path in enumerate(tally.paths)
        ]

    @property
    def fixed(self) -> Answer:
        """The number of runs that reached N."""
        return self._shaped([tally.fixed.runs for tally in self._tallies])

    @property
    def lost(self) -> Answer:
        """The number of runs that reached 0."""
        return self._shaped([tally.lost.runs for tally in self._tallies])

    @property
    def unfinished(self) -> Answer:
        """The number of runs that held both types still after `max_steps`."""
        return self._shaped([tally.unfinished for tally in self._tallies])

    def fixation_probability(self) -> Estimate:
        """Return the chance of reaching N before 0."""
        return self._probability(lambda tally: tally.fixed)

    def extinction_probability(self) -> Estimate:
        """Return the chance of reaching 0 before N."""
        return self._probability(lambda tally: tally.lost)

    def absorption_time(self, *, unit: Unit = "steps") -> Estimate:
        """Return the mean time to reach 0 or N, in steps or generations."""
        return self._time(_estimates.mean, lambda tally: tally.fixed + tally.lost, unit)

    def fixation_time(self, *, unit: Unit = "steps") -> Estimate:
        """Return the mean time of the runs that reach N, in steps or generations."""
        return self._time(_estimates.mean, lambda tally: tally.fixed, unit)

    def extinction_time(self, *, unit: Unit = "steps") -> Estimate:
        """Return the mean time of the runs that reach 0, in steps or generations."""
        return self._time(_estimates.mean, lambda tally: tally.lost, unit)

    def absorption_time_std(self, *, unit: Unit = "steps") -> Estimate:
        """Return the standard deviation of the time to reach 0 or N, in steps or generations."""
        return self._time(_estimates.deviation, lambda tally: tally.fixed + tally.lost, unit)

    def fixation_time_std(self, *, unit: Unit = "steps") -> Estimate:
        """Return the standard deviation of the time to fixation, in steps or generations."""
        return self._time(_estimates.deviation, lambda tally: tally.fixed, unit)

    def extinction_time_std(self, *, unit: Unit = "steps") -> Estimate:
        """Return the standard deviation of the time to extinction, in steps or generations."""
        return self._time(_estimates.deviation, lambda tally: tally.lost, unit)

    def mean_frequency(
        self, t: ArrayLike | None = None, *, generations: ArrayLike | None = None
    ) -> Estimate:
        """Return the mean frequency of the mutant allele after `t` steps, or so many `generations`.

        It rests on the recorded `trajectories`, each of which stays at the end that it reached.
        """
        if not self.trajectories:
            raise ValueError("mean_frequency needs recorded runs; give simulate trajectories=True")
        steps = self._steps(When(t, generations))
        table = np.empty((steps.size, len(self.trajectories)))
        for k, path in enumerate(self.frequencies):
            later = steps.ravel() >= len(path)
            table[:, k] = path[np.where(later, len(path) - 1, steps.ravel()).astype(np.int64)]
            if path[-1] not in (0, 1):
                table[later, k] = np.nan
            elif later.any() and not (self.given or stays_at_ends(self.model)):
                raise ValueError(
                    f"a run ended after {len(path) - 1} steps, but with mutation its frequency "
                    "would have gone on changing; use Chain(model).mean_frequency"
                )
        return _stacked([_estimates.average(row) for row in table], steps.shape)

    def _steps(self, when: When) -> Floats:
        model, generations = self.model, when.in_generations()
        if generations is None:
            return when.steps(1).astype(np.float64)
        if isinstance(model, Schedule):
            return model._steps_after(When(None, generations), self.start).astype(np.float64)
        return when.steps(model._steps_per("generations")).astype(np.float64)

    def _is_at_an_end(self, tally: Tally) -> bool:
        return tally.start in (0, tally.size or self.model.N)

    def _probability(self, outcome: Callable[[Tally], Durations]) -> Estimate:
        if self.given:
            raise ValueError(
                f"all these runs were drawn given {self.given}, so they say nothing about its "
                "probability; simulate without given"
            )

        def estimate(tally: Tally) -> Estimate:
            hits = outcome(tally).runs
            if self._is_at_an_end(tally):
                return _estimates.certain(hits / self.runs, self.runs)
            return _estimates.share(hits, self.runs, tally.unfinished)

        return _stacked([estimate(tally) for tally in self._tallies], self._shape)

    def _time(
        self,
        statistic: Callable[[Durations, int, float], Estimate],
        outcome: Callable[[Tally], Durations],
        unit: Unit,
    ) -> Estimate:
        in_generations = checks.choice("unit", unit, checks.UNITS) == "generations"

        def estimate(tally: Tally) -> Estimate:
            if in_generations and tally.in_ticks is not None:
                durations, steps = outcome(tally.in_ticks), float(TICKS_PER_GENERATION)
            else:
                durations, steps = outcome(tally), self.model._steps_per(unit)
            if self._is_at_an_end(tally) and durations.runs:
                return _estimates.certain(0.0, self.runs)
            return statistic(durations, tally.unfinished, steps)

        return _stacked([estimate(tally) for tally in self._tallies], self._shape)

    def _shaped(self, values: Sequence[Any]) -> Answer:
        return _shaped(values, self._shape)


def _stacked(estimates: Sequence[Estimate], shape: tuple[int, ...]) -> Estimate:
    names = (field.name for field in dataclasses.fields(Estimate))
    return Estimate(*(_shaped([getattr(e, name) for e in estimates], shape) for name in names))


def _shaped(values: Sequence[Any], shape: tuple[int, ...]) -> Answer:
    return np.reshape(values, shape) if shape else values[0]
