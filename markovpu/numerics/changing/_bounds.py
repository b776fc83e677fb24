"""Bounds that settle an answer in a population that changes: 0.0, 1.0, or beyond the float range.

They need no grid, so they are quick, and they hold under selection so strong that not even the logs
can be found. The steps that repeat have a potential whose slope lies, at every frequency, between
the least and the greatest slope among their models. `Barriers` then gives a bound B(x) on the log
chance of an outcome, where x is the frequency of the type that has to fix, and one on the time.

The scheduled steps of a history come before that. A step to the size N changes N x by a sum of
Bernoulli variables with some mean m and variance V, so by Bennett's inequality, with z = L/N,

    E[exp(L x')] <= exp(L x + z m + V (exp(z) - 1 - z)).

Let K be the sum over those n steps of the largest positive value of the last two terms for
a < x < b. A trajectory from a or below may set out at each step, and so it gets to x with a chance
of at most n exp(K - L (x - a)). That leaves a log chance of the outcome of at most

    log n + K + max over a < x <= b of (B(x) - L (x - a)),     with B(b) = 0,

for any L. The least of several is taken.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics import _costs
from markovpu.numerics._barriers import Barriers, strongest_tilt
from markovpu.numerics._driver import Cost, Declined, Estimate
from markovpu.numerics._passage import CERTAIN_AND_IMPOSSIBLE, Outcome, Quantity
from markovpu.numerics._potential import OVERFLOW
from markovpu.numerics.changing._estimates import UNDERFLOW, sizes_of
from markovpu.numerics.evolution._resizing import step_kernel
from markovpu.numerics.evolution._timeline import Epoch, Timeline
from markovpu.numerics.evolution._trajectories import arrived

#: Choices of a, beside the starts. None is nearer to an end, where dominance may hide selection.
_LOWER = (0.05, 0.3, 0.6)
#: The values of L that are tried, and the size at which the forces are read.
_STEEPNESS, _WHOLE = np.geomspace(80, 2e7, 38), 10**9
#: The variance counts this many times, which allows for the frequencies between those looked at.
_SPARE = 1.25
#: If the other outcome has a log chance below this, a chance is 1.0, with room for error.
_CERTAIN = -45.0
#: The first step is taken exactly from up to so many counts, if they are this near to an end.
_FEW, _NEAR = 100, 10**4
IN_RANGE = "no bound shows the answer to be 0, 1 or beyond the float range"


class Bounds:
    """The bounds for one timeline."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._models = list(dict.fromkeys(epoch.model for epoch in timeline.recurring))
        self._top = max(model.N for model in self._models)

    @property
    def cost(self) -> Cost:
        """The forecast for an answer."""
        return Cost(1, 0.0, _costs.POTENTIAL * len(self._models))

    @cached_property
    def _barriers(self) -> Barriers:
        kernels = [model._kernel() for model in sorted(self._models, key=lambda model: -model.N)]
        epochs, factors = self._timeline.recurring, [1.0]
        resized = ((size, model._resizing(size)[0]) for size, model, _ in epochs if size != model.N)
        if drawn := [(size, survivors) for size, survivors in resized if survivors]:
            if self._timeline.switch is not None:
                raise Declined(IN_RANGE)
            # Drawing the survivors of a change of size adds genetic drift but no selection, and
            # may carry a type to an end however strong selection is. The newborns that join them
            # feel up to twice as much selection against their drift.
            drift = sum(steps / model.generation_time / model.N for _, model, steps in epochs)
            added = sum(1 / survivors - 1 / size for size, survivors in drawn)
            steepest = 2 * self._top * strongest_tilt(kernels) + 1
            factors = [min(drift / (drift + added), min(n for _, n in drawn) / steepest), 2.0]
        others = list(itertools.product(kernels, factors)) if len(kernels) > 1 else []
        return Barriers(kernels[0], self._top, others)

    def _counts(self, frequencies: Floats) -> Ints:
        return np.clip(np.rint(frequencies * self._top), 1, self._top - 1).astype(np.int64)

    def _later(self, outcome: Outcome, frequencies: Floats) -> Floats:
        """Return B."""
        return np.asarray(
            self._barriers.log_chances(outcome, self._counts(frequencies)).max(axis=0)
        )

    def _after_a_step(self, outcome: Outcome, start: int, count: int) -> float:
        """Return the log of the mean of exp(B) after the first step of a cycle.

        The potential does not show how unlikely strong mutation makes the last step to an end.
        """
        ((size, model, _),) = self._timeline.epochs(start, start + 1)
        kernel, states = step_kernel(size, model, np.array([count]))
        row = kernel.rows(states, -2 * _CERTAIN)
        chances = np.exp(self._later(outcome, row.columns / model.N))
        return float(
            np.log(
                row.values[0] @ np.maximum(chances, arrived(outcome, model.N, row.columns))
                + math.exp(2 * _CERTAIN)
            )
        )

    def _log_chances(self, outcome: Outcome, start: int, x: Floats) -> Floats:
        """Bound the log chance of an outcome from these frequencies, at a start or later."""
        timeline, upward = self._timeline, outcome is Outcome.TOP
        if timeline.last is None or start >= timeline.horizon:
            return self._later(outcome, x)
        x, logs = x if upward else 1 - x, np.zeros(len(x))
        epochs = list(timeline.epochs(start, timeline.horizon))
        steps = np.array([epoch.steps for epoch in epochs], dtype=np.float64)
        for low in np.unique(
            np.r_[np.quantile(x, [0, 0.5, 1]), _LOWER].clip(max(x.min(), _LOWER[0]))
        ):
            between = np.linspace(low, max((1 + low) / 2, 1 - _LOWER[0]), 40)
            later = np.r_[self._later(outcome, between[1:] if upward else 1 - between[1:]), 0]
            if later[0] < _CERTAIN:
                excess = steps @ np.maximum(_excess(epochs, between, upward), 0)
                each = excess + (later - _STEEPNESS[:, None] * (between - low)).max(axis=1)
                logs[x <= low] = np.minimum(logs[x <= low], each.min() + math.log(40 * steps.sum()))
        return logs

    def estimate(self, outcome: Outcome, quantity: Quantity, cases: Any) -> Estimate:
        """Answer where a bound settles the nearest float, with nan as the error elsewhere."""
        x, start = cases["i"] / sizes_of(self._timeline, cases), int(cases["start"].min())
        values = np.full(len(cases), np.nan)
        if quantity == "probability":
            values[self._log_chances(outcome, start, x) < UNDERFLOW] = 0
        if quantity in CERTAIN_AND_IMPOSSIBLE and np.isnan(values).any():
            logs = self._log_chances(outcome.other, start, x)
            near = np.flatnonzero((logs >= _CERTAIN) & (np.minimum(x, 1 - x) * self._top < _NEAR))
            for k in near[: _FEW * self._timeline.is_cycle]:
                logs[k] = self._after_a_step(outcome.other, *cases[k].tolist())
            values[logs < _CERTAIN] = CERTAIN_AND_IMPOSSIBLE[quantity][0]
        elif quantity not in CERTAIN_AND_IMPOSSIBLE and self._timeline.last is None:
            values[self._barriers.log_time_at_least(outcome, self._counts(x)) > OVERFLOW] = np.inf
        if np.isnan(values).all():
            raise Declined(IN_RANGE)
        return Estimate(values, np.where(np.isnan(values), np.nan, 0.0))


def _excess(epochs: Sequence[Epoch], x: Floats, upward: bool) -> Floats:
    """Return the most that one step of each epoch adds to K, for each L."""
    counts, known = np.rint((x if upward else 1 - x) * _WHOLE).astype(np.int64), {}
    for forces, model in {epoch.model._forces: epoch.model for epoch in epochs}.items():
        if forces is None:
            raise Declined(IN_RANGE)
        p, q, excess = model._resizing(_WHOLE)[2].chances(counts)
        known[forces] = [excess if upward else -excess, p * q]
    table = [(size, model.N, model.N / model.generation_time) for size, model, _ in epochs]
    size, N, M = np.transpose(table)[:, :, None]
    survivors = np.minimum(N - np.rint(M), size)
    mean, variance = (N - survivors) * np.swapaxes([known[e.model._forces] for e in epochs], 0, 1)
    variance += (size - survivors) * survivors / (size - 1) * x * (1 - x)
    slopes = np.minimum(_STEEPNESS[:, None, None] / N, 300)
    return np.transpose(
        [(z * mean + _SPARE * variance * (np.expm1(z) - z)).max(axis=1) for z in slopes]
    )
