"""Stopping a simulation that could never end in practice."""

from __future__ import annotations

import contextlib
import math
import time
import warnings
from typing import Any

import numpy as np

from markovpu._core.errors import AccuracyError, LimitError
from markovpu._core.types import Ints
from markovpu.models import Model

#: Seconds before the first forecast, so that quick simulations never pay for one.
_PATIENCE = 3.0
#: Steps come one after another, at 10 to 100 microseconds each: this many take about an hour.
_MOST_STEPS = 10**8
#: The forecast must not take much more memory than the simulation.
_MAX_MEMORY = 2**29
_REMEDY = "give max_steps to stop them early (or a huge one to go on regardless)"


class Forecast:
    """Asks a solver, each time that the time spent has doubled, how long the runs have left.

    Waiting cannot tell 1e7 steps from the 1e40 that balancing selection can take. The answer only
    decides whether to go on: it enters no estimate.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._solvers: list[Any] | None = None
        self._began, self._due = time.monotonic(), _PATIENCE

    def check(self, counts: Ints) -> None:
        """Raise LimitError if the runs now at these counts are out of reach."""
        spent = time.monotonic() - self._began
        if spent < self._due:
            return
        self._due = 2 * spent
        suspects = np.unique(np.quantile(counts, [0, 0.5, 1], method="lower")).astype(np.int64)
        steps = self._steps_left(suspects)
        if steps is None:
            self._due = math.inf
            warnings.warn(
                "no solver can tell how long these runs will take, and they may never end; "
                "give max_steps to limit them",
                stacklevel=5,
            )
        elif steps > _MOST_STEPS:
            raise LimitError(
                f"some runs would need about {steps:.1e} more steps to reach 0 or N; {_REMEDY}, "
                "or use Chain or Diffusion"
            )

    def _steps_left(self, counts: Ints) -> float | None:
        """Return the longest mean time from these counts, or None if no solver takes the model."""
        if self._solvers is None:
            self._solvers = self._willing_solvers()
        failure = None
        while self._solvers:
            try:
                return float(np.max(self._solvers[0].absorption_time(counts)))
            except AccuracyError as error:
                failure = error
            except ValueError:
                pass
            del self._solvers[0]
        # The usual cause is a time beyond the range of a float.
        if failure is not None:
            raise LimitError(
                f"these runs may never end, for their length defeats the solvers; {_REMEDY}"
            ) from failure
        return None

    def _willing_solvers(self) -> list[Any]:
        """Return the solvers that take the model, cheapest first."""
        from markovpu.chain import Chain
        from markovpu.diffusion import Diffusion

        solvers: list[Any] = []
        with contextlib.suppress(ValueError):
            solvers.append(Diffusion(self._model))
        with contextlib.suppress(ValueError):
            solvers.append(Chain(self._model, max_memory=_MAX_MEMORY))
        return solvers
