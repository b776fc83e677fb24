"""First passage to a rare outcome in a population that changes, through the log of its chance.

The part that repeats is solved by Newton's method, whose Jacobian is the chain given the outcome.
That chain then gives the times. Earlier starts take one step in logs after another.

A step in logs costs as much as a hundred plain ones, so in a long epoch it is used again. If it
takes the logs u to u + r with the matrix Q, then it takes u + g to u + r + log(Q exp(g)), which is
accurate for as long as g is small and smooth. Only then is a new step built.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.progress import progress
from markovpu._core.types import Floats, Unit
from markovpu.chain.changing._passage import PlainPassage, Solution
from markovpu.chain.changing._steps import Steps, step_kernel
from markovpu.chain.changing._timetable import Timetable
from markovpu.models._base import Model
from markovpu.models._schedules import History, Run
from markovpu.numerics._barriers import reversing_tilts
from markovpu.numerics._logs import Logs
from markovpu.numerics._passage import Outcome
from markovpu.numerics.changing import _log_steps
from markovpu.numerics.changing._coupled import Coupled, Link
from markovpu.numerics.changing._log_steps import raised
from markovpu.numerics.changing._spaces import Space
from markovpu.numerics.changing._step_matrix import StepMatrix
from markovpu.numerics.changing._stretches import Stretch
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.rows._kernel import ROUNDING_DEPTH, SmoothKernel

_MOST_ROUNDS = 40
#: Newton's method has converged after one change below the first size, or two in a row below the
#: second, relative to the rise of the logs between nodes. What is left then is rounding.
_CONVERGED, _NEARLY = 1e-12, 1e-8
#: A step serves until the gains differ by this much between neighbouring nodes of a grid, or span
#: this share of the depth at which its entries are cut. The last use may double them.
_SMOOTH, _SHARE_OF_DEPTH = 0.15, 1 / 4
#: Where two routes to the outcome are equally likely, the logs have a corner, which is rougher than
#: the first number. Gains that differ by the second add no more error there.
_CORNER, _SMOOTH_AT_CORNER = 1e-6, 1.0
#: A power of a step is used this many times before it is squared.
_USES = 4
#: An epoch may hold all the runs with the outcome once 2 s times its generations is over this.
_LONG = 100.0
#: A smaller share of the runs is not trusted, as the steps are cut.
_LEAST_SHARE = 1e-20
#: The logs of the whole rows are kept for this many steps.
_KEPT_ROWS = 4


class Conditioned(NamedTuple):
    """Some steps given the outcome, with the logs before them and what those steps added."""

    stretch: Stretch
    steps: int
    logs: Logs
    #: None if the nodes change, or if the outcome is impossible from some of them.
    gains: Floats | None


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
        self._log_rows = lru_cache(_KEPT_ROWS)(_whole_rows)

    def _log_step(self, size: int, model: Model, logs: Logs) -> tuple[Stretch, Logs, Floats]:
        """Return one step given the logs after it, and those before as a reference and gains."""
        source, target = self.steps.space(size), self.steps.space(model.N)
        reference = _log_steps.reference_logs(source, target, logs)
        if isinstance(target, Grid):
            kernel, states = step_kernel(size, model, source.nodes[1:-1])
            assert isinstance(kernel, SmoothKernel)
            tilts = reversing_tilts(model._kernel(), target.nodes[1:-1])
            step = _log_steps.onto_grid(
                kernel, states, target, tilts, logs, reference, self.steps.detail
            )
        else:
            rows = self._log_rows(self.steps, size, model)
            step = _log_steps.onto_all_states(rows, logs, reference, self.steps.depth)
        matrix, _, gains = _log_steps.finished(step, source, target)
        stretch = Stretch.step(StepMatrix.of(matrix, self.steps.depth), self._duration(model))
        return stretch, reference, gains

    def conditioned(self, runs: Sequence[Run], logs: Logs) -> Iterator[Conditioned]:
        """Yield the runs given the outcome, the latest first, from the logs after them."""
        with progress(sum(run.steps for run in runs), "following the epochs", "steps") as advance:
            for size, model, left in reversed(runs):
                while left:
                    step, reference, gains = self._log_step(size, model, logs)
                    alike = size == model.N and np.isfinite(logs.part[1:-1]).all()
                    most = left if alike else 1
                    for piece in self._used_again(step, reference, gains, most, model.N):
                        yield piece if alike else piece._replace(gains=None)
                        logs, left = piece.logs, left - piece.steps
                        advance(piece.steps)

    def _used_again(
        self, power: Stretch, reference: Logs, gains: Floats, most: int, size: int
    ) -> Iterator[Conditioned]:
        """Yield a step and then its powers, for up to `most` steps in all."""
        total, done, powers = gains, 1, [(power, gains)]
        yield Conditioned(power, 1, raised(reference, total), gains)
        steepest = _steepest_gains(self.steps.space(size), reference) if most > 1 else 0.0
        while done < most and self._is_gentle(total, steepest):
            if _USES << len(powers) <= min(2 * done, most - done):
                power, gains = powers[-1]
                earlier, added = power.favouring(gains)
                powers.append((earlier.then(power), gains + added))
            level = min(len(powers), (most - done).bit_length()) - 1
            power, gains = powers[level]
            stretch, added = power.favouring(total)
            before, total, done = total, gains + added, done + 2**level
            yield Conditioned(stretch, 2**level, raised(reference, total), total - before)

    def _is_gentle(self, gains: Floats, steepest: Floats | float) -> bool:
        smooth = (np.abs(np.diff(gains[1:-1])) <= steepest).all()
        return bool(smooth and np.ptp(gains) <= _SHARE_OF_DEPTH * self.steps.depth)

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
        for piece in self.conditioned([run], logs):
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

    def _through(self, runs: Sequence[Run], logs: Logs) -> Conditioned:
        """Return the runs as one stretch."""
        pieces = self.conditioned(runs, logs)
        whole = next(pieces)
        for stretch, steps, earlier, gains in pieces:
            total = None if gains is None or whole.gains is None else whole.gains + gains
            whole = Conditioned(stretch.then(whole.stretch), whole.steps + steps, earlier, total)
        return whole

    def _linearised(self, logs: Sequence[Logs]) -> tuple[Coupled, list[Floats]]:
        """Return the chain given the outcome, and how much a transition adds to the logs."""
        links, residuals = list[Link](), list[Floats]()
        passed: dict[tuple[int, tuple[Run, ...]], Conditioned] = {}
        for source, own in enumerate(logs):
            leaving = [each for each in self.timetable.transitions if each.source == source]
            changes, stretches = [], []
            for _, target, _, runs in leaving:
                if (target, runs) not in passed:
                    passed[target, runs] = self._through(runs, logs[target])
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


def _steepest_gains(space: Space, logs: Logs) -> Floats | float:
    """Return how much the gains may differ between neighbouring inner nodes."""
    if not isinstance(space, Grid):
        return np.inf
    rough = _log_steps.roughness(space, logs)[1:-1] > _CORNER
    return np.where(rough[1:] | rough[:-1], _SMOOTH_AT_CORNER, _SMOOTH)


def _whole_rows(steps: Steps, size: int, model: Model) -> Floats:
    return _log_steps.whole_log_rows(*step_kernel(size, model, steps.space(size).nodes[1:-1]))


def _change(own: Logs, passed: Conditioned, after: Logs) -> Floats:
    """Return the logs before a transition less those of the environment that it leaves."""
    end, gains = (passed.logs, 0.0) if passed.gains is None else (after, passed.gains)
    change = (end.whole - own.whole) + (end.part - own.part) + gains
    change[np.isneginf(own.part)] = 0
    return np.asarray(change)
