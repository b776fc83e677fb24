"""The steps given a rare outcome, found backward in time from the logs of its chance.

A step in logs costs as much as a hundred plain ones, so in a long epoch it is used again. If it
takes the logs u to u + r with the matrix Q, then it takes u + g to u + r + log(Q exp(g)), which is
accurate for as long as g is small and smooth. Only then is a new step built.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from markovpu._core.progress import progress
from markovpu._core.types import Floats
from markovpu.numerics import _costs
from markovpu.numerics._barriers import reversing_tilts
from markovpu.numerics._driver import Cost
from markovpu.numerics._logs import Logs
from markovpu.numerics.changing import _log_steps
from markovpu.numerics.changing._log_steps import raised
from markovpu.numerics.changing._timed_steps import TimedSteps
from markovpu.numerics.evolution._banded import Banded, in_blocks
from markovpu.numerics.evolution._propagator import Propagator, Resolution, Work, grid_size
from markovpu.numerics.evolution._resizing import step_kernel
from markovpu.numerics.evolution._spaces import Space
from markovpu.numerics.evolution._timeline import Epoch, StepRule
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.rows._kernel import SmoothKernel

#: A step serves until the gains differ by this much between neighbouring nodes of a grid, or span
#: this share of the depth at which its entries are cut. The last use may double them.
_SMOOTH, _SHARE_OF_DEPTH = 0.15, 1 / 4
#: Where two routes to the outcome are equally likely, the logs have a corner, which is rougher than
#: the first number. Gains that differ by the second add no more error there.
_CORNER, _SMOOTH_AT_CORNER = 1e-6, 1.0
#: A power of a step is used this many times before it is squared.
_USES = 4
#: The logs of the whole rows are kept for this many steps.
_KEPT_ROWS = 4


class Conditioned(NamedTuple):
    """Some steps given the outcome, with the logs before them and what those steps added."""

    timed: TimedSteps
    steps: int
    logs: Logs
    #: None if the nodes change, or if the outcome is impossible from some of them.
    gains: Floats | None


class Conditioning:
    """Conditions the steps of a propagator on an outcome. `duration` gives the time of a step."""

    def __init__(self, propagator: Propagator, duration: Callable[[StepRule], float]) -> None:
        self._propagator, self._duration = propagator, duration
        self._log_rows = lru_cache(_KEPT_ROWS)(_whole_rows)

    def _log_step(self, size: int, model: StepRule, logs: Logs) -> tuple[TimedSteps, Logs, Floats]:
        """Return one step given the logs after it, and those before as a reference and gains."""
        source, target = self._propagator.space_of(size), self._propagator.space_of(model.N)
        reference = _log_steps.reference_logs(source, target, logs)
        if isinstance(target, Grid):
            kernel, states = step_kernel(size, model, source.nodes[1:-1])
            assert isinstance(kernel, SmoothKernel)
            tilts = reversing_tilts(model._kernel(), target.nodes[1:-1])
            step = _log_steps.onto_graded_grid(
                kernel, states, target, tilts, logs, reference, self._propagator.resolution.detail
            )
        else:
            rows = self._log_rows(self._propagator, size, model)
            step = _log_steps.onto_all_states(rows, logs, reference, self._propagator.depth)
        matrix, _, gains = _log_steps.finished(step, source, target)
        timed = TimedSteps.step(
            Banded.stochastic(in_blocks(matrix), self._propagator.depth, target.size),
            self._duration(model),
        )
        return timed, reference, gains

    def pieces(self, epochs: Sequence[Epoch], logs: Logs) -> Iterator[Conditioned]:
        """Yield the epochs given the outcome, the latest first, from the logs after them."""
        with progress(
            sum(epoch.steps for epoch in epochs), "following the epochs", "steps"
        ) as advance:
            for size, model, left in reversed(epochs):
                while left:
                    step, reference, gains = self._log_step(size, model, logs)
                    alike = size == model.N and np.isfinite(logs.part[1:-1]).all()
                    most = left if alike else 1
                    for piece in self._used_again(step, reference, gains, most, model.N):
                        yield piece if alike else piece._replace(gains=None)
                        logs, left = piece.logs, left - piece.steps
                        advance(piece.steps)

    def _used_again(
        self, power: TimedSteps, reference: Logs, gains: Floats, most: int, size: int
    ) -> Iterator[Conditioned]:
        """Yield a step and then its powers, for up to `most` steps in all."""
        total, done, powers = gains, 1, [(power, gains)]
        yield Conditioned(power, 1, raised(reference, total), gains)
        steepest = _steepest_gains(self._propagator.space_of(size), reference) if most > 1 else 0.0
        while done < most and self._is_gentle(total, steepest):
            if _USES << len(powers) <= min(2 * done, most - done):
                power, gains = powers[-1]
                earlier, added = power.favouring(gains)
                powers.append((earlier.then(power), gains + added))
            level = min(len(powers), (most - done).bit_length()) - 1
            power, gains = powers[level]
            timed, added = power.favouring(total)
            before, total, done = total, gains + added, done + 2**level
            yield Conditioned(timed, 2**level, raised(reference, total), total - before)

    def _is_gentle(self, gains: Floats, steepest: Floats | float) -> bool:
        smooth = (np.abs(np.diff(gains[1:-1])) <= steepest).all()
        return bool(smooth and np.ptp(gains) <= _SHARE_OF_DEPTH * self._propagator.depth)

    def through(self, epochs: Sequence[Epoch], logs: Logs) -> Conditioned:
        """Return the epochs as one matrix."""
        pieces = self.pieces(epochs, logs)
        whole = next(pieces)
        for timed, steps, earlier, gains in pieces:
            total = None if gains is None or whole.gains is None else whole.gains + gains
            whole = Conditioned(timed.then(whole.timed), whole.steps + steps, earlier, total)
        return whole


def _steepest_gains(space: Space, logs: Logs) -> Floats | float:
    """Return how much the gains may differ between neighbouring inner nodes."""
    if not isinstance(space, Grid):
        return np.inf
    rough = _log_steps.interpolation_error(space, logs)[1:-1] > _CORNER
    return np.where(rough[1:] | rough[:-1], _SMOOTH_AT_CORNER, _SMOOTH)


def _whole_rows(propagator: Propagator, size: int, model: StepRule) -> Floats:
    return _log_steps.whole_log_rows(
        *step_kernel(size, model, propagator.space_of(size).nodes[1:-1])
    )


def cost_in_logs(work: Work, resolution: Resolution) -> Cost:
    """Return the forecast for one pass in logs."""
    size, memory, seconds = 1, 0.0, 0.0
    for (before, model, steps), count in work.kinds:
        rows, columns = grid_size(before, resolution), grid_size(model.N, resolution)
        is_whole = resolution.ratio is None or resolution.least > model.N
        entry = (
            _costs.LOG_CONVOLVED_ENTRY if model.generation_time > 1 else _costs.LOG_BINOMIAL_ENTRY
        )
        each = rows * (_costs.LOG_STEP_ENTRY * columns + 1.5 * _costs.STEP_NODE * (not is_whole))
        # In a long epoch the logs settle, and a step is then used many times.
        built = min(steps, 30 + 10 * math.log(steps))
        size, memory = max(size, rows), max(memory, 80.0 * rows * columns)
        seconds += count * (is_whole * entry * rows * columns + built * each)
    return Cost(size, memory, seconds)
