"""What a simulation returns."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from markovpu._core.types import Answer, Ints, Unit
from markovpu.models import Model
from markovpu.simulation import _estimates
from markovpu.simulation._estimates import Durations, Estimate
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
    runs : int
        The number of runs from each starting count.
    seed : int, SeedSequence or Generator
        The seed that was given, or the int that was drawn in its absence.
    trajectories : list of ndarray
        For each run that was recorded, its count at step 0, 1, ... up to its last.
    """

    def __init__(
        self, model: Model, starts: Ints, runs: int, seed: Any, tallies: Sequence[Tally]
    ) -> None:
        self._shape, self._tallies = starts.shape, tallies
        self.model, self.runs, self.seed = model, runs, seed
        self.i: Answer = self._shaped(starts.ravel().tolist())
        self.trajectories: list[Ints] = [path for tally in tallies for path in tally.paths]

    def __repr__(self) -> str:
        return (
            f"Simulation({self.model!r}, i={self.i}, runs={self.runs}, fixed={self.fixed}, "
            f"lost={self.lost}, unfinished={self.unfinished})"
        )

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

    def _probability(self, outcome: Callable[[Tally], Durations]) -> Estimate:
        def estimate(tally: Tally) -> Estimate:
            hits = outcome(tally).runs
            if tally.start in (0, self.model.N):
                return _estimates.certain(hits / self.runs, self.runs)
            return _estimates.share(hits, self.runs, tally.unfinished)

        return self._stacked([estimate(tally) for tally in self._tallies])

    def _time(
        self,
        statistic: Callable[[Durations, int, float], Estimate],
        outcome: Callable[[Tally], Durations],
        unit: Unit,
    ) -> Estimate:
        steps = self.model._steps_per(unit)

        def estimate(tally: Tally) -> Estimate:
            durations = outcome(tally)
            if tally.start in (0, self.model.N) and durations.runs:
                return _estimates.certain(0.0, self.runs)
            return statistic(durations, tally.unfinished, steps)

        return self._stacked([estimate(tally) for tally in self._tallies])

    def _stacked(self, estimates: Sequence[Estimate]) -> Estimate:
        names = (field.name for field in dataclasses.fields(Estimate))
        return Estimate(*(self._shaped([getattr(e, name) for e in estimates]) for name in names))

    def _shaped(self, values: Sequence[Any]) -> Answer:
        return np.reshape(values, self._shape) if self._shape else values[0]
