"""First passage to a rare outcome in a population that changes, through the log of its chance.

The part that repeats is solved by Newton's method, whose Jacobian is the chain given the outcome.
That chain then gives the times. Earlier starts take one step in logs after another.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.progress import progress
from markovpu._core.types import Floats
from markovpu.numerics._barriers import reversing_tilts
from markovpu.numerics._logs import Logs
from markovpu.numerics._passage import Outcome
from markovpu.numerics.changing import _log_steps
from markovpu.numerics.changing._conditioned_steps import Conditioned, Conditioning
from markovpu.numerics.changing._log_steps import raised
from markovpu.numerics.changing._plain_passage import (
    Coupled,
    Link,
    PlainPassage,
    Solution,
    step_duration,
)
from markovpu.numerics.evolution._propagator import Propagator
from markovpu.numerics.evolution._timeline import Epoch, Timeline
from markovpu.numerics.rows._kernel import ROUNDING_DEPTH

_MOST_ROUNDS = 40
#: Newton's method has converged after one change below the first size, or two in a row below the
#: second, relative to the rise of the logs between nodes. What is left then is rounding.
_CONVERGED, _NEARLY = 1e-12, 1e-8
#: An epoch may hold all the trajectories with the outcome once 2 s times its generations is over
#: this.
_LONG = 100.0
#: A smaller share of the trajectories is not trusted, as the steps are cut.
_LEAST_SHARE = 1e-20


class RarePassage(PlainPassage):
    """Solves for one outcome. The solution on a `coarser` grid starts Newton's method."""

    def __init__(
        self,
        propagator: Propagator,
        in_generations: bool,
        outcome: Outcome,
        coarser: PlainPassage | None = None,
        timeline: Timeline | None = None,
    ) -> None:
        super().__init__(propagator, in_generations, timeline)
        self._outcome, self._upward, self._coarser = outcome, outcome is Outcome.TOP, coarser
        self.conditioning = Conditioning(propagator, partial(step_duration, in_generations))

    def _earlier(self, solution: Solution, start: int, stop: int) -> Solution:
        epochs = list(self.timeline.epochs(start, stop))
        with progress(len(epochs), "following the epochs", "epochs") as advance:
            for epoch in reversed(epochs):
                solution = self._within(epoch, solution) or self._before(epoch, solution)
                advance(1)
        return solution

    def _before(self, epoch: Epoch, solution: Solution) -> Solution:
        _, moments, logs = solution
        assert logs is not None
        for piece in self.conditioning.pieces([epoch], logs):
            moments, logs = piece.timed.before(moments), piece.logs
        return Solution(self.propagator.space_of(epoch.size), moments, logs)

    def _within(self, epoch: Epoch, later: Solution) -> Solution | None:
        """Return the solution for the epoch's own model, if the outcome comes before its end.

        Following the logs from one such solution to another would take thousands of new steps.
        """
        if epoch.size != epoch.model.N:
            return None
        against = (
            reversing_tilts(epoch.model._kernel(), later.space.nodes[1:-1]) * self._outcome.toward
        )
        selection = epoch.steps * against.mean() / epoch.model.generation_time
        if against.min() <= 0 or not _LONG < selection < np.inf:
            return None
        alone = Timeline.constant(epoch.model)
        constant = RarePassage(self.propagator, self.in_generations, self._outcome, None, alone)
        own = constant.recurring(0)
        assert later.logs is not None and own.logs is not None
        # A trajectory that is still going at the end counts for at most so much more than the
        # others.
        weight = (later.logs.floats() - own.logs.floats())[1:-1].max()
        weight = max(weight, 0) + np.log(later.moments.max() + (2.0 * epoch.steps) ** 2)
        going = np.pad(np.ones((1, own.space.size - 2)), ((0, 0), (1, 1)))
        for doublings, (power, _) in enumerate(constant.repeating.doublings(epoch.steps, None)):
            share = max(np.abs(power.means(going)).max(), _LEAST_SHARE)
            if (epoch.steps >> doublings) * np.log(share) + weight < -ROUNDING_DEPTH:
                return own
        return None

    # Newton's method for the part that repeats

    def _guess(self, environment: int) -> Logs:
        """Return the logs of a diffusion that averages the steps into an environment."""
        space, transitions = self.spaces[environment], self.timeline.transitions
        epochs = next(
            (own for own in transitions if own.target == environment), transitions[0]
        ).epochs
        x, weighted, variance = space.nodes / space.top, np.zeros(space.size), 0.0
        for _, model, steps in epochs:
            counts = np.clip(np.rint(x * model.N), 1, model.N - 1).astype(np.int64)
            rho = min(1 / model.generation_time, 1)
            weighted += steps * rho * (2 - rho) * reversing_tilts(model._kernel(), counts)
            variance += steps * rho * (2 - rho) / model.N
        return Logs.from_tilts(weighted / variance / space.top, space.nodes, self._upward)

    def _start(self) -> list[Logs]:
        if not isinstance(self._coarser, RarePassage) or "_solved" not in vars(self._coarser):
            logs = [self._guess(environment) for environment in range(len(self.spaces))]
            # Each guess is for one environment alone. A switch to the best one makes them alike.
            for _ in range(len(logs) - 1):
                logs = list(map(raised, logs, self._linearised(logs)[1]))
            return logs
        triples = zip(self._coarser.spaces, self._coarser._solved[0], self.spaces, strict=True)
        return [logs.interpolated(*old.reading(new.nodes)) for old, logs, new in triples]

    def _linearised(self, logs: Sequence[Logs]) -> tuple[Coupled, list[Floats]]:
        """Return the chain given the outcome, and how much a transition adds to the logs."""
        links, residuals = list[Link](), list[Floats]()
        passed: dict[tuple[int, tuple[Epoch, ...]], Conditioned] = {}
        for source, own in enumerate(logs):
            leaving = [each for each in self.timeline.transitions if each.source == source]
            changes, timed = [], []
            for _, target, _, epochs in leaving:
                if (target, epochs) not in passed:
                    passed[target, epochs] = self.conditioning.through(epochs, logs[target])
                changes.append(_change(own, passed[target, epochs], logs[target]))
                timed.append(passed[target, epochs].timed)
            residual, shares = _log_steps.mixed([each.chance for each in leaving], changes)
            residuals.append(residual)
            links += map(Link, [source] * len(leaving), [t.target for t in leaving], shares, timed)
        return Coupled(self.spaces, links), residuals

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
        change, sizes = logs.damped(change, self._upward)
        return raised(logs, change), float(sizes.max())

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
