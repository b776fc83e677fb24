"""First passage to a rare outcome in a population that changes, through the log of its chance.

The part that repeats is solved by Newton's method, whose Jacobian is the chain given the outcome.
That chain then gives the times. Earlier starts take one step in logs after another.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.progress import progress
from markovpu._core.types import Floats, Unit
from markovpu.chain.changing._conditioning import Conditioned, Conditioning
from markovpu.chain.changing._passage import PlainPassage, Solution
from markovpu.chain.changing._steps import Steps
from markovpu.chain.changing._timetable import Timetable
from markovpu.models._schedules import History, Run
from markovpu.numerics._barriers import reversing_tilts
from markovpu.numerics._logs import Logs
from markovpu.numerics._passage import Outcome
from markovpu.numerics.changing import _log_steps
from markovpu.numerics.changing._coupled import Coupled, Link
from markovpu.numerics.changing._log_steps import raised
from markovpu.numerics.rows._kernel import ROUNDING_DEPTH

_MOST_ROUNDS = 40
#: Newton's method has converged after one change below the first size, or two in a row below the
#: second, relative to the rise of the logs between nodes. What is left then is rounding.
_CONVERGED, _NEARLY = 1e-12, 1e-8
#: An epoch may hold all the runs with the outcome once 2 s times its generations is over this.
_LONG = 100.0
#: A smaller share of the runs is not trusted, as the steps are cut.
_LEAST_SHARE = 1e-20


class RarePassage(PlainPassage):
    """Solves for one outcome. The solution on a `coarser` grid starts Newton's method."""

    def __init__(
        self,
        timetable: Timetable,
        steps: Steps,
        unit: Unit,
        outcome: Outcome,
        coarser: RarePassage | None = None,
    ) -> None:
        super().__init__(timetable, steps, unit)
        self._outcome, self._upward, self._coarser = outcome, outcome is Outcome.TOP, coarser
        self.conditioning = Conditioning(steps, unit)

    def _earlier(self, solution: Solution, start: int, stop: int) -> Solution:
        runs = self.timetable.runs(start, stop)
        with progress(len(runs), "following the epochs", "epochs") as advance:
            for run in reversed(runs):
                solution = self._within(run, solution) or self._before(run, solution)
                advance(1)
        return solution

    def _before(self, run: Run, solution: Solution) -> Solution:
        _, moments, logs = solution
        assert logs is not None
        for piece in self.conditioning.pieces([run], logs):
            moments, logs = piece.stretch.before(moments), piece.logs
        return Solution(self.steps.space(run.size), moments, logs)

    def _within(self, run: Run, later: Solution) -> Solution | None:
        """Return the solution for the run's own model, if the outcome comes before the run ends.

        Following the logs from one such solution to another would take thousands of new steps.
        """
        if run.size != run.model.N:
            return None
        against = (
            reversing_tilts(run.model._kernel(), later.space.nodes[1:-1]) * self._outcome.toward
        )
        selection = run.steps * against.mean() / run.model.generation_time
        if against.min() <= 0 or not _LONG < selection < np.inf:
            return None
        alone = Timetable(History([], ancestral=run.model))
        constant = RarePassage(alone, self.steps, self.unit, self._outcome)
        own, power = constant.recurring(0), constant.coupled.matrix()
        assert later.logs is not None and own.logs is not None
        # A run that is still going at the end counts for at most so much more than the others.
        weight = (later.logs.floats() - own.logs.floats())[1:-1].max()
        weight = max(weight, 0) + np.log(later.moments.max() + (2.0 * run.steps) ** 2)
        going = np.pad(np.ones((1, own.space.size - 2)), ((0, 0), (1, 1)))
        for doublings in range(run.steps.bit_length()):
            share = max(np.abs(power.means(going)).max(), _LEAST_SHARE)
            if (run.steps >> doublings) * np.log(share) + weight < -ROUNDING_DEPTH:
                return own
            power = power.twice()
        return None

    # Newton's method for the part that repeats

    def _guess(self, environment: int) -> Logs:
        """Return the logs of a diffusion that averages the steps into an environment."""
        space, transitions = self._spaces[environment], self.timetable.transitions
        runs = next((own for own in transitions if own.target == environment), transitions[0]).runs
        x, weighted, variance = space.nodes / space.top, np.zeros(space.size), 0.0
        for _, model, steps in runs:
            counts = np.clip(np.rint(x * model.N), 1, model.N - 1).astype(np.int64)
            rho = min(1 / model.generation_time, 1)
            weighted += steps * rho * (2 - rho) * reversing_tilts(model._kernel(), counts)
            variance += steps * rho * (2 - rho) / model.N
        return Logs.from_tilts(weighted / variance / space.top, space.nodes, self._upward)

    def _start(self) -> list[Logs]:
        if self._coarser is None or "_solved" not in vars(self._coarser):
            logs = [self._guess(environment) for environment in range(len(self._spaces))]
            # Each guess is for one environment alone. A switch to the best one makes them alike.
            for _ in range(len(logs) - 1):
                logs = list(map(raised, logs, self._linearised(logs)[1]))
            return logs
        triples = zip(self._coarser._spaces, self._coarser._solved[0], self._spaces, strict=True)
        return [logs.interpolated(*old.reading(new.nodes)) for old, logs, new in triples]

    def _linearised(self, logs: Sequence[Logs]) -> tuple[Coupled, list[Floats]]:
        """Return the chain given the outcome, and how much a transition adds to the logs."""
        links, residuals = list[Link](), list[Floats]()
        passed: dict[tuple[int, tuple[Run, ...]], Conditioned] = {}
        for source, own in enumerate(logs):
            leaving = [each for each in self.timetable.transitions if each.source == source]
            changes, stretches = [], []
            for _, target, _, runs in leaving:
                if (target, runs) not in passed:
                    passed[target, runs] = self.conditioning.through(runs, logs[target])
                changes.append(_change(own, passed[target, runs], logs[target]))
                stretches.append(passed[target, runs].stretch)
            residual, shares = _log_steps.mixed([each.chance for each in leaving], changes)
            residuals.append(residual)
            links += map(
                Link, [source] * len(leaving), [t.target for t in leaving], shares, stretches
            )
        return Coupled(self._spaces, links), residuals

    @cached_property
    def _solved(self) -> tuple[list[Logs], Coupled]:
        logs, before = self._start(), np.inf
        for _ in range(_MOST_ROUNDS):
            coupled, residuals = self._linearised(logs)
            if any(np.isneginf(residual).any() for residual in residuals):
                # States from which the outcome is impossible are set aside first.
                lost = (np.where(np.isneginf(each), each, 0) for each in residuals)
                logs = list(map(raised, logs, lost))
                continue
            moves = list(map(self._moved, logs, coupled.solve(residuals)))
            logs, size = [own for own, _ in moves], float(np.max([size for _, size in moves]))
            if size < _CONVERGED or (before < _NEARLY and size < _NEARLY):
                return logs, coupled
            if np.isnan(before := size):
                break
        raise AccuracyError("Newton's method does not converge for this rare outcome")

    def _moved(self, logs: Logs, change: Floats) -> tuple[Logs, float]:
        """Return the logs after a change, which is held near their own rises, and its size."""
        order = slice(None, None, -1 if self._upward else 1)
        rises = np.nan_to_num(np.abs(logs.between(slice(1, None), slice(-1))), nan=np.inf)[order]
        steps, limit = np.diff(change[order]), 0.6 * rises + 2
        if not (np.abs(steps) <= limit).all():
            change = np.r_[0, np.cumsum(np.clip(steps, -limit, limit))][order]
        return raised(logs, change), float(np.max(np.abs(steps) / (rises + 0.01)))

    @cached_property
    def coupled(self) -> Coupled:
        """The part that repeats, given the outcome."""
        return self._solved[1]

    def recurring(self, environment: int) -> Solution:
        return super().recurring(environment)._replace(logs=self._solved[0][environment])


def _change(own: Logs, passed: Conditioned, after: Logs) -> Floats:
    """Return the logs before a transition less those of the environment that it leaves."""
    end, gains = (passed.logs, 0.0) if passed.gains is None else (after, passed.gains)
    change = (end.whole - own.whole) + (end.part - own.part) + gains
    change[np.isneginf(own.part)] = 0
    return np.asarray(change)
