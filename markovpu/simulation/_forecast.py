"""Stopping a simulation that could never end in practice."""

from __future__ import annotations

import contextlib
import math
import time
import warnings
from typing import Any

import numpy as np

from markovpu._core.errors import AccuracyError, LimitError
from markovpu._core.types import Floats, Given, Ints
from markovpu.models import CustomModel, History, Model
from markovpu.models._changing import ChangingModel

#: Seconds before the first forecast, so that quick simulations never pay for one.
_PATIENCE = 3.0
#: Steps come one after another, at 10 to 100 microseconds each: this many take about an hour.
_MOST_STEPS = 10**8
#: The steps of all the runs together, at 20 to 200 nanoseconds each: this many take hours.
_MOST_WORK = 2 * 10**11
#: The total is extrapolated once this many runs have ended.
_SAMPLE = 10_000
#: The forecast must not take much more memory than the simulation.
_MAX_MEMORY = 2**29
_REMEDY = "give max_steps to stop them early (or a huge one to go on regardless)"


def stays_at_ends(model: Model) -> bool:
    """Return whether a population with one type keeps it, as it does without mutation."""
    if isinstance(model, ChangingModel):
        return all(map(stays_at_ends, model._distinct_models))
    if isinstance(model, CustomModel):
        return bool(model.P[0, 0] == model.P[model.N, model.N] == 1)
    return not (getattr(model, "u", 0) or getattr(model, "v", 0))


class Workload:
    """Counts the steps of the runs so far, and refuses a number of runs that would take hours."""

    def __init__(self, runs: int, starts: int) -> None:
        self._runs, self._starts, self._finished = runs, starts, 0
        self.steps = 0
        self._check(1)

    def finish(self, runs: int) -> None:
        """Count runs that have ended."""
        self._finished += runs
        if _SAMPLE <= self._finished < self._runs * self._starts / 2:
            self._check(self.steps / self._finished)

    def _check(self, steps_per_run: float) -> None:
        work = self._runs * self._starts * steps_per_run
        if work > _MOST_WORK:
            raise LimitError(
                f"runs={self._runs:.3g} would take {work:.0e} steps or more in all, which is hours "
                f"of work and above the limit of {_MOST_WORK:.0e}; give fewer runs"
            )


class Forecast:
    """Asks a solver, each time that the time spent has doubled, how long the runs have left.

    Waiting cannot tell 1e7 steps from the 1e40 that balancing selection can take. The answer only
    decides whether to go on: it enters no estimate.
    """

    def __init__(self, model: Model, given: Given, *, picks: bool) -> None:
        """A simulation that `picks` the runs with the `given` outcome follows all to the end."""
        self._model = model
        self._question = "absorption_time" if picks or not given else f"{given}_time"
        self._remedy = f"leave out given, and {_REMEDY}" if picks else _REMEDY
        self._solved: Model | None = None
        self._solvers: list[Any] = []
        self._began, self._due = time.monotonic(), _PATIENCE

    def check(self, counts: Ints, sizes: Any, now: int) -> None:
        """Raise LimitError if the runs at these counts, among `sizes` or N, are out of reach."""
        spent = time.monotonic() - self._began
        if spent < self._due:
            return
        self._due, model = 2 * spent, self._model
        if isinstance(model, History):
            model, end = model._epoch_at(now)
            if end - now <= _MOST_STEPS:
                return
        frequencies = counts / (model.N if sizes is None else sizes)
        steps = self._steps_left(model, np.quantile(frequencies, [0, 0.5, 1], method="lower"))
        if steps is None:
            self._due = math.inf
            warnings.warn(
                "no solver can tell how long these runs will take, and they may never end; "
                "give max_steps to limit them",
                stacklevel=6,
            )
        elif steps > _MOST_STEPS:
            raise LimitError(
                f"some runs would need about {steps:.1e} more steps to reach 0 or N; {self._remedy}"
            )

    def _steps_left(self, model: Model, frequencies: Floats) -> float | None:
        """Return the longest mean time from these frequencies, or None if no solver can tell."""
        if model is not self._solved:
            self._solved, self._solvers = model, _willing_solvers(model)
        failure = None
        while self._solvers:
            try:
                return float(np.max(getattr(self._solvers[0], self._question)(x=frequencies)))
            except AccuracyError as error:
                failure = error
            except ValueError:
                pass
            del self._solvers[0]
        # The usual cause is a time beyond the range of a float.
        if failure is not None:
            raise LimitError(
                "these runs may never end, as their mean length is too great to compute; "
                + self._remedy
            ) from failure
        return None


def _willing_solvers(model: Model) -> list[Any]:
    """Return the solvers that take the model, cheapest first."""
    from markovpu.chain import Chain
    from markovpu.diffusion import Diffusion

    solvers: list[Any] = []
    # With mutation the true count can jump to an end that the diffusion never reaches.
    if stays_at_ends(model):
        with contextlib.suppress(ValueError):
            solvers.append(Diffusion(model))
    with contextlib.suppress(ValueError):
        solvers.append(Chain(model, max_memory=_MAX_MEMORY))
    return solvers
