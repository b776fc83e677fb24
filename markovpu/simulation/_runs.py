"""Advancing batches of runs until they end."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from markovpu._core.errors import LimitError
from markovpu._core.types import Bools, Given, Ints
from markovpu.models import Model
from markovpu.models._changing import ChangingModel
from markovpu.models._draws.changing import stepper_of
from markovpu.simulation._conditioned import conditioned_stepper, impossible
from markovpu.simulation._estimates import TICKS_PER_GENERATION, Durations
from markovpu.simulation._forecast import Forecast, Workload

#: Limits on what is recorded, which keep trajectories within about 1 GB.
MOST_PATHS = 10**6
_MOST_POINTS = 3 * 10**7
#: The progress bar is redrawn this often even if no run ends, so that its clock keeps going.
_STEPS_PER_REDRAW = 64
#: Where runs with the given outcome are picked from all runs, the most that are tried for each.
_MOST_TRIES = 10**5
#: The share of such runs is judged as if this many more had been found.
_BENEFIT_OF_DOUBT = 5


@dataclass
class Tally:
    """How the runs from one start ended."""

    start: int
    fixed: Durations = field(default_factory=Durations)
    lost: Durations = field(default_factory=Durations)
    unfinished: int = 0
    paths: list[Ints] = field(default_factory=list)
    #: In a population that changes: its size at the start, and at each step of each path.
    size: int | None = None
    sizes: list[Ints] | None = None
    #: Where steps differ in length: the same tally in ticks, which are fractions of a generation.
    in_ticks: Tally | None = None

    def add(self, fixes: bool, steps: int, runs: int, generations: Any) -> None:
        """Count runs that ended together; `generations` is one number, or one for each run."""
        (self.fixed if fixes else self.lost).add(steps, runs)
        if self.in_ticks is not None and runs:
            lengths, numbers = np.unique(generations, return_counts=True)
            for length, number in zip(lengths.tolist(), numbers.tolist(), strict=True):
                ticks = round(length * TICKS_PER_GENERATION)
                self.in_ticks.add(fixes, ticks, number if np.ndim(generations) else runs, None)

    def keep_paths(self, recorder: _Recorder, runs: Ints, length: int | None = None) -> None:
        """Store the paths of these runs, cut to a length."""
        counts, sizes = recorder.paths(runs)
        self.paths += [path[:length] for path in counts]
        if self.sizes is not None:
            self.sizes += [path[:length] for path in sizes]


class _Recorder:
    """Records the first runs of a batch, which stay in front as the others end."""

    def __init__(self, wanted: int, points_kept: int) -> None:
        self._going, self._room = np.arange(wanted, dtype=np.intc), _MOST_POINTS - points_kept
        self._runs, self._counts, self._sizes = array("i"), array("q"), array("q")

    def record(self, counts: Ints, sizes: Any) -> None:
        recorded = len(self._going)
        if not recorded:
            return
        self._runs.frombytes(self._going.tobytes())
        self._counts.frombytes(counts[:recorded].astype(np.int64).tobytes())
        if sizes is not None:
            sizes = np.broadcast_to(sizes, counts.shape)[:recorded]
            self._sizes.frombytes(sizes.astype(np.int64).tobytes())
        if len(self._counts) + len(self._sizes) > self._room:
            raise LimitError(
                f"the trajectories come to more than {_MOST_POINTS} counts; record fewer, or give "
                "a lower max_steps"
            )

    def keep(self, going: Bools) -> None:
        self._going = self._going[going[: len(self._going)]]

    def paths(self, runs: Ints) -> tuple[list[Ints], list[Ints]]:
        """Return the counts of these runs, and their sizes if those were recorded."""
        recorded = np.asarray(self._runs)
        (points,) = np.nonzero(np.isin(recorded, runs))
        points = points[np.argsort(recorded[points], kind="stable")]
        cuts = np.cumsum(np.bincount(recorded)[runs])
        counts, sizes = (
            np.split(np.asarray(values, dtype=np.int64)[points], cuts)[:-1] if values else []
            for values in (self._counts, self._sizes)
        )
        return counts, sizes


class Runner:
    """Runs one model from any of some starting counts, in batches of bounded size."""

    def __init__(
        self,
        model: Model,
        starts: Ints,
        given: Given,
        rng: np.random.Generator,
        max_steps: int | None,
        workload: Workload,
        report: Callable[[float], object],
    ) -> None:
        self._model, self._given, self._rng = model, given, rng
        self._max_steps, self._workload, self._report = max_steps, workload, report
        plain = stepper_of(model)
        conditioned = conditioned_stepper(model, plain, given, starts) if given else None
        self._stepper, self._picks = conditioned or plain, given is not None and not conditioned
        # Runs that are picked by their outcome must be followed to the end.
        self._last_step = None if self._picks else max_steps
        forecast = Forecast(model, given, picks=self._picks)
        self._forecast = forecast if max_steps is None or self._picks else None

    def run(self, time: int, start: int, runs: int, recorded: int) -> Tally:
        """Return the tally of the runs from one start, with the paths of the first `recorded`."""
        tally, model = Tally(start), self._model
        if isinstance(model, ChangingModel):
            tally.size, tally.sizes = model._size_at(time), []
            tally.in_ticks = None if model._common_generation_time else Tally(start)
        size = tally.size or model.N
        if start in (0, size):
            if self._given == ("extinction" if start else "fixation"):
                raise impossible(self._given, start)
            tally.add(bool(start), 0, runs, 0.0)
            tally.paths = [np.array([start], dtype=np.int64) for _ in range(recorded)]
            tally.sizes = [np.array([size], dtype=np.int64)] * recorded if tally.size else None
            self._report(runs)
        elif self._picks:
            self._pick(time, tally, runs, recorded)
        else:
            for begun in range(0, runs, self._stepper.batch):
                batch = min(self._stepper.batch, runs - begun)
                self._count(time, tally, batch, min(batch, max(recorded - begun, 0)))
        return tally

    def _count(self, time: int, tally: Tally, runs: int, recorded: int) -> None:
        """Add a batch of runs to the tally."""
        recorder, going = _Recorder(recorded, sum(map(len, tally.paths))), runs
        for steps, lost, fixed in self._endings(time, tally.start, runs, recorder):
            for fixes, ended in ((False, lost), (True, fixed)):
                number = int(np.count_nonzero(ended))
                generations = self._stepper.generations
                each = generations[ended] if isinstance(generations, np.ndarray) else generations
                tally.add(fixes, steps, number, each)
                going -= number
                self._report(number)
        tally.unfinished += going
        tally.keep_paths(recorder, np.arange(recorded))
        self._report(going)
        self._workload.finish(runs)

    def _pick(self, time: int, tally: Tally, runs: int, recorded: int) -> None:
        """Add to the tally the first runs that have the given outcome, in the order of starting.

        The first ones to finish would be too short.
        """
        tried, kept, fixes = 0, 0, self._given == "fixation"
        while kept < runs:
            if tried > _MOST_TRIES * (kept + _BENEFIT_OF_DOUBT):
                raise LimitError(
                    f"only {kept} of {tried:,} runs ended in {self._given}, and for this model "
                    "such runs can only be picked from all runs; start where that is more likely"
                )
            wanted = (recorded if kept < recorded else runs) - kept
            batch = min(self._stepper.batch, wanted * (tried + 1) // (kept + 1) + 1)
            recorder = _Recorder(batch if kept < recorded else 0, sum(map(len, tally.paths)))
            going, ends, generations = np.arange(batch), np.zeros(batch, np.int64), np.zeros(batch)
            for steps, lost, fixed in self._endings(time, tally.start, batch, recorder):
                ended = fixed if fixes else lost
                ends[going[ended]] = steps
                if tally.in_ticks is not None:
                    elapsed = np.broadcast_to(self._stepper.generations, ended.shape)
                    generations[going[ended]] = elapsed[ended]
                going = going[~(lost | fixed)]
            chosen = np.flatnonzero(ends)[: runs - kept]
            for steps, elapsed in zip(ends[chosen].tolist(), generations[chosen], strict=True):
                if self._max_steps is not None and steps > self._max_steps:
                    tally.unfinished += 1
                else:
                    tally.add(fixes, steps, 1, elapsed)
            length = None if self._max_steps is None else self._max_steps + 1
            tally.keep_paths(recorder, chosen[: max(recorded - kept, 0)], length)
            tried, kept = tried + batch, kept + len(chosen)
            self._report(len(chosen))
            self._workload.finish(len(chosen))

    def _endings(
        self, time: int, start: int, runs: int, recorder: _Recorder
    ) -> Iterator[tuple[int, Bools, Bools]]:
        """Yield each step at which runs end, and which of those still going were lost and fixed."""
        stepper, steps = self._stepper, 0
        counts = stepper.start(self._rng, start, runs, time)
        recorder.record(counts, stepper.size)
        size = self._model.N if stepper.size is None else stepper.size
        while len(counts) and steps != self._last_step:
            if self._forecast is not None:
                self._forecast.check(counts, stepper.size, time + steps)
            self._workload.steps += len(counts)
            counts = stepper.advance(self._rng, counts)
            steps += 1
            recorder.record(counts, stepper.size)
            lost, fixed = counts == 0, counts == (size if stepper.size is None else stepper.size)
            ended = lost | fixed
            if np.count_nonzero(ended):
                yield steps, lost, fixed
                counts = stepper.keep(counts, ~ended)
                recorder.keep(~ended)
            elif steps % _STEPS_PER_REDRAW == 0:
                self._report(0)
