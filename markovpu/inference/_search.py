"""The fit of any parameters to one locus, or to a pool of loci.

The profile of each parameter is followed from the maximum towards each bound, until it has fallen
well below the level of the interval. If it climbs above the maximum on the way, that maximum was
only a local one, and the search starts again from the higher point.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.progress import progress
from markovpu._core.types import Floats
from markovpu._files.records import Record
from markovpu.inference import _profiles
from markovpu.inference._axes import FITNESS, constant_models
from markovpu.inference._observations import Observations
from markovpu.inference._problem import FINE, Problem
from markovpu.inference._profiles import Profile
from markovpu.inference._surface import AT_TOP, NONE, Advance, Surface

#: A profile that gains this much shows that the maximum was only a local one.
_GAIN = 0.02
_MOST_RESTARTS = 5
#: The points of a profile that is drawn, and how far below the interval's level it is shown.
_CURVE_POINTS, _SHOWN = 25, 2.0


@contextmanager
def searched(problem: Problem, data: Observations) -> Iterator[_Search]:
    """Yield the maximum of the likelihood, under a progress bar that counts its evaluations."""
    with progress(0, "fitting", " likelihoods") as advance:
        yield _Search(problem, data, advance)


class _Search:
    """The maximum of the likelihood of all the loci of a series together."""

    def __init__(self, problem: Problem, data: Observations, advance: Advance) -> None:
        self._problem, self._data, self._fall = problem, data, _profiles.cutoff(problem.level)
        axes = problem.axes(data)
        self._surface = self._plain = Surface(problem, data, axes, advance)
        if {"s", "h"} <= {*problem.free} and "h" not in problem.bounds:
            # h runs through infinity where s changes sign, so the search goes by 1 + hs instead.
            heterozygote = axes[0]._replace(name="w1", low=FITNESS[0], high=FITNESS[1])
            self._surface = Surface(problem, data, [axes[0], heterozygote, *axes[2:]], advance)
        self._climb()

    def _climb(self) -> None:
        surface, depth = self._surface, self._fall + _profiles.SEARCH_MARGIN
        top, every = surface.point(self._starting_values()), list(range(len(surface.axes)))
        if self._problem.neutral:
            sizes = [k for k in every if surface.axes[k].name in ("N", "rho")]
            top = surface.maximum(top, sizes, depth)
        self._null = surface(top) if surface(top) > NONE else math.nan
        if self._problem.neutral:
            (s,) = self._problem.first_guess(self._data, shared=True)
            guess = {"s": s, "w1": (1 + s) ** 0.5, "w2": 1 + s}
            top = max(top, surface.point(surface.values(top) | guess), key=surface)
        top = surface.maximum(top, every, depth)
        if surface(top) == NONE:
            loci = np.arange(len(self._data))
            logs, _ = self._problem.log_likelihoods(surface.values(top), self._data, loci, FINE)
            raise AccuracyError(_profiles.IMPOSSIBLE if -np.inf in logs else _profiles.UNRESOLVED)
        traced = [k for k in every if surface.axes[k] == self._plain.axes[k]]
        for _ in range(_MOST_RESTARTS):
            self._traces = {index: surface.trace(top, index, self._fall) for index in traced}
            highest = max(
                (z for trace in self._traces.values() for z in trace.values()), key=surface
            )
            if surface(highest) < surface(top) + _GAIN:
                self._top, self._best = top, surface(highest)
                return
            top = surface.peak(highest, every, 0.25, AT_TOP)
        raise AccuracyError(
            "the likelihood has too many peaks for the search; fit fewer parameters"
        )

    def _starting_values(self) -> dict[str, float]:
        model = constant_models(self._problem.model)[0]
        h = getattr(model, "h", None)
        neutral = {"s": 0.0, "w1": 1.0, "w2": 1.0, "h": 0.5 if h is None else float(h)}
        return neutral | {"N": model.N, "rho": getattr(model, "rho", 1.0)}

    def _traced(self, index: int) -> tuple[Surface, dict[float, Floats]]:
        """Return the trace of a parameter, and the surface on which it lies."""
        if index in self._traces:
            return self._surface, self._traces[index]
        values = self._surface.values(self._top)
        top = self._plain.point(values | {"s": values["w2"] - 1, "h": self._dominance or 0.5})
        return self._plain, self._plain.trace(top, index, self._fall)

    @property
    def _dominance(self) -> float | None:
        values = self._surface.values(self._top)
        return None if values["w2"] == 1 else (values["w1"] - 1) / (values["w2"] - 1)

    def row(self) -> Record:
        """Return the estimates with their intervals, and the test."""
        profiles: dict[str, Profile] = {}
        for index, name in enumerate(self._problem.names):
            of_s = None if index in self._traces else profiles["s"]
            if of_s and (of_s.lower or -1) < 0 < (of_s.upper or 1):
                message = "h has no interval, as that of s holds 0; fit w in place of s and h"
                profiles[name] = Profile(self._dominance, None, None, _profiles.OPEN, message)
            else:
                surface, trace = self._traced(index)
                profiles[name] = surface.profile(trace, index, self._fall)
        if "N" in profiles and "rho" in profiles and profiles["rho"].estimate is None:
            message = "N is not estimated apart from rho, as genetic drift shows only N/(2 - rho)"
            profiles["N"] = profiles["N"]._replace(estimate=None, message=message)
        return _profiles.result_row(self._problem, profiles, self._best, self._null)

    def curve(self, name: str) -> tuple[Floats, Floats]:
        """Return values of a parameter round its interval, and its profile log-likelihood there."""
        index = self._problem.names.index(name)
        surface, trace = self._traced(index)
        z = np.array(sorted(trace))
        high = np.flatnonzero([surface(trace[at]) > self._best - self._fall - _SHOWN for at in z])
        ends = z[np.clip([high[0] - 1, high[-1] + 1], 0, len(z) - 1)]
        for at in np.linspace(ends[0], ends[1], _CURVE_POINTS):
            if at not in trace:
                trace[at] = surface.best_at(trace, index, at)
        shown = [
            at for at in sorted(trace) if ends[0] <= at <= ends[1] and surface(trace[at]) > NONE
        ]
        values = [surface.axes[index].value(at) for at in shown]
        return np.array(values), np.array([surface(trace[at]) for at in shown])
