"""Advancing batches of runs until they end."""

from __future__ import annotations

from array import array
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from markovpu._core.errors import LimitError
from markovpu._core.types import Bools, Ints
from markovpu.models import Model
from markovpu.simulation._estimates import Durations
from markovpu.simulation._forecast import Forecast

#: Limits on what is recorded, which keep trajectories within about 1 GB.
MOST_PATHS = 10**6
_MOST_POINTS = 3 * 10**7
#: The progress bar is redrawn this often even if no run ends, so that its clock keeps going.
_STEPS_PER_REDRAW = 64


@dataclass
class Tally:
    """How the runs from one starting count ended."""

    start: int
    fixed: Durations = field(default_factory=Durations)
    lost: Durations = field(default_factory=Durations)
    unfinished: int = 0
    paths: list[Ints] = field(default_factory=list)


class _Recorder:
    """Records the first runs of each batch, which stay in front as the others end."""

    def __init__(self, wanted: int) -> None:
        self._wanted, self._begun = wanted, 0
        self._going = np.empty(0, dtype=np.intc)
        self._runs, self._counts = array("i"), array("i")

    def start(self, counts: Ints) -> None:
        stop = min(self._wanted, self._begun + len(counts))
        self._going, self._begun = np.arange(self._begun, stop, dtype=np.intc), stop
        self.record(counts)

    def record(self, counts: Ints) -> None:
        if not len(self._going):
            return
        self._runs.frombytes(self._going.tobytes())
        self._counts.frombytes(counts[: len(self._going)].astype(np.intc).tobytes())
        if len(self._counts) > _MOST_POINTS:
            raise LimitError(
                f"trajectories={self._wanted} come to more than {_MOST_POINTS} counts; "
                "record fewer, or give a lower max_steps"
            )

    def keep(self, going: Bools) -> None:
        self._going = self._going[going[: len(self._going)]]

    def paths(self) -> list[Ints]:
        if not self._wanted:
            return []
        runs = np.asarray(self._runs)
        by_run = np.asarray(self._counts)[np.argsort(runs, kind="stable")].astype(np.int64)
        return np.split(by_run, np.cumsum(np.bincount(runs))[:-1])


class Runner:
    """Runs one model from any starting count, in batches of bounded size."""

    def __init__(
        self,
        model: Model,
        rng: np.random.Generator,
        max_steps: int | None,
        report: Callable[[float], object],
    ) -> None:
        self._N, self._stepper, self._rng = model.N, model._stepper(), rng
        self._max_steps, self._report = max_steps, report
        self._forecast = Forecast(model) if max_steps is None else None

    def run(self, start: int, runs: int, recorded: int) -> Tally:
        """Return the tally of the runs from one count, with the paths of the first `recorded`."""
        tally = Tally(start)
        if start in (0, self._N):
            (tally.fixed if start else tally.lost).add(0, runs)
            tally.paths = [np.array([start], dtype=np.int64) for _ in range(recorded)]
            self._report(runs)
            return tally
        recorder = _Recorder(recorded)
        for begun in range(0, runs, self._stepper.batch):
            self._run_batch(min(self._stepper.batch, runs - begun), tally, recorder)
        tally.paths = recorder.paths()
        return tally

    def _run_batch(self, runs: int, tally: Tally, recorder: _Recorder) -> None:
        counts = self._stepper.start(self._rng, tally.start, runs)
        recorder.start(counts)
        steps = 0
        while len(counts) and steps != self._max_steps:
            if self._forecast is not None:
                self._forecast.check(counts)
            counts = self._stepper.advance(self._rng, counts)
            steps += 1
            recorder.record(counts)
            lost = len(counts) - int(np.count_nonzero(counts))
            fixed = int(np.count_nonzero(counts == self._N))
            if lost or fixed:
                tally.lost.add(steps, lost)
                tally.fixed.add(steps, fixed)
                going = (counts > 0) & (counts < self._N)
                counts = self._stepper.keep(counts, going)
                recorder.keep(going)
            if lost or fixed or steps % _STEPS_PER_REDRAW == 0:
                self._report(lost + fixed)
        tally.unfinished += len(counts)
        self._report(len(counts))
