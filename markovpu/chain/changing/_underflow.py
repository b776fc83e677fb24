"""A proof that the chance of an outcome is below the float range, where selection is against it.

Let x be the frequency of the type that has to fix. A step to the size N changes N x by a sum of
Bernoulli variables with some mean m and variance V, so by Bennett's inequality, with z = L/N,

    E[exp(L x')] <= exp(L x + z m + V (exp(z) - 1 - z)).

If the last two terms add up to less than 0 for a < x < b in every step that repeats, exp(L x) is a
supermartingale there, and a run from a or below reaches b with a chance of about exp(-L (b - a)) at
most. Scheduled steps add their excess to that log. This needs no grid, so it is quick, and it holds
under selection so strong that the logs themselves cannot be found.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from markovpu._core.types import Floats
from markovpu.chain.changing._steps import forces
from markovpu.chain.changing._timetable import Timetable
from markovpu.models._partial_update import PartialUpdate
from markovpu.models._schedules import Run

#: The frequencies a and b are at least this far from the ends, where dominance may hide selection.
_MARGIN = 0.05
#: The values of L that are tried, and the size at which the forces are read.
_STEEPNESS, _WHOLE = np.geomspace(1.1e3, 2e7, 30), 10**9
#: A run may set out from below a at each step. With no mean change toward the outcome, it takes
#: far fewer steps than exp(this).
_ATTEMPTS = 150.0
#: The variance counts this many times, which allows for the frequencies between those looked at.
_SPARE = 1.25


def log_bound(timetable: Timetable, scheduled: Sequence[Run], x: float, upward: bool) -> float:
    """Return a bound on the log chance that a type at a frequency up to x fixes; 0 if none."""
    low, high = max(x, _MARGIN), max((1 + x) / 2, 1 - _MARGIN)
    between = np.linspace(low, high, 40)
    recurring = [run for transition in timetable.transitions for run in transition.runs]
    models = [run.model for run in (*scheduled, *recurring)]
    if not all(isinstance(m, PartialUpdate) and not (m.fitness or m.u or m.v) for m in models):
        return 0.0
    everywhere = 1 / (1 + np.exp(np.linspace(-20, 20, 81)))
    if (_newborns(recurring, everywhere, upward)[0] > 0).any():
        return 0.0
    steps = np.array([run.steps for run in scheduled], dtype=np.float64)
    excess = steps @ np.maximum(_excess(scheduled, between, upward), 0)
    holds = (_excess(recurring, between, upward) <= 0).all(axis=0)
    return float(np.min(excess + _ATTEMPTS - _STEEPNESS * (high - low), where=holds, initial=0))


def _newborns(runs: Sequence[Run], x: Floats, upward: bool) -> Floats:
    """Return the mean excess over x, and the variance, of a newborn's type, by run and x."""
    counts = np.rint((x if upward else 1 - x) * _WHOLE).astype(np.int64)
    kinds, known = [forces(run.model) for run in runs], {}
    for kind, (_, model, _) in zip(kinds, runs, strict=True):
        if kind not in known:
            assert isinstance(model, PartialUpdate)
            p, q, excess = dataclasses.replace(model._births, N=_WHOLE).chances(counts)
            known[kind] = [excess if upward else -excess, p * q]
    return np.reshape([known[kind] for kind in kinds], (-1, 2, len(x))).swapaxes(0, 1)


def _excess(runs: Sequence[Run], x: Floats, upward: bool) -> Floats:
    """Return the most that one step of each run adds to the log, for each L."""
    table = [(size, model.N, model.N / model.generation_time) for size, model, _ in runs]
    size, N, M = np.reshape(table, (-1, 3)).T[:, :, None]
    survivors = np.minimum(N - np.rint(M), size)
    mean, variance = (N - survivors) * _newborns(runs, x, upward)
    variance += (size - survivors) * survivors / (size - 1) * x * (1 - x)
    slopes = np.minimum(_STEEPNESS[:, None, None] / N, 300)
    return np.transpose(
        [(z * mean + _SPARE * variance * (np.expm1(z) - z)).max(axis=1) for z in slopes]
    )
